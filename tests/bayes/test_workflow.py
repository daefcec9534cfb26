"""From prior to prediction, with ArviZ's and PyMC's own functions on our draws."""

from copy import copy
from dataclasses import replace
from itertools import product

import arviz as az
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import mqbayes as mq
from mqbayes.bayes import compat
from mqbayes.cli import main
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.standard_errors.bootstrap import Plan
from tests import short_panels, tail_panels
from tests.helpers import chain_data, model

pytestmark = [
    pytest.mark.filterwarnings("ignore::mqbayes.FitWarning", "ignore:.*Pareto"),
    pytest.mark.usefixtures("interpreted"),
]
QUICK = {"n_jobs": 1, "progress": False}


def group(idata, name):
    return compat.groups_of(idata)[name]


@pytest.fixture(scope="module")
def sampled():
    specified = model(tail_panels.panel(60), "y1 ~ x + z", effects="normal")
    fit = specified.fit(c=np.inf)
    return specified, fit, fit.sample(250, 150, 2, predictive=True, **QUICK)


def test_the_functions_that_the_manual_names(sampled):
    specified, fit, idata = sampled
    assert_allclose(
        az.summary(idata, var_names=["coef"])["mean"].astype(float), fit.coef, atol=0.08
    )
    loo, _ = compat.loo(idata)
    assert 2 < loo["p_loo"] < 8 and abs(loo["elpd"] + fit.aic / 2) < 2
    pit = mq.loo_pit(idata)["y1"]
    assert pit.size == 180 and stats.kstest(pit, "uniform").pvalue > 0.05
    with specified.to_pymc(c=np.inf):
        few = compat.assemble(
            {
                name: group(idata, name).isel(draw=slice(3))
                for name in ("posterior", "log_likelihood")
            }
        )
        options = {"extend_inferencedata": False, "progressbar": False}
        assert_allclose(
            pm.stats.compute_log_likelihood(few, **options)["y"], group(few, "log_likelihood")["y"]
        )
        for name, values in pm.stats.compute_log_prior(few, **options).items():
            assert_allclose(
                values.to_numpy().reshape(2, 3, -1).sum(axis=2),
                group(idata, "log_prior")[name][:, :3],
            )
    plt.switch_backend("agg")
    for kind, source in [("forest", idata), ("trace", idata), ("ppc", idata)]:
        few = (
            source
            if kind == "ppc"
            else compat.assemble({"posterior": group(idata, "posterior")[["coef"]]})
        )
        assert any(ax.lines or ax.collections for ax in compat.figure(kind, few, (6, 4)).axes)
    assert not plt.get_fignums()


def test_prior_sensitivity_finds_a_prior_that_fights_the_data(sampled):
    _, fit, idata = sampled
    strict = fit.sample(250, 150, 2, priors=mq.Priors(terms={"x": (0, 0.1)}), **QUICK)
    weak, strong = (
        arviz_stats.psense_summary(
            xr.DataTree.from_dict(compat.groups_of(posterior)), var_names=["coef"]
        )["prior"]
        for posterior in (idata, strict)
    )
    assert weak.max() < 0.05 < strong.iloc[1]


def test_models_are_compared_only_on_the_same_cells(sampled):
    data, idata = tail_panels.panel(60), sampled[2]

    def draws(formula, table):
        return model(table, formula, effects="normal").fit(c=np.inf).sample(100, 100, 2, **QUICK)

    assert list(mq.loo_compare({"without x": draws("y1 ~ z", data), "with": idata}).index) == [
        "with",
        "without x",
    ]
    with pytest.warns(mq.FitWarning, match="leaves out 60 cell"):
        early, late = (
            draws("y1 ~ x + y2", data.assign(y2=data["y2"].mask(data["time"] == t))) for t in (0, 2)
        )
    for other in (idata, late):
        with pytest.raises(mq.InputError, match="different cells"):
            mq.loo_compare({"early": early, "other": other})


def test_prior_draws_are_those_of_the_graph_and_on_the_observed_scale():
    data = chain_data(30).assign(y1=lambda d: d["y1"].round().clip(-3, 3))
    specified = model(data, "y1 ~ x", markov="1", random="0 + x", outcomes={"y1": mq.Score(-3, 3)})
    priors = mq.Priors(terms={"x": (1, 0.2)})
    idata = specified.sample_prior(0.9, 2, states=2, priors=priors, draws=800)
    graph = specified.to_pymc(0.9, 2, states=2, priors=priors)
    names = ["coef", "scale", "masses", "transitions"]
    for name, values in zip(names, pm.draw([graph[name] for name in names], 400, 0), strict=True):
        ours = group(idata, "prior")[name].to_numpy().reshape(800, -1)
        assert stats.ks_2samp(ours, values.reshape(400, -1)).pvalue.min() > 1e-3
    assert set(np.unique(group(idata, "prior_predictive")["y1"])) == set(range(-3, 4))
    with pytest.raises(mq.InputError, match="flat prior"):
        specified.sample_prior(states=2, priors="flat")


