"""Each fault is found, a true model passes, and a check that cannot be made says why."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import mqbayes as mq
from mqbayes.report.tables import spread_table
from tests import short_panels, tail_panels
from tests.helpers import chain_data, model

FORMULA, TWO = "y1 + y2 ~ x + z + time", {"method": "two-stage"}
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def checks(data, formula=FORMULA, **options):
    fit = model(data, formula, **{"effects": "normal"} | options).fit(0.9, **TWO)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return fit.check()


def row(table, check, term=None):
    rows = table[(table["check"] == check) & (table["outcome"] != "y2")]
    return (rows if term is None else rows[rows["term"] == term]).iloc[0]


@pytest.mark.parametrize("law", ["normal", "skewed"])
def test_a_true_model_passes(law):
    table = checks(tail_panels.panel(1500, law=law, widens="errors"))
    assert list(table) == ["check", "outcome", "term", "estimate", "se", "pvalue", "advice"]
    assert table["pvalue"].min() > 0.05 / len(table) and "matters" not in str(table)


@pytest.mark.parametrize(
    "fault, check, term, size, advice",
    [
        ({"serial": 0.5, "waves": 6}, "serial", None, (0.4, 0.6), "random slope on time"),
        ({"same_day": 0.5}, "same_occasion", None, (0.46, 0.54), "Read stable_corr"),
        ({"slope": 0.5, "waves": 5}, "random_slope", "time", (0.1, 0.3), "random='1 + time'"),
        ({"widens": "effects"}, "random_spread", "z", (0.3, 0.5), "tail='unit'"),
    ],
)
def test_a_fault_is_found_with_its_size(fault, check, term, size, advice):
    table = checks(tail_panels.panel(1500, **fault))
    found = row(table, check, term)
    assert found["pvalue"] < 1e-6 and size[0] < found["estimate"] < size[1]
    assert advice in found["advice"] and advice.replace("'", "&#x27;") in table._repr_html_()


def test_following_the_advice_clears_the_check():
    data = tail_panels.panel(800, 5, widens="effects", slope=0.5)
    table = checks(data, "y1 ~ x + z + time", random="1 + time", random_spread="z")
    assert "allows for it already" in row(table, "random_spread", "z")["advice"]
    assert "time" not in list(table[table["check"] == "random_slope"]["term"])
    assert row(table, "serial")["pvalue"] > 0.01


def test_dropout_and_a_curve_are_found():
    data = tail_panels.with_dropout(tail_panels.panel(1500).eval("y1 = y1 + (x - 1)**2"), last=1)
    table = checks(data)
    assert "high values leave more often" in row(table, "dropout")["advice"]
    assert "bs(x, df=4)" in row(table, "calibration", "x")["advice"]
    plain = model(data, FORMULA).fit(c=np.inf).check()  # here one step is exact
    assert abs(row(plain, "calibration", "x")["estimate"] - (4 / 45) ** 0.5) < 0.08
    assert row(checks(data, FORMULA + " + I(x**2)"), "calibration", "x")["pvalue"] > 0.01


def test_stable_corr_is_that_of_a_direct_gaussian_likelihood():
    data = tail_panels.panel(400, same_day=0.5)
    fit = model(data, "y1 + y2 ~ 1", effects="normal").fit()
    y = data[["y1", "y2"]].to_numpy().reshape(400, 6)

    def minus_loglik(point):
        def pair(a, b, r):
            return np.exp([[2 * a, a + b], [a + b, 2 * b]]) * [[1, np.tanh(r)], [np.tanh(r), 1]]

        v = np.kron(np.ones((3, 3)), pair(*point[:3])) + np.kron(np.eye(3), pair(*point[3:6]))
        return -stats.multivariate_normal(np.tile(point[6:], 3), v).logpdf(y).sum()

    best = optimize.minimize(minus_loglik, np.zeros(8))
    found = fit.estimates("stable_corr").iloc[0]
    assert_allclose([found["estimate"], fit.stable_corr.iloc[0, 1]], np.tanh(best.x[2]), atol=2e-3)
    assert_allclose(
        found["se"],
        np.sqrt(np.linalg.inv(approx_hess(best.x, minus_loglik))[2, 2]) / np.cosh(best.x[2]) ** 2,
        rtol=0.2,
    )
    assert fit.random_corr.iloc[0, 1] > found["upper"] and "stable correlation" in str(
        fit.summary()
    )
    assert "stable" not in str(
        model(tail_panels.panel(400), FORMULA, effects="normal").fit().summary()
    )


def test_a_stable_correlation_that_one_fit_needs_is_shown_for_those_beside_it():
    agrees, differs = (
        model(tail_panels.panel(400, same_day=same_day), FORMULA, effects="normal").fit()
        for same_day in (0.0, 0.5)
    )
    table = spread_table("Spread", {"agrees": agrees._result, "differs": differs._result})
    label, *cells = table.rows[-1]
    assert label == "stable correlation, y1 with y2"
    shown = [float(cell.split()[0]) for cell in cells]
    assert_allclose(shown, [fit.stable_corr.iloc[0, 1] for fit in (agrees, differs)], atol=5e-4)


@pytest.mark.parametrize(
    "effects, kind",
    list(
        product(
            [({}, {"k": 4}), ({"markov": "1"}, {"states": 2}), ({"effects": "normal"}, {})],
            [None, "score"],
        )
    ),
)
@pytest.mark.slow
def test_every_kind_of_effects_and_outcome(effects, kind):
    (options, sizes), data = effects, tail_panels.panel(500, same_day=0.6)
    data = data.eval("school = id // 5").eval("weight = 1 + id % 2").eval("region = school % 2")
    data = data.assign(y1=data["y1"].round().clip(0)) if kind else data
    design = {"cluster": "school", "weights": "weight", "strata": "region"}
    specified = model(data, FORMULA, outcomes=kind and {"y1": mq.Score(0)}, **design, **options)
    for arguments in ({}, TWO, {"tail": "unit"}, {"tail": "next", "loss": "quantile"}):
        fit = specified.fit(0.7, starts=2, **sizes, **arguments)
        table = fit.check()
        assert row(table, "same_occasion")["pvalue"] < 1e-4 and table["check"].nunique() == 7
        assert table["pvalue"][table["check"] != "dropout"].notna().sum() > 10
    assert np.isfinite(fit.stable_corr.iloc[0, 1]) and len(fit.plot("worm").axes) == 8


def true_chain(seed):
    chain = {"support": [(-2, -1), (1, 1.5)], "transitions": [[0.8, 0.2], [0.3, 0.7]]}
    return model(mq.datasets.simulate(1000, seed=seed, **chain), markov="1").fit(states=2, starts=2)


def true_score(seed):
    kinds = dict.fromkeys(["y1", "y2"], mq.Score(0, 6))
    data = short_panels.scores(1000, seed=seed)
    return model(data, effects="normal", outcomes=kinds).fit(**TWO)


@pytest.mark.slow
@pytest.mark.parametrize("fitted", [true_chain, true_score])
def test_true_chains_and_scores_are_rejected_at_about_the_nominal_rate(fitted):
    tables = [fitted(seed).check().query("check != 'calibration'") for seed in range(20)]
    pvalues = pd.concat(tables)["pvalue"].dropna()
    assert len(pvalues) >= 100
    assert stats.binomtest(int((pvalues < 0.05).sum()), len(pvalues), 0.05).pvalue > 0.01


def test_irregular_times_a_long_unit_and_a_search():
    data = tail_panels.panel(100, 50, serial=0.5)
    data = data.assign(
        id=np.where(data["id"] < 90, data["id"], 90), time=data.index + data["x"] / 3
    )
    table = model(data, "y1 ~ x", effects="normal").search([0.5, 0.9], **TWO).check()
    assert row(table, "serial")["pvalue"] < 1e-6 and set(table["q"].dropna()) == {0.5, 0.9}


def test_what_cannot_be_checked_says_why():
    table = checks(tail_panels.panel(300, 2), "y1 ~ time")
    for check, why in {
        "serial": "too few rows",
        "same_occasion": "two outcomes",
        "random_slope": "too few rows",
        "random_spread": "constant within units",
        "dropout": "Fewer than 5 units leave",
        "calibration": "no curve",
    }.items():
        assert why in row(table, check)["advice"] and np.isnan(row(table, check)["pvalue"])
    assert "needs time=" in row(checks(chain_data(), "y1 ~ x", time=None), "serial")["advice"]


@pytest.mark.parametrize("tail", ["occasion", "unit", "population"])
def test_a_curve_in_time_shows_in_every_tail(tail):
    data = tail_panels.panel(500).eval("y1 = y1 + time ** 2")
    fit = model(data, "y1 ~ x + time", effects="normal").fit(0.8, tail=tail, **TWO)
    advice = fit.check().query("check == 'calibration'").set_index("term")["advice"]
    assert "C(time)" in advice["time"] and "bs(" not in advice["x"]


def test_a_check_whose_equations_are_singular_says_so(data, monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    search = mq.Model("y1 ~ x", data, "id", "time").search([0.3, 0.5], 1, tail="population")
    monkeypatch.setattr("mqbayes.diagnostics.dependence.null_model", singular)
    monkeypatch.setattr("mqbayes.diagnostics.calibration.regressions_of", singular)
    checks = search.check().query("check != 'dropout'")
    assert checks["advice"].str.contains("too alike").all() and checks["estimate"].isna().all()
    assert checks.query("check == 'calibration'")["q"].tolist() == [0.3, 0.5]
