"""The PyMC model is the engine's model."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.initial_point import make_initial_point_fn

import mqbayes as mq
from mqbayes.bayes.fused import LogPosterior
from mqbayes.bayes.graph import free_values
from mqbayes.maximisation.penalty import penalty_of
from tests import tail_panels
from tests.helpers import chain_data, coarse_data, model, slowly, structured

pytestmark = pytest.mark.usefixtures("interpreted")
FLAT = mq.Priors.flat()
INFORMATIVE = mq.Priors(0.5, 0.5, 4, terms={"albumin:day": (0, 2e-5), "age": (0, 0.5)})


def point_of(graph, values):
    return make_initial_point_fn(model=graph, overrides=values)(0)


def evaluate(graph, outputs, values):
    outputs = graph.replace_rvs_by_values(outputs)
    return graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore")(
        point_of(graph, values)
    )


@pytest.fixture(scope="module")
def liver():
    data = mq.datasets.load("pbcseq")
    return mq.Model(
        "albumin + chol ~ day + age + edema", data, "id", random="1 + day", mundlak=["edema"]
    )


def assert_same_likelihood(specified, arguments, fit):
    graph = specified.to_pymc(priors=FLAT, **arguments)
    loglik, gradient, coef = evaluate(
        graph, [graph.datalogp, graph.dlogp(jacobian=False), graph["coef"]], fit.initvals
    )
    assert_allclose(loglik, fit.loglik, rtol=1e-11)
    assert_allclose(coef, fit.coef, rtol=1e-9)
    if fit.loss == "huber":
        assert np.abs(gradient).max() < 1e-5
    return graph


@pytest.mark.slow
def test_real_panel_with_missing_cells_and_random_slopes(liver):
    assert_same_likelihood(liver, {"q": 0.75, "k": 3}, liver.fit(0.75, 3))


@pytest.mark.slow
def test_sleepstudy_with_one_component_and_several():
    specified = mq.Model(
        "Reaction ~ Days", mq.datasets.load("sleepstudy"), "Subject", random="1 + Days"
    )
    for k in (1, 3):
        assert_same_likelihood(specified, {"q": 0.5, "k": k}, specified.fit(0.5, k))


@pytest.mark.parametrize("loss", ["huber", "quantile"])
@pytest.mark.parametrize("name", ["slopes", *slowly("membership", "chain", "everything")])
def test_every_structure(name, loss):
    specified, arguments, fit = structured(name, loss=loss)
    graph = assert_same_likelihood(specified, arguments, fit)
    drawn = pm.draw(pm.do(graph, fit.initvals)["y"], 20, random_seed=0)
    observed = graph.rvs_to_values[graph["y"]].eval()
    assert drawn.shape[1:] == observed.shape and abs(drawn.mean() - observed.mean()) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("priors", [FLAT, INFORMATIVE], ids=["flat", "informative"])
def test_find_map_returns_our_estimate(liver, priors):
    fit, rng = liver.fit(0.75, 2, priors=priors), np.random.default_rng(0)
    nearby = free_values(
        liver._panel,
        fit._result.estimate.layout,
        fit._result.estimate.theta + rng.normal(0, 0.02, fit.n_params),
    )
    with liver.to_pymc(0.75, 2, priors=priors):
        found = pm.find_MAP(nearby, progressbar=False, tol=1e-13)
    assert (np.abs(found["coef"] - fit.coef) < 1e-3 * fit.se).all()
    assert_allclose(found["scale"], fit.scale, rtol=1e-4)
    assert_allclose(found["masses"], fit.masses, atol=1e-4)
    if priors is INFORMATIVE:
        assert (np.abs(fit.coef - liver.fit(0.75, 2).coef) > fit.se).any()


@pytest.mark.parametrize(
    "priors", [mq.Priors(terms={"z": (1, 0.3)}), mq.Priors.flat({"z": (1, 0.3)})]
)
@pytest.mark.parametrize("name", ["intercepts", *slowly("everything")])
def test_the_fused_op_is_the_graphs_posterior(name, priors):
    specified, arguments, fit = structured(name)
    layout, graph = fit._result.estimate.layout, specified.to_pymc(priors=priors, **arguments)
    problem = replace(
        fit._result.estimate.problem, penalty=penalty_of(priors, fit._result.estimate.panel, layout)
    )
    fused = LogPosterior(fit._result.estimate.data, problem, fit._result.estimate.theta)
    thetas = fit._result.estimate.theta + np.random.default_rng(0).normal(0, 0.2, (3, fit.n_params))
    logp = graph.compile_logp()
    plain = [
        logp(point_of(graph, free_values(specified._panel, layout, theta))) for theta in thetas
    ]
    assert_allclose(
        np.diff([fused.evaluate(theta)[0] for theta in thetas]), np.diff(plain), rtol=1e-9
    )


NEW = {
    "normal": ({"effects": "normal", "spread": "x", "weights": "weight"}, {}),
    "normal slopes": ({"effects": "normal", "random": "1 + x"}, {"q": 0.5, "c": np.inf}),
    "normal classes": ({"effects": "normal", "membership": "w", "formula": "y1 ~ x"}, {"k": 2}),
    "normal quantile": ({"effects": "normal", "formula": "y1 ~ x"}, {"loss": "quantile"}),
    "spread": ({"spread": "x + z"}, {"k": 2}),
    "spread chain": ({"spread": "x", "markov": "1"}, {"states": 2}),
}


@pytest.mark.parametrize("name", ["normal", *slowly(*sorted(NEW.keys() - {"normal"}))])
def test_normal_effects_and_spread(name):
    specified, arguments = model(chain_data(60), **NEW[name][0]), {"q": 0.7} | NEW[name][1]
    fit = specified.fit(**arguments)
    graph = assert_same_likelihood(specified, arguments, fit)
    for block in {"random_sd", "spread_coef", "normal_cov"} & set(graph.named_vars):
        [value] = evaluate(graph, [graph[block]], fit.initvals)
        assert_allclose(value.ravel(), np.ravel(getattr(fit, block)), rtol=1e-9)
    drawn = pm.draw(pm.do(graph, fit.initvals)["y"], 20, random_seed=0)
    observed = graph.rvs_to_values[graph["y"]].eval()
    assert drawn.shape[1:] == observed.shape and 0.7 < drawn.std() / observed.std() < 1.4


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, arguments",
    [
        ({}, {"k": 2}),
        ({"markov": "1"}, {"states": 2, "loss": "quantile"}),
        ({"effects": "normal", "formula": "y2 ~ x"}, {"c": np.inf}),
        ({"formula": "y1 + y4 ~ x", "outcomes": None}, {"k": {"y1": 3, "y4": 2}}),
    ],
)
@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_intervals_and_tables(options, arguments):
    options = {"formula": "y1 + y2 + y3 + y4 ~ x"} | options
    kinds = {"y1": mq.Score(-2, 3), "y2": mq.Count(), "y3": mq.Censored(-1, 2.5)}
    kinds = {name: kind for name, kind in kinds.items() if name in options["formula"]}
    specified = model(coarse_data(60), **{"outcomes": kinds} | options)
    fit = specified.fit(0.6, **arguments)
    graph = assert_same_likelihood(specified, {"q": 0.6} | arguments, fit)
    if "y2" in kinds:
        drawn = pm.draw(pm.do(graph, fit.initvals)["y"], 5, random_seed=0)
        counts = drawn[..., [cell.startswith("y2") for cell in graph.coords["cell"]]]
        assert (counts % 1 == 0).all() and counts.min() == 0 and counts.max() > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effects", "k", "serial"),
    [("normal", 1, True), ("discrete", 3, True), ("normal", 1, "nugget")],
)
def test_serial_correlation(effects, k, serial):
    data = tail_panels.panel(150, 5, serial=0.7)
    if serial == "nugget":
        data = tail_panels.noisy_panel(600, 8)
    data["y2"] = data["y2"].mask(data.index % 7 == 0)
    options = {"effects": effects, "spread": "z", "serial": serial}
    specified = mq.Model("y1 + y2 ~ x + z", data, "id", "time", **options)
    fit = specified.fit(0.5, k)
    graph = specified.to_pymc(0.5, k, priors=FLAT)
    loglik, rho = evaluate(graph, [graph.datalogp, graph["serial_corr"]], fit.initvals)
    assert_allclose(loglik, fit.loglik, rtol=1e-9)
    assert_allclose(rho, fit.serial_corr, rtol=1e-9)
    drawn = pm.draw(pm.do(graph, fit.initvals)["y"], random_seed=0)[:, ::2]
    again = mq.Model("y1 ~ x + z", data.assign(y1=drawn.ravel()), "id", "time", **options)
    assert abs(again.fit(0.5, k).serial_corr["y1"] - rho[0]) < 0.15


@pytest.mark.slow
def test_find_map_returns_our_estimate_of_normal_effects():
    specified = model(chain_data(40), "y1 ~ x", effects="normal", spread="x")
    fit, rng = specified.fit(0.7, priors="default"), np.random.default_rng(0)
    nearby = {name: v * rng.uniform(0.9, 1.1, v.shape) for name, v in fit.initvals.items()}
    with specified.to_pymc(0.7, priors="default"):
        found = pm.find_MAP(nearby, progressbar=False, tol=1e-13)
    for name in ("coef", "spread_coef", "random_sd"):
        table = fit.estimates(name)
        assert (np.abs(found[name].ravel() - table["estimate"]) < 1e-3 * table["se"]).all()


def test_a_named_prior_is_the_coefficients_marginal_and_the_model_extends(liver):
    with liver.to_pymc(0.5, 2, priors=INFORMATIVE) as graph:
        pm.Deterministic("per_year", 365 * graph["coef"])
    draws = (
        pm.draw(graph["per_year"], 1000, random_seed=0)[:, graph.coords["term"].index("chol:age")]
        / 365
    )
    assert abs(draws.mean()) < 0.06 and abs(draws.std() - 0.5) < 0.04
