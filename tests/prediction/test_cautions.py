"""A prediction that the fitted data do not support says so, and an ordinary one says nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mqbayes as mq
from mqbayes.exceptions import noted

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
LEVELS = np.arange(1, 20) / 20
PAST = pd.DataFrame({"id": 999, "t": [0, 1, 2], "x": 0.0, "y": [1.2, 0.5, 1.0]})


def simulated(units=120):
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(units * 5), 5)
    y = rng.normal(size=units)[unit] + rng.normal(size=len(t))
    return pd.DataFrame({"id": unit, "t": t, "x": rng.uniform(-1, 1, len(t)), "y": y})


def search(tail, data=None, levels=LEVELS):
    model = mq.Model(
        "y ~ x + t", simulated() if data is None else data, "id", "t", effects="normal"
    )
    return model.search(levels, 1, tail=tail, loss="quantile")


@pytest.fixture(scope="module")
def tails():
    return search(["next", "occasion", "population"])


def said(method, *arguments, **options):
    with noted() as messages:
        method(*arguments, **options)
    return " ".join(messages)


def row(**changes):
    return pd.DataFrame({"id": [999], "t": 3, "x": 0.0, "y": 0.0} | changes)


@pytest.mark.parametrize("tail", ["next", "occasion", "population"])
@pytest.mark.parametrize("x, warns", [(1.2, False), (1.4, True), (-12, True)])
def test_a_covariate_outside_the_fitted_range(tails, tail, x, warns):
    found = tails[tail]
    messages = [said(found.predict, row(x=x)), said(found.best(0.5).predict, row(x=x))]
    messages += [said(found.centile, row(x=x)), said(found.risk, row(x=x), above=1.0)]
    messages.append(said(found.best(0.5).average_prediction, at={"x": [0, x]}))
    assert [f"'x' reaches {x}" in text for text in messages] == [warns] * 5


def test_only_a_forecast_may_pass_the_last_time(tails):
    assert not said(tails["next"].predict, row(id=[3], t=5), rearrange=True)
    assert "'t' reaches 5" in said(tails["population"].predict, row(t=5))
    assert "'t' reaches 48" in said(tails["next"].predict, row(t=48))


@pytest.mark.parametrize("t, warns", [(3, False), (2.9, False), (2.5, True), (2.01, True)])
def test_a_gap_shorter_than_those_learned(tails, t, warns):
    assert ("as little as" in said(tails["next"].predict, row(t=t), history=PAST)) == warns


def test_one_odd_visit_does_not_hide_a_short_gap():
    data = pd.concat([simulated(), row(id=[0], t=0.01)], ignore_index=True)
    assert "as little as" in said(search("next", data, 0.5).predict, row(t=2.1), history=PAST)


@pytest.mark.parametrize("tail", ["next", "occasion"])
def test_a_history_that_cannot_be_used_or_is_wild(tails, tail):
    def of(history):
        return said(tails[tail].best(0.5).predict, row(), history=history)

    assert not of(PAST) and not of(pd.concat([PAST, PAST.assign(id=998, x=np.nan)]))
    assert "1 value(s) of 'y' in the history are not used" in of(PAST.assign(x=[0, np.nan, 0]))
    assert "history of '998' is not used" in of(PAST.assign(id=998))
    assert "history of '999.5' is not used" in of(PAST.assign(id=999.5))
    assert "'y' = 99 in row 1" in of(PAST.assign(y=[1, 99, 1]))


@pytest.mark.parametrize("units", [19, 20])
def test_forecasts_from_few_units(units):
    text = said(search("next", simulated(units), 0.8).predict, row(), history=PAST)
    assert ("learned from only" in text) == (units < 20)


def test_fitted_and_held_out_rows_need_no_warning():
    data = simulated()
    data.loc[0, "x"] = 2.5
    found = search("next", data, 0.5)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mq.FitWarning)
        assert found.predict().notna().all(axis=None)
        assert found.cross_validate(2)["n"].item() == len(data)
