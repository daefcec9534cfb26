import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import mqbayes as mq
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.maximisation import labels
from mqbayes.maximisation.optimisers import cholesky, em
from mqbayes.maximisation.optimisers.linear_program import exact_coefficients
from mqbayes.maximisation.searching import race, starts
from mqbayes.parameters.layout import vector
from tests import oracle
from tests.helpers import STRUCTURES, assert_same_fit, model, structured


def first_start(fit):
    profiles = starts.unit_profiles(fit._result.estimate.data)
    return next(starts.own_starts(fit._result.estimate.layout, profiles, 1, 0))[1]


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@given(
    st.integers(0, 99),
    st.floats(0.02, 0.98),
    st.integers(1, 5),
    st.sampled_from(["huber", "quantile"]),
)
def test_the_objective_never_falls(seed, q, k, loss):
    data = mq.datasets.simulate(60, errors="t3", missing=0.1, seed=seed)
    fit = model(data).fit(q, k, loss=loss, starts=2, seed=seed, n_jobs=1)
    assert (np.diff(fit.trace) >= 0).all()
    assert_allclose(fit.trace[-1], fit.loglik, rtol=1e-12)


@pytest.mark.parametrize("priors", [None, mq.Priors(0.3, 0.2, 5, 0.5)])
@pytest.mark.parametrize("name", STRUCTURES)
def test_plain_em_reaches_the_accelerated_point(name, priors):
    fit = structured(name, starts=1, priors=priors)[2]
    theta, trace, _ = em.run_em(fit._result.estimate.objective(), first_start(fit), 5000)
    assert (np.diff(trace) >= 0).all()
    assert_allclose(
        labels.sort_labels(fit._result.estimate.panel, fit._result.estimate.layout, theta),
        fit._result.estimate.theta,
        atol=1e-4,
    )


def test_compiled_em_takes_the_same_steps_as_numpy_on_the_stacked_design():
    data = mq.datasets.simulate(200, seed=4)
    fit = model(data).fit(0.6, 3, starts=1)
    parts = fit._result.estimate.layout.parts(theta := first_start(fit))
    outcomes = fit._result.estimate.panel.outcomes
    tables = np.array([o.basis.coefficients(parts.by_class(h)) for h, o in enumerate(outcomes)])
    start = (
        tables[:, :, 0].T,
        tables[:, 0, 1:],
        np.exp(parts.log_scale) * [o.basis.scale for o in outcomes],
    )
    arrays = data[["y1", "y2"]].to_numpy().T, data[["x", "z"]].to_numpy(), data["id"]
    trace, coefs = oracle.plain_em(*arrays, start, 0.6, 1.345, tolerance=1e-11)
    assert_allclose(
        np.array(em.run_em(fit._result.estimate.objective(), theta, 5)[1])
        + fit._result.estimate.jacobian,
        trace[:6],
        rtol=1e-9,
    )
    assert_allclose(coefs[1][3:], fit.coef["y2"][["x", "z"]], atol=1e-6)


@pytest.mark.parametrize("tied", [False, True])
def test_the_quantile_m_step_solves_the_whole_linear_program(data, tied):
    data = data.dropna(subset="y1").round(0 if tied else 9)
    fit = model(data, "y1 ~ x + z").fit(0.8, 3, loss="quantile")
    likelihood, layout = fit._result.estimate.objective().likelihood, fit._result.estimate.layout
    theta = fit._result.estimate.theta + np.random.default_rng(0).normal(0, 0.1, fit.n_params)
    outcome = fit._result.estimate.panel.outcomes[0]
    y, x = outcome.basis.standardise(outcome.y, outcome.x)
    weight = likelihood.posterior(theta)[outcome.unit, 0, :, 0].T.ravel()
    stacked = np.hstack([np.kron(np.eye(3), x[:, :1]), np.tile(x[:, 1:], (3, 1))])
    eye = sparse.eye(len(stacked))
    whole = optimize.linprog(
        np.concatenate([np.zeros(5), 0.8 * weight, 0.2 * weight]),
        A_eq=sparse.hstack([stacked, eye, -eye]),
        b_eq=np.tile(y, 3),
        bounds=[(None, None)] * 5 + [(0, None)] * 2 * len(stacked),
    )
    residual = (
        np.tile(y, 3) - stacked @ exact_coefficients(likelihood, theta, 0.8)[: layout.at.scales]
    )
    assert_allclose(weight @ (residual * (0.8 - (residual < 0))), whole.fun, rtol=1e-7)