@pytest.mark.slow
def test_simulation_based_calibration():
    """The priors are in units of the first data, so the standardisation is held."""
    specified, count = model(tail_panels.panel(12), "y1 ~ x"), 60
    prior, ranks = specified.sample_prior(0.8, draws=count), []
    for j in range(count):
        y, other = group(prior, "prior_predictive")["y1"][0, j].to_numpy(), copy(specified)
        other._panel = replace(
            specified._panel, outcomes=(replace(specified._panel.outcomes[0], y=y, observed=y),)
        )
        other._data = tile(other._panel)
        drawn = group(other.fit(0.8, priors="default").sample(120, 80, 1, j, **QUICK), "posterior")
        ranks.append(
            [(drawn[n][0] < group(prior, "prior")[n][0, j]).mean("draw") for n in ("coef", "scale")]
        )
    ranks = np.array([np.concatenate(row) for row in ranks])
    assert stats.kstest(ranks, "uniform", axis=0).pvalue.min() > 0.01
    assert 0.25 < ranks.std() < 0.33  # 0.289 if uniform; a posterior of the wrong width misses it


def test_draws_of_new_values_for_known_and_new_units(sampled):
    _, fit, idata = sampled
    data, (sd,), (scale,) = tail_panels.panel(60), fit.random_sd, fit.scale
    rows = pd.DataFrame({"id": [0, 0, 100, 100, 200, 200], "x": 1.0, "z": data["z"][0]})
    history = data[:3].assign(id=200)
    drawn = (
        group(fit.predict_draws(idata, rows, history=history), "predictions")["y1"]
        .to_numpy()
        .reshape(-1, 6)
    )
    assert_allclose(drawn.mean(axis=0), fit.predict(rows, history=history)["y1"], atol=0.2)
    unknown = 1 / (1 / sd**2 + 3 / scale**2)
    assert_allclose(
        drawn.std(axis=0)[::2], np.sqrt(scale**2 + np.array([unknown, sd**2, unknown])), rtol=0.12
    )
    assert abs(
        np.corrcoef(drawn.T)[2, 3] - sd**2 / (sd**2 + scale**2)
    ) < 0.1 and "predictions" not in compat.groups_of(idata)


@pytest.mark.slow
def test_normal_effects_follow_new_observations():
    data = tail_panels.panel(40, 6, slope=1.0)
    specified = model(data, "y1 ~ time", random="1 + time", effects="normal")
    fit, graph = specified.fit(0.95), specified.to_pymc(0.95, priors="flat")
    new = pm.observe(graph, {"y": data["y1"].to_numpy().reshape(40, 6)[::-1].copy()})
    loglik = pm.logp(new["y"], new.rvs_to_values[new["y"]]).sum()
    assert (
        abs(loglik.eval({new[name]: value for name, value in fit.initvals.items()}) - fit.loglik)
        < 0.1
    )


@pytest.mark.parametrize("arguments", [{"method": "two-stage"}, {"scale": "mad"}])
def test_a_bootstraps_draws_predict_in_the_graph(arguments):
    specified = model(data := tail_panels.panel(80), "y1 ~ x + z", effects="normal")
    idata = specified.fit(**arguments).sample(10, chains=1)
    with specified.to_pymc():
        drawn = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    y = group(drawn, "posterior_predictive")["y"]
    assert_allclose([y.mean(), y.std()], [data["y1"].mean(), data["y1"].std()], rtol=0.15)
    assert not group(idata, "log_prior").to_dataarray().any()


def test_a_bootstrap_of_few_clusters_has_its_true_name_and_asks_for_calibration():
    data = short_panels.clustered(16).eval("stratum = school // 2")
    fit = model(data, "y1 ~ x", effects="normal", cluster="school", strata="stratum").fit(
        method="two-stage"
    )
    with pytest.warns(mq.FitWarning, match="too narrow.*8 degrees"):
        idata = fit.sample(100, chains=1)
    assert group(idata, "posterior").attrs["sampler"] == "Rao-Wu bootstrap"
    assert_allclose(fit.compare(idata)["calibrated_sd"], fit.se * (8 / 6) ** 0.5, rtol=0.2)


