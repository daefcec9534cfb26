"""Every piece of advice, from a check or a warning, gives a fit when it is followed."""

import ast
import re

import numpy as np
import pytest

import mqbayes as mq
from mqbayes.diagnostics import advice
from mqbayes.diagnostics.departure import Departure
from tests.real_panels import real_panel
from tests.tail_panels import panel

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def changes(text, term, formula):
    """What a user would change in the model and in the fit, on reading one text."""
    for name, value in re.findall(r"\b(random|mundlak)=('[^']*'|\[.*?\](?=\.))", text):
        yield {name: ast.literal_eval(value)}, {}
    for new, old in re.findall(r"as in (\S+\(.*?\)) in place of (\w+)", text):
        response, terms = formula.split("~")
        kept = [part for part in terms.split("+") if not re.search(rf"\b{old}\b", part)]
        yield {"formula": f"{response} ~ {' + '.join([*kept, new])}"}, {}
    two_stages = {"method": "two-stage"} if "method='two-stage'" in text else {}
    if "Give the model serial=True" in text:
        yield {"serial": True}, two_stages
    if "dropout=mq.Dropout()" in text:
        yield {"dropout": mq.Dropout()}, {}
    if "Add it to random_spread=" in text:
        yield {"random_spread": re.sub(r"\[.*?\]", "", term)}, {}
    if "Try effects='normal' with K = 1" in text:
        yield {"effects": "normal"}, {"k": 1}
    for name, value in re.findall(r"[Uu]se (scale|errors)='(\w+)'", text):
        yield {}, {name: value} | two_stages


@pytest.mark.slow
def test_advice_on_real_panels_is_never_refused():
    followed = set()
    options = [
        {"q": 0.9},
        {"c": np.inf},
        {"q": 0.75, "tail": "unit"},
        {"q": 0.25, "tail": "population"},
    ]
    names = ("boys", "chicks", "crashes", "milk", "blues", "firms", "fares", "rats")
    panels = {name: real_panel(name) for name in names}
    panels["star"] = ("math ~ yrs + sx", mq.datasets.load("star").head(4000), "id", "yrs")
    for name, case in panels.items():
        arguments = dict(zip(("formula", "data", "unit", "time"), case, strict=True))
        arguments["effects"] = "normal"
        for given in options:
            fit = mq.Model(**arguments).fit(**given)
            texts = [*fit.check()[["advice", "term"]].to_numpy(), *((w, "") for w in fit.warnings)]
            for text, term in texts:
                for of_model, of_fit in changes(text, term, arguments["formula"]):
                    refit = mq.Model(**arguments | of_model).fit(**given | of_fit)
                    assert np.isfinite(refit.coef).all(), (name, text)
                    followed |= {*of_model, *of_fit}
    assert followed >= {"random", "mundlak", "formula", "serial", "dropout", "errors", "method"}


def test_a_remedy_that_the_data_cannot_support_is_not_offered():
    fit = (
        mq.Model("y1 ~ x + C(time)", panel(100), "id", "time", effects="normal")
        .fit()
        ._result.estimate
    )

    def said(check, term, pvalue=1e-6):
        return advice.advice(Departure(check, "y1", term, 1, 0.1, 1), pvalue, fit)

    assert "cannot support" in said("random_slope", "C(time)[T.1]")
    assert "random='1 + x'" in said("random_slope", "x")
    assert "C(time) in place" in said("calibration", "time") and "bs(x" in said("calibration", "x")
    assert said("serial", "", 0.012).startswith("Weak evidence")


def test_a_serial_correlation_stays_a_correlation():
    data = panel(100, 8, slope=3)
    row = mq.Model("y1 ~ time", data, "id", "time", effects="normal").fit().check().iloc[0]
    assert row["check"] == "serial" and 0.5 < row["estimate"] < 1 and row["pvalue"] < 0.001


def test_a_value_near_its_own_units_level_is_not_wild():
    data = panel(50, 4).eval("y = y1 + 6 * level")

    def warnings(table):
        return " ".join(mq.Model("y ~ x", table, "id", effects="normal").fit(c=np.inf).warnings)

    assert "dominates" not in warnings(data)
    said = warnings(data.assign(y=data["y"].mask(data.index == 7, data["y"] + 60)))
    assert "in row 7, dominates" in said and "scale='mad'" not in said


@pytest.mark.slow
def test_checks_on_eight_clusters_keep_their_size():
    alarms = []
    for seed in range(150):
        data = panel(160, seed=seed).eval("school = id % 8")
        model = mq.Model("y1 ~ x + z", data, "id", "time", effects="normal", cluster="school")
        alarms.append((model.fit().check()["pvalue"].dropna() < 0.01).mean())
    assert np.mean(alarms) < 0.025
