import numpy as np
import pandas as pd
import polars as pl
import pytest

import mqbayes as mq
from tests.helpers import assert_same_fit, model


def put(data, column, value):
    data = data.astype({column: object if isinstance(value, str) else float})
    data.loc[5, column] = value
    return data


@pytest.mark.parametrize(
    "change, options, message",
    [
        (None, {"formula": "y1 ~ tiem"}, "Unknown column 'tiem'. Did you mean 'time'"),
        (None, {"unit": "ID"}, "Did you mean 'id'"),
        (lambda d: d.assign(y1=np.where(d.z, "a", "b")), {}, "'y1' is text"),
        (lambda d: d.assign(y2=4.0), {}, "'y2' is constant"),
        (lambda d: d.assign(y2=2 * d.x), {}, "'y2' is an exact function"),
        (lambda d: d.assign(y2=np.nan), {}, "'y2' is always missing"),
        (lambda d: put(d, "x", np.inf), {}, "'x' is infinite in row 5"),
        (lambda d: put(d, "y1", -np.inf), {}, "'y1' is infinite in row 5"),
        (None, {"formula": "log(y1) ~ x"}, r"'log\(y1\)' is undefined in row"),
        (None, {"formula": "y1 ~ log(z)"}, r"'log\(z\)' is infinite in row"),
        (lambda d: put(d, "id", np.nan), {}, "'id' is missing in row 5"),
        (lambda d: put(d, "id", " "), {}, "'id' is missing in row 5"),
        (lambda d: put(d, "x", "refused"), {}, r"'x' holds numbers, but also 'refused' \(row 5\)"),
        (lambda d: d.astype({"x": str}), {}, "numbers as text"),
        (lambda d: put(d, "time", 1), {}, "id = 2 has more than one row at time = 1"),
        (
            lambda d: d.assign(v=d.x - d.z),
            {"formula": "y1 ~ x + w + z + v"},
            "'v' is a combination of 'x', 'z'\\.",
        ),
        (lambda d: d.assign(z=0.1), {}, "'z' is a combination of 'Intercept'"),
        (lambda d: d.assign(z="a"), {}, "single level 'a'"),
        (None, {"mundlak": ["z"]}, "'z' never varies within"),
        (
            lambda d: d.dropna().groupby("id").filter(lambda g: len(g) == 4),
            {"formula": "y1 ~ time", "mundlak": "time"},
            "never varies between",
        ),
        (None, {"mundlak": ["xx"]}, "Did you mean 'x'"),
        (None, {"mundlak": ["x"], "mundlak_form": "occasion"}, "balanced"),
        (None, {"formula": "y1 ~ x + (1 + x | id)"}, 'unit="id", random="1 \\+ x"'),
        (None, {"formula": "y1 ~ x + (1 | id)"}, 'unit="id", random="1"'),
        (None, {"formula": "y1 ~ ."}, "Name them"),
        (lambda d: d.assign(Intercept=d.w), {"formula": "y1 ~ Intercept"}, "clashes"),
        (None, {"formula": "x + z"}, "needs outcomes"),
        (None, {"formula": "y1 ~ x +"}, "Cannot read the formula"),
        (None, {"formula": ["y1 ~ x", "y1 ~ z"]}, "more than one formula"),
        (None, {"membership": "x"}, "membership covariate 'x' varies within id = 1"),
        (None, {"membership": "w", "markov": "1"}, "needs random="),
        (None, {"markov": "1", "random": "1"}, "both random= and markov="),
        (None, {"markov": "1", "time": None}, "needs time="),
        (None, {"markov": "1", "time": "x"}, "waves that units share"),
        (lambda d: d.assign(time="w" + d.time.astype(str)), {"markov": "1"}, "order of 'time'"),
        (None, {"weights": "w"}, "not negative"),
        (None, {"weights": "time"}, "varies within"),
        (None, {"cluster": "time"}, "varies within"),
        (lambda d: d.iloc[:0], {}, "no rows"),
        (lambda d: d.to_numpy(), {}, "must be a pandas or Polars"),
        (lambda d: pd.concat([d, d.x], axis=1), {}, "more than one column named 'x'"),
    ],
)
def test_bad_models(data, change, options, message):
    with pytest.raises(mq.InputError, match=message):
        model(change(data) if change else data, **options)


