"""The posterior of tails, against its estimates, the conjugate formula and quadrature."""

import html

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import mqbayes as mq

LEVELS = [0.1, 0.5, 0.9]
TERM = "y:arm[T.drug]"
AXES = ("chain", "draw")


def trial(n, seed=0):
    """A simulated trial in which the drug adds one, and widens the errors."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(np.arange(n), 4), "t": np.tile(np.arange(4), n)})
    treated = data["id"] % 2
    data["arm"] = np.where(treated, "drug", "control")
    errors = (1 + treated) * rng.normal(size=len(data))
    return data.assign(y=treated + 0.3 * data["t"] + rng.normal(size=n)[data["id"]] + errors)


@pytest.fixture(scope="module")
def tails():
    return mq.regress("y ~ arm + t", trial(240), "id", "t", q=LEVELS)


@pytest.fixture(scope="module")
def small():
    return mq.regress("y ~ arm + t", trial(14), "id", "t", q=LEVELS)


def middle(idata, tail="population", q=0.5):
    return idata["posterior"]["coef"].sel(tail=tail, q=q, term=TERM).to_numpy().ravel()


def row_of(tails, tail="population", q=0.5):
    return tails.estimates().loc[(tail, q, "y", "arm[T.drug]")]


def test_flat_priors_give_back_every_estimate_and_error(tails):
    idata = tails.sample(5000)
    for (tail, q, outcome, term), row in tails.estimates().iterrows():
        drawn = idata["posterior"]["coef"].sel(tail=tail, q=q, term=f"{outcome}:{term}")
        assert float(drawn.mean()) == pytest.approx(row["estimate"], abs=0.03 * row["se"])
        assert float(drawn.std()) == pytest.approx(row["se"], rel=0.02)
    compared = idata["posterior"]["comparison"].sel(contrast="y: drug vs control")
    np.testing.assert_allclose(compared.std(AXES), tails.comparisons["se"], rtol=0.02)
    change = idata["posterior"]["comparison_change"]
    z = float(change.mean() / change.std())
    across = tails["population"].test("arm[T.drug]", q=[0.1, 0.9])
    assert z**2 == pytest.approx(across.statistic, rel=0.04)


def test_a_normal_prior_counts_once_and_is_conjugate(tails):
    row, priors = row_of(tails), mq.Priors(terms={"arm[T.drug]": (0.2, 0.15)})
    precision = row["se"] ** -2 + 0.15**-2
    mean = (row["estimate"] / row["se"] ** 2 + 0.2 / 0.15**2) / precision
    idata = tails.sample(5000, priors=priors)
    assert middle(idata).mean() == pytest.approx(mean, abs=0.03 * precision**-0.5)
    assert middle(idata).std() == pytest.approx(precision**-0.5, rel=0.02)
    assert middle(idata, "unit", 0.9).mean() < row_of(tails, "unit", 0.9)["estimate"] - 0.2
    assert not idata["sample_stats"]["diverging"].any()


def test_a_prior_on_the_change_shrinks_it_and_spares_the_intercept(tails):
    search = tails["population"]
    flat, shrunk = (search.sample(5000, priors=p) for p in (None, mq.Priors(change={TERM: 0.1})))
    before, after = (one["posterior"]["comparison_change"].to_numpy() for one in (flat, shrunk))
    weight = 0.1**2 / (0.1**2 + before.var())
    assert after.mean() == pytest.approx(weight * before.mean(), rel=0.04)
    coef = tails.sample(priors=mq.Priors(change=1e-3))["posterior"]["coef"]
    change = (coef.sel(q=0.9) - coef.sel(q=0.1)).mean(AXES)
    assert abs(change.sel(term=TERM)).max() < 0.01 and change.sel(term="y:Intercept").min() > 0.5


def by_quadrature(row, prior):
    grid = np.linspace(-15, 15, 60001)
    weights = stats.t.pdf(grid, row["df"], row["estimate"], row["se"]) * prior.pdf(grid)
    mean = np.average(grid, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))


def test_few_degrees_of_freedom_give_t_tails(small):
    row = row_of(small)
    limits = np.quantile(middle(small.sample(20000)), [0.025, 0.975])
    np.testing.assert_allclose(limits, row[["lower", "upper"]], atol=0.05 * row["se"])
    mean, sd = by_quadrature(row, stats.norm(-2, 0.5))
    drawn = middle(small.sample(5000, priors=mq.Priors(terms={TERM: (-2, 0.5)})))
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), abs=0.03 * sd)


@pytest.mark.slow
def test_a_bounded_prior_from_pymc_agrees_with_quadrature(small):
    priors = mq.Priors(terms={TERM: pm.HalfNormal.dist(0.5)})
    idata = small.sample(1000, 300, 2, priors=priors, n_jobs=1)
    mean, sd = by_quadrature(row_of(small), stats.halfnorm(scale=0.5))
    assert middle(idata).min() > 0
    assert (middle(idata).mean(), middle(idata).std()) == pytest.approx((mean, sd), abs=0.12 * sd)


@pytest.mark.slow
def test_the_graph_agrees_with_the_exact_draws(small):
    priors = mq.Priors(terms={TERM: (0, 0.5)}, change=0.5)
    with small.to_pymc(priors=priors):
        sampled = pm.sample(2000, chains=2, cores=1, random_seed=0, nuts_sampler="pymc")
    exact, found = (one["posterior"]["coef"] for one in (small.sample(priors=priors), sampled))
    assert abs((found.mean(AXES) - exact.mean(AXES)) / exact.std(AXES)).max() < 0.15
    assert abs(found.std(AXES) / exact.std(AXES) - 1).max() < 0.15
    effect = small.average_effect("arm", draws=sampled)["posterior"]["effect"]
    np.testing.assert_allclose(effect.sel(tail="population", q=0.5).data.ravel(), middle(sampled))


def test_effects_and_predictions_follow_the_draws(tails):
    idata = tails.sample(200, priors=mq.Priors(terms={TERM: (0, 0.1)}))
    drawn = tails.average_effect("arm", at={"t": [0, 3]}, draws=idata)
    effect = drawn["posterior"]["effect"]
    assert effect.dims == (*AXES, "tail", "q", "outcome", "contrast", "t")
    for tail in tails:
        own = effect.sel(tail=tail, q=0.9, t=3).to_numpy().ravel()
        np.testing.assert_allclose(own, middle(idata, tail, 0.9), atol=1e-6)
    assert len(az.summary(drawn)) == effect[0, 0].size
    rows = pd.DataFrame({"arm": ["control", "drug"], "t": 2}, index=["a", "b"])
    predicted = tails["unit"].best(0.1).predict(rows, draws=idata)["posterior"]["prediction"]
    gap = (predicted.sel(row="b") - predicted.sel(row="a")).to_numpy().ravel()
    np.testing.assert_allclose(gap, middle(idata, "unit", 0.1), atol=1e-6)


def test_flat_draws_of_a_prediction_have_its_standard_error(tails):
    fit, rows = tails["occasion"].best(0.9), trial(240).iloc[:3]
    drawn = fit.predict(rows, draws=tails.sample(3000))["posterior"]["prediction"]
    expected = fit.predict(rows, interval=0.95)["y"]
    np.testing.assert_allclose(drawn.std(AXES).data.ravel(), expected["se"], rtol=0.03)
    mean = fit.average_prediction(draws=fit.sample(3000, priors="flat"))["posterior"]["prediction"]
    assert mean.std().item() == pytest.approx(fit.average_prediction()["se"].item(), rel=0.03)


@pytest.mark.slow
def test_pooled_and_saved_results_can_be_sampled(tails, tmp_path):
    tails.save(tmp_path / "tails.nc")
    assert middle(mq.load(tmp_path / "tails.nc").sample(3000)).std() == pytest.approx(
        row_of(tails)["se"], rel=0.03
    )
    data, rng = trial(240), np.random.default_rng(1)
    sets = [data.assign(y=data["y"] + rng.normal(size=240)[data["id"]]) for _ in range(20)]
    models = [mq.Model("y ~ arm", one, "id", effects="normal") for one in sets]
    pooled = mq.pool([model.search([0.5], tail="population") for model in models])
    idata, row = pooled.sample(3000), pooled.estimates().iloc[1]
    limits = np.quantile(middle(idata), [0.025, 0.975])
    np.testing.assert_allclose(limits, row[["lower", "upper"]], atol=0.08 * row["se"])
    effect = pooled.average_effect("arm", draws=idata)["posterior"]["effect"]
    np.testing.assert_allclose(effect.to_numpy().ravel(), middle(idata), atol=1e-6)


def test_the_report_gives_the_probability_of_a_change_across_q(tails, small, tmp_path):
    idata = tails.sample(priors=mq.Priors(terms={TERM: (0, 1)}))
    tails.report(tmp_path / "page.html", posteriors=idata)
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "than among low ones is over 0.99" in page and "mean 0 and SD 1 at q = 0.5" in page
    with pytest.raises(mq.InputError, match="another model"):
        tails.report(tmp_path / "page.html", posteriors=small.sample(10))


def test_what_cannot_work_says_why(tails, small):
    refusals = {
        "Did you mean": mq.Priors(terms={"arm[T.drgu]": (0, 1)}),
        "cannot reach the tails": mq.Priors(coef=0.01),
    }
    for message, priors in refusals.items():
        with pytest.raises(mq.InputError, match=message):
            tails.sample(priors=priors)
    with pytest.raises(mq.InputError, match="two levels"):
        tails["unit"].best(0.5).sample(priors=mq.Priors(change=1))
    with pytest.raises(mq.InputError, match="another model"):
        tails.average_effect("arm", draws=small.sample(10))
    with pytest.raises(mq.InputError, match="sandwich's width already"):
        tails["unit"].best(0.5).calibrate(tails.sample(10))
    with pytest.raises(mq.InputError, match="belongs to no model"):
        mq.Priors(terms={TERM: pm.Normal.dist(shape=2)})


def test_a_prior_that_reaches_only_the_first_stage_is_reported():
    with pytest.warns(mq.FitWarning, match="only the first stage"):
        found = mq.regress("y ~ arm + t", trial(120), "id", "t", q=0.9, priors=mq.Priors(coef=0.01))
    assert "The mixed model alone was fitted under normal priors" in found.methods
