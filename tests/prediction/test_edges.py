"""Predictions beyond what was fitted: longer histories, leavers, bounds and other scales."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.prediction import validation
from tests.tail_panels import panel, with_dropout

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def normal(formula, data, **options):
    return mq.Model(formula, data, "id", "time", effects="normal", **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_on_two_waves_forecasts_the_third_better_than_the_population(seed):
    data = panel(300, seed=seed)
    new = data.query("time == 2")
    fits = normal("y1 ~ x", data.query("time < 2")).fit(
        0.9, tail=["population", "next"], loss="quantile"
    )
    gaps = {tail: new["y1"] - fit.predict(new)["y1"] for tail, fit in fits.items()}
    loss = {tail: np.mean(gap * (0.9 - (gap < 0))) for tail, gap in gaps.items()}
    assert loss["next"] < loss["population"]


def test_a_wave_that_the_next_tail_must_leave_out_is_named():
    [message] = normal("y1 ~ C(time)", panel(120)).fit(tail="next").warnings
    assert "'C(time)[T.2]'" in message and "compared with it" in message


def test_a_unit_that_left_is_predicted_from_its_own_rows():
    data = with_dropout(panel(150))
    left = data[data.groupby("id")["time"].transform("max") < 2]
    fit = normal("y1 ~ x", data, dropout=mq.Dropout()).fit(method="two-stage")
    renamed = left.assign(id=left["id"] + 1000)
    assert_allclose(fit.predict(left), fit.predict(renamed, history=renamed), rtol=1e-6)
    assert fit.predict(left)["y1"].corr(left["y1"]) > 0.8


def test_delta_is_measured_as_if_weights_were_copies():
    data = with_dropout(panel(200))
    data = data.assign(w=np.where(data["z"], 3, 1), y1=data["y1"] * np.where(data["z"], 1, 4))
    copies = pd.concat(
        data[data["w"] > j].assign(id=lambda d, j=j: d["id"] + 1000 * j) for j in range(3)
    )
    dropout = mq.Dropout("x", delta=-1)
    weighted = normal("y1 ~ time", data, weights="w", dropout=dropout).fit(tail="population")
    copied = normal("y1 ~ time", copies, dropout=dropout).fit(tail="population")
    assert_allclose(weighted.coef, copied.coef, atol=0.003)
    with pytest.raises(mq.InputError, match="1,000 values"):
        copied.sensitivity(range(10**12))


def test_the_observed_scale_of_a_transformed_outcome_is_named():
    data = panel(100).assign(y=lambda d: np.exp(d["y1"]))
    search = mq.Model("log(y) ~ x", data, "id").search(np.arange(1, 8) / 8, 1, loss="quantile")
    for call in (lambda: search.risk(above=1.5), lambda: search.predict(scale="observed")):
        with pytest.warns(mq.FitWarning, match=r"that of 'log\(y\)', and not of 'y'"):
            call()


def test_cross_validation_says_where_ties_keep_the_share_from_q():
    data = panel(100).assign(y=lambda d: (d["y1"] - 1).round().clip(0, 9))
    model = mq.Model("y ~ x", data, "id", outcomes={"y": mq.Score(0, 9)})
    with pytest.warns(mq.FitWarning, match="At q = 0.1, predictions of 'y' lie at a bound"):
        model.search([0.1, 0.9], 1, tail="population", loss="quantile").cross_validate(2)


@pytest.mark.slow
def test_a_long_history_is_taken_up_a_few_times_and_scores_almost_alike(monkeypatch):
    assert len(validation._updates(2000, is_exact=False)) < 40
    search = normal("y1 ~ x + time", panel(6, 32)).search(0.9, method="two-stage")
    exact = search.cross_validate(2)["loss"]
    monkeypatch.setattr(validation, "_LONG", 12)
    assert_allclose(search.cross_validate(2)["loss"], exact, rtol=0.03)
