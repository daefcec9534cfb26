"""Scores, counts and censored outcomes."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mqbayes as mq
from tests import oracle, short_panels
from tests.helpers import chain_data, coarse_data, model, moved_to
from tests.short_panels import LOSSES

# survival::survreg(dist = "gaussian", cluster = ): log-likelihood, coefficients, errors, scale.
SURVREG = {
    "DRUGRISK": (
        mq.Censored(lower=0),
        -1576.39608,
        [-15.706631, -0.0530935, 0.1845853, 2.969177],
        [1.798709, 0.0412948, 0.0415829, 1.177606],
        12.002173,
    ),
    "SEXRISK": (
        mq.Score(0),
        -3338.93933,
        [3.303049, -0.0341448, 0.0207427, 0.746278],
        [0.233664, 0.00828459, 0.00765675, 0.216111],
        2.852725,
    ),
    "docvis": (
        mq.Count(),
        -42850.4604,
        [-0.6655024, 0.0208380, 0.3329222, 0.1928279],
        [0.0608054, 0.00129407, 0.0320472, 0.0316941],
        1.311036,
    ),
}
KINDS = {"y1": mq.Score(-2, 3), "y2": mq.Count(), "y3": mq.Censored(-1, 2.5)}


@pytest.mark.parametrize("name", SURVREG)
def test_survreg(name):
    """Its errors come out, to every digit, only if two-sided cells' scale scores change sign.

    Ours are those of the true scores, here by finite differences; the bootstrap agrees with them.
    """
    kind, loglik, coef, se, scale = SURVREG[name]
    source, unit, terms = ("HELPfull", "ID", ["TIME", "CES_D", "HOMELESS"])
    if name == "docvis":
        source, unit, terms = ("rwm5yr", "id", ["age", "female", "outwork"])
    data = mq.datasets.load(source).dropna(subset=[name, *terms])
    fit = mq.Model(f"{name} ~ {'+'.join(terms)}", data, unit, outcomes={name: kind}).fit(c=np.inf)
    assert_allclose(fit.loglik, loglik, rtol=4e-9)
    assert_allclose([*fit.coef, *fit.scale], [*coef, scale], rtol=3e-6)

    x = np.column_stack([np.ones(len(data)), data[terms]])
    low, high = oracle.bounds(data[name], kind)

    def by_cell(theta):
        law = stats.norm(x @ theta[:4], np.exp(theta[4]))
        return np.log(np.where(low < high, law.sf(low) - law.sf(high), law.pdf(high)))

    theta = np.append(fit.coef, np.log(fit.scale))
    hessian = oracle.derivative(lambda t: oracle.derivative(by_cell, t, 1e-5).sum(1), theta, 1e-4)
    scores = oracle.derivative(by_cell, theta).T
    for expected in (fit.se, se):
        sums = pd.DataFrame(scores).groupby(data[unit].to_numpy()).sum().to_numpy()
        assert_allclose(
            np.linalg.norm(sums @ np.linalg.inv(hessian), axis=0)[:4], expected, rtol=1e-5
        )
        scores[np.isfinite(low) & (low < high), 4] *= -1


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("scales_away", [0, 40, -40])
def test_values_and_scores_far_into_the_tails(loss, scales_away):
    data = coarse_data(12)
    specified = model(data, "y1 + y2 + y3 + y4 ~ x", outcomes=KINDS, spread="x")
    estimate = specified.fit(0.8, starts=1, max_iter=1, **LOSSES[loss])._result.estimate
    theta, layout = estimate.theta.copy(), estimate.layout
    theta[layout.outcome_at[:-1]] += scales_away * np.exp(theta[layout.span("scales")])
    likelihood = estimate.objective().likelihood
    numerical = oracle.derivative(likelihood.by_unit, theta).T
    assert_allclose(likelihood.scores(theta), numerical, rtol=1e-6, atol=1e-4)

    fit, total = moved_to(estimate, theta), 0
    for name in fit.scale.index:
        rows = data.dropna(subset=name)
        mu, log_sigma = (
            c[name] @ [np.ones(len(rows)), rows["x"]] for c in (fit.coef, fit.spread_coef)
        )
        cells = zip(*oracle.bounds(rows[name], KINDS.get(name)), mu, np.exp(log_sigma), strict=True)
        total += sum(oracle.log_probability(*cell, fit.q, fit.c, fit.loss) for cell in cells)
    assert_allclose(fit.loglik, total, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@given(st.integers(0, 99), st.sampled_from(["normal", "discrete", "markov"]), st.floats(0.05, 0.95))
def test_scores_match_finite_differences_under_any_effects(seed, effects, q):
    options, sizes = (
        ({"markov": "1"}, {"states": 2})
        if effects == "markov"
        else ({"effects": effects}, {"k": 2})
    )
    specified = model(
        coarse_data(20, seed), "y1 + y2 + y3 ~ x", outcomes=KINDS, spread="x", **options
    )
    estimate = specified.fit(q, starts=1, max_iter=1, n_jobs=1, **sizes)._result.estimate
    likelihood = estimate.objective().likelihood
    theta = estimate.theta + np.random.default_rng(seed).normal(0, 0.1, estimate.n_params)
    numerical = oracle.derivative(likelihood.by_unit, theta).T
    assert_allclose(likelihood.scores(theta), numerical, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("grades", [1e3, 1e7])
@pytest.mark.parametrize("method", ["joint", "two-stage"])
@pytest.mark.parametrize("effects, k", [("discrete", 3), ("normal", 1)])
def test_a_finely_graded_score_gives_the_continuous_fit(data, effects, k, method, grades):
    data = data.assign(y1=(data["y1"] * grades).round())
    plain, score = (
        model(data, effects=effects, outcomes=kinds).fit(0.75, k, method=method, starts=5)
        for kinds in (None, {"y1": mq.Score()})
    )
    assert_allclose(score.loglik, plain.loglik, atol=2e-3)
    assert (np.abs(score.coef - plain.coef) < 0.01 * plain.se).all()
    assert_allclose(score.se, plain.se, rtol=0.02)


def test_the_second_stage_averages_over_each_cell():
    data = coarse_data(60).dropna(subset="y2")
    fit = model(data, "y2 ~ x", outcomes={"y2": mq.Count()}).fit(0.85, method="two-stage")
    first, x = fit.first_stage, np.array([np.ones(len(data)), data["x"]])
    mu, sigma = first.coef.to_numpy() @ x, np.exp(first.spread_coef.to_numpy() @ x)
    low, high = oracle.bounds(data["y2"], mq.Count())
    latent = np.linspace(np.maximum(low, np.minimum(mu, 0) - 15 * sigma), high, 1201)[1::2]
    p = special.softmax(oracle.log_density(latent - mu, sigma, 0.5, 1.345), axis=0)
    stacked = pd.DataFrame({"y": latent.ravel(), "x": np.tile(x[1], 600), "p": p.ravel()})
    plain = mq.Model("y ~ x", stacked.reset_index(), "index", weights="p").fit(0.85)
    assert_allclose([*fit.coef, *fit.scale], [*plain.coef, *plain.scale], atol=1e-3)


@pytest.mark.parametrize("loss", ["huber", "quantile"])
@pytest.mark.slow
def test_two_stages_recover_a_floored_scores_slope_with_honest_errors(loss):
    specified = model(
        short_panels.scores(500), "y1 ~ x + z", effects="normal", outcomes={"y1": mq.Score(0, 6)}
    )
    fit = specified.fit(0.9, method="two-stage", **LOSSES[loss])
    assert (
        abs(fit.coef["y1", "x"] - short_panels.true_slope(0.9, "normal", loss))
        < 3 * fit.se["y1", "x"]
    )
    assert_allclose(fit.se, fit.bootstrap(100).se, rtol=0.2)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_chain_of_scores_has_the_paths_of_its_values(loss):
    data = chain_data(60).assign(y1=lambda d: d["y1"].round().clip(-3, 2))
    specified = model(data, markov="1", outcomes={"y1": mq.Score(-3, 2)})
    fit = specified.fit(0.6, states=2, **LOSSES[loss])
    likeliest = fit.state_probabilities.idxmax(axis=1).unstack()
    assert fit.converged and (fit.state_paths == likeliest).mean(axis=None) > 0.95


def test_predictions_summaries_and_saving(tmp_path):
    data = coarse_data(150)
    fit = model(data, "y1 + y2 + y3 + y4 ~ x", outcomes=KINDS).fit(0.6, 3)
    new = pd.DataFrame({"x": [-50.0, 0.0, 50.0]})
    latent, observed = (fit.predict(new, interval=0.9, scale=s) for s in ("latent", "observed"))
    for end in ("estimate", "lower", "upper"):
        assert_allclose(observed["y1", end], latent["y1", end].clip(-2, 3))
        assert_allclose(observed["y2", end], (np.exp(latent["y2", end]) - 0.5).clip(0))
        assert_allclose(observed["y3", end], latent["y3", end].clip(-1, 2.5))
    assert_allclose(observed["y4"], latent["y4"])
    text = " ".join(str(fit.summary()).split())
    assert f"Count(); {(data['y2'].dropna() == 0).mean():.1%} at 0" in text and "log scale" in text
    assert len(fit.plot("residuals").axes) == 8
    fit.save(tmp_path / "fit.nc")
    for copy in (mq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert str(copy.summary()) == str(fit.summary())
    strangers = data.assign(id=-data["id"])
    assert_allclose(fit.predict(strangers, history=strangers), fit.predict(data))


@pytest.mark.parametrize("q", [0.1, 0.9])
def test_an_undeclared_score_locks_on_and_a_declared_one_does_not(q):
    data, formula = short_panels.child_like(), "y1 ~ x + girl"
    for k in (8, 5):  # more components than values, and fewer
        with pytest.warns(mq.FitWarning, match=r"locked on .*'y1'.*mq.Score\(0, 6\)"):
            locked = model(data, formula).fit(q, k)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.FitWarning)
        kinds = {"y1": mq.Score(0, 6)}
        declared = model(data, formula, outcomes=kinds).fit(q, 4)
        staged = model(data, formula, outcomes=kinds, effects="normal").fit(q, method="two-stage")
    assert locked.se["y1", "girl"] < 0.02 < 0.05 < declared.se["y1", "girl"]
    assert "locked" not in " ".join(declared.warnings) and declared.coef["y1", "girl"] < -0.05
    # Inside the floor the joint estimator finds a quarter of the true effect, and warns.
    for fit in [staged] if q == 0.1 else [staged, declared]:
        assert abs(fit.coef["y1", "girl"] + 0.5) < 0.35
    assert ("inside the floor of 'y1'" in " ".join(declared.warnings)) == (q == 0.1)


def test_normal_effects_lock_on_to_a_value_that_most_cells_have():
    specified = mq.Model("hospvis ~ age", mq.datasets.load("rwm5yr"), "id", effects="normal")
    with pytest.warns(mq.FitWarning, match="locked on"):
        specified.fit(0.1, method="two-stage")
    spread_out = model(short_panels.child_like(), "y1 ~ x + girl", effects="normal")
    assert not spread_out.fit(0.9, method="two-stage").warnings


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_scores_with_many_values_do_not_lock_on():
    star = mq.Model("read + math ~ yrs + cltype", mq.datasets.load("star"), "id")
    formula = "internalising + externalising ~ age + ale + sed + kessler + imd + male"
    cohort = mq.Model(formula, mq.datasets.simulate_mcs(), "child")
    for specified in (star, cohort):
        for q in (0.5, 0.9):
            assert "locked" not in " ".join(specified.fit(q, 10, starts=3).warnings)


@pytest.mark.parametrize(
    "kind, value, message",
    [
        (mq.Score(-2, 3), 4, "is 4 in row 7, which is outside the range"),
        (mq.Score(-2, 3), 1.5, "is 1.5 in row 7, which is not a whole number"),
        (mq.Censored(upper=3), 3.01, "in row 7, which is outside the range"),
        (mq.Count(), 1, r"is -\d in row \d+, which is outside"),
        ("scores", 1, "Did you mean 'score'"),
        ({"kind": "score", "lower": 0}, 1, "Did you mean 'low'"),
        (mq.Score, 1, r"must be mq.Score\(...\)"),
    ],
)
def test_bad_values_and_kinds(kind, value, message):
    data = coarse_data(30)
    data.loc[7, "y1"] = value
    with pytest.raises(mq.InputError, match=message):
        model(data, "y1 ~ x", outcomes={"y1": kind})


def test_bad_declarations(data):
    with pytest.raises(mq.InputError, match="only two values"):
        model(data, "z ~ x", outcomes={"z": mq.Score(0, 1)})
    with pytest.raises(mq.InputError, match="Unknown outcome 'x'"):
        model(data, outcomes={"x": mq.Count()})
    for make in (lambda: mq.Score(0.5), lambda: mq.Score(3, 3), mq.Censored):
        with pytest.raises(mq.InputError, match="whole number|below its second|needs a bound"):
            make()