EFFECTS = {
    "normal": 'effects = "normal"\nrandom_spread = "z"',
    "discrete": "k = 2",
    "table": "k = { y1 = 2, y2 = 2 }",
    "chain": 'markov = "1"\nstates = 2',
}
ESTIMATORS = {
    "joint": "",
    "two-stage": 'method = "two-stage"',
    "mad": 'scale = "mad"',
    "next": 'tail = "next"',
}
KINDS = {
    "plain": "",
    "intervals": 'outcomes = { y1 = "score", y2 = { kind = "censored", lower = -2 } }',
}


@pytest.mark.slow
@pytest.mark.parametrize("effects, estimator, kind", list(product(EFFECTS, ESTIMATORS, KINDS)))
def test_sampling_over_the_cross(effects, estimator, kind, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(
        "mqbayes.report.page.final_png", lambda figure, dpi: b""
    )  # most of the time
    data = chain_data(60)
    data = data.assign(y1=data["y1"].round(), y2=data["y2"].clip(-2)) if KINDS[kind] else data
    data.to_csv(tmp_path / "data.csv", index=False)
    keys = 'data = "data.csv"\nformula = "y1 + y2 ~ x"\nunit = "id"\ntime = "time"\n'
    keys += "q = 0.7\nstarts = 3"
    steps = "draws = 100\ntune = 40\nchains = 1"
    (tmp_path / "a.toml").write_text(
        "\n".join([keys, steps, EFFECTS[effects], ESTIMATORS[estimator], KINDS[kind]])
    )
    status = main(["run", str(tmp_path / "a.toml"), "--sample", "--out", str(tmp_path)])
    if (estimator, kind) == ("mad", "intervals"):
        assert status == 2 and "does not combine" in capsys.readouterr().err
        return
    assert status == 0 and "Posterior at q = 0.7" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )
    fit = mq.load(tmp_path / "fit_q0.7.nc")
    idata = xr.load_datatree(tmp_path / "posterior_q0.7.nc", engine="h5netcdf")
    table = fit.compare(idata)
    assert_allclose(table["calibrated_sd"], fit.se, rtol=0.25)
    assert ((table["posterior_mean"] - fit.coef).abs() < 2 * fit.se).all()
    drawn = group(fit.predict_draws(fit.calibrate(idata), data), "predictions")["y1"]
    assert abs(drawn.mean() - data["y1"].mean()) < 0.5 and (drawn % 1 == 0).all() == bool(
        KINDS[kind]
    )


@pytest.mark.parametrize("loss", short_panels.LOSSES)
def test_draws_that_are_all_alike_give_the_bayesian_bootstrap(loss):
    data = short_panels.clustered(30).eval("weight = 1 + id % 3")
    options = {"cluster": "school", "weights": "weight"}
    values = xr.DataArray(np.tile(data["y1"], (2, 5, 1)), dims=["chain", "draw", "row"]).transpose()
    idata = mq.regress_draws(
        values, "x + z", data, "id", [0.2, 0.9], seed=3, **options, **short_panels.LOSSES[loss]
    )
    fit = model(data, "y1 ~ x + z", **options).fit(0.9, **short_panels.LOSSES[loss])._result
    expected = fit.bootstrapped(Plan(10, seed=3, bayesian=True)).replicated_coef()
    coef = group(idata, "posterior")["coef"].sel(q=0.9, term=["Intercept", "x", "z"])
    assert_allclose(
        coef.to_numpy().reshape(10, 3), expected, atol=5e-3 if loss == "quantile" else 1e-6
    )


def test_draws_that_cannot_be_regressed(data):
    values = np.ones((3, len(data))) * data["x"].to_numpy() ** 2
    labelled = xr.DataArray(values, {"draw": range(3), "row": data.index[::-1]})
    for given, message in [
        (values[:, 1:], "599 rows, and the data 600"),
        (np.where(data.index == 7, np.inf, values), "Draw 0 of chain 0 is not finite in row 7"),
        (labelled, "not the data's index"),
        (values[0], "of shape"),
    ]:
        with pytest.raises(mq.InputError, match=message):
            mq.regress_draws(given, "x + z", data, "id")


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_draws_of_a_serial_correlation():
    data = tail_panels.panel(200, 5, serial=0.5)
    fit = mq.Model("y1 ~ x", data, "id", "time", effects="normal", serial=True).fit()
    idata = fit.sample(150, 100, 1, seed=0)
    rho, draws = fit.estimates("serial_corr").iloc[0], idata["posterior"]["serial_corr"]
    assert abs(draws.mean() - rho["estimate"]) < rho["se"]
    assert np.isfinite(fit.compare(idata)["calibrated_sd"]).all()
    with pytest.raises(mq.InputError, match="tail='next'"):
        fit.predict_draws(idata)
