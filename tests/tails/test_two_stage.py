import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mqbayes as mq
from tests import oracle, short_panels
from tests.helpers import STRUCTURES, chain_data, model
from tests.short_panels import LOSSES

TWO = {"method": "two-stage"}


@pytest.fixture(scope="module")
def short():
    return short_panels.panel(400)


@pytest.fixture(scope="module")
def search(short):
    return model(short, effects="normal").search([0.1, 0.5, 0.9], **TWO)


@pytest.mark.parametrize("loss", LOSSES)
def test_without_random_effects_it_is_ordinary_m_quantile_regression(short, loss):
    specified = model(short.assign(weight=1 + short["id"] % 3), weights="weight", random=None)
    two, one = specified.fit(0.83, **TWO, **LOSSES[loss]), specified.fit(0.83, **LOSSES[loss])
    assert_allclose(two.coef, one.coef, rtol=1e-7)
    assert_allclose(two.scale, one.scale, rtol=1e-7)
    if loss == "quantile":
        two, one = two.bootstrap(10), one.bootstrap(10)
    assert_allclose(two.cov(), one.cov(), rtol=1e-3, atol=1e-9)


def test_the_first_stage_is_an_ordinary_fit(short, search):
    fit, ordinary = search.best(0.9), model(short, effects="normal", spread="x + z").fit()
    assert (fit.q, fit.method, fit.first_stage.q, ordinary.method) == (
        0.9,
        "two-stage",
        0.5,
        "joint",
    )
    assert_allclose(fit.first_stage.estimates(), ordinary.estimates(), rtol=1e-9)
    for name in ("bic", "random_sd", "random_effects", "spread_coef", "row_effects"):
        assert_allclose(getattr(fit, name), getattr(ordinary, name), rtol=1e-9)
    assert_allclose(model(short, effects="normal").fit(0.9, **TWO).se, fit.se, rtol=1e-6)
    assert list(search.table["q"]) == [0.1, 0.5, 0.9] and search.table["selected"].all()
    with pytest.raises(mq.InputError, match="has a first stage"):
        _ = ordinary.first_stage


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("effects, k", [("normal", 1), ("discrete", 3)])
def test_the_second_stage_is_a_weighted_regression_on_the_posterior(effects, k, loss):
    data = short_panels.panel(80, errors="skewed", seed=4)
    fit = model(data, "y1 ~ x", effects=effects).fit(0.8, k, **TWO, **LOSSES[loss])
    first = fit.first_stage
    points, weights = first.support.to_numpy()[:, 0], first.membership.to_numpy()
    if effects == "normal":
        grids = [oracle.over_a_grid(first, rows, 301) for _, rows in data.groupby("id")]
        points, (y, x) = grids[0][1][:, 0], data[["y1", "x"]].to_numpy().T.reshape(2, 80, 3, 1)
        sigmas = np.exp(np.polyval(first.spread_coef[::-1], x))
        residuals = (y - first.coef.iloc[1] * x - points) / sigmas
        weights = oracle.tilted(first, residuals, np.array([grid[2] for grid in grids]))
    stacked = data.loc[data.index.repeat(len(points))].assign(p=weights.repeat(3, axis=0).ravel())
    stacked["y1"] -= np.tile(points, len(data)) - first.coef.iloc[0]
    stacked = stacked[stacked["p"] > 1e-10].reset_index(drop=True).reset_index()
    plain = mq.Model("y1 ~ x", stacked, "index", weights="p").fit(0.8, **LOSSES[loss])
    tolerance = 1e-7 if effects == "discrete" else 0.01 if loss == "quantile" else 2e-3
    assert_allclose([*fit.coef, *fit.scale], [*plain.coef, *plain.scale], atol=tolerance)


def test_it_cures_the_shrinkage():
    data, truth = short_panels.panel(6000), short_panels.true_slope(0.9, "normal", "quantile")
    cured = model(data, "y1 ~ x + z", effects="normal").fit(0.9, loss="quantile", **TWO)
    joint = model(data, "y1 ~ x + z").fit(0.9, 4, loss="quantile", starts=1)
    assert abs(cured.coef["y1", "x"] - truth) < 3 * cured.se["y1", "x"] < 0.15
    assert joint.coef["y1", "x"] < truth - 0.2


