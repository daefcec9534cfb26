"""Exposures, limits by row, steps, ordered levels, and bounds that meet rounded data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mqbayes as mq
from mqbayes.cli import main
from tests import short_panels
from tests.helpers import model

KINDS = {
    "n": mq.Count(exposure="months"),
    "c": mq.Censored("low", "high"),
    "s": mq.Score(0, 4, 0.5),
}


@pytest.fixture(scope="module")
def table():
    """Simulated, with exposures and limits that change with time."""
    data, rng = short_panels.panel(120), np.random.default_rng(0)
    data = data.assign(months=rng.uniform(1, 4, 360) * (1 + data["time"]), low=-1.0 * data["time"])
    data["high"] = np.where(data["z"] > 0, 3, np.inf)
    return data.assign(
        n=np.floor(data["months"] * np.exp(data["y1"] / 2 - 1)),
        c=data["y2"].clip(data["low"], data["high"]),
        s=((2 * data["y1"]).round() / 2).clip(0, 4),
    )


def intervals(data, name):
    y = data[name].to_numpy()
    with np.errstate(divide="ignore"):
        if name == "n":
            return np.log([y, y + 1] / data["months"].to_numpy())
    low, high, half = (0, 4, 0.25) if name == "s" else (data["low"], data["high"], 0)
    return np.where(y == low, -np.inf, y - half), np.where(y == high, np.inf, y + half)


@pytest.mark.parametrize("name", KINDS)
def test_against_a_direct_likelihood_with_a_normal_intercept(table, name):
    lower, upper = (end.reshape(120, 3, 1) for end in intervals(table, name))
    x = table["x"].to_numpy().reshape(120, 3, 1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def minus_loglik(point):
        law = stats.norm(point[0] + point[1] * x + point[2] * nodes, point[3])
        cells = np.where(lower == upper, law.pdf(lower), law.cdf(upper) - law.cdf(lower))
        return -np.log(cells.prod(axis=1) @ weights / weights.sum()).sum()

    fit = model(table, f"{name} ~ x", effects="normal", outcomes={name: KINDS[name]}).fit(c=np.inf)
    found = np.array([*fit.coef, *fit.random_sd, *fit.scale])
    best = optimize.minimize(
        minus_loglik, found * 1.1, method="Nelder-Mead", options={"xatol": 1e-5}
    )
    assert_allclose(fit.loglik, -best.fun, atol=2e-3)
    assert_allclose(found, best.x, atol=1e-3)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize(
    "options, arguments",
    [({}, {"k": 2}), ({"markov": "1"}, {"states": 2}), ({}, {"k": 2, "method": "two-stage"})],
)
def test_they_predict_and_save(table, options, arguments, tmp_path):
    fit = model(table, "n + c + s ~ x", outcomes=KINDS, **options).fit(0.7, **arguments, starts=2)
    latent, observed = fit.predict(table), fit.predict(table, scale="observed")
    assert_allclose(observed["n"], (table["months"] * np.exp(latent["n"]) - 0.5).clip(0))
    assert_allclose(observed["c"], latent["c"].clip(table["low"], table["high"]))
    others = table.assign(id=table["id"] + 1000)
    assert_allclose(fit.predict(others, history=others), latent, atol=1e-9)
    assert (fit.average_effect("x", scale="observed")["estimate"] > 0).all()
    assert (not options or fit.state_paths.shape == (120, 3)) and fit.plot("residuals").axes
    fit.save(tmp_path / "fit.nc")
    assert str(mq.load(tmp_path / "fit.nc").summary()) == str(fit.summary())
    assert "for each unit of months" in str(fit.summary()) and "% at low" in str(fit.summary())
    with pytest.raises(mq.InputError, match="'n' needs 'months'"):
        fit.predict(table.drop(columns="months"), scale="observed")
    with pytest.warns(mq.FitWarning, match="not positive"):
        assert fit.predict(table.assign(months=0), scale="observed")["n"].isna().all()


def test_in_pymc(table, interpreted):
    import pymc as pm

    specified = model(table[2:], "n + c + s ~ x", outcomes=KINDS)
    fit, graph = specified.fit(0.7, 2, starts=2), specified.to_pymc(0.7, 2)
    fixed = pm.do(graph, fit.initvals)
    value = fixed.observedlogp.eval()
    assert_allclose(value, fit.loglik, rtol=1e-9)
    drawn = pm.draw(fixed["y"], random_seed=0)[1:].reshape(-1, 3)
    assert (drawn[:, 1] >= table["low"][3:]).all() and set(drawn[:, 2]) == set(np.arange(9) / 2)


@pytest.mark.slow
def test_in_a_spec(table, tmp_path):
    table.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "a.toml").write_text(
        'data = "data.csv"\nformula = "n + c + s ~ x"\nunit = "id"\nk = 1\n[outcomes]\n'
        'n = { kind = "count", exposure = "months" }\n'
        'c = { kind = "censored", lower = "low", upper = "high" }\n'
        's = { kind = "score", low = 0, high = 4, step = 0.5 }'
    )
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)]) == 0
    expected = model(table, "n + c + s ~ x", outcomes=KINDS).fit().coef
    assert_allclose(pd.read_csv(tmp_path / "coefficients.csv")["estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"months": 0}, "exposure 'months' is 0 in row 5"),
        ({"months": -2}, "exposure 'months' is -2 in row 5"),
        ({"months": np.nan}, "exposure 'months' is missing in row 5"),
        ({"low": np.nan}, "limit 'low' is missing in row 5"),
        ({"low": 9, "high": 9}, "not below its upper one in row 5"),
        ({"c": -7}, "outside the range"),
        ({"s": 1.25}, "not on a step of 0.5"),
    ],
)
def test_refusals(table, change, message):
    data = table.copy()
    data.loc[5, list(change)] = list(change.values())
    with pytest.raises(mq.InputError, match=message):
        model(data, "n + c + s ~ x", outcomes=KINDS)


def test_half_points_are_told_of_the_step_and_thirds_may_be_rounded(table):
    with pytest.raises(mq.InputError, match="step=0.5"):
        model(table, "s ~ x", outcomes={"s": mq.Score(0, 4)})
    whole = model(table.eval("s = 2 * s"), "s ~ x", outcomes={"s": mq.Score(0, 8)}).fit()
    thirds = table.assign(s=(table["s"] / 1.5 + 1).round(2))
    fit = model(thirds, "s ~ x", outcomes={"s": mq.Score(1, 11 / 3, 1 / 3)}).fit()
    assert_allclose([fit.loglik, 3 * fit.coef.iloc[1]], [whole.loglik, whole.coef.iloc[1]])


def test_an_ordered_categorical_is_a_score(table):
    codes, words = table["s"].round().astype(int), ["poor", "fair", "good", "fine", "best"]
    expected = model(table.assign(s=codes + 1), "s ~ x", outcomes={"s": mq.Score(1, 5)}).fit(k=2)
    for levels in (words, [1, 2, 3, 4, 5]):
        data = table.assign(s=pd.Categorical.from_codes(codes, levels, ordered=True))
        fit = pickle.loads(
            pickle.dumps(model(data, "s ~ x", outcomes={"s": mq.Score(1, 5)}).fit(k=2))
        )
        assert_allclose(fit.coef, expected.coef)
        assert_allclose(fit.classify(data[:6].astype({"s": object})), expected.membership[:2])
    data = table.assign(s=pd.Categorical.from_codes(codes, words, ordered=True))
    for kinds, message in [(None, "declared in outcomes="), ({"s": mq.Score(0, 5)}, "5 levels")]:
        with pytest.raises(mq.InputError, match=message):
            model(data, "s ~ x", outcomes=kinds)


@given(
    st.floats(0.05, 1),
    st.sampled_from(["%.2f", "%.4f", "%.3g", "float32"]),
    st.sampled_from([1, -1]),
)
def test_a_value_within_its_rounding_of_a_bound_is_at_it(bound, form, sign):
    data = short_panels.panel(60)
    exact = sign * data["y1"].clip(bound)
    y = exact.astype(form) if form == "float32" else exact.map(lambda value: float(form % value))
    kind = mq.Censored(lower=bound) if sign > 0 else mq.Censored(upper=-bound)
    [outcome] = model(data.assign(y1=y), "y1 ~ x", outcomes={"y1": kind})._panel.outcomes
    is_open = np.isinf(outcome.margins()).any(axis=1)
    assert is_open[exact == sign * bound].all() and (np.abs(exact[is_open]) < bound + 0.011).all()


@pytest.mark.parametrize("kind, floor", [(mq.Censored(lower=0), 0.25), (mq.Score(0), 1)])
def test_a_heap_beside_a_bound_that_no_value_reaches_is_named(table, kind, floor):
    y = table["y1"].round() if floor == 1 else table["y1"]
    with pytest.warns(
        mq.FitWarning, match=f"No value of 'y1' is at its lower bound, 0, .* {floor}"
    ):
        model(table.assign(y1=y.clip(floor)), "y1 ~ x", outcomes={"y1": kind})
    assert not model(table.assign(y1=y + 20), "y1 ~ x", outcomes={"y1": kind}).fit().warnings


def test_serial_correlation_that_cannot_reach_a_score_is_announced(data):
    data = data.assign(y2=data["y2"].round().clip(0, 8))
    with pytest.warns(mq.FitWarning, match="serial= does not reach 'y2'"):
        mq.Model("y1 + y2 ~ x", data, "id", "time", serial=True, outcomes={"y2": mq.Score(0, 8)})
