"""Forecasts, risks, centiles and cross-validation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mqbayes as mq
from mqbayes.report import centiles
from mqbayes.tails.forecast.filtering import Filtered
from tests import tail_panels
from tests.helpers import chain_data, model

LEVELS, FORMULA = np.arange(1, 20) / 20, "y1 ~ x + z + time"
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.fixture(scope="module")
def search():
    data = tail_panels.panel(1500)
    return model(data, FORMULA, effects="normal").search(LEVELS, tail="next", loss="quantile")


@pytest.fixture(scope="module")
def fresh():
    return tail_panels.panel(1500, seed=1).eval("id = id + 5000")


@pytest.fixture(scope="module")
def fits():
    data = chain_data(150)
    return [
        model(data, effects="normal", mundlak=["x"], random_spread=".").fit(0.8, tail="next"),
        model(data, markov="1", random="0 + x", mundlak=["x"], mundlak_form="sum").fit(
            0.8, 2, states=2, tail="next", starts=2
        ),
    ]


@pytest.mark.slow
@given(st.integers(0, 10**6), st.booleans())
def test_changing_a_later_row_never_changes_a_forecast(fits, seed, is_known):
    rng, rows = np.random.default_rng(seed), chain_data(150).query("id < 15")
    rows = rows.assign(id=rows["id"] + 1000 * (not is_known))
    now, changed = rng.choice(rows["time"].unique()), rows.copy()
    changed.loc[rows["time"] >= now, ["y1", "y2"]] = rng.normal()
    changed.loc[rows["time"] > now, "x"] = rng.normal()
    for fit in fits:
        before, after = (
            fit.predict(table, history=table)[rows["time"] <= now] for table in (rows, changed)
        )
        assert_allclose(after, before, rtol=1e-12)
        assert_allclose(fit.predict(rows[::-1], history=rows).loc[before.index], before, rtol=1e-12)


def test_the_filter_is_the_conditional_normal(fits):
    """Against the joint covariance of a unit's cells, written out."""
    for fit in (each._result.estimate for each in fits):
        past = fit.tail.past
        filtered = Filtered(fit.problem, fit.theta, past, past.rows)
        moments, cells = filtered.moments, []
        for h, rows in enumerate(past.rows):
            wave = filtered.wave[past.cells[h]]
            columns = (
                moments.loadings(h, rows.x),
                rows.y - moments.mean(h, rows.x, wave),
                moments.noise(h, rows.z),
            )
            cells += [
                (past.cells[h][c], wave[c], *(column[c] for column in columns), h, c)
                for c in np.flatnonzero(rows.unit == 3)
            ]
        row, wave, loadings, residual, noise, h, c = map(
            np.array, zip(*sorted(cells, key=lambda cell: cell[0]), strict=True)
        )
        v = np.diag(noise)
        for a, b in zip(*np.triu_indices(len(row)), strict=True):
            v[a, b] += (
                loadings[a]
                @ moments.covariances[wave[a]]
                @ moments.moves[wave[b] - wave[a]]
                @ loadings[b]
            )
            v[b, a] = v[a, b]
        earlier = row < row[-1]
        weights = np.linalg.solve(v[np.ix_(earlier, earlier)], v[earlier, -1])
        expected = [weights @ residual[earlier], np.sqrt(v[-1, -1] - weights @ v[earlier, -1])]
        found = (
            filtered.features(h[-1], past.aheads[h[-1]])[c[-1], :2] / fit.panel.scale_units[h[-1]]
        )
        assert earlier.sum() > 2
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.slow
def test_the_band_holds_its_share_with_a_history_and_without(search, fresh):
    for history in (fresh, None):
        bands = search.predict(fresh, history=history, rearrange=True)
        assert abs(fresh["y1"].between(bands[0.1, "y1"], bands[0.9, "y1"]).mean() - 0.8) < 0.025


