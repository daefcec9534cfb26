"""What a forecast learns of a unit's own spread. The panels are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mqbayes as mq
from mqbayes.tails.forecast.filtering import Filtered
from mqbayes.tails.forecast.own_spread import MULTIPLIERS, own_spread
from mqbayes.tails.moments import Moments
from tests import oracle, tail_panels
from tests.helpers import chain_data

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def calm_and_erratic(n_units, seed=0, serial=0.0):
    """Eight waves. The errors of y1 have an SD of 0.5 in even units, and of 2 in odd ones."""
    data = tail_panels.panel(n_units, 8, seed=seed, serial=serial)
    data["id"] += 10**4 * seed
    sd = np.where(data["id"] % 2, 2.0, 0.5)
    return data.assign(y1=data["level"] + sd * (data["y1"] - data["level"]))


@pytest.fixture(scope="module")
def search():
    model = mq.Model("y1 ~ x + z + time", calm_and_erratic(600), "id", "time", effects="normal")
    return model.search([0.1, 0.9], tail="next", loss="quantile")


def test_calm_and_erratic_units_both_hold_their_share(search):
    new = calm_and_erratic(2000, seed=1)
    rows = new[new["time"] >= 4]
    low, high = search.predict(rows, history=new).to_numpy().T
    assert rows["y1"].between(low, high).groupby(rows["id"] % 2).mean().between(0.74, 0.86).all()


def test_the_masses_lie_at_the_true_spreads(search):
    estimate = search.best(0.9)._result.estimate
    [rows], of_all = estimate.tail.past.rows, estimate.tail.history[0].masses
    noise = Moments(estimate.problem, estimate.first.theta, 1).noise(0, rows.z).mean()
    sds = MULTIPLIERS * np.sqrt(noise) * estimate.panel.scale_units[0]
    for is_erratic, sd in ((False, 0.5), (True, 2.0)):
        masses = of_all * ((sds > 1) == is_erratic)
        assert masses.sum() == pytest.approx(0.5, abs=0.05)
        assert np.average(sds, weights=masses) == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("serial", [False, True])
def test_the_posterior_is_that_of_a_mixture_of_dense_normals(serial):
    """For the first unit after all its rows, with two outcomes of which the first is widened."""
    data = calm_and_erratic(60, serial=0.5)
    model = mq.Model("y1 + y2 ~ x", data, "id", "time", effects="normal", serial=serial)
    estimate = model.fit(0.8, tail="next")._result.estimate
    past, masses = estimate.tail.past, estimate.tail.history[0].masses
    filtered = Filtered(estimate.problem, estimate.first.theta, past, past.rows)
    moments, found = filtered.moments, own_spread(filtered, 0, masses)
    loadings, residuals, errors = [], [], []
    for h, rows in enumerate(past.rows):
        x, sd = rows.x[:8], np.sqrt(moments.noise(h, rows.z[:8]))
        rho = estimate.quantities(estimate.theta, "serial_corr")[h] if serial else 0.0
        loadings.append(moments.loadings(h, x))
        residuals.append(rows.y[:8] - moments.mean(h, x, np.zeros(8, int)))
        errors.append(np.outer(sd, sd) * rho ** np.abs(np.subtract.outer(range(8), range(8))))
    loadings, residuals, prior = np.vstack(loadings), np.hstack(residuals), moments.covariances[0]

    log_chances, states = np.log(masses), []
    for j, g in enumerate(MULTIPLIERS):
        covariance = loadings @ prior @ loadings.T
        covariance[:8, :8] += g**2 * errors[0]
        covariance[8:, 8:] += errors[1]
        log_chances[j] += stats.multivariate_normal(cov=covariance).logpdf(residuals)
        states.append(prior @ loadings.T @ np.linalg.solve(covariance, residuals))
    chances, usual = special.softmax(log_chances), states[list(MULTIPLIERS).index(1)]
    ratio = (chances @ MULTIPLIERS) / (masses @ MULTIPLIERS)
    assert_allclose(1 + found.excess[7], ratio, rtol=1e-8)
    assert_allclose(found.shift[7], chances @ states - usual, atol=1e-8)


def test_the_sandwich_is_the_derivative_in_a_units_weight_given_the_masses(monkeypatch):
    data = calm_and_erratic(100)

    def fit(change):
        weighted = data.assign(w=1 + change * (data["id"] == 17))
        model = mq.Model("y1 ~ x + z", weighted, "id", "time", effects="normal", weights="w")
        return model.fit(0.8, tail="next")

    result = fit(0)._result
    estimate = result.estimate
    monkeypatch.setattr(
        "mqbayes.tails.next.estimated_masses", lambda *_: estimate.tail.history[0].masses
    )
    slopes = oracle.derivative(lambda theta: estimate.quantities(theta, "coef"), estimate.theta)
    numerical = (fit(1e-4).coef - fit(-1e-4).coef) / 2e-4
    assert ("y1", "past(spread)") in numerical
    assert_allclose((result.influence() @ slopes)[17], numerical, atol=0.01 * numerical.abs().max())


def test_units_of_one_spread_get_no_such_columns():
    model = mq.Model("y1 ~ x + time", tail_panels.panel(100, 5), "id", "time", effects="normal")
    terms = model.fit(0.9, tail="next").coef["y1"].index
    assert "past(level)" in terms and not {"past(spread)", "past(own_level)"} & set(terms)


def test_a_weight_of_two_is_a_unit_twice():
    data = calm_and_erratic(100).assign(w=lambda d: 1 + d["id"] % 2)
    twice = pd.concat([data, data[data["w"] == 2].eval("id = id + 1000")], ignore_index=True)
    weighted, repeated = (
        mq.Model("y1 ~ x", table, "id", "time", effects="normal", weights=w).fit(0.8, tail="next")
        for table, w in ((data, "w"), (twice, None))
    )
    assert ("y1", "past(spread)") in weighted.coef
    assert_allclose(weighted.predict(data), repeated.predict(data), atol=1e-3)


@pytest.mark.parametrize(
    "options, sizes",
    [
        ({"effects": "normal", "random": "1 + x", "spread": "x"}, {}),
        ({"effects": "normal", "serial": True, "mundlak": ["x"]}, {}),
        ({"markov": "1"}, {"states": 2, "starts": 2}),
    ],
)
def test_with_other_options_no_forecast_looks_ahead(options, sizes, tmp_path):
    data = chain_data(150)
    data["y1"] += 4 * (data["id"] % 2) * np.random.default_rng(0).normal(size=len(data))
    fit = mq.Model("y1 + y2 ~ x", data, "id", "time", **options).fit(0.8, tail="next", **sizes)
    assert ("y1", "past(spread)") in fit.coef and (fit.se > 0).all()
    new = data[data["id"] < 20].eval("id = id + 1000")
    is_last = new["time"] == new["time"].max()
    changed = new.assign(y1=new["y1"].mask(is_last, 99.0))
    fit.save(tmp_path / "fit.nc")
    opened = mq.load(tmp_path / "fit.nc")
    assert_allclose(opened.predict(changed, history=changed), fit.predict(new, history=new))