@pytest.mark.parametrize(
    "options, message",
    [
        *[({"q": q}, "q must be .* between 0 and 1") for q in (0, 1, 75, np.nan, "0.5")],
        ({"q": [0.5]}, "use Model.search"),
        *[({"c": c}, "c must be a positive") for c in (0, -1, np.nan)],
        *[({"k": k}, "k must be a whole number") for k in (0, 2.5, True)],
        ({"k": 151}, "above the number of units, 150"),
        ({"k": 10**6}, "above the number of units"),
        ({"states": 2}, "needs markov="),
        ({"loss": "quantiles"}, "Did you mean 'quantile'"),
        ({"starts": 10**9}, "above the limit"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"priors": mq.Priors(terms={"y1:xx": (0, 1)})}, "Did you mean 'y1:x'"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(mq.InputError, match=message):
        model(data).fit(**options)


def test_problems_too_large_are_refused():
    n = 100_000
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(n) // 2, "y": rng.normal(size=n), "x": rng.normal(size=n)})
    data["f"] = "level " + data["id"].astype(str)
    for formula in ("y ~ f", "y ~ C(id)", "y ~ C(id % 100):C(id // 500)"):
        with pytest.raises(mq.InputError, match="the limit is 2,000"):
            mq.Model(formula, data, "id")
    with pytest.raises(mq.InputError, match="the limit is 2,000"):
        mq.Model("y ~ x", data, "id").fit(k=40_000)
    with pytest.raises(mq.InputError, match="above the limit"):
        mq.Model("y ~ x", data, "id").search(k=range(1, 10**12))


@pytest.mark.parametrize(
    "term",
    [
        "open({path!r}, 'w')",
        "I(open({path!r}, 'w'))",
        "{{open({path!r}, 'w').close()}}",
        "{{__import__('pathlib').Path({path!r}).touch()()}}",
        "np.save({path!r}, x)",
        "I(x.to_csv({path!r}))",
        "I([open({path!r}, 'w') for _ in x])",
        "center(x, _state=x)",
        "I(x.__class__)",
        "I('a' * 10 ** 12)",
        "I(x + 9 ** 9 ** 9 ** 9)",
        "bs(x, df=1000000000)",
        "(x + z + w) ** 1000000000",
        "np.log(x, x)",
    ],
)
def test_formulas_run_no_code(data, tmp_path, term):
    term = term.format(path=str(tmp_path / "made"))
    for options in ({"formula": f"y1 ~ {term}"}, {"formula": f"{term} ~ x"}, {"random": term}):
        with pytest.raises(mq.InputError):
            model(data, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"z": bool, "time": "int8", "id": "category"}),
        lambda d: d.assign(f=pd.Categorical(d.f, ["unused", "a", "b", "c"])),
        lambda d: d.set_axis([0] * len(d)),
        lambda d: d.set_index(["id", "time"]),
        lambda d: d.assign(time=pd.to_datetime((d.time + 2000).astype(str), format="%Y")),
        lambda d: d.assign(time=pd.PeriodIndex((d.time + 2000).astype(str), freq="Y")),
        pl.from_pandas,
        lambda d: pl.from_pandas(d).with_columns(pl.col("f").cast(pl.Enum(["a", "b", "c"]))).lazy(),
    ],
)
def test_forms_of_frames_that_just_work(data, change):
    data["f"] = np.array(["a", "b", "c", None])[
        np.minimum(data["id"] * data["time"] % 31, 30) // 10
    ]
    formula = "y1 + y2 ~ x + z + f"
    assert_same_fit(model(change(data), formula).fit(0.7), model(data, formula).fit(0.7))


def test_the_users_frame_is_neither_changed_nor_depended_on(data):
    before = data.copy(deep=True)
    specified = model(data, "y1 + y2 ~ center(x) + C(z)", mundlak=["x"])
    predicted = specified.fit(0.7, 2).predict(data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x", "y1"]] = 0.0
    pd.testing.assert_frame_equal(specified.fit(0.7, 2).predict(), predicted)
