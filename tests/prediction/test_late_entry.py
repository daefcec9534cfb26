"""Forecasts for the first rows of units that enter late. The panels are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests import tail_panels

FORMULA = "y1 ~ x + z + time"
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def staggered(n_units, seed=0):
    """A third of the units miss the first wave, and lie one point lower than the rest."""
    data = tail_panels.panel(n_units, 4, seed=seed)
    is_late = data["id"] % 3 == 0
    data = data.assign(id=data["id"] + 10**4 * seed, y1=data["y1"] - is_late)
    data["enters"] = is_late & (data["time"] == 1)
    return data[~is_late | (data["time"] > 0)]


def fitted(data, formula=FORMULA, **options):
    model = mq.Model(formula, data, "id", "time", effects="normal", **options)
    return model.fit(0.8, tail=["next", "population"], loss="quantile")


@pytest.fixture(scope="module")
def data():
    return staggered(1503)  # so that 0.8 of the entrants is no whole number, and the fit is unique


@pytest.fixture(scope="module")
def tails(data):
    return fitted(data)


def test_their_first_rows_are_calibrated(tails):
    new = staggered(6000, seed=1)
    rows = new[new["enters"]]
    forecast = tails["next"].predict(new, history=new).loc[rows.index, "y1"]
    assert abs((rows["y1"] < forecast).mean() - 0.8) < 0.04
    assert (rows["y1"] < tails["population"].predict(rows)["y1"]).mean() > 0.88


def test_it_is_the_populations_regression_with_an_indicator(data, tails):
    by_hand = mq.Model(f"{FORMULA} + enters", data, "id").fit(0.8, loss="quantile")
    assert_allclose(tails["next"].estimates("late_entry_coef")["estimate"], by_hand.coef, atol=1e-6)
    rows = data[data["enters"]]
    assert_allclose(tails["next"].fitted.loc[rows.index], by_hand.fitted.loc[rows.index], atol=1e-6)


def test_other_rows_without_a_history_take_the_populations_tail(tails):
    new = staggered(30, seed=1)
    expected, at_start = tails["population"].predict(new), new["time"] == 0
    for rows in (new, new.drop(columns="id")):
        assert_allclose(tails["next"].predict(rows), expected, atol=1e-6)
    assert_allclose(
        tails["next"].predict(new, history=new)[at_start], expected[at_start], atol=1e-6
    )


def test_an_entrants_later_rows_do_not_change_its_first_forecast(tails):
    new = staggered(30, seed=1)
    rows, earlier = new[new["time"] == 1], new[new["time"] == 0]
    assert_allclose(*(tails["next"].predict(rows, history=known) for known in (new, earlier)))


def test_few_entrants_get_no_regression_of_their_own():
    with pytest.raises(mq.InputError, match="100 units or more that enter late"):
        fitted(staggered(150))["next"].estimates("late_entry_coef")


@pytest.mark.parametrize(
    "options",
    [
        {"serial": True, "mundlak": ["x"]},
        {"weights": "w", "cluster": "school", "dropout": mq.Dropout()},
        {"outcomes": {"y2": mq.Score(-5, 9)}},
    ],
)
@pytest.mark.slow
def test_with_other_options_and_an_outcome_that_nobody_enters_late(options, tmp_path):
    data = tail_panels.with_dropout(tail_panels.panel(400, 4), last=0.5)
    data = data.assign(w=1 + data["id"] % 3, school=data["id"] // 5)
    data["y1"] = data["y1"].mask((data["id"] % 2 == 0) & (data["time"] == 0))
    data["y2"] = data["y2"].round().clip(-5, 9)
    fit = fitted(data, "y1 + y2 ~ x + z + time", **options)["next"]
    entry = fit.estimates("late_entry_coef").xs("late entry", level="term")
    assert list(entry.index) == ["y1"] and abs(entry["z"].item()) < 3
    assert np.isfinite(fit.predict(data, interval=0.9)).all(axis=None)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(mq.load(tmp_path / "fit.nc").fitted, fit.fitted, rtol=1e-9)
