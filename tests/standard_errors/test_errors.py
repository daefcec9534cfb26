import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mqbayes as mq
from tests import oracle
from tests.helpers import assert_same_fit, chain_data, model


def test_sandwich_from_oakes_formula_and_the_delta_method():
    data = mq.datasets.simulate(120, scale=2, missing=0.1, seed=5)
    fit = model(data).fit(0.75, 3)
    slow = oracle.InterceptMixture(
        data[["y1", "y2"]].to_numpy().T, data[["x", "z"]].to_numpy(), data["id"], 3, 0.75, 1.345
    )
    theta = slow.vector(fit, ["x", "z"])

    def score(at, current):
        return oracle.derivative(lambda t: slow.q_function(t, current), at, 3e-5)

    complete = oracle.derivative(lambda t: score(t, theta), theta, 3e-5)
    lost = oracle.derivative(lambda t: score(theta, t), theta, 3e-5)
    bread, scores = np.linalg.inv(-(complete + lost)), oracle.derivative(slow.by_unit, theta)
    sandwich = bread @ scores @ scores.T @ bread

    def quantities(t):
        masses, blocks = special.softmax(np.append(0, t[12:])), t[:12].reshape(2, 6)
        cov = np.cov(blocks[:, :3], aweights=masses, ddof=0)
        sd = np.sqrt(np.diag(cov))
        coef = np.column_stack([blocks[:, :3] @ masses, blocks[:, 3:5]])
        return np.hstack(
            [
                coef.ravel(),
                np.exp(blocks[:, 5]),
                masses,
                blocks[:, :3].T.ravel(),
                sd,
                cov[0, 1] / sd.prod(),
            ]
        )

    slopes = oracle.derivative(quantities, theta)
    blocks = ("coef", "scale", "masses", "support", "random_sd", "random_corr")
    ours = np.vstack([fit.estimates(block)[["estimate", "se"]] for block in blocks])
    assert_allclose(ours[:, 0], quantities(theta), rtol=1e-10)
    assert_allclose(ours[:, 1], np.sqrt(np.diag(slopes.T @ sandwich @ slopes)), rtol=1e-3)
    assert_allclose(fit.cov(), (slopes.T @ sandwich @ slopes)[:6, :6], atol=2e-5)

    # The information itself, carried to the oracle's parameters.
    def to_oracle(t):
        support, coef, scale, masses = (
            fit._result.estimate.quantities(t, b) for b in ("support", "coef", "scale", "masses")
        )
        blocks = np.column_stack([support[:, :, 0].T, coef.reshape(2, 3)[:, 1:], np.log(scale)])
        return np.append(blocks, np.log(masses[1:] / masses[0]))

    change = oracle.derivative(to_oracle, fit._result.estimate.theta)
    assert_allclose(
        fit._result.estimate.objective().information(fit._result.estimate.theta),
        -change @ (complete + lost) @ change.T,
        atol=0.05,
    )


def test_clustered_errors_match_the_closed_form(data):
    data = data.dropna().assign(school=lambda d: "s" + (d["id"] % 20).astype(str))
    fit = model(data, "y1 ~ x + z", cluster="school").fit(c=np.inf)
    x = data[["x", "z"]].assign(one=1.0)[["one", "x", "z"]]
    scores = x.mul(fit.residuals["y1"], axis=0).groupby(data["school"]).sum().to_numpy()
    bread = np.linalg.inv(x.T @ x)
    assert_allclose(fit.cov(), bread @ scores.T @ scores @ bread, rtol=1e-6)


@pytest.mark.parametrize("loss", ["huber", "quantile"])
@pytest.mark.parametrize(
    "options, sizes", [({"membership": "w"}, {"k": 2}), ({"markov": "1"}, {"states": 2})]
)
def test_integer_weights_are_repeated_units(options, sizes, loss):
    data = chain_data().assign(weight=lambda d: d["id"] % 4)
    copies = pd.concat(
        data[data["weight"] > j].assign(
            id=lambda d, j=j: d["id"] + 1000 * j, source=lambda d: d["id"] % 1000
        )
        for j in range(3)
    )
    weighted = model(data, weights="weight", **options).fit(0.7, loss=loss, **sizes)
    repeated = model(copies, cluster="source", **options).fit(0.7, loss=loss, **sizes)
    assert_allclose(
        weighted.loglik / weighted.n_units, repeated.loglik / repeated.n_units, rtol=1e-8
    )
    assert_allclose(weighted.coef, repeated.coef, atol=1e-5)
    if loss == "huber":
        assert_allclose(weighted.se, repeated.se, rtol=1e-5)


def test_the_size_of_the_weights_does_not_matter(data):
    data["weight"] = np.exp(data["w"] / 2)
    a, b = (
        model(data.assign(weight=data["weight"] * f), weights="weight").search(0.6, range(1, 6))
        for f in (1, 5000)
    )
    assert_same_fit(a.best(), b.best())
    assert_allclose(a.table["bic"], b.table["bic"])


@pytest.mark.slow
def test_bootstrap_agrees_with_the_sandwich_on_wagepan(wage_model):
    fit, replicates = wage_model.fit(0.75), 600
    resampled = fit.bootstrap(replicates)
    # The relative Monte Carlo error of a standard deviation is 1 / sqrt(2 B).
    assert_allclose(resampled.se, fit.se, rtol=3.5 / np.sqrt(2 * replicates))
    assert fit.replicates is None and "bootstrap over nr, 600" in str(resampled.summary())


@pytest.mark.parametrize("loss", ["huber", "quantile"])
def test_a_replicate_is_the_fit_of_its_resample(loss):
    data = mq.datasets.simulate(150, support=[(0, -3), (0, 0), (0, 3)], seed=6)
    fit = model(data).fit(0.6, 3, loss=loss).bootstrap(60, seed=7)
    counts = np.random.default_rng([7, 0]).multinomial(150, np.full(150, 1 / 150))
    refit = model(data.assign(n=counts[data["id"] - 1]), weights="n").fit(0.6, 3, loss=loss)
    assert_allclose(fit.replicates.iloc[0], refit.coef, atol=1e-3)
    # The components tie on y1, so sorting by it would scramble their values of y2.
    assert fit.estimates("support")["se"].between(0.03, 0.3).all()


@pytest.mark.slow
def test_the_quantile_loss_bootstraps_when_errors_are_asked_for(data):
    fit = model(data).fit(0.7, 3, loss="quantile")
    assert fit.replicates is None
    assert_allclose(fit.se, fit.replicates.std())


def test_failed_replicates_are_counted(data):
    data["rare"] = (data["id"] == 1) * 1.0
    with pytest.warns(mq.FitWarning, match=r"\d+ of 40 bootstrap replicates failed"):
        fit = model(data, "y1 ~ x + rare").fit().bootstrap(40)
    absent = [
        np.random.default_rng([0, b]).multinomial(150, np.full(150, 1 / 150))[0] == 0
        for b in range(40)
    ]
    assert list(fit.replicates.isna().all(axis=1)) == absent
    assert f"{sum(absent)} of 40" in str(fit.summary())
