"""Average slopes through transforms, for any skew and any units."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mqbayes as mq

Z, NOISE = np.random.default_rng(0).normal(size=(2, 400))
SLOPES = {
    "log": lambda x: 1 / x,
    "log1p": lambda x: 1 / (1 + x),
    "sqrt": lambda x: 0.5 / np.sqrt(x),
}
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def fit_of(formula, x, y, **options):
    return mq.Model(
        formula, pd.DataFrame({"id": np.arange(400) // 4, "x": x, "y": y}), "id", **options
    ).fit()


@pytest.mark.slow
@given(st.sampled_from(list(SLOPES)), st.floats(0.2, 3), st.integers(-4, 9))
def test_the_mean_slope_is_exact(name, skew, units):
    x = 10.0**units * np.exp(skew * Z) * (np.arange(400) % 3 > 0 if name == "log1p" else 1)
    fit = fit_of(f"y ~ {name}(x)", x, Z + NOISE)
    expected = fit.estimates().iloc[1][["estimate", "se"]] * SLOPES[name](x).mean()
    assert_allclose(fit.average_effect("x")[["estimate", "se"]].iloc[0], expected, rtol=1e-5)


@pytest.mark.parametrize("skew", [0.5, 2])
def test_on_the_observed_scale_of_a_count(skew):
    x = np.exp(skew * Z)
    fit = fit_of(
        "y ~ log(x)", x, np.floor(np.exp(3 + 0.3 * skew * Z + 0.3 * NOISE)), outcomes={"y": "count"}
    )
    a, b = fit.coef
    each = np.exp(a) * x ** (b - 1)
    gradient = np.array([np.mean(b * each), np.mean(each * (1 + b * np.log(x)))])
    row = fit.average_effect("x", scale="observed").iloc[0]
    assert_allclose(row["estimate"], np.mean(b * each), rtol=1e-5)
    assert_allclose(row["se"], np.sqrt(gradient @ fit.cov() @ gradient), rtol=1e-3)


@pytest.mark.parametrize("term", ["sqrt(x)", "I(x ** 0.9)", "I(1 + sqrt(x))"])
def test_an_infinite_slope_is_refused(term):
    fit = fit_of(f"y ~ {term}", np.exp(Z).round(), Z + NOISE)
    with pytest.raises(mq.InputError, match="infinite where it is 0"):
        fit.average_effect("x")
    assert fit.average_effect("x", at={"x": 1})["estimate"].iloc[0] > 0
    with pytest.raises(mq.InputError, match="from 1 to 1,000"):
        fit.average_prediction(at={"x": range(10**12)})
