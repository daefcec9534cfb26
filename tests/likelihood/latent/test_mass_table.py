"""Components for each outcome."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mqbayes as mq
from mqbayes.parameters.layout import vector
from tests import oracle
from tests.helpers import chain_data, model, moved_to

K = {"y1": 3, "y2": 2}
TABLE = np.array([[0.25, 0.05], [0.15, 0.2], [0.05, 0.3]])


def crossed(table=TABLE, n_units=400, seed=0):
    support = [(a, b) for a in (-3, 0, 3) for b in (-2, 2)]
    return mq.datasets.simulate(
        n_units, support=support, masses=table.ravel(), missing=0.1, seed=seed
    )


@pytest.fixture(scope="module")
def fit():
    return model(crossed()).fit(0.5, K)


def test_it_recovers_the_table(fit):
    table = fit.estimates("mass_table")
    assert (np.abs(table["estimate"] - TABLE.ravel()) < 3 * table["se"]).all() and not fit.warnings
    assert fit.k == K and fit.n_params == 3 + 2 + 4 + 2 + 5
    assert_allclose(fit.masses["y1"], fit.mass_table.sum(axis=1))
    assert_allclose(fit.membership.mean(), fit.masses, atol=1e-7)
    assert_allclose(fit.support["y2", "Intercept"], [-2, 2, np.nan], atol=0.2)
    assert_allclose(fit.random_effects["y1"], fit.membership["y1"] @ fit.support["y1"])
    assert_allclose(fit.bootstrap(100).estimates("mass_table")["se"], table["se"], rtol=0.25)


def test_a_diagonal_table_is_the_shared_model(data):
    specified = model(data, random="1 + x")
    shared = specified.fit(0.7, 3)
    apart = specified.fit(0.7, {"y1": 3, "y2": 3}, starts=1)._result.estimate
    parts = shared._result.estimate.layout.parts(shared._result.estimate.theta)
    logits = np.where(np.eye(3), parts.masses, -200).reshape(9, 1)
    table = replace(
        apart.layout.parts(apart.theta), masses=logits, fixed=parts.fixed, log_scale=parts.log_scale
    )
    for h in (0, 1):
        table.set_points(h, parts.support[:, [h]])
    assert_allclose(moved_to(apart, vector(table)).loglik, shared.loglik, rtol=1e-12)


def test_a_table_of_rank_one_is_separate_fits(fit):
    alone = [model(crossed(), f"{name} ~ x + z").fit(0.5, k) for name, k in K.items()]
    estimates, joint = [f._result.estimate for f in alone], fit._result.estimate
    a, b = (e.layout.parts(e.theta) for e in estimates)
    table = replace(
        joint.layout.parts(joint.theta),
        masses=(a.masses + b.masses.T).reshape(-1, 1),
        fixed=a.fixed + b.fixed,
        log_scale=np.append(a.log_scale, b.log_scale),
    )
    table.set_points(0, a.support)
    table.set_points(1, b.support)
    assert_allclose(moved_to(joint, vector(table)).loglik, sum(f.loglik for f in alone), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_scores_with_three_outcomes_slopes_and_weights():
    specified = model(chain_data(30), "y1 + y2 + x ~ time", random="1 + time", weights="weight")
    fit = specified.fit(0.7, {"x": 2, "y1": 3, "y2": 2}, starts=1, max_iter=2)
    estimate = fit._result.estimate
    likelihood = estimate.objective().likelihood
    numerical = oracle.derivative(likelihood.by_unit, estimate.theta).T
    assert_allclose(likelihood.scores(estimate.theta), numerical, atol=1e-6)
    assert fit.mass_table.shape == (6, 2) and "3 x 2 x 2" in str(fit.summary())
    assert len(fit.plot("masses").axes) == 3


@pytest.mark.slow
def test_independence(fit):
    assert fit.test("independence").df == 2 and fit.test("independence").pvalue < 1e-6
    product = np.outer(TABLE.sum(axis=1), TABLE.sum(axis=0))
    fits = (model(crossed(product, 300, seed)).fit(0.5, K, starts=3) for seed in range(60))
    statistics = [each.test("independence").statistic for each in fits]
    assert abs(np.mean(statistics) - 2) < 3 * 2 / 60**0.5


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"method": "two-stage"}, marks=pytest.mark.slow), {"loss": "quantile"}],
)
@pytest.mark.slow
def test_a_search_over_pairs(options, tmp_path):
    search = model(crossed(n_units=200)).search(
        0.6, {"y1": [2, 3, 4], "y2": [1, 2, 3]}, starts=4, **options
    )
    search = search.bootstrap(5) if "loss" in options else search
    assert search.best().bic == search.table.query("admissible")["bic"].min()
    assert "loss" in options or search.best().k == K  # a Laplace density wants more
    assert search.get(0.6, {"y2": 1, "y1": 4}).k == {"y1": 4, "y2": 1}
    grid = search.table.pivot(index="k_y1", columns="k_y2", values="loglik").to_numpy()
    assert (np.diff(grid, axis=0) > -1e-6).all() and (np.diff(grid, axis=1) > -1e-6).all()
    search.save(tmp_path / "search.nc")
    for copy in (mq.load(tmp_path / "search.nc"), pickle.loads(pickle.dumps(search))):
        assert_frame_equal(copy.table, search.table)
    search.report(tmp_path / "report.html")
    assert "Components of y2" in (tmp_path / "report.html").read_text()
    assert_allclose(search.best().predict()[search.best().fitted.notna()], search.best().fitted)


@pytest.mark.parametrize(
    "options, k, message",
    [
        ({}, {"y1": 2}, "must name them all"),
        ({}, {"y1": 2, "y3": 2}, "Unknown outcome in k"),
        ({"formula": "y1 ~ x"}, {"y1": 2}, "two outcomes or more"),
        ({"membership": "w"}, K, "does not combine with membership="),
        ({"effects": "normal"}, K, "does not combine with effects='normal'"),
        ({"markov": "1", "random": "0 + x"}, K, "does not combine with markov="),
    ],
)
def test_refusals(data, options, k, message):
    with pytest.raises(mq.InputError, match=message):
        model(data, **options).fit(0.5, k)