def test_risks_are_those_of_the_true_model(search, fresh):
    last, earlier = fresh[fresh["time"] == 2], fresh[fresh["time"] < 2]
    residuals = earlier.eval("y1 - x - z / 2 - 0.3 * time").groupby(earlier["id"]).mean().to_numpy()
    share = 1.44 / (1.44 + 0.5)
    law = stats.norm(
        last.eval("x + z / 2 + 0.6") + share * residuals, np.sqrt(1 + 1.44 * (1 - share))
    )
    with pytest.warns(mq.FitWarning, match="only bounds: 0.05 means at most"):
        risk = search.risk(last, above=3, history=earlier)["y1"]
    assert np.abs(risk - law.sf(3).clip(0.05, 0.95)).mean() < 0.02
    assert_allclose(search.risk(last, below={"y1": 3}, history=earlier)["y1"], 1 - risk)


def test_above_four_is_five_or_more_for_a_score():
    data = tail_panels.panel(1000)
    data["y1"] = data["y1"].round().clip(0, 6)
    specified = model(data, "y1 ~ z", effects="normal", outcomes={"y1": mq.Score(0, 6)})
    search = specified.search(LEVELS, tail="population", loss="quantile")
    rows = data[data["z"] == 1]
    for cut in (0, 2, 2.5, 3):
        assert abs(search.risk(rows[:1], above=cut).iloc[0, 0] - (rows["y1"] > cut).mean()) < 0.02
        assert abs(search.risk(rows[:1], below=cut).iloc[0, 0] - (rows["y1"] < cut).mean()) < 0.02
    assert [search.risk(rows[:1], above=cut).iloc[0, 0] for cut in (-1, 6)] == [1, 0]


def test_centiles(search):
    fits = [search.best(q)._result.estimate for q in (0.1, 0.5, 0.9)]
    cells = np.flatnonzero(fits[0].panel.data["z"].iloc[fits[0].panel.outcomes[0].rows] == 1)
    grid, curves = centiles.curves(fits, 0, cells, "time")
    for q, curve in zip((0.1, 0.5, 0.9), curves, strict=True):
        rows = pd.DataFrame({"x": 1.0, "z": 1, "time": grid})
        assert_allclose(curve, search.best(q).predict(rows)["y1"], atol=0.1)  # x is averaged over
    assert [ax.get_title() for ax in search.plot("centiles", along="x", by="z").axes] == [
        "z = 0",
        "z = 1",
    ]


@pytest.mark.slow
def test_cross_validation_prefers_the_next_value_and_finds_the_occasions_band_too_narrow():
    specified = model(
        tail_panels.panel(400, serial=0.5).eval("school = id // 4"),
        FORMULA,
        effects="normal",
        cluster="school",
    )
    found = specified.search([0.1, 0.9], tail=["next", "population", "occasion"], loss="quantile")
    tables = pd.concat({tail: search.cross_validate(3).loc["y1"] for tail, search in found.items()})
    assert (tables["n"] == 1200).all()
    assert_allclose(tables["below"][:4], [0.1, 0.9] * 2, atol=0.02)
    assert tables["below"]["occasion"].diff()[0.9] < 0.7
    assert (
        tables["loss"]["next"] < tables["loss"][["population", "occasion"]].groupby("q").min()
    ).all()


def test_messages(search, fresh, data):
    first, last = fresh[fresh["time"] == 0], fresh[fresh["time"] == 2]
    with pytest.raises(mq.InputError, match="not earlier than the rows to forecast"):
        search.best(0.9).predict(first, history=last)
    with pytest.warns(mq.FitWarning, match="is not used"):
        search.best(0.9).predict(fresh[fresh["time"] == 1], history=fresh)
    with pytest.raises(mq.InputError, match="one cut-off"):
        search.risk(last)
    for arguments, message in [({}, "need quantiles"), ({"loss": "quantile"}, "at least 7 levels")]:
        with pytest.raises(mq.InputError, match=message):
            model(data).search([0.1, 0.9], 1, tail="next", **arguments).risk(above=1)
    with pytest.raises(mq.InputError, match="never observed"):
        model(data).search(0.9, 2, tail="unit").cross_validate()
    with pytest.warns(mq.FitWarning, match="no forecast interval.*tail='next'"):
        model(data).fit(0.9, 2).predict(data)
