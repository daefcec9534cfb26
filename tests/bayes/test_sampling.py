import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.bayes import compat, diagnostics, draws
from tests import short_panels
from tests.helpers import coarse_data, model, structured

SHORT = {"draws": 150, "tune": 100, "chains": 2, "n_jobs": 1}
short_chains = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.fixture(scope="module")
def idata(wage_fit):
    return wage_fit.sample(predictive=10, membership=True)


def assert_converged(idata):
    table = diagnostics.convergence(idata)
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400
    assert diagnostics.divergences(idata) == 0


def test_default_sampling_on_wagepan(wage_fit, idata):
    assert_converged(idata)
    assert idata["log_likelihood"]["y"].shape == (4, 1000, 545)
    total = idata["log_likelihood"]["y"].sum("unit").mean().item()
    assert abs(wage_fit.loglik - total - wage_fit.n_params / 2) < 3
    assert (
        np.abs(
            idata["posterior"]["membership"].mean(["chain", "draw"]) - wage_fit.membership.values
        )
    ).mean() < 0.03
    assert "hours:within(union)" in idata["posterior"]["term"]


@pytest.mark.slow
def test_default_sampling_on_star():
    star = mq.Model(
        "read + math ~ yrs + cltype + exp + ses + sx",
        mq.datasets.load("star"),
        "id",
        mundlak=["exp"],
    )
    assert_converged(star.fit(0.75, 3).sample())


@short_chains
@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_takes_the_result_as_it_is(wage_model, idata, tmp_path):
    assert len(az.summary(idata, var_names=["coef", "masses"])) == 19
    assert az.loo(idata, pointwise=True).pareto_k.shape == (545,)
    assert list(
        az.compare({"two": wage_model.fit(0.75, 2).sample(**SHORT), "three": idata}).index
    ) == ["three", "two"]
    plt.switch_backend("agg")
    az.plot_trace(idata, var_names=["scale"])
    (getattr(az, "plot_ppc_dist", None) or az.plot_ppc)(
        idata, **({"num_samples": 5} if hasattr(az, "plot_ppc_dist") else {})
    )
    plt.close("all")
    idata.to_netcdf(path := str(tmp_path / "draws.nc"))
    for name, group in compat.groups_of(az.from_netcdf(path)).items():
        xr.testing.assert_equal(group, compat.groups_of(idata)[name])


def test_calibration(wage_fit, idata):
    idata = idata.isel(draw=slice(250))
    before = idata["posterior"]["coef"].values.copy()
    calibrated = wage_fit.calibrate(idata)
    assert type(calibrated) is type(idata) and np.array_equal(idata["posterior"]["coef"], before)
    with pytest.raises(mq.InputError, match="calibrated already"):
        wage_fit.calibrate(calibrated)
    del calibrated["posterior"].attrs["calibrated"]
    raw, moved = (
        draws.vectors(wage_fit._result.estimate, i).reshape(1000, -1) for i in (idata, calibrated)
    )
    assert_allclose(np.cov(moved.T), wage_fit._result.uncertainty.covariance, atol=1e-10)
    assert_allclose(moved.mean(axis=0), raw.mean(axis=0), atol=1e-10)
    table = wage_fit.compare(idata)
    assert_allclose(table["calibrated_sd"], table["se"], rtol=0.01)
    assert_allclose(table["posterior_mean"], before.mean(axis=(0, 1)))


def test_draws_of_another_fit_are_refused(wage_model, idata):
    with pytest.raises(mq.InputError, match="another fit"):
        wage_model.fit(0.5, 3).compare(idata)


def test_the_gaussian_posterior_is_the_textbooks():
    data = mq.datasets.simulate(8, 3, support=[[0]])
    fit = model(data, "y1 ~ x").fit(c=np.inf)
    posterior = fit.sample(1500, 300, 2, priors="flat", n_jobs=1)["posterior"]
    x, squares = np.column_stack([np.ones(24), data["x"]]), (fit.residuals["y1"] ** 2).sum()
    # Under flat priors on the coefficients and on sigma, RSS / sigma^2 is chi-squared on n - 3.
    assert_allclose((squares / posterior["scale"] ** 2).mean(), 21, atol=0.5)
    assert_allclose(
        posterior["coef"].var(["chain", "draw"]),
        np.diag(np.linalg.inv(x.T @ x)) * squares / 19,
        rtol=0.12,
    )