@pytest.mark.parametrize("loss, q", [("huber", 0.5), ("huber", 0.1), ("expectile", 0.1)])
def test_skewed_errors_give_what_knowing_the_effects_gives(loss, q):
    """A symmetric density alone is off by 0.04 in the first slope, and 0.1 in the intercepts."""
    data = short_panels.panel(8000, errors="skewed", outcomes=1)
    fit = model(data, "y1 ~ x + z", effects="normal").fit(q, **TWO, **LOSSES[loss])
    known = data.assign(y1=data["y1"] - data["b1"] + data["b1"].mean())
    gap = (fit.coef - model(known, "y1 ~ x + z").fit(q, **LOSSES[loss]).coef)["y1"]
    assert abs(gap["x"]) < 0.025 and abs(gap["Intercept"]) < 0.04


@pytest.mark.slow
def test_very_skewed_effects_do_not_inflate_the_sandwich():
    specified = mq.Model(
        "bili + albumin ~ day + sex", mq.datasets.load("pbcseq"), "id", effects="normal"
    )
    fit = specified.fit(0.9, c=np.inf, **TWO)
    assert_allclose(fit.se, fit.bootstrap(100).se, rtol=0.35)


def test_a_random_slope_on_a_covariate_of_either_sign(short):
    """The closed form at c = inf, and nodes at a c that is as good as infinite."""
    data = short.assign(x=short["x"] - 1).eval("y1 = y1 - b1 + b1 * x")
    specified = model(data, "y1 ~ x + z", effects="normal", random="0 + x")
    assert_allclose(*(specified.fit(0.9, c=c, **TWO).coef for c in (np.inf, 50)), atol=1e-4)


@pytest.mark.parametrize("name", ["normal", "slopes", "chain"])
def test_the_sandwich_is_the_derivative_in_each_units_weight(name):
    """The infinitesimal jackknife, by refitting: it knows nothing of A, D or J."""
    data = chain_data(60)
    specification, sizes = STRUCTURES.get(name, ({"effects": "normal", "mundlak": ["x"]}, {}))

    def fit(unit, change):
        weighted = data.assign(weight=data["weight"] * (1 + change * (data["id"] == unit)))
        specified = model(weighted, spread="x", **specification | {"weights": "weight"})
        return specified.fit(0.8, **sizes, **TWO)

    result = fit(0, 0)._result
    estimate = result.estimate
    slopes = oracle.derivative(lambda theta: estimate.quantities(theta, "coef"), estimate.theta)
    influence = result.influence() @ slopes
    for unit in (3, 17):
        numerical = (fit(unit, 1e-4).coef - fit(unit, -1e-4).coef) / 2e-4
        at = estimate.panel.ids.get_loc(unit)
        assert_allclose(influence[at], numerical, atol=0.01 * np.abs(numerical).max())


@pytest.mark.slow
def test_so_it_is_under_the_quantile_loss():
    """Its estimate is rough at a small scale, so whole clusters' weights move by a half."""
    data = short_panels.panel(1500, outcomes=1).eval("group = id % 6")

    def fit(group, change):
        weighted = data.assign(weight=1 + change * (data["group"] == group))
        specified = model(
            weighted, "y1 ~ x + z", effects="normal", weights="weight", cluster="group"
        )
        return specified.fit(
            0.8, loss="quantile", errors="jackknife" if change else "sandwich", **TWO
        )

    with pytest.warns(mq.FitWarning, match="only 6"):
        result = fit(0, 0)._result
    estimate = result.estimate
    influence = result.influence() @ oracle.derivative(
        lambda t: estimate.quantities(t, "coef"), estimate.theta
    )
    numerical = np.array([fit(group, 0.5).coef - fit(group, -0.5).coef for group in range(6)])
    assert np.linalg.norm(influence - numerical) < 0.08 * np.linalg.norm(numerical)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.slow
