"""Absent rows in the population's and the unit's tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests.benchmarks import battery
from tests.tail_panels import panel, with_dropout

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
FILLED = {"effects": "normal", "fill": True}


def test_a_complete_panel_has_nothing_to_fill():
    fits = [
        mq.Model("y1 ~ x + time", panel(80), "id", "time", effects="normal", fill=fill)
        .fit(0.9, tail=["unit", "population"])
        .estimates()
        for fill in (False, True)
    ]
    assert_allclose(*fits, rtol=1e-8)


@pytest.mark.parametrize("name", ["uneven dropout", "skipped", "skipped by chance"])
def test_filling_recovers_the_fit_to_the_complete_data(name):
    data = battery.simulate(battery.DESIGNS[name], 0, 6000)

    def slope(rows, fill):
        model = mq.Model("y ~ x + z * t", rows, "id", "t", effects="normal", fill=fill)
        return model.fit(0.9, tail="population").coef["y", "z:t"]

    seen, complete = data.query("stays"), slope(data, False)
    assert slope(seen, True) == pytest.approx(complete, abs=0.06)
    assert name.endswith("chance") or slope(seen, False) < complete - 0.12


@pytest.mark.slow
def test_the_sandwich_agrees_with_the_bootstrap():
    data = with_dropout(panel(400, 4), last=1)
    fit = mq.Model("y1 ~ x + z * time", data, "id", "time", **FILLED).fit(0.9, tail="population")
    assert_allclose(fit.se, fit.bootstrap(400).se, rtol=0.15)


def test_a_weight_of_two_is_a_unit_twice():
    data = with_dropout(panel(40, 3), last=1).eval("w = 1 + id % 2")
    twice = data.loc[data.index.repeat(data["w"])]
    twice = twice.assign(id=2 * twice["id"] + twice.groupby(level=0).cumcount())
    options = {"effects": "normal", "fill": True}
    weighted = mq.Model("y1 ~ x + time", data, "id", "time", weights="w", **options)
    repeated = mq.Model("y1 ~ x + time", twice.reset_index(drop=True), "id", "time", **options)
    fits = [model.fit(0.8, tail="population") for model in (weighted, repeated)]
    assert_allclose(fits[0].coef, fits[1].coef, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["sandwich", "jackknife", "satterthwaite"])
@pytest.mark.parametrize(
    ("of_model", "of_fit"),
    [
        ({"serial": "nugget"}, {}),
        ({"serial": True, "random": "1 + time"}, {"loss": "quantile"}),
        ({"outcomes": {"y1": mq.Score(0, 9), "y2": mq.Count()}}, {}),
        ({"weights": "w", "cluster": "school", "mundlak": ["x"]}, {"scale": "mad"}),
        ({"effects": "discrete"}, {"k": 3}),
        ({"dropout": mq.Dropout(tails=["population"])}, {}),
    ],
)
def test_filling_meets_the_other_options(of_model, of_fit, errors, tmp_path):
    data = with_dropout(panel(150, 5, serial=0.4), last=0.5).eval("w = 1 + id % 3")
    data = data.assign(school=data["id"] // 3, y2=data["y2"].mask(data.index % 11 == 0))
    if "outcomes" in of_model:
        data = data.assign(y1=data["y1"].round().clip(0, 9), y2=np.exp(data["y2"]).round())
    model = mq.Model("y1 + y2 ~ x + time", data, "id", "time", **FILLED | of_model)
    tails = model.fit(0.8, tail=["unit", "population"], errors=errors, **of_fit)
    table = tails.coefficients.query("term in ['x', 'within(x)']")
    assert (table["se"] < 0.4).all() and ((table["estimate"] - 1).abs() < 0.45).all()
    tails.save(tmp_path / "tails.nc")
    assert_allclose(mq.load(tmp_path / "tails.nc").estimates(), tails.estimates(), rtol=1e-7)


def test_filled_fits_pool_and_keep_the_weights_for_dropout_at_hand():
    data = with_dropout(panel(120, 4), last=1)
    tables = [data.assign(x=data["x"].mask(data.index % 9 == 0, x)) for x in (0.5, 1.5)]
    options = {"q": 0.5, "tail": "population"}
    results = [mq.regress("y1 ~ x + time", table, "id", "time", **options) for table in tables]
    assert mq.pool(results).coefficients["se"].between(0, 1).all()
    fit = results[0]["population"].best()
    weighted = mq.regress("y1 ~ x + time", tables[0], "id", "time", dropout=mq.Dropout(), **options)
    expected = weighted["population"].best()
    assert_allclose(fit.dropout_weights, expected.dropout_weights)
    assert_allclose(fit.sensitivity([0])["estimate"], expected.coef, rtol=1e-5)
