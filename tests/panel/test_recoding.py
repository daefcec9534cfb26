"""`random=` is coded as a formula of its own, and the fixed part keeps its coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq

GAUSSIAN = {"c": np.inf}


@pytest.fixture(scope="module")
def growth():
    """Simulated and balanced, so that a mixed model's fixed effects are those of least squares."""
    rng, unit, t = np.random.default_rng(0), np.repeat(np.arange(80), 6), np.tile(np.arange(6), 80)
    y = np.sqrt(t) + rng.normal(size=80)[unit] + 0.3 * rng.normal(size=80)[unit] * t
    data = pd.DataFrame({"id": unit, "t": t, "y": y + rng.normal(size=480), "odd": t % 2})
    return data.assign(g=np.where(t % 2, "b", "a"), even=1 - t % 2)


def normal(formula, data, random="1 + t"):
    return mq.Model(formula, data, "id", "t", random=random, effects="normal")


@pytest.mark.parametrize(
    "curve, same",
    [
        ("poly(t, 2)", "t + I(t**2)"),
        ("center(t)", "t"),
        ("bs(t, df=3)", "t + I(t**2) + I(t**3)"),
        ("C(t)", "t + I(t**2) + I(t**3) + I(t**4) + I(t**5)"),
    ],
)
def test_a_curve_with_a_random_slope(growth, curve, same):
    fit, other = (normal(f"y ~ {terms}", growth).fit(**GAUSSIAN) for terms in (curve, same))
    assert_allclose([fit.loglik, *fit.random_sd], [other.loglik, *other.random_sd], rtol=1e-6)
    plain = mq.Model(f"y ~ {curve}", growth, "id").fit(**GAUSSIAN)
    pd.testing.assert_frame_equal(fit.estimates(), plain.estimates(), rtol=1e-4, atol=1e-6)
    fit, other = (normal(f"y ~ {t}", growth).fit(0.8, method="two-stage") for t in (curve, same))
    assert_allclose(fit.predict(interval=0.9), other.predict(interval=0.9), rtol=1e-3, atol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(fit)).coef, fit.coef)
    theta, quantities = fit._result.estimate.theta, fit._result.estimate.quantities
    values = {name: q.value(quantities.view(theta)) for name, q in quantities.drawn.items()}
    assert_allclose(quantities(quantities.vector(values), "coef"), fit.coef)


def test_a_factor_without_an_intercept_has_an_effect_for_each_level(growth):
    fit = normal("y ~ g", growth, "0 + g").fit(**GAUSSIAN)
    other = normal("y ~ 0 + even + odd", growth, "0 + even + odd").fit(**GAUSSIAN)
    assert_allclose([fit.loglik, *fit.random_sd], [other.loglik, *other.random_sd], rtol=1e-6)
    assert list(fit.coef["y"].index) == ["Intercept", "g[T.b]"]
    assert list(fit.random_sd["y"].index) == ["g[a]", "g[b]"]
    assert_allclose(fit.coef.cumsum(), other.coef, rtol=1e-6)


def test_dummies_that_span_a_random_intercept(growth):
    fit = normal("y ~ 0 + even + odd", growth, "1").fit(0.8, method="two-stage")
    other = normal("y ~ g", growth, "1").fit(0.8, method="two-stage")
    assert_allclose(fit.coef, other.coef.cumsum(), rtol=1e-5)


def test_terms_that_the_user_wrote_twice_are_still_refused(growth):
    with pytest.raises(mq.InputError, match="collinear"):
        normal("y ~ t + poly(t, 2)", growth)


@pytest.mark.parametrize(
    "bars", ["(1|school/id)", "(1|school) + (1|id)", "(1|school) + (1|school:id)"]
)
def test_nested_groups_get_advice_that_works(growth, bars):
    with pytest.raises(mq.InputError, match='unit="id", cluster="school"'):
        mq.Model(f"y ~ t + {bars}", growth, "id")
