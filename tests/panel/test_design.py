import formulaic
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests.helpers import model


def least_squares(columns, y):
    return np.linalg.lstsq(np.column_stack(columns).astype(float), y, rcond=None)[0]


@pytest.mark.parametrize(
    "formula",
    [
        "y1 ~ x * f + I(x ** 2)",
        "np.exp(y1 / 10) ~ bs(x, df=5) + C(time)",
        "y1 ~ poly(x, 3) + scale(w) + cr(time, df=3, constraints='center')",
        "y1 ~ C(f, contr.treatment('b')) + C(z, contr.sum):x + I(x > 0) + {x * w}",
        "`a_b & 5%` ~ (x + z + w) ** 2 + log(`my time`)",
    ],
)
def test_formulas_mean_what_they_mean_in_formulaic(formula):
    data = mq.datasets.simulate(100).assign(f=lambda d: np.array(list("abc"))[d["id"] % 3])
    data["a_b & 5%"], data["my time"] = data["y2"], data["time"]
    y, x = formulaic.model_matrix(formula, data)
    coef = model(data, formula).fit(c=np.inf).coef.droplevel(0)
    assert list(coef.index) == list(x.columns)
    assert_allclose(coef, least_squares([x], y.iloc[:, 0]), atol=1e-9)


def test_mundlak_means_run_over_the_rows_used_for_each_outcome(data):
    coef = model(data, mundlak=["x"]).fit(c=np.inf).coef
    for name in ("y1", "y2"):
        rows = data.dropna(subset=name)
        mean = rows.groupby("id")["x"].transform("mean")
        assert list(coef[name].index) == ["Intercept", "within(x)", "between(x)", "z"]
        assert_allclose(
            coef[name], least_squares([mean**0, rows.x - mean, mean, rows.z], rows[name])
        )


def test_sum_form_with_a_random_slope(data):
    rows = data.dropna(subset="y1")
    total = rows.groupby("id")["x"].transform("sum")
    coef = (
        model(data, "y1 ~ x + time", mundlak="x", mundlak_form="sum", random="1 + time")
        .fit(c=np.inf)
        .coef
    )
    assert list(coef["y1"].index) == ["Intercept", "x", "sum(x)", "time", "sum(x):time"]
    assert_allclose(
        coef, least_squares([total**0, rows.x, total, rows.time, total * rows.time], rows.y1)
    )
    names = model(data, "y1 ~ x + time", mundlak="x", random="1 + time").fit().coef["y1"].index
    assert names[-1] == "between(x):time"


def test_occasion_form():
    data = mq.datasets.simulate(80, 3).sample(frac=1, random_state=0)
    waves = data.pivot(index="id", columns="time", values="x").loc[data["id"]]
    coef = model(data, "y1 ~ x", mundlak=["x"], mundlak_form="occasion").fit(c=np.inf).coef["y1"]
    assert list(coef.index) == ["Intercept", "x", "at(x, 1)", "at(x, 2)", "at(x, 3)"]
    assert_allclose(coef, least_squares([data.x**0, data.x, waves], data.y1))


def test_a_missing_covariate_drops_the_row_only_where_it_is_used():
    data = mq.datasets.simulate(50)
    data.loc[:6, "w"], data.loc[[0, 20], "y2"] = np.nan, np.nan
    fit = model(data, ["y1 ~ x", "y2 ~ x + w"]).fit(0.5, 2)
    assert list(fit.fitted.count()) == [200, 192]
    assert "192 used, 2 missing, 6 dropped" in str(fit.summary())


def test_a_level_seen_only_where_an_outcome_is_missing(data):
    data["f"] = np.where(data["y1"].isna(), "c", np.where(data["z"], "a", "b"))
    coef = model(data, "y1 + y2 ~ f").fit().coef
    assert (len(coef["y1"]), len(coef["y2"])) == (2, 3)


def test_complete_cases(data):
    complete = data.dropna().groupby("id").size().eq(4).sum()
    assert model(data).complete_cases().fit().n_units == complete


def test_columns_may_share_names_with_transforms(data):
    named = model(data.assign(Sum=data["w"], exp=data["x"]), "y1 ~ Sum + exp(exp) + C(z, Sum)")
    assert_allclose(named.fit().coef, model(data, "y1 ~ w + np.exp(x) + C(z, Sum)").fit().coef)