def test_starts_are_counted_and_recorded(wage_model, wage_fit):
    origins = wage_fit.starts["origin"].value_counts()
    assert (origins["gauss-hermite"], origins["perturbed"]) == (1, 3 * (3 - 1))
    assert_allclose(wage_fit.starts["loglik"].max(), wage_fit.loglik)
    assert len(wage_model.fit(0.75, 3, starts=5).starts) == 5


def test_flat_priors_are_maximum_likelihood(wage_model, wage_fit):
    assert_same_fit(wage_model.fit(0.75, 3, priors=mq.Priors.flat()), wage_fit)


@pytest.mark.parametrize("loss", ["huber", "quantile"])
def test_a_tight_prior_holds_its_coefficient(data, loss):
    fit = model(data).fit(0.7, 3, loss=loss, priors=mq.Priors(terms={("y2", "x"): (0.25, 1e-4)}))
    assert fit.converged and abs(fit.coef["y2", "x"] - 0.25) < 1e-3 and fit.coef["y1", "x"] > 1


def test_a_normal_prior_gives_the_ridge_solution(data):
    data = data.dropna()
    fit = model(data, "y1 ~ x").fit(c=np.inf, priors=mq.Priors.flat({"x": (0.5, 0.05)}))
    x, variance = np.column_stack([np.ones(len(data)), data["x"]]), fit.scale["y1"] ** 2
    precision = np.diag([0, 0.05**-2])
    ridge = np.linalg.solve(
        x.T @ x / variance + precision, x.T @ data["y1"] / variance + precision @ [0, 0.5]
    )
    assert_allclose(fit.coef, ridge, rtol=1e-8)


def test_labels_are_aligned_where_components_tie_on_an_outcome():
    fit = model(mq.datasets.simulate(200, support=[(0, -3), (0, 0), (0, 3)])).fit(0.5, 3)
    layout = fit._result.estimate.layout
    moved = fit._result.estimate.theta + np.random.default_rng(0).normal(0, 0.05, fit.n_params)
    switched = vector(layout.parts(moved).reordered(0, [2, 0, 1]))
    assert_allclose(labels.align_labels(layout, switched, fit._result.estimate.theta), moved)


def test_a_failed_start_does_not_end_a_search(data, monkeypatch):
    expected = model(data).search(0.5, [2, 3, 4]).best().loglik

    def spoiled(*arguments):
        for number, (origin, theta) in enumerate(starts.own_starts(*arguments)):
            yield origin, theta * (np.nan if number == 1 else 1)

    monkeypatch.setattr("mqbayes.maximisation.searching.solve.own_starts", spoiled)
    with pytest.warns(mq.FitWarning, match="1 of .* starts failed"):
        best = model(data).search(0.5, [2, 3, 4]).best()
    assert best.starts["status"][1] == "failed"
    assert_allclose(best.loglik, expected)


def test_racing_finds_what_finishing_every_start_finds(monkeypatch):
    cohort = mq.Model(
        "internalising + externalising ~ age + kessler", mq.datasets.simulate_mcs(3000), "child"
    )
    raced = cohort.fit(0.75, 5)
    assert (raced.starts["status"] == "outpaced").sum() > 20
    monkeypatch.setattr(race, "_SMALL", np.inf)
    assert_allclose(raced.loglik, cohort.fit(0.75, 5).loglik, atol=1e-6)


@numba.njit
def solve(matrix, vector, factor, out):
    cholesky.solve(matrix, vector, factor, out)


@given(st.integers(0, 10**6))
def test_the_metric_is_solved_as_by_lapack(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(12, 12)) * (rng.random((12, 12)) < rng.uniform(0, 0.4))
    matrix, vector = root @ root.T + 0.01 * np.eye(12), rng.normal(size=12)
    solve(matrix, vector, Reference(cholesky.Factor.of_size(12)), solved := np.empty(12))
    assert_allclose(solved, np.linalg.solve(matrix, vector), atol=1e-8)
    assert_allclose(cholesky.invert(matrix), np.linalg.inv(matrix), atol=1e-8)
