"""Normal effects and a modelled spread, against R, brute force and finite differences."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mqbayes as mq
from mqbayes.maximisation.optimisers import integration
from mqbayes.maximisation.searching import race
from tests import oracle, short_panels
from tests.helpers import chain_data, model

GAUSSIAN = {"q": 0.5, "c": np.inf}


def test_lme4_random_intercept(wagepan):
    """lme4::lmer(REML = FALSE), as are the next figures."""
    formula = "lwage ~ exper + expersq + union + married + educ"
    fit = mq.Model(formula, wagepan, "nr", effects="normal").fit(**GAUSSIAN)
    assert_allclose(fit.loglik, -2198.19492, atol=1e-5)
    expected = [-0.1192117, 0.1116528, -0.00405392, 0.1034788, 0.0661909, 0.1012227]
    assert_allclose(fit.coef, expected, atol=1e-7)
    assert_allclose([*fit.scale, *fit.random_sd], [0.3511989, 0.3335675], atol=2e-7)


def test_lme4_random_slope():
    sleep = mq.datasets.load("sleepstudy")
    specified = mq.Model("Reaction ~ Days", sleep, "Subject", random="1 + Days", effects="normal")
    fit = specified.fit(**GAUSSIAN)
    assert_allclose(fit.loglik, -875.969672, atol=1e-6)
    assert_allclose(fit.coef, [251.405105, 10.467286], atol=1e-6)
    # lmer stops a little short of the top, where the likelihood is flat in these.
    assert_allclose([*fit.scale, *fit.random_sd], [25.5919, 23.7798, 5.7168], rtol=5e-5)
    assert_allclose(fit.random_corr.iloc[0, 1], 0.0813, atol=5e-5)
    rows = sleep[sleep["Subject"] == 308]
    w = np.column_stack([np.ones(10), rows["Days"]])
    covariance = w @ fit.normal_cov.to_numpy() @ w.T + fit.scale.iloc[0] ** 2 * np.eye(10)
    blup = fit.normal_cov @ w.T @ np.linalg.solve(covariance, rows["Reaction"] - w @ fit.coef)
    assert_allclose(fit.random_effects.loc[308], fit.coef + blup, rtol=1e-10)
    assert_allclose(fit.fitted["Reaction"][rows.index], w @ (fit.coef + blup), rtol=1e-10)


def test_nlme_with_varexp(wagepan):
    specified = mq.Model(
        "lwage ~ exper + union", wagepan, "nr", effects="normal", spread="exper + union"
    )
    fit = specified.fit(**GAUSSIAN)
    assert_allclose(fit.loglik, -2181.08777, atol=1e-5)
    assert_allclose(fit.coef, [1.2806555, 0.0538106, 0.0891081], atol=2e-7)
    assert_allclose(fit.spread_coef, [np.log(0.540924), -0.0631518, -0.2001686], atol=2e-6)
    logs = fit.spread_coef["lwage"] @ [1, wagepan["exper"].mean(), wagepan["union"].mean()]
    assert_allclose(fit.scale, np.exp(logs))
    test = fit.test("exper = 0, union = 0", block="spread_coef")
    slopes, covariance = fit.spread_coef[1:], fit.cov("spread_coef").iloc[1:, 1:]
    assert_allclose(test.statistic, slopes @ np.linalg.solve(covariance, slopes))


def test_nlme_with_two_outcomes(wagepan):
    specified = mq.Model("lwage + I(hours / 1000) ~ exper + union", wagepan, "nr", effects="normal")
    fit = specified.fit(**GAUSSIAN)
    assert_allclose(fit.loglik, -5279.0158, atol=1e-4)
    expected = [1.235476, 0.0596185, 0.1035729, 1.861160, 0.0528159, -0.0572899]
    assert_allclose(fit.coef, expected, atol=1e-6)
    assert_allclose(fit.random_sd, [0.386934, 0.354661], atol=1e-5)
    assert_allclose(fit.random_corr.iloc[0, 1], 0.106, atol=5e-4)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize("loss, tolerance", [("huber", 2e-3), ("quantile", 1e-2)])
@pytest.mark.parametrize(
    "formula, random, k", [("y1 + y2 ~ x", "1", 1), ("y1 ~ x", "1 + x", 1), ("y1 ~ x", "1", 2)]
)
def test_the_likelihood_equals_brute_force_integration(formula, random, k, loss, tolerance):
    data = short_panels.panel(40, 4, "lognormal", "t3", seed=1).sample(frac=0.85, random_state=0)
    fit = model(data, formula, random=random, effects="normal", spread="x").fit(0.75, k, loss=loss)
    found = [oracle.over_a_grid(fit, rows) for _, rows in data.groupby("id")]
    logs, means = [f.loglik for f in found], [f.weights @ f.points for f in found]
    assert abs(fit.loglik - sum(logs)) < tolerance * len(logs) ** 0.5
    assert_allclose(fit.random_effects, means, atol=10 * tolerance)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@given(
    st.integers(0, 99),
    st.sampled_from(["1", "1 + x", "0 + x"]),
    st.sampled_from(["discrete", "normal"]),
    st.floats(0.05, 0.95),
    st.integers(1, 2),
)
def test_scores_match_finite_differences_anywhere(seed, random, effects, q, k):
    options = {"spread": "x + z", "membership": "w", "weights": "weight", "mundlak": ["x"]}
    specified = model(chain_data(20, seed), random=random, effects=effects, **options)
    estimate = specified.fit(q, k, starts=1, max_iter=1, n_jobs=1)._result.estimate
    theta = estimate.theta + np.random.default_rng(seed).normal(0, 0.1, estimate.n_params)
    likelihood = estimate.objective().likelihood
    numerical = oracle.derivative(likelihood.by_unit, theta).T
    assert_allclose(likelihood.scores(theta), numerical, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("loss", ["huber", "quantile"])
def test_discrete_effects_with_a_spread_equal_the_definition(data, loss):
    fit = model(data, spread="x + z").fit(0.7, 3, loss=loss)
    total = np.tile(np.log(fit.masses.to_numpy()), (data["id"].max(), 1))
    for name in ("y1", "y2"):
        rows = data.dropna(subset=name)
        x = rows[["x", "z"]].assign(Intercept=1)
        sigma = np.exp(x @ fit.spread_coef[name]).to_numpy()[:, None]
        residual = (rows[name] - x[["x", "z"]] @ fit.coef[name][1:]).to_numpy()[:, None]
        residual = residual - fit.support[name, "Intercept"].to_numpy()
        np.add.at(total, rows["id"] - 1, oracle.log_density(residual, sigma, 0.7, 1.345, loss))
    assert_allclose(fit.loglik, special.logsumexp(total, axis=1).sum(), rtol=1e-11)
    assert fit.converged and fit.loglik > model(data).fit(0.7, 3, loss=loss).loglik


def test_a_spread_is_recovered():
    data = mq.datasets.simulate(2000, errors="alid", q=0.75, spread=1.0)
    table = model(data, spread="x + z").fit(0.75, 3).estimates("spread_coef")
    assert (np.abs(table["estimate"] - [0, 0, np.log(2)] * 2) < 3 * table["se"]).all()


@pytest.mark.slow
def test_two_outcomes_with_an_intercept_and_a_slope_each():
    data, rng = short_panels.panel(400, 6), np.random.default_rng(1)
    data[["y1", "y2"]] += rng.normal(0, 0.8, (400, 1))[data["id"]] * data[["x"]].to_numpy()
    fit = model(data, random="1 + x", effects="normal", spread="x").fit()
    table = fit.estimates("random_sd")
    assert not fit.warnings and (np.abs(table["estimate"] - [1.2, 0.8] * 2) < 3 * table["se"]).all()
    assert fit.random_corr.iloc[1, 3] > 0.8  # one slope serves both: the boundary is no obstacle


def test_five_outcomes():
    data = short_panels.panel(300, outcomes=5)
    fit = model(data, "y1 + y2 + y3 + y4 + y5 ~ x + z", effects="normal", spread="x").fit()
    table = fit.estimates("random_corr")
    assert not fit.warnings and (np.abs(table["estimate"] - 0.5) < 3 * table["se"]).all()


@pytest.mark.slow
def test_a_unit_with_5000_rows():
    long = short_panels.panel(1, 5000, seed=3).assign(id=-1)
    data = pd.concat([short_panels.panel(100), long], ignore_index=True)
    fit = model(data, "y1 ~ x", effects="normal", spread="x").fit(0.7)
    logs = [oracle.over_a_grid(fit, rows, 4001).loglik for _, rows in data.groupby("id")]
    assert_allclose(fit.loglik, sum(logs), atol=0.02)
    [warning] = fit.warnings
    assert "rest on a few units" in warning and np.isfinite(fit.se).all()


def test_effects_far_larger_than_the_scale_and_a_wild_cell():
    data = short_panels.panel(150, 3).assign(y1=lambda d: d["y1"] + 12 * d["b1"])
    data.loc[4, "y1"] += 40
    fit = model(data, "y1 ~ x", effects="normal", spread="x").fit(0.9)
    logs = [oracle.over_a_grid(fit, rows, 4001).loglik for _, rows in data.groupby("id")]
    assert_allclose(fit.loglik, sum(logs), atol=0.05)


def test_effects_that_are_absent_give_the_model_without_them():
    data = short_panels.panel(200, 2).assign(y1=lambda d: d["x"] + d["z"] * (-1) ** d["time"])
    fit, plain = model(data, "y1 ~ x", effects="normal").fit(), model(data, "y1 ~ x").fit()
    assert fit.converged and fit.random_sd.iloc[0] < 1e-4
    assert_allclose(fit.loglik, plain.loglik, atol=1e-6)
    assert_allclose(fit.se, plain.se, rtol=1e-3)


def test_normal_components_with_membership():
    data = mq.datasets.simulate(600, support=[(-3, -2), (3, 2)], membership=[0, 1])
    data[["y1", "y2"]] += np.random.default_rng(1).normal(0, 0.7, (601, 2))[data["id"]]
    fit = model(data, effects="normal", membership="w").search(0.5, [1, 2, 3], starts=4).best()
    logits = fit.estimates("membership_coef")
    assert fit.k == 2 and (np.abs(logits["estimate"] - [0, 1]) < 3 * logits["se"]).all()
    assert_allclose(np.diag(fit.normal_cov) ** 0.5, 0.7, atol=0.1)
    between = np.cov(fit.support.T, aweights=fit.masses, bias=True)
    assert_allclose(fit.random_sd**2, np.diag(between + fit.normal_cov))


def test_an_integration_that_falls_short_warns(monkeypatch):
    specified = model(short_panels.panel(300, 2, errors="t3"), "y1 ~ x", effects="normal")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        specified.fit(0.9, c=0.3)
    monkeypatch.setattr(integration, "_FIRST", {})
    monkeypatch.setattr(integration, "MOST_NODES", 3)
    with pytest.warns(mq.FitWarning, match="integration over the normal effects is not accurate"):
        specified.fit(0.9, c=0.3)


def test_new_units_with_a_history_get_what_fitted_ones_get():
    data = short_panels.panel(100)
    fit = model(data, effects="normal", spread="x", mundlak=["x"]).fit(0.7)
    strangers = data[:30].assign(id=lambda d: d["id"] + 1000)
    assert_allclose(fit.predict(data), fit.fitted, rtol=1e-10)
    assert_allclose(fit.predict(strangers, history=strangers), fit.fitted[:30], atol=2e-3)
    assert_allclose(fit.row_effects[::3], fit.random_effects)
    row = pd.DataFrame({"x": [1.0], "z": [0.0]})
    assert_allclose(fit.predict(row)["y1"], fit.coef["y1"][["Intercept", "between(x)"]].sum())


def test_a_scale_that_vanishes_is_named(data):
    data["rare"] = (data.index == data["y1"].first_valid_index()) * 1.0
    with pytest.warns(mq.FitWarning, match="scale of 'y1' vanishes in 1 row"):
        assert model(data, "y1 ~ x + rare", spread="rare").fit().se.isna().all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"effects": "gaussian"}, "Unknown effects"),
        ({"effects": "normal", "markov": "1", "random": "0 + x"}, "does not combine with markov"),
        ({"effects": "normal", "random": None}, "needs random terms"),
        ({"effects": "normal", "unit": "row"}, "cannot be told from the errors"),
        ({"effects": "normal", "random": "x + z + w + time"}, "cannot be told from the errors"),
        ({"spread": "0 + x"}, "must keep its intercept"),
        ({"spread": "xx"}, "Did you mean 'x'"),
        ({"spread": "x + I(2 * x)"}, "spread of 'y1' are collinear"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(mq.InputError, match=message):
        model(data.assign(row=data.index), **options)


def test_more_effects_than_can_be_integrated_have_a_closed_form():
    data = short_panels.panel(150, outcomes=9)
    specified = model(data, " + ".join(f"y{h}" for h in range(1, 10)) + " ~ x", effects="normal")
    with pytest.raises(mq.InputError, match="9 normal effects"):
        specified.fit()
    fit = specified.fit(**GAUSSIAN)
    covariance = np.kron(fit.normal_cov, np.ones((3, 3))) + np.kron(
        np.diag(fit.scale**2), np.eye(3)
    )
    means = fit.coef.unstack().to_numpy() @ [np.ones(len(data)), data["x"]]
    gaps = (data[fit.scale.index].T - means).to_numpy().reshape(9, -1, 3).transpose(1, 0, 2)
    expected = stats.multivariate_normal(cov=covariance).logpdf(gaps.reshape(-1, 27)).sum()
    assert_allclose(fit.loglik, expected, rtol=1e-11)


def test_a_race_under_the_coarse_rule_finds_the_same_maximum(monkeypatch):
    specified = model(mq.datasets.simulate(1000, seed=5), effects="normal")
    coarse = specified.fit(0.5, 2, starts=8)
    assert coarse.starts["loglik"].max() < coarse.loglik + 0.5  # no value is the coarse rule's
    monkeypatch.setattr(race, "_LARGE", np.inf)
    full = specified.fit(0.5, 2, starts=8)
    assert not coarse.starts.equals(full.starts)
    assert_allclose(coarse.loglik, full.loglik, atol=0.01)
    assert (np.abs(coarse.coef - full.coef) < 0.01 * full.se).all()
