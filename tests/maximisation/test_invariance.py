import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import assert_same_fit, model


def fitted(data, formula="y1 + y2 ~ x + z", q=0.8, **options):
    return model(data, formula, mundlak=["x"]).fit(q, 3, **options)


@pytest.mark.parametrize(
    "rename", [lambda i: f"u{(i * 37) % 151}", lambda i: (i % 7, -i), lambda i: -i / 3]
)
def test_row_order_and_ids_do_not_matter(data, rename):
    other = data.sample(frac=1, random_state=0).assign(id=lambda d: d["id"].map(rename))
    a, b = fitted(data), fitted(other)
    assert_same_fit(a, b)
    assert_allclose(
        b.membership.loc[[rename(i) for i in a.membership.index]], a.membership, atol=1e-7
    )


@pytest.mark.parametrize(
    "factor, shift", [(1e-6, 0), (1e6, 0), (1, 1e6), (1e6, -1e6), (1e-6, 1e-6)]
)
def test_units_of_columns_change_only_units(data, factor, shift):
    base = fitted(data)
    slopes = [("y1", "within(x)"), ("y1", "between(x)")]
    covariate = fitted(data.assign(x=data["x"] * factor + shift))
    assert_allclose(covariate.loglik, base.loglik, rtol=1e-9)
    assert_allclose(covariate.coef[slopes] * factor, base.coef[slopes], rtol=1e-6)
    assert_allclose(covariate.se[slopes] * factor, base.se[slopes], rtol=1e-6)

    outcome = fitted(data.assign(y1=data["y1"] * factor + shift))
    assert_allclose(outcome.loglik + data["y1"].count() * np.log(factor), base.loglik, rtol=1e-9)
    assert_allclose((outcome.support["y1"] - shift) / factor, base.support["y1"], rtol=1e-6)
    assert_allclose(outcome.se["y1"] / factor, base.se["y1"], rtol=1e-5)
    assert_allclose(outcome.estimates("masses"), base.estimates("masses"), rtol=1e-5, atol=1e-12)


def test_a_raw_calendar_year_and_its_square(data):
    formula, square = "y1 + y2 ~ x + year + I(year ** 2)", ("y1", "I(year ** 2)")
    raw, centred = (
        fitted(data.assign(year=(data["time"] + s).astype("int16")), formula) for s in (2000, 0)
    )
    assert_allclose(raw.loglik, centred.loglik, rtol=1e-10)
    assert_allclose(raw.estimates().loc[square], centred.estimates().loc[square], rtol=1e-5)
    assert_allclose(raw.predict(interval=0.9), centred.predict(interval=0.9), atol=1e-5)


@pytest.mark.parametrize("loss", ["huber", "quantile"])
def test_negating_the_outcomes_mirrors_q(data, loss):
    a = fitted(data, loss=loss)
    b = fitted(data.assign(y1=-data["y1"], y2=-data["y2"]), q=0.2, loss=loss)
    assert_allclose(a.loglik, b.loglik, rtol=1e-9)
    assert_allclose(a.coef, -b.coef, atol=1e-5)
    assert_allclose(a.masses, b.masses[::-1], atol=1e-5)
