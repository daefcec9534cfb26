"""The four tails: what each estimates, its errors, and how it meets every other option."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mqbayes as mq
from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.rows import rows_of
from mqbayes.standard_errors.formulas.information import observed_information
from tests import oracle, short_panels, tail_panels
from tests.helpers import chain_data, model, slowly
from tests.short_panels import LOSSES

NEW, FORMULA = ["unit", "population", "next"], "y1 ~ x + z + time"
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def test_one_covariate_has_opposite_effects_in_two_tails():
    data = tail_panels.panel(4000, widens="opposite")
    found = model(data, FORMULA, effects="normal").search([0.1, 0.9], tail=["unit", "occasion"])
    known = {"unit": data["level"], "occasion": data.eval("y1 - level + z / 2")}
    for (tail, search), q in product(found.items(), (0.1, 0.9)):
        truth = model(data.assign(y1=known[tail]), FORMULA).fit(q).coef["y1", "z"]
        assert abs(search.best(q).coef["y1", "z"] - truth) < 0.1
    rises = {tail: search.test("z").table["z"].iloc[0] for tail, search in found.items()}
    assert rises["unit"] < -5 and rises["occasion"] > 5
    assert (
        found["unit"].best(0.1)._result.estimate.first
        is found["occasion"].best(0.9)._result.estimate.first
    )


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("errors", ["sandwich", "jackknife"])
def test_the_populations_tail_is_k_equal_to_one(data, loss, errors):
    options = {"mundlak": ["x"], "weights": "weight", "cluster": "school"}
    data = data.assign(weight=1 + data["id"] % 3, school=data["id"] // 3)
    fit = model(data, effects="normal", **options).fit(
        0.83, tail="population", errors=errors, **LOSSES[loss]
    )
    plain = model(data, **options).fit(
        0.83, errors="sandwich" if loss == "quantile" else errors, **LOSSES[loss]
    )
    assert_allclose([*fit.coef, *fit.scale], [*plain.coef, *plain.scale], rtol=1e-7)
    assert_allclose(fit.predict(), plain.predict(), rtol=1e-6)
    if loss != "quantile":
        assert_allclose(fit.se, plain.se, rtol=1e-4)


def test_the_quantile_sandwich_of_the_population_is_the_textbooks():
    data = short_panels.panel(4000, 1, outcomes=1).eval("y1 = b1 + x")
    fit = model(data, "y1 ~ x").fit(0.75, tail="population", loss="quantile")
    slope_se = (
        np.sqrt(0.75 * 0.25 / 4000)
        / stats.norm(0, 1.2).pdf(1.2 * stats.norm.ppf(0.75))
        / data["x"].std()
    )
    assert fit.replicates is None and abs(fit.se["y1", "x"] / slope_se - 1) < 0.12


@pytest.mark.parametrize("kind, unit", [(mq.Score(0, 6), 1), (mq.Count(), 0.5)])
@pytest.mark.slow
def test_the_population_of_a_latent_outcome(kind, unit):
    data = (short_panels.scores if unit == 1 else short_panels.counts)(1500)
    fit = model(data, "y1 ~ x + z", effects="normal", outcomes={"y1": kind}).fit(
        0.8, tail="population"
    )
    latent = model(short_panels.panel(1500), "y1 ~ x + z").fit(0.8)
    assert_allclose(fit.coef[1:], unit * latent.coef[1:], atol=0.05 * unit)


def test_random_spread_is_a_variance_for_each_group():
    data = tail_panels.panel(300, widens="effects")
    fit = model(data, "y1 ~ x + z", effects="normal", random_spread="z").fit(c=np.inf)
    y, x, z = data[["y1", "x", "z"]].to_numpy().T.reshape(3, 300, 3)

    def minus_loglik(point):
        residuals = y - point[0] - point[1] * x - point[2] * z
        laws = (
            stats.multivariate_normal(np.zeros(3), sd**2 + point[5] ** 2 * np.eye(3))
            for sd in point[3:5]
        )
        return -sum(law.logpdf(residuals[z[:, 0] == g]).sum() for g, law in enumerate(laws))

    best = optimize.minimize(minus_loglik, np.ones(6))
    assert_allclose([fit.loglik, *fit.coef], [-best.fun, *best.x[:3]], atol=1e-4)
    assert_allclose(np.exp(fit.random_spread_coef), best.x[4] / best.x[3], rtol=1e-4)
    assert_allclose(fit.random_sd**2, np.mean(best.x[3 + z[:, 0].astype(int)] ** 2), rtol=1e-4)
    assert fit.test("z", "random_spread_coef").pvalue < 0.01


def test_the_pass_and_its_probes_under_random_spread():
    data = chain_data(40).assign(z=lambda d: d["id"] % 2)
    options = {"random": "1 + x", "membership": "w", "spread": "x", "weights": "weight"}
    specified = model(
        data, "y1 ~ x + z", effects="normal", random_spread="z + between(x)", **options
    )
    result = specified.fit(0.7, 2, starts=1, priors="default")._result
    theta, objective = result.estimate.theta, result.estimate.objective()
    assert_allclose(
        objective(theta + 0.1)[1],
        oracle.derivative(lambda t: np.array([objective(t)[0]]), theta + 0.1).ravel(),
        atol=1e-5,
    )
    point = Arguments(specified._data, rows_of(specified._panel), theta)
    assert_allclose(
        observed_information(result.estimate.problem, point, 1),
        objective.information(theta),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"random_spread": "z"}, "needs effects='normal'"),
        ({"random_spread": "x", "effects": "normal"}, r"write between\(x\)"),
        ({"random_spread": "0 + z", "effects": "normal"}, "keep its intercept"),
        ({"random_spread": "log(between(x))", "effects": "normal"}, "not allowed"),
    ],
)
def test_refusals_of_random_spread(data, options, message):
    with pytest.raises(mq.InputError, match=message):
        model(data, **options)


EFFECTS = {
    "normal": ({"effects": "normal", "mundlak": ["x"]}, {}),
    "discrete": ({"mundlak": ["x"]}, {"k": 2, "starts": 4}),
    "chain": ({"markov": "1"}, {"states": 2, "starts": 4}),
}


@pytest.mark.parametrize(
    "effects, tail, kind",
    [
        *product(["normal"], NEW, [None]),
        *slowly(*product(["discrete", "chain"], NEW, [None])),
        ("normal", "next", "score"),
        ("discrete", "population", "score"),
    ],
)
def test_the_sandwich_is_the_derivative_in_a_units_weight(effects, tail, kind, monkeypatch):
    data, (options, sizes) = chain_data(80), EFFECTS[effects]
    data = data.assign(y1=data["y1"].round()) if kind else data

    def fit(change):
        weighted = data.assign(weight=data["weight"] * (1 + change * (data["id"] == 17)))
        specified = model(
            weighted, weights="weight", spread="x", outcomes=kind and {"y1": kind}, **options
        )
        return specified.fit(0.8, tail=tail, **sizes)

    result = fit(0)._result
    estimate = result.estimate
    if tail == "next":  # the distribution of own spreads defines two columns, and so stays
        monkeypatch.setattr(
            "mqbayes.tails.next.estimated_masses", lambda _, h, __: estimate.tail.history[h].masses
        )
    slopes = oracle.derivative(lambda theta: estimate.quantities(theta, "coef"), estimate.theta)
    influence = (result.influence() @ slopes)[estimate.panel.ids.get_loc(17)]
    numerical = (fit(1e-4).coef - fit(-1e-4).coef) / 2e-4
    assert_allclose(influence, numerical, atol=0.01 * np.abs(numerical).max())


DESIGNS = [
    ({}, {"loss": "quantile"}),
    ({"weights": "weight", "cluster": "school", "strata": "region"}, {"c": np.inf}),
    ({"cluster": "school"}, {"errors": "jackknife"}),
    ({}, {"scale": "mad"}),
    ({"outcomes": {"y1": mq.Score(-4, 4), "y2": mq.Count("weight")}}, {}),
]


@pytest.mark.parametrize("design", range(len(DESIGNS)))
@pytest.mark.parametrize("effects", ["normal", *slowly("discrete", "chain")])
def test_every_tail_meets_every_option(effects, design, tmp_path):
    (options, sizes), (more, arguments) = EFFECTS[effects], DESIGNS[design]
    data = chain_data(100).eval("school = id // 2").eval("region = school % 3")
    if "outcomes" in more:
        data = data.assign(y1=data["y1"].round().clip(-4, 4), y2=np.floor(np.exp(data["y2"] / 2)))
    found = model(data, **options, **more).search(
        [0.5, 0.8], tail=NEW, **{"k": 1} | sizes, **arguments
    )
    found.save(tmp_path / "tails.nc")
    for tail, search in mq.load(tmp_path / "tails.nc").items():
        fit = search.best(0.8)
        if (effects, tail, arguments.get("scale")) == ("chain", "unit", "mad"):
            assert "scale collapsed on tied values" in fit.warnings[-1]  # most share one state
            continue
        fit = fit if fit._result.estimate.has_sandwich else fit.bootstrap(5)
        assert_allclose(fit.coef, found[tail].best(0.8).coef, rtol=1e-9)
        assert fit.tail == tail and (fit.se > 0).all() and fit.test("y1:z = y2:z").df == 1
        effect = fit.average_effect("z", scale="observed")
        assert (effect["se"] > 0).all() and effect.attrs["tail"] in str(fit.summary())
        assert_allclose(fit.predict(data).where(fit.fitted.notna()), fit.fitted)
        assert fit.replicates is not None or np.isfinite(search.test("z").pvalue)


@pytest.mark.slow
def test_pooling_bootstrap_and_draws():
    data = tail_panels.panel(200)
    each = [
        model(data.eval(f"x = x + {m} * z / 9"), FORMULA, effects="normal").fit(0.8, tail=NEW)
        for m in (0, 1)
    ]
    for tail, fit in pickle.loads(pickle.dumps(each[0])).items():
        pooled = mq.pool(found[tail] for found in each)
        assert_allclose(pooled.predict(), (fit.predict() + each[1][tail].predict()) / 2)
        table = fit.compare(fit.sample(60, chains=1))
        assert_allclose(table["posterior_sd"], table["se"], rtol=0.4)
        assert_allclose(table["calibrated_sd"], table["se"], rtol=1e-4)
    with pytest.raises(mq.InputError, match="differ in tail"):
        mq.pool([each[0]["unit"], each[1]["population"]])
    assert "units' lasting levels" in str(each[0].summary()) and len(each[0].plot().axes) == 3


def test_refusals(data):
    for options, arguments, message in [
        ({}, {"tail": "units"}, "Did you mean 'unit'"),
        ({}, {"tail": "unit"}, "effects='normal', or a larger k"),
        ({}, {"tail": "next", "method": "joint"}, "only the occasion's tail"),
        ({"time": None}, {"tail": "next"}, "needs time="),
    ]:
        with pytest.raises(mq.InputError, match=message):
            model(data, **options).fit(**arguments)
