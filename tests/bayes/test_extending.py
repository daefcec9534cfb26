"""The paper's graph as a user extends it, its draws, and priors that are PyMC's."""

import bz2
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import mqbayes as mq
from mqbayes.bayes import compat

AXES = ("chain", "draw")
BRIEF = {"draws": 150, "tune": 150, "chains": 2, "n_jobs": 1}
NUTS = {"init": "adapt_diag", "nuts_sampler": "pymc", "cores": 1, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    return mq.datasets.simulate(100)


@pytest.fixture(scope="module")
def model(data):
    return mq.Model("y1 ~ x", data, "id")


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(0.5, 2, priors="default")


@pytest.fixture(scope="module")
def idata(fit):
    return fit.sample(predictive=50, **BRIEF)


def log_density(graph, point):
    density = graph.compile_logp(graph["y"], mode="FAST_COMPILE")
    return float(density({name: point[name] for name in map(str, graph.value_vars)}))


@pytest.mark.slow
def test_the_density_follows_coef_and_the_offset_however_the_graph_was_reached(model, data):
    graph = model.to_pymc(0.75, 2)
    point, coef = graph.initial_point(), np.array([1.0, 2.0])
    direct = log_density(pm.do(graph, {"coef": coef}), point)
    assert direct != pytest.approx(log_density(graph, point))
    for other in (graph.copy(), pm.do(graph, {"offset": np.zeros((len(data), 1))})):
        assert log_density(pm.do(other, {"coef": coef}), point) == pytest.approx(direct)
    line = (1 + 2 * data[["x"]]).to_numpy()
    by_offset = pm.do(pm.do(graph, {"coef": np.zeros(2)}), {"offset": line})
    assert log_density(by_offset, point) == pytest.approx(direct)
    assert log_density(pm.do(graph, {"mu": line}), point) == pytest.approx(direct)
    mu = pm.draw(by_offset["mu"], mode="FAST_COMPILE")[:, 0]
    np.testing.assert_allclose(mu, line[:, 0] + 0 * data["y1"], atol=1e-9)


@pytest.mark.slow
def test_a_year_effect_in_the_offset_is_recovered_and_the_helpers_take_the_draws():
    data, truth = mq.datasets.simulate(150), np.array([0, 1.0, -0.8, 0.5])
    year = data["time"].rank(method="dense").astype(int).to_numpy() - 1
    truth = np.resize(truth, year.max() + 1)
    model = mq.Model("y1 ~ x + z", data.assign(y1=data["y1"] + truth[year]), "id")
    fit, found = model.fit(0.5, 3, priors="default"), {}
    with model.to_pymc(0.5, 3) as graph:
        found["plain"] = pm.sample(
            300, tune=300, chains=2, initvals=fit.initvals, **NUTS, random_seed=0
        )
        pm.compute_log_likelihood(found["plain"], progressbar=False)
        pm.sample_posterior_predictive(found["plain"], extend_inferencedata=True, random_seed=0)
        effect = pm.ZeroSumNormal("year", 1, shape=len(truth))
    with pm.do(graph, {"offset": effect[year, None]}):
        found["years"] = pm.sample(
            300, tune=300, chains=2, initvals=fit.initvals, **NUTS, random_seed=0
        )
        pm.compute_log_likelihood(found["years"], progressbar=False)
    drawn = found["years"]["posterior"]["year"]
    assert (abs(drawn.mean(AXES) - (truth - truth.mean())) < 3 * drawn.std(AXES)).all()
    assert drawn.std(AXES).max() < 0.15
    table = mq.loo_compare(found | {"fused": fit.sample(**BRIEF)})
    assert table.index[0] == "years"
    assert table.loc["plain", "elpd"] == pytest.approx(table.loc["fused", "elpd"], abs=3)
    assert mq.loo_pit(found["plain"])["y1"].mean() == pytest.approx(0.5, abs=0.05)
    compared = fit.compare(found["plain"])
    np.testing.assert_allclose(compared["calibrated_sd"], compared["se"], rtol=0.1)
    with pytest.warns(mq.FitWarning, match="offset"):
        calibrated = fit.calibrate(found["years"])
    with pytest.raises(mq.InputError, match="offset"):
        fit.predict(draws=calibrated)
    with pytest.raises(mq.InputError, match="another fit"):
        model.fit(0.75, 3).compare(found["plain"])


def test_a_joint_fits_draws_give_effects_and_predictions(fit, idata, data):
    effect = fit.average_effect("x", draws=idata)["posterior"]["effect"].squeeze()
    np.testing.assert_allclose(effect, idata["posterior"]["coef"].sel(term="y1:x"), rtol=1e-6)
    drawn = fit.predict(data[:4], draws=idata)["posterior"]["prediction"].squeeze()
    assert (abs(drawn.mean(AXES) - fit.predict(data[:4])["y1"].to_numpy()) < drawn.std(AXES)).all()


@pytest.mark.slow
def test_a_bounded_prior_on_a_joint_coefficient(model, fit, idata):
    """Its posterior is that of a wide prior, cut off at the bound."""
    wide = idata["posterior"]["coef"].sel(term="y1:x").to_numpy()
    bound = float(np.median(wide))
    priors = mq.Priors(terms={"x": pm.Uniform.dist(bound, bound + 2)})
    cut = fit.sample(priors=priors, **BRIEF | {"draws": 300})
    drawn = cut["posterior"]["coef"].sel(term="y1:x").to_numpy()
    assert drawn.min() > bound
    assert drawn.mean() == pytest.approx(wide[wide > bound].mean(), abs=0.25 * wide.std())
    prior = model.sample_prior(k=2, priors=priors)["prior"]["coef"].sel(term="y1:x").data.ravel()
    in_graph = pm.draw(
        model.to_pymc(k=2, priors=priors)["coef"][1], 300, mode="FAST_COMPILE", random_seed=0
    )
    for values in (prior, in_graph):
        assert stats.kstest(values, stats.uniform(bound, 2).cdf).pvalue > 0.001
    with pytest.warns(mq.FitWarning, match="priors that the fit does not"):
        fit.compare(cut)
    with pytest.raises(mq.InputError, match="give it to sample"):
        model.fit(priors=priors)
    with pytest.raises(mq.InputError, match="ties several levels"):
        fit.sample(priors=mq.Priors(change=1))


def test_the_table_of_priors_describes_their_draws(data):
    model = mq.Model("y1 + y2 ~ x + z", data, "id")
    priors = mq.Priors(terms={"y2:z": (3, 0.5)})
    table, drawn = (
        model.priors(0.75, 3, priors=priors),
        model.sample_prior(0.75, 3, priors=priors, draws=2000)["prior"],
    )
    assert table.loc[("coef", "y2:z"), ["mean", "sd"]].tolist() == [3, 0.5]
    pairs = {
        ("coef", "y1:x"): drawn["coef"].sel(term="y1:x"),
        ("coef", "y2:Intercept"): drawn["support"].sel(outcome="y2"),
        ("scale", "y2"): drawn["scale"].sel(outcome="y2"),
        ("masses", "1"): drawn["masses"].sel(component=1),
    }
    for key, values in pairs.items():
        assert table.loc[key, "sd"] == pytest.approx(float(values.std()), rel=0.08)
        assert table.loc[key, "mean"] == pytest.approx(
            float(values.mean()), abs=0.1 * table.loc[key, "sd"]
        )
    assert model.priors(priors="flat").loc[("coef", "y1:x"), "distribution"] == "flat"


def test_calibration_warns_where_it_narrows(fit, idata):
    groups = compat.groups_of(idata)
    posterior = groups["posterior"].copy(deep=True)
    posterior["coef"][0, :, 1] += 20 * fit.se.iloc[1]  # One chain sits at a second mode.
    with pytest.warns(mq.FitWarning, match="narrows 'y1:x'"):
        fit.calibrate(compat.assemble(groups | {"posterior": posterior}))


def test_the_helpers_for_arviz(model, idata):
    with pytest.raises(mq.InputError, match="same q"):
        mq.loo_compare({"middle": idata, "high": model.fit(0.9, 2).sample(**BRIEF | {"draws": 20})})
    table = mq.loo_compare({"a": idata, "b": idata})
    assert table.loc["a", "elpd"] == pytest.approx(compat.loo(idata)[0]["elpd"], abs=1e-6)
    assert 0.4 < mq.loo_pit(idata)["y1"].mean() < 0.6
    with pytest.raises(mq.InputError, match="at least 25"):
        mq.loo_pit(model.fit(0.5, 2).sample(predictive=10, **BRIEF))
    assert len(mq.prior_sensitivity(idata, ["masses", "support"])) == 4


@pytest.mark.parametrize("level", [1, 5, 9])
def test_every_level_of_bzip2_opens(level, tmp_path):
    (tmp_path / "a.csv.bz2").write_bytes(bz2.compress(b"a,b\n1,2\n3,4\n", level))
    assert mq.read_table(tmp_path / "a.csv.bz2")["b"].tolist() == [2, 4]


@pytest.mark.slow
def test_a_script_without_a_guard_samples_where_processes_are_spawned(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import multiprocessing\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "import mqbayes as mq\n"
        "fit = mq.Model('y1 ~ x', mq.datasets.simulate(60), 'id').fit(0.5, 2)\n"
        "print(fit.sample(20, 20, 2, n_jobs=2)['posterior'].sizes['chain'])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["2"], done.stderr
