"""The penalty on the variance of lasting levels under serial correlation. Data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mqbayes as mq
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.maximisation.penalty import log_prior
from tests import oracle, tail_panels

WAVES = 4
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def model(data, formula="y1 ~ z", **options):
    return mq.Model(formula, data, "id", "time", effects="normal", serial=True, **options)


@pytest.fixture(scope="module")
def data():
    """Large enough for both groups' variances to have their maximum above zero."""
    data = tail_panels.panel(300, WAVES, "errors", serial=0.5)
    return data.assign(y1=data["y1"] - data["x"] - 0.3 * data["time"])


def dense_maximum(data, weight):
    """Of the Gaussian log-likelihood plus `weight` times the mean log SD of the units' levels."""
    y, z = data["y1"].to_numpy().reshape(-1, WAVES), data["z"].to_numpy()[::WAVES]
    lags = np.abs(np.subtract.outer(range(WAVES), range(WAVES)))

    def objective(vector):
        (means, log_sds, log_scales), rho = vector[:6].reshape(3, 2), special.expit(vector[6])
        value = weight * log_sds[z].mean()
        for group in (0, 1):
            covariance = np.exp(2 * log_sds[group]) + np.exp(2 * log_scales[group]) * rho**lags
            law = stats.multivariate_normal(np.full(WAVES, means[group]), covariance)
            value += law.logpdf(y[z == group]).sum()
        return -value

    top = optimize.minimize(objective, np.zeros(7), tol=1e-9).x
    return top[3] - top[2], special.expit(top[6])


def spread_and_correlation(fit):
    return fit.estimates("random_spread_coef")["estimate"].item(), fit.serial_corr.item()


def test_the_units_tail_rests_on_the_penalised_maximum(data):
    fit = model(data).fit(0.9, tail="unit")
    assert_allclose(spread_and_correlation(fit), dense_maximum(data, 1.0), atol=1e-4)
    assert "penalised likelihood" in str(fit.summary())
    assert abs(fit.serial_corr.item() - dense_maximum(data, 0.0)[1]) > 1e-3


def test_other_fits_are_by_maximum_likelihood(data):
    specified, expected = model(data, spread=".", random_spread="."), dense_maximum(data, 0.0)
    for fit in (specified.fit(c=np.inf), specified.fit(0.9, method="two-stage")):
        assert_allclose(spread_and_correlation(fit), expected, atol=1e-4)


def test_with_slopes_and_two_outcomes():
    """Each outcome has its own log variance, so their order and their units do not matter."""
    data = tail_panels.panel(200, 5, serial=0.4, slope=0.3)
    fit, other = (
        model(rows, f"{outcomes} ~ x + z + time", random="1 + time").fit(0.9, tail="unit")
        for rows, outcomes in ((data, "y1 + y2"), (data.eval("y2 = 100 * y2"), "y2 + y1"))
    )
    assert_allclose(other.estimates().loc["y1"], fit.estimates().loc["y1"], rtol=1e-3, atol=1e-5)
    first = fit._result.estimate.first

    def by_hand(theta):
        root = first.layout.parts(theta).root
        variances = np.diag(root @ root.T).reshape(2, 2).sum(axis=1)
        return 3 / 2 * np.log(np.sqrt(variances)).sum(keepdims=True)  # of 1, x and z

    gradient, penalty = np.zeros(first.n_params), Reference(first.problem.penalty)
    assert_allclose(log_prior(penalty, 0, first.theta, gradient), by_hand(first.theta))
    assert_allclose(gradient, oracle.derivative(by_hand, first.theta).ravel(), atol=1e-7)


def test_a_bootstrap_and_a_saved_fit_keep_it(data, tmp_path):
    fit = model(data).fit(0.9, tail="unit")
    fit.save(tmp_path / "fit.nc")
    loaded = mq.load(tmp_path / "fit.nc")
    assert_allclose(loaded.se, fit.se, rtol=1e-6)
    assert_allclose(loaded.bootstrap(3).se, fit.bootstrap(3).se, rtol=1e-6)
    assert_allclose(loaded.sensitivity([0])["estimate"], fit.coef, atol=1e-5)
