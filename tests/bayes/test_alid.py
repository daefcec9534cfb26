from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc import testing
from scipy import integrate, special, stats

import mqbayes as mq
from mqbayes.likelihood.cells.losses import Loss, quantiles
from tests import oracle

DOMAINS = {
    "mu": testing.R,
    "sigma": testing.Rplusbig,
    "q": testing.Domain([0, 0.01, 0.3, 0.5, 0.99, 1]),
    "c": testing.Domain([0, 0.05, 1.345, 6, np.inf]),
}


def integral(function, q, c, top=np.inf):
    """Of function(u) times the density from the definition, split at the bends."""
    edges = [-np.inf, *(x for x in (-c, 0, c) if -np.inf < x < top), top]
    pieces = zip(edges, edges[1:], strict=False)
    return sum(integrate.quad(function, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in pieces)


def log_cdf(value, mu, sigma, q, c):
    u = (value - mu) / sigma
    peak = oracle.log_density(min(u, 0), 1, q, c)
    return peak + np.log(integral(lambda x: np.exp(oracle.log_density(x, 1, q, c) - peak), q, c, u))


@pytest.mark.slow
def test_pymc_checks():
    testing.check_logp(
        mq.ALID,
        testing.R,
        DOMAINS,
        lambda value, mu, sigma, q, c: oracle.log_density(value - mu, sigma, q, c),
    )
    testing.check_logcdf(mq.ALID, testing.R, DOMAINS, log_cdf)


def test_pymc_check_of_the_icdf(interpreted):
    # The check keeps the name "q" for its probability, so the parameter goes by another.
    renamed = SimpleNamespace(dist=lambda mu, sigma, level, c: mq.ALID.dist(mu, sigma, level, c))
    domains = {"level" if name == "q" else name: domain for name, domain in DOMAINS.items()}

    def expected(q, mu, sigma, level, c):
        return mu + sigma * Loss(float(level), float(c)).quantiles(np.asarray(q))

    testing.check_icdf(renamed, domains, expected)


def test_icdf_inverts_the_cdf(interpreted):
    p, q, c = np.meshgrid([1e-9, 0.01, 0.3, 0.7, 0.999], [0.01, 0.5, 0.9], [0.05, 1.345, np.inf])
    dist = mq.ALID.dist(1, 2, q, c)
    assert_allclose(pt.exp(pm.logcdf(dist, pm.icdf(dist, p))).eval(), p, rtol=1e-7)
    assert_allclose(
        pm.icdf(mq.ALID.dist(), np.array([-0.1, 0, 1, 1.1])).eval(),
        [np.nan, -np.inf, np.inf, np.nan],
    )


@pytest.mark.slow
class TestRandom(testing.BaseTestDistributionRandom):
    pymc_dist = mq.ALID
    pymc_dist_params = expected_rv_op_params = reference_dist_params = {
        "mu": 1.0,
        "sigma": 2.0,
        "q": 0.8,
        "c": 1.0,
    }
    checks_to_run = [
        "check_pymc_params_match_rv_op",
        "check_rv_size",
        "check_pymc_draws_match_reference",
    ]

    def reference_dist(self):
        def draw(size, mu, sigma, q, c):
            return mu + sigma * quantiles(
                self.get_random_state().uniform(size=size), 2 - 2 * q, 2 * q, c
            )

        return draw


def test_support_point_and_broadcasting(interpreted):
    with pm.Model() as model:
        x = mq.ALID("x", mu=np.arange(3.0), sigma=np.ones((2, 1)), q=0.9)
    testing.assert_support_point_is_expected(model, np.tile(np.arange(3.0), (2, 1)))
    assert len(np.unique(pm.draw(x - np.arange(3.0)))) == 6


@pytest.fixture(scope="module")
def compiled():
    inputs = value, mu, sigma, q, c = pt.dscalars("value", "mu", "sigma", "q", "c")
    dist = mq.ALID.dist(mu, sigma, q, c)
    logp, logcdf = pm.logp(dist, value), pm.logcdf(dist, value)
    gradients = pt.stack([*pt.grad(logp, inputs), *pt.grad(logcdf, inputs)])
    return pytensor.function(inputs, logp), pytensor.function(inputs, gradients)


@pytest.mark.parametrize("c", [0.05, 1.345, 10, np.inf])
@pytest.mark.parametrize("q", [0.01, 0.25, 0.5, 0.9, 0.99])
def test_density_m_quantile_and_gradients(compiled, q, c):
    def density(u):
        return 2 * np.exp(compiled[0](3 + 2 * u, 3, 2, q, c))

    def pull(u):
        return abs(q - (u <= 0)) * min(abs(u), c) * density(u)

    assert_allclose(integral(density, q, c), 1, rtol=1e-8)
    assert_allclose(2 * integral(pull, q, c, 0), integral(pull, q, c), rtol=1e-8)
    for value in (-1e8, -50, 3, 50, 1e8):
        assert np.isfinite(compiled[1](value, 3, 2, q, c)).all()


@pytest.mark.parametrize("bad", [{"q": 1.5}, {"q": [0.5, 0]}, {"sigma": -1}, {"c": 0}])
def test_bad_constants_are_refused_at_once(bad):
    with pytest.raises(mq.InputError, match=f"^{next(iter(bad))} must"):
        mq.ALID.dist(**bad)


@pytest.mark.slow
def test_censored_truncated_and_mixed():
    def dist(mu=0.0):
        return mq.ALID.dist(mu, 2, 0.8, 1.0)

    below, above = np.exp(log_cdf(-1, 0, 2, 0.8, 1.0)), 1 - np.exp(log_cdf(2, 0, 2, 0.8, 1.0))
    inside = oracle.log_density(np.array([0.5, -2.5]), 2, 0.8, 1.0)
    censored, truncated = pm.Censored.dist(dist(), -1, 2), pm.Truncated.dist(dist(), -1, 2)
    mixed = pm.Mixture.dist([0.3, 0.7], [dist(), dist(3.0)])
    assert_allclose(
        pm.logp(censored, np.array([-1, 0.5, 2])).eval(), [np.log(below), inside[0], np.log(above)]
    )
    assert_allclose(pm.logp(truncated, 0.5).eval(), inside[0] - np.log(1 - below - above))
    assert_allclose(pm.logp(mixed, 0.5).eval(), special.logsumexp(inside, b=[0.3, 0.7]))
    drawn = np.array(pm.draw([censored, truncated, mixed], 500, random_seed=0))
    assert stats.binomtest(int((drawn[0] == -1).sum()), 500, below).pvalue > 1e-3
    assert -1 < drawn[1].min() < drawn[1].max() < 2 < drawn[2].max()


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_in_a_model_of_ones_own(sampler):
    y = 1 + 2 * Loss(0.9).quantiles(np.random.default_rng(0).random(400))
    with pm.Model():
        mq.ALID("y", pm.Normal("mu", 0, 10), pm.HalfNormal("sigma", 5), q=0.9, observed=y)
        assert pm.sample_prior_predictive(5)["prior_predictive"]["y"].shape == (1, 5, 400)
        idata = pm.sample(
            300, tune=300, chains=1, nuts_sampler=sampler, random_seed=0, progressbar=False
        )
        replicated = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    for name, truth in (("mu", 1), ("sigma", 2)):
        draws = idata["posterior"][name].values
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 1
    assert stats.ks_2samp(replicated["posterior_predictive"]["y"].values[0, :, 0], y).pvalue > 1e-3


def test_mixture_has_one_density_for_each_unit():
    rng = np.random.default_rng(0)
    mu, y, sigma = rng.normal(size=(5, 2, 3)), rng.normal(size=(5, 3)), np.array([1, 2, 0.5])
    y[0, 1] = y[3, :2] = np.nan
    with pm.Model() as model:
        mq.ALIDMixture("y", [0.3, 0.7], mu, sigma, 0.8, observed=y)
    cells = np.nansum(oracle.log_density(y[:, None] - mu, sigma, 0.8, 1.345), axis=2)
    assert_allclose(
        model.compile_logp(sum=False)({})[0], special.logsumexp(cells, axis=1, b=[0.3, 0.7])
    )


@pytest.mark.slow
def test_mixture_draws_give_a_unit_one_component():
    mu = np.array([[-100.0] * 4, [100.0] * 4])
    draws = pm.draw(
        mq.ALIDMixture.dist([0.25, 0.75], mu, mask=[1, 1, 1, 0], size=(2, 1000)), random_seed=0
    )
    assert draws.shape == (2, 1000, 4) and not draws[..., 3].any()
    high = draws[..., :3] > 0
    assert (high.all(axis=-1) == high.any(axis=-1)).all()
    assert stats.binomtest(int(high[..., 0].sum()), 2000, 0.75).pvalue > 1e-3
    errors = (draws[..., :3] - np.where(high, 100, -100)).ravel()
    assert (
        stats.ks_2samp(errors, Loss(0.5).quantiles(np.linspace(1e-4, 1 - 1e-4, 9999))).pvalue > 1e-3
    )
    assert mq.ALIDMixture.dist(np.full((7, 2), 0.5), mu).eval().shape == (7, 4)