def test_the_sandwich_agrees_with_the_bootstrap(short, loss):
    data = short.assign(school=short["id"] // 2, weight=1 + short["id"] % 3)
    specified = model(data, effects="normal", mundlak=["x"], cluster="school", weights="weight")
    fit = specified.fit(0.9, **TWO, **LOSSES[loss])
    ratio = fit.se / fit.bootstrap(300).se
    assert fit.replicates is None and abs(ratio.mean() - 1) < 0.06 and abs(ratio - 1).max() < 0.17


@pytest.mark.slow
def test_tests_across_q(search):
    assert search.test("x").pvalue < 1e-6 and search.test("z").pvalue > 0.01
    resampled = search.bootstrap(200)
    assert_allclose(resampled.test("x").table["se"], search.test("x").table["se"], rtol=0.2)
    assert_frame_equal(resampled.best(0.9).replicates, search.best(0.9).bootstrap(200).replicates)


def test_a_search_chooses_k_once_and_gives_any_cell(data):
    specified = model(data)
    search = specified.search([0.25, 0.9], range(1, 5), **TWO)
    assert search.best(0.25).k == search.best(0.9).k == 3
    assert_allclose(search.get(0.9, 2).coef, specified.fit(0.9, 2, **TWO).coef, rtol=1e-6)
    assert "First stage: BIC" in str(search.summary())


def test_transitions_are_the_same_at_every_q():
    specified = model(chain_data(), markov="1")
    search = specified.search([0.2, 0.9], states=2, loss="quantile", **TWO).bootstrap(10)
    low, high = search.best(0.2), search.best(0.9)
    assert_frame_equal(low.estimates("transitions"), high.estimates("transitions"))
    assert_frame_equal(low.state_paths, high.first_stage.state_paths)
    assert (high.predict() > low.predict()).mean(axis=None) > 0.95


def test_predictions_shift_the_first_stages(short, search):
    fit = search.best(0.9)
    shift = short[["x", "z"]].assign(Intercept=1) @ (fit.coef - fit.first_stage.coef)["y1"]
    assert_allclose(fit.fitted["y1"], fit.first_stage.fitted["y1"] + shift)
    assert_allclose(fit.predict(), fit.fitted)
    new = fit.predict(pd.DataFrame({"x": [0.0], "z": [0.0]}), interval=0.95)["y1"]
    assert_allclose(new[["estimate", "se"]].T[0], fit.estimates().iloc[0, :2], rtol=1e-6)


def test_a_rare_level_does_not_spoil_the_default_spread(short):
    data = short.assign(rare=(short.index == 5) * 1.0)
    fit = model(data, "y1 ~ x + rare", effects="normal").fit(0.9, **TWO)
    assert np.isfinite(fit.se["y1", "x"]) and "posterior mode" in str(fit.summary())
    assert (
        abs(
            fit.coef["y1", "x"]
            - model(data, "y1 ~ x", effects="normal").fit(0.9, **TWO).coef.iloc[1]
        )
        < 0.02
    )


@pytest.mark.slow
def test_saving_and_pickling(search, tmp_path):
    for item in (search, search.bootstrap(5), search.best(0.9), search.best(0.9).first_stage):
        item.save(tmp_path / "saved.nc")
        for copy in (mq.load(tmp_path / "saved.nc"), pickle.loads(pickle.dumps(item))):
            assert str(copy.summary()) == str(item.summary())
            assert_allclose(copy.predict(), item.predict(), rtol=1e-12)


def test_workers_do_not_change_the_result(short, monkeypatch):
    monkeypatch.setattr("mqbayes.estimators.estimate._ROWS_FOR_THREADS", 0)
    specified = model(short, effects="normal")
    assert_frame_equal(
        *(specified.fit(0.9, n_jobs=n, **TWO).estimates() for n in (1, 2)), check_exact=True
    )


def test_refusals(short, search):
    with pytest.raises(mq.InputError, match="Did you mean 'two-stage'"):
        model(short).fit(method="twostage")
    with pytest.raises(mq.InputError, match="Priors on named terms"):
        model(short).fit(priors=mq.Priors(terms={"x": (0, 1)}), **TWO)
    with pytest.raises(mq.InputError, match="not one PyMC model"):
        _ = search.best(0.9).initvals


def test_the_joint_estimator_says_that_it_shrinks(short, search):
    specified = model(short)
    assert "tail effects shrink" in str(specified.fit(0.9, 2).summary())
    assert "tail effects shrink" in specified.search([0.5, 0.9], 2).summary().as_html()
    long = model(short_panels.panel(40, 30)).fit(0.9, 2)
    for fit in (specified.fit(0.5, 2), specified.fit(0.9, 1), long, search.best(0.9)):
        assert "shrink" not in " ".join(fit.summary().notes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_the_joint_estimator_warns_of_coefficients_that_move(data):
    panels = (short_panels.panel(200, seed=seed) for seed in range(4))
    searches = [model(rows).search(0.9, range(4, 11), starts=10) for rows in panels]
    fits = [search.get(0.9, k) for search in searches for k in range(4, 11)]
    assert "standard errors at K = " in " ".join(w for search in searches for w in search.warnings)
    assert (moving := [fit for fit in fits if "at another maximum" in " ".join(fit.warnings)])
    assert pickle.loads(pickle.dumps(moving[0])).warnings == moving[0].warnings
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model(data).search(0.5, range(1, 5))  # three real classes
