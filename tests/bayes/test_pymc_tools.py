"""`fit.sample()` and `to_pymc()` are one model to PyMC's own tools."""

import os
import signal
import threading

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.bayes import compat
from mqbayes.report import exports
from tests.helpers import chain_data, model, slowly

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
FLAT = mq.Priors.flat()


@pytest.mark.parametrize(
    "options, k",
    [
        ({}, 2),
        *slowly(
            ({"weights": "weight", "membership": "w"}, 2),
            ({"effects": "normal", "spread": "x"}, 1),
        ),
    ],
)
def test_posterior_prediction_and_the_log_likelihood(interpreted, options, k):
    specified = model(chain_data(40), "y1 ~ x", **options)
    groups = compat.groups_of(
        specified.fit(0.5, k, priors="default").sample(20, 50, 1, predictive=True)
    )
    with specified.to_pymc(0.5, k, priors="default") as graph:
        bare = compat.assemble({"posterior": groups["posterior"]})
        drawn = pm.sample_posterior_predictive(bare, random_seed=0, progressbar=False)
        again = pm.stats.compute_log_likelihood(bare, progressbar=False)
    assert_allclose(
        compat.groups_of(again)["log_likelihood"]["y"], groups["log_likelihood"]["y"], rtol=1e-8
    )
    seen = graph.rvs_to_values[graph["y"]].eval() != 0
    replicated = compat.groups_of(drawn)["posterior_predictive"]["y"].values[..., seen]
    assert_allclose(replicated.std(), groups["posterior_predictive"]["y1"].std(), rtol=0.1)


def test_an_intervention_on_the_coefficients(interpreted):
    specified = model(chain_data(40), "y1 ~ x")
    fit, graph = specified.fit(0.5, 2), specified.to_pymc(0.5, 2)
    seen = graph.rvs_to_values[graph["y"]].eval() != 0
    settings = ({"coef": fit.coef.to_numpy() + [lift, 0]} | fit.initvals for lift in (0, 1000))
    low, high = (pm.draw(pm.do(graph, setting)["y"], random_seed=0) for setting in settings)
    assert_allclose((high - low)[seen], 1000)


def test_weights_follow_new_observations(interpreted):
    data = chain_data(40)
    specified = model(data, "y1 ~ x", weights="weight")
    graph = specified.to_pymc(priors=FLAT)
    new = pm.observe(graph, {"y": graph.rvs_to_values[graph["y"]].eval() + 1})
    found = pm.find_MAP(specified.fit().initvals, model=new, progressbar=False)
    refit = model(data.assign(y1=data["y1"] + 1), "y1 ~ x", weights="weight").fit()
    assert_allclose([*found["coef"], *found["scale"]], [*refit.coef, *refit.scale], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_the_manuals_start_keeps_the_labels(wagepan, sampler):
    specified = mq.Model("lwage ~ exper + union", wagepan[:800], "nr")
    fit = specified.fit(0.75, 3)
    graph = specified.to_pymc(0.75, 3)
    sizes = {"draws": 500, "tune": 300, "chains": 4}
    if sampler == "nutpie":
        compiled = nutpie.compile_pymc_model(graph, initial_points=fit.initvals, jitter_rvs=set())
        idata = nutpie.sample(compiled, seed=1, progress_bar=False, **sizes)
    else:
        start = {"initvals": fit.initvals, "init": "adapt_diag", "nuts_sampler": "pymc"}
        idata = pm.sample(model=graph, random_seed=1, progressbar=False, **start, **sizes)
    assert az.rhat(idata, var_names=["support"])["support"].max() < 1.02


def test_a_mixture_has_the_datas_shape_and_its_gaps(interpreted):
    y = 100 + np.random.default_rng(0).normal(size=(5, 3))
    y[0, 1] = np.nan
    with pm.Model() as graph:
        mq.ALIDMixture("y", [0.3, 0.7], pm.Normal("mu", [[99.0], [101.0]]), observed=y)
        groups = compat.groups_of(pm.sample_prior_predictive(2))
    assert_allclose(groups["observed_data"]["y"], y)
    assert (np.isnan(groups["prior_predictive"]["y"].values) == np.isnan(y)).all()
    assert np.isfinite(graph.compile_dlogp()(graph.initial_point())).all()


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("tune, n_jobs", [(10, 2), *slowly((10, 1), (10**6, 1))])
def test_ctrl_c_reaches_the_user(interruptible, data, tune, n_jobs):
    fit = model(data, "y1 ~ x").fit()
    fit.sample(5, 5, 1)
    threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        fit.sample(200_000, tune, 2, n_jobs=n_jobs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [("chain", "draw", "q"), ("y", "y_row", "component"), ("q", "term", "unit")]
)
def test_names_that_are_ours_or_arvizs(data, names, tmp_path):
    a, b, unit = names
    renamed = data.rename(columns={"component": "truth"}).rename(
        columns={"y1": a, "y2": b, "id": unit}
    )
    search = mq.Model(f"{a} + {b} ~ x", renamed, unit).search(0.5, 2)
    assert_allclose(search.best().se, model(data, "y1 + y2 ~ x").fit(0.5, 2).se)
    idata = search.best().sample(30, 30, 2, predictive=2, membership=True, n_jobs=1)
    assert len(compat.groups_of(idata)["posterior_predictive"].data_vars) == 2
    search.report(tmp_path / "report.html", posteriors={0.5: idata})
    assert exports.by_level([search.best()._result], exports.membership).columns.is_unique