def test_short_chains_get_a_warning_and_a_seed_fixes_the_draws(data):
    fit = model(data).fit(0.5, 3)
    with pytest.warns(mq.FitWarning) as caught:
        a, b = (fit.sample(20, 0, 2, n_jobs=n)["posterior"]["coef"] for n in (1, 2))
    messages = " ".join(str(warning.message) for warning in caught)
    assert "R-hat" in messages and "effective sample size" in messages
    assert np.array_equal(a, b)


def test_divergences_get_a_warning(data):
    with pytest.warns(mq.FitWarning) as caught:
        model(data).fit(0.5, 3).sample(100, 100, 1, target_accept=0.01)
    assert any("divergences" in str(warning.message) for warning in caught)


@pytest.mark.slow
@short_chains
@pytest.mark.parametrize(
    "name, loss", [("everything", "huber"), ("chain", "quantile"), ("membership", "quantile")]
)
def test_other_structures_and_the_quantile_loss(name, loss):
    fit = structured(name, loss=loss)[2].bootstrap(40)
    idata = fit.sample(**SHORT, predictive=2)
    table = fit.compare(idata)
    assert (np.abs(table["posterior_mean"] - table["estimate"]) < 1.5 * table["se"]).all()
    assert_allclose(table["calibrated_sd"], table["se"], rtol=0.15)
    assert idata["posterior_predictive"]["y1"].shape == (2, 2, fit.fitted["y1"].count())


@pytest.mark.slow
def test_nuts_with_normal_effects_and_a_spread():
    fit = model(short_panels.panel(200), effects="normal", spread="x").fit()
    idata = fit.sample(400, 200, 2, predictive=20)
    posterior = compat.groups_of(idata)["posterior"]
    assert posterior.attrs["sampler"] == "NUTS" and diagnostics.divergences(idata) == 0
    calibrated = compat.groups_of(fit.calibrate(idata))["posterior"]
    for name in ("coef", "spread_coef", "random_sd", "random_corr"):
        table, raw = fit.estimates(name), posterior[name].values.reshape(800, -1)
        assert (np.abs(raw.mean(axis=0) - table["estimate"]) < 0.5 * table["se"]).all()
        assert_allclose(
            calibrated[name].values.reshape(800, -1).std(axis=0), table["se"], rtol=0.06
        )
    replicated = compat.groups_of(idata)["posterior_predictive"]["y1"]
    assert 0.9 < replicated.std() / compat.groups_of(idata)["observed_data"]["y1"].std() < 1.1


@pytest.mark.slow
def test_two_stages_give_bayesian_bootstrap_draws(tmp_path):
    search = model(short_panels.panel(200), effects="normal").search(0.9, method="two-stage")
    fit = search.best()
    idata = fit.sample(150, chains=2, predictive=3)
    posterior = compat.groups_of(idata)["posterior"]
    assert posterior.attrs["sampler"] == "Bayesian bootstrap" and len(az.summary(idata)) > 20
    table = fit.compare(idata)
    assert_allclose(table["posterior_sd"], table["se"], rtol=0.2)
    assert_allclose(table["calibrated_sd"], table["se"], rtol=1e-6)
    first = posterior["first_stage_coef"].mean(("chain", "draw"))
    assert (np.abs(first - fit.first_stage.coef.to_numpy()) < 0.3 * fit.first_stage.se.values).all()
    search.report(tmp_path / "report.html", posteriors={0.9: idata})
    assert "draws of the Bayesian bootstrap" in (tmp_path / "report.html").read_text()
    assert fit.sample(priors="default")["posterior"].attrs["sampler"] == "exact"


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_draws_of_scores_and_of_a_table():
    data = coarse_data(200)
    score = model(data, "y1 ~ x", outcomes={"y1": mq.Score(-2, 3)}).fit(0.5, 2)
    groups = compat.groups_of(score.sample(50, 50, 1, predictive=True))
    assert set(np.unique(groups["posterior_predictive"]["y1"])) == set(range(-2, 4))
    fit = model(data, "y3 + y4 ~ x").fit(0.5, {"y3": 2, "y4": 3}, priors="default")
    idata = fit.sample(150, 100, 1, membership=True)
    assert compat.groups_of(idata)["posterior"]["membership"].shape == (1, 150, 200, 5)
    assert_allclose(fit.compare(idata)["calibrated_sd"], fit.se, rtol=0.1)
