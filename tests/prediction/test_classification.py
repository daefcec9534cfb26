"""New units' classes, scores among the levels of q, and predictions that do not cross."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.panel import new_rows
from tests.helpers import STRUCTURES, chain_data, model

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
MODELS = STRUCTURES | {
    "table": ({}, {"k": {"y1": 2, "y2": 3}}),
    "normal": ({"effects": "normal"}, {"method": "two-stage"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_known_units_classified_as_new_ones(name):
    data, (options, sizes) = chain_data(), MODELS[name]
    fit = model(data, **options).fit(0.7, starts=2, **sizes)
    some = data[data["id"].isin(fit.membership.index[5:12])]
    tables = {"components": fit.membership, "effects": fit.random_effects}
    tables |= {"states": fit.state_probabilities} if fit.states > 1 else {}
    for what, known in tables.items():
        found = fit.classify(some.assign(id=some["id"] + 1000), what)
        expected = known.loc[sorted(set(some["id"]))]
        assert found.columns.equals(known.columns) and found.index.get_level_values(0).min() > 1000
        assert_allclose(found, expected, atol=1e-3 if name == "normal" else 1e-12)


def test_units_without_outcomes(data):
    fit = model(data).fit(0.5, 2)
    blank = data.assign(**{y: data[y].where(data["id"] != 3) for y in ("y1", "y2")})
    assert_allclose(fit.classify(blank).loc[3], fit.masses)
    with pytest.warns(mq.FitWarning, match="no value of 'y2'"):
        fit.classify(data.drop(columns="y2"))
    with pytest.raises(mq.InputError, match="which the data lack"):
        fit.classify(data.drop(columns=["y1", "y2"]))
    with pytest.raises(mq.InputError, match="markov="):
        fit.classify(data, "states")


def test_scores_invert_the_predictions(data):
    levels = np.arange(1, 10) / 10
    search = model(data).search(levels, 1)
    scores, curves = search.scores(), search.predict(rearrange=True).xs("y1", axis=1, level=1)
    by_hand = [
        np.interp(y, curve, levels) for y, curve in zip(data["y1"], curves.to_numpy(), strict=True)
    ]
    assert_allclose(scores["y1"], by_hand)
    assert scores["y1"].isna().equals(data["y1"].isna())
    assert_allclose(search.scores("unit"), scores.groupby(data["id"]).mean())
    with pytest.raises(mq.InputError, match="several levels"):
        model(data).search(0.5, 1).scores()


def test_rearranged_predictions_do_not_cross(data, recwarn):
    search = model(data).search([0.4, 0.5, 0.6], 1)
    far = pd.DataFrame({"x": [-900, 900, None], "z": 0})
    table = search.predict(far, rearrange=True)
    assert not [w for w in recwarn if "cross" in str(w.message)]
    with pytest.warns(mq.FitWarning, match="cross"):
        crossed = search.predict(far)
    assert_allclose(table.xs("y1", axis=1, level=1), np.sort(crossed.xs("y1", axis=1, level=1)))


def test_an_estimate_on_other_units_keeps_nothing_of_the_first(data):
    fit = mq.Model("y1 ~ x", data, "id", "time").fit(0.5, 2)
    estimate, few = fit._result.estimate, data[data["id"] < 29]
    by_unit = estimate.objective().likelihood.by_unit(estimate.theta)
    by_unit = by_unit + estimate.panel.log_jacobians()
    assert fit.loglik == pytest.approx(by_unit.sum())
    other = estimate.on(new_rows.history_panel(estimate.panel, few))
    assert other.loglik == pytest.approx(by_unit[estimate.panel.ids < 29].sum())
