"""Average effects and predictions, against calculations by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mqbayes as mq
from tests import short_panels
from tests.helpers import chain_data, model

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.fixture(scope="module")
def data():
    data = mq.datasets.simulate(400, endogeneity=0.5, seed=1)
    return data.assign(
        g=pd.Categorical.from_codes(data["id"] % 3, ["low", "mid", "high"]),
        male=data["id"] % 2,
        weight=1 + data["id"] % 4,
        y1=data["y1"] + 0.3 * data["x"] ** 2 + 0.4 * data["x"] * (data["id"] % 2),
    )


def by_hand(fit, factors):
    """A sum of coefficients, and its error."""
    a = pd.Series(factors).reindex(fit.coef["y1"].index, fill_value=0).to_numpy(float)
    return [a @ fit.coef["y1"], np.sqrt(a @ fit.cov().loc["y1", "y1"] @ a)]


def assert_row(row, expected):
    assert_allclose(row[["estimate", "se"]].to_numpy().ravel(), expected, rtol=1e-5)


def test_a_quadratic_and_an_interaction_with_weights(data):
    fit = model(data, "y1 ~ x * male + I(x**2)", weights="weight").fit(0.7, 3)
    square, mean = fit.coef["y1"].index[3], lambda d, n: np.average(d[n], weights=d["weight"])
    table = fit.average_effect("x", by="male")
    for male, rows in data.groupby("male"):
        hand = by_hand(fit, {"x": 1, square: 2 * mean(rows, "x"), "x:male": male})
        assert_row(table.loc["y1", male], hand)
    at_two = {"x": 1, square: 4, "x:male": mean(data, "male")}
    assert_row(fit.average_effect("x", at={"x": 2}), by_hand(fit, at_two))
    assert_row(fit.average_effect("male"), by_hand(fit, {"male": 1, "x:male": mean(data, "x")}))
    point = by_hand(fit, {"Intercept": 1, "x": 3, square: 9, "male": 1, "x:male": 3})
    assert_row(fit.average_prediction(at={"x": [1, 3], "male": 1}).loc["y1", 3, 1], point)


def test_a_spline_that_spans_the_cubics_is_the_cubic(data):
    spline, cubic = (
        model(data, f"y1 ~ {x}").fit(0.7, 3) for x in ("bs(x, df=3)", "x + I(x**2) + I(x**3)")
    )
    slopes = [0, 1, 2 * data["x"].mean(), 3 * (data["x"] ** 2).mean()]
    hand = by_hand(cubic, dict(zip(cubic.coef["y1"].index, slopes, strict=True)))
    assert_row(spline.average_effect("x"), hand)


def test_a_factor_whatever_its_coding(data):
    plain = model(data, "y1 ~ x * g").fit(0.7, 3)
    summed = model(data, "y1 ~ x * C(g, contr.sum)").fit(0.7, 3).average_effect("g")
    assert list(summed.index) == [("y1", "mid vs low"), ("y1", "high vs low")]
    hand = by_hand(plain, {"g[T.high]": 1, "x:g[T.high]": data["x"].mean()})
    assert_row(summed.iloc[1], hand)
    waves = model(data, "y1 ~ C(time)").fit()
    assert_allclose(waves.average_effect("time")["estimate"], waves.coef.iloc[1:])


@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_within_unless_between_is_asked_for(data, method):
    specified = model(data, ["y1 ~ x + z", "y2 ~ z"], mundlak=["x"], cluster="g")
    fit = specified.fit(0.7, 3, method=method, errors="jackknife", starts=3)
    for between, term in ((False, "within(x)"), (True, "between(x)")):
        table = fit.average_effect("x", between=between)
        assert list(table.index) == ["y1"]
        assert_allclose(table.iloc[0], fit.estimates().loc[("y1", term), table.columns], rtol=1e-5)


def test_a_chain_with_membership_and_random_slopes():
    data = chain_data().dropna()
    fit = model(data, "y1 ~ x", markov="1", random="0 + x", membership="w").fit(0.6, 2, states=2)
    strangers = fit.predict(data.drop(columns="id"))["y1"]
    assert_allclose(
        fit.average_prediction(by="time")["estimate"], strangers.groupby(data["time"]).mean()
    )
    moved = fit.predict(data.drop(columns="id").assign(w=data["w"] + 1e-6))["y1"]
    assert_allclose(
        fit.average_effect("w")["estimate"], (moved - strangers).mean() / 1e-6, rtol=1e-4
    )


@pytest.mark.parametrize("name, kind", [("scores", mq.Score(0, 6)), ("counts", mq.Count())])
def test_the_observed_scale_integrates_over_normal_effects(name, kind):
    data = getattr(short_panels, name)(200, "normal", 0)
    fit = mq.Model("y1 ~ x + z", data, "id", effects="normal", outcomes={"y1": kind}).fit(0.6)
    draws = fit.random_sd.iloc[0] * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)

    def mean(shift):
        latent = (fit.coef["y1"].to_numpy() @ [0 * data["x"] + 1, data["x"] + shift, data["z"]])[
            :, None
        ] + draws
        return (
            np.clip(latent, 0, 6).mean()
            if name == "scores"
            else np.maximum(np.exp(latent) - 0.5, 0).mean()
        )

    assert_allclose(fit.average_prediction(scale="observed")["estimate"], mean(0), rtol=1e-3)
    slope = (mean(1e-3) - mean(-1e-3)) / 2e-3
    assert_allclose(fit.average_effect("x", scale="observed")["estimate"], slope, rtol=1e-3)


@pytest.mark.parametrize("scale", ["latent", "observed"])
@pytest.mark.slow
def test_errors_agree_with_the_bootstrap(data, scale):
    coarse = data.assign(y1=data["y1"].round().clip(0, 6))
    specified = model(coarse, "y1 + y2 ~ bs(x, df=4) + x:male + g", outcomes={"y1": mq.Score(0, 6)})
    fit = specified.fit(0.6, 3, starts=3)
    resampled = fit.bootstrap(200)  # its errors have a relative error of 5%
    for table in (
        lambda f: f.average_effect("x", by="male", scale=scale),
        lambda f: f.average_effect("g", scale=scale),
        lambda f: f.average_prediction(scale=scale),
    ):
        assert_allclose(table(fit)["se"], table(resampled)["se"], rtol=0.2)


def test_a_search_and_its_figures(data):
    search = model(data, "y1 + y2 ~ x * g").search([0.25, 0.5, 0.75], 1)
    effects = search.average_effect("x", by="g")
    assert effects.index.names == ["q", "outcome", "g"]
    assert_allclose(effects.loc[0.75], search.best(0.75).average_effect("x", by="g"))
    first = mq.plot_averages(effects).axes[0].lines[0]
    assert_allclose(first.get_ydata(), effects["estimate"].xs(("y1", "low"), level=[1, 2]))
    for table in (search.best(0.5).average_prediction(), search.average_effect("g")):
        assert len(mq.plot_averages(table).axes) == 2


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("age", {}, "covariate 'age'"),
        ("y1", {}, "covariate 'y1'"),
        ("time", {}, "may jump"),
        ("x", {"between": True}, "mundlak="),
        ("x", {"by": "weight"}, "'weight' is not one"),
        ("x", {"at": {"g": "top"}}, "no level 'top'"),
        ("x", {"at": {"x": "old"}}, "'x' holds numbers"),
        ("x", {"at": {"z": []}}, "combinations"),
        ("x", {"at": {"g": "low"}, "by": "g"}, "both"),
        ("g", {"at": {"g": "low"}}, "compares its levels"),
    ],
)
def test_refusals(data, name, options, message):
    with pytest.raises(mq.InputError, match=message):
        model(data, "y1 ~ x + g + z + I(time > 1)").fit().average_effect(name, **options)


def test_all_pairs_have_tukeys_p_values_and_ratios_are_those_of_the_averages():
    from scipy import stats

    data = mq.datasets.simulate(300).assign(arm=lambda d: np.array(list("abc"))[d["id"] % 3])
    data["y"] = np.exp(data["y1"] / 10 + 0.05 * (data["arm"] == "b"))
    fit = mq.Model("y + log(y) ~ arm * time", data, "id", "time", random=None).fit(0.7)
    pairs = fit.average_effect("arm", at={"time": [1, 3]}, pairs="all").loc["y"]
    assert pairs.index.unique("contrast").tolist() == ["b vs a", "c vs a", "c vs b"]
    z = np.abs(
        np.random.default_rng(0).normal(size=(200_000, 3)) @ [[1, 1, 0], [-1, 0, 1], [0, -1, -1]]
    )
    simulated = [(z.max(axis=1) / 2**0.5 > t).mean() for t in abs(pairs["estimate"] / pairs["se"])]
    np.testing.assert_allclose(pairs["p"], simulated, atol=0.005)
    assert (pairs["p"] >= 2 * stats.norm.sf(abs(pairs["estimate"] / pairs["se"]))).all()
    means, ratios = (
        fit.average_prediction(at={"arm": ["a", "b"]})["estimate"],
        fit.average_effect("arm", scale="ratio"),
    )
    assert ratios["estimate"]["y", "b vs a"] == pytest.approx(means["y", "b"] / means["y", "a"])
    assert ratios["estimate"]["log(y)", "b vs a"] == pytest.approx(
        np.exp(means["log(y)"].diff().iloc[1])
    )
    table = fit.average_effect("arm", at={"time": [1, 3]}, pairs="all")
    ax = mq.plot_averages(table, labels={"time": "Month", "b": "new"}).axes[0]
    assert ax.get_xlabel() == "Month" and "new vs a" in ax.get_legend_handles_labels()[1][0]


def test_a_cube_root_inverts_and_no_cut_off_is_refused():
    data = mq.datasets.simulate(100).assign(y=lambda d: np.exp(d["y1"] / 5))
    model = mq.Model("I(y ** (1 / 3)) ~ x", data, "id", random=None)
    search = model.search(np.arange(1, 10) / 10, tail="population", loss="quantile")
    np.testing.assert_allclose(
        search.predict(data[:1], scale="original"), search.predict(data[:1]) ** 3
    )
    with pytest.raises(mq.InputError, match="Give a cut-off"):
        search.average_risk(above={})
