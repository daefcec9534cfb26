"""A formula means what pandas and the user mean."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.panel.data_warnings import wild
from tests.helpers import chain_data, model

LEVELS = ["low", "mid", "high"]


def table():
    data, rng = mq.datasets.simulate(60), np.random.default_rng(0)
    ordered = {
        n: pd.Categorical(rng.choice(LEVELS, 240), LEVELS, ordered=True) for n in ("edu", "mum")
    }
    smoker = rng.choice(["never", "ex-smoker", "daily", "a `b`"], 240)
    return data.assign(**ordered, smoker=smoker, **{"class": smoker, "my x": rng.normal(size=240)})


D = table()
NUMBERS = st.sampled_from([("x", D["x"]), ("`x`", D["x"]), ("`my x`", D["my x"]), ("w", D["w"])])
FLAGS = st.sampled_from(
    [
        ("edu >= 'mid'", D["edu"] >= "mid"),
        ("'high' > `edu`", D["edu"] < "high"),
        ("edu < mum", D["edu"] < D["mum"]),
        ("`smoker` == 'ex-smoker'", D["smoker"] == "ex-smoker"),
        ('`class` != "a `b`"', D["class"] != "a `b`"),
        ("smoker > 'e'", D["smoker"] > "e"),
    ]
).map(lambda term: (f"({term[0]})", term[1] * 1.0))
OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply}
EXPRESSIONS = st.recursive(
    NUMBERS | FLAGS,
    lambda inner: (
        st.tuples(inner, st.sampled_from(list(OPERATIONS)), inner).map(
            lambda t: (f"({t[0][0]} {t[1]} {t[2][0]})", OPERATIONS[t[1]](t[0][1], t[2][1]))
        )
        | inner.map(lambda term: (f"exp({term[0]} / 9)", np.exp(term[1] / 9)))
    ),
    max_leaves=4,
)


@settings(max_examples=100)
@given(EXPRESSIONS, st.booleans())
def test_random_formulas_give_the_columns_of_pandas(expression, crossed):
    text, values = expression
    if values.std() > 1e-6:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mq.FitWarning)
            specified = model(D, f"y1 ~ 0 + I({text})" + ":time" * crossed, random=None)
        assert_allclose(
            specified._panel.outcomes[0].x[:, 0], values * D["time"] ** crossed, atol=1e-12
        )


def test_an_order_is_kept_in_prediction_and_is_needed():
    fit = model(D, "y1 ~ I(edu >= 'mid')").fit()
    assert_allclose(
        fit.predict(pd.DataFrame({"edu": LEVELS}))["y1"], fit.coef.cumsum().iloc[[0, 1, 1]]
    )
    with pytest.raises(mq.InputError, match="'Mid' is none of"):
        model(D, "y1 ~ I(edu >= 'Mid')")
    with pytest.raises(mq.InputError, match="without an order"):
        model(D.assign(edu=D["edu"].cat.as_unordered()), "y1 ~ I(edu >= 'mid')")


def test_backticks_touch_nothing_else():
    assert list(model(D, "y1 ~ exp(`x`) + exp(x) + `w` + w").fit().coef["y1"].index[1:]) == [
        "exp(`x`)",
        "w",
    ]
    assert_allclose(model(D, "y1 ~ C(`class`)").fit().coef, model(D, "y1 ~ smoker").fit().coef)


@pytest.mark.parametrize(
    "formula, advice",
    [
        ("y1 ~ x + x**2", "I(x**2)"),
        ("y1 ~ x + x^2", "I(x**2)"),
        ("y1 ~ `my x`*`my x`", "I(`my x`**2)"),
        ("y1 - w ~ x", "I(y1 - w)"),
        ("y1 ~ x - w", "I(x - w)"),
    ],
)
def test_no_term_vanishes_in_silence(formula, advice):
    with pytest.warns(mq.FitWarning) as caught:
        fit = model(D, formula).fit()
    assert len(caught) == 1 and advice in str(caught[0].message) and advice in fit.warnings[0]


@pytest.mark.filterwarnings("error")
def test_the_algebra_of_terms_still_works():
    assert len(model(D, "y1 ~ (x + z + w)**10 - x:z:w - 1", random=None).fit().coef) == 6


@pytest.mark.parametrize(
    "keywords, plain",
    [
        ("C(edu, contrasts=contr.sum)", "C(edu, contr.sum)"),
        ("C(data=edu, contrasts=contr.treatment(base='mid'))", "C(edu, Treatment('mid'))"),
        ("bs(x=w, df=4) + center(data=x)", "bs(w, 4) + center(x)"),
        ("C(edu, contrasts=contr.poly)", "C(edu, Poly)"),
    ],
)
def test_keyword_forms(keywords, plain):
    assert_allclose(*(model(D, f"y1 ~ {terms}").fit().coef for terms in (keywords, plain)))


def test_a_declared_factor_is_one_from_any_frame():
    data = D[["id", "time", "y1"]].assign(
        kids=np.resize(["0", "1", "2", "0", "1", "2"] * 3 + ["3+"], 240)
    )
    dictionary = pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
    expected = model(data.astype({"kids": "category"}), "y1 ~ kids").fit().coef
    for frame, term in [
        (pl.from_pandas(data).with_columns(pl.col("kids").cast(pl.Categorical)), "kids"),
        (data.astype({"kids": dictionary}), "kids"),
        (data, "C(kids)"),
    ]:
        assert_allclose(model(frame, f"y1 ~ {term}").fit().coef, expected)
    assert len(expected) == 4


@pytest.mark.parametrize(
    "levels, message",
    [(["07", "11", "14"], "numbers as text"), (["London", "london", "Wales"], "only in case")],
)
def test_doubtful_factors(levels, message):
    with pytest.warns(mq.FitWarning, match=message):
        model(D.assign(g=np.resize(levels, 240)), "y1 ~ g")


def test_a_name_resolves_to_one_term():
    data = D.assign(myx=D["w"] ** 2)
    fit = model(
        data, "y1 ~ x * z + `my x` + myx + I(smoker == 'never')", mundlak=["x", "z : x"]
    ).fit()
    for text, term in [
        ("within( z:x )", "within(x:z)"),
        ("y1 : my x", "my x"),
        ("`myx`", "myx"),
        ('I(smoker=="never")', "I(smoker == 'never')"),
    ]:
        assert fit.test(text).table["estimate"].iloc[0] == fit.coef["y1", term]
    fit = model(D, ["y1 ~ x", "y2 ~ y1:x"]).fit()
    with pytest.raises(mq.InputError, match="can mean 'y1::x', 'y1:x'"):
        fit.test("y1:x")
    assert fit.test("y1::x").table["estimate"].iloc[0] == fit.coef["y1", "x"]


@pytest.mark.parametrize("term", ["x:z", "I(x ** 2)"])
def test_a_term_that_undoes_a_mundlak_split(term):
    with pytest.warns(mq.FitWarning, match="is not split") as caught:
        model(D, f"y1 ~ x + z + {term}", mundlak=["x"])
    assert f"Add {term!r} to mundlak=" in str(caught[0].message)
    said = model(D, f"y1 ~ x + z + {term}", mundlak=["x", term]).fit().warnings
    assert not any("is not split" in text for text in said)


def test_an_outcome_that_is_absent_at_the_first_wave():
    data = D.assign(y2=D["y2"].where(D["time"] > 1))
    fit = model(data, "y1 + y2 ~ C(time)").fit()
    assert list(fit.coef["y2"].index) == ["Intercept", "C(time)[3 vs 2]", "C(time)[4 vs 2]"]
    assert_allclose(fit.predict(), fit.fitted)
    with pytest.raises(mq.InputError, match="Unknown term"):
        fit.test("y1:C(time)[T.4] = y2:C(time)[T.4]")
    with pytest.raises(mq.InputError, match="cannot be compared"):
        fit.test("y1:Intercept = y2:Intercept")
    with pytest.raises(mq.InputError, match="does not know"):
        fit.predict(pd.DataFrame({"time": [9]}))
    assert (
        model(data, "y1 + y2 ~ C(time, Treatment(2))").fit().test("y1:Intercept = y2:Intercept").df
    )


def test_prediction_passes_over_unused_rows_beyond_a_spline():
    data = D.assign(y1=D["y1"].where(D["x"] < 2))
    fit = model(data, "y1 ~ bs(x, df=4)").fit(0.5, 2)
    assert_allclose(fit.predict(), fit.fitted)
    strangers = data.assign(id=-data["id"])
    assert_allclose(fit.predict(strangers, history=strangers), fit.fitted)
    with pytest.raises(mq.InputError, match="Cannot compute"):
        fit.predict(pd.DataFrame({"x": [99.0]}))


@pytest.mark.parametrize("code", [-9999, 999])
@pytest.mark.parametrize("count", [1, 5, 12, 150])
@pytest.mark.parametrize("column", ["y1", "x"])
def test_wild_values_however_many(column, count, code):
    data = D.assign(**{column: D[column].mask(D.index < count, code)})
    with pytest.warns(mq.FitWarning, match=f"of '{column}', (such as )?{code} in row 0"):
        model(data, "y1 ~ x").fit(0.25)


def test_wild_values_on_both_sides_and_tame_tails():
    rng = np.random.default_rng(0)
    assert wild(np.array([0, 1, 2, 3, 2, 1, -9999, 9999, 9998.0]), 3).sum() == 3
    for values in (rng.standard_t(3, 50_000), rng.poisson(0.5, 999), rng.lognormal(size=9999)):
        assert not wild(values, 3).any()


def test_levels_of_q_are_clean():
    for levels in (np.arange(0.1, 0.35, 0.1), np.array([0.1, 0.2, 0.3], dtype=np.float32)):
        assert list(model(D).search(levels, 1).table["q"]) == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: pd.to_datetime((1998 + t).astype(str)),
        lambda t: pd.to_datetime((1998 + t).astype(str)).dt.to_period("Y"),
        lambda t: t.map(lambda n: pd.Timestamp("2000-12-31") + pd.offsets.MonthEnd(n)),
        lambda t: (pd.Timestamp("2021-03-07") + pd.to_timedelta(7 * t, "D")).dt.tz_localize("CET"),
        lambda t: pd.to_timedelta(t, "h"),
    ],
)
def test_dates_give_the_waves_that_numbers_give(clock):
    data = chain_data().query("time != 3")
    future = data[:5].assign(time=6)
    by_number = model(data, markov="1").fit(states=2)
    by_date = model(data.assign(time=clock(data["time"])), markov="1").fit(states=2)
    assert_allclose(by_date.transitions, by_number.transitions)
    assert list(by_date.state_paths.columns) == list(clock(pd.Series([1, 2, 3, 4])))
    assert_allclose(
        by_date.predict(future.assign(time=clock(future["time"]))), by_number.predict(future)
    )


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y1 ~ " + "*".join(f"v{j}" for j in range(20)), "over 2,000 terms"),
        ("y1 ~ (" + "+".join(f"v{j}" for j in range(40)) + ")**30", "over 2,000 terms"),
        (
            "y1 ~ "
            + ":".join("(" + "+".join(f"v{j}_{i}" for j in range(30)) + ")" for i in range(6)),
            "over 2,000",
        ),
        ("y1 ~ " + "+".join(f"v{j}" for j in range(5000)), "too many terms"),
        (f"y1 ~ bs(x, knots={np.linspace(-1, 1, 500).tolist()})", "fewer knots"),
    ],
    ids=range(5),
)
def test_huge_formulas_are_refused(formula, message):
    with pytest.raises(mq.InputError, match=message):
        model(D, formula)


def test_huge_options_are_refused():
    for k in (range(1, 10**30), iter(range(1, 10**9))):
        with pytest.raises(mq.InputError, match="above the limit"):
            model(D).search(k=k)
    with pytest.raises(mq.InputError, match="Use fewer states"):
        model(D, markov="1").search(states=range(1, 90))
    with pytest.raises(mq.InputError, match="tune = 10,000,000,000 is above"):
        model(D).fit().sample(tune=10**10)
