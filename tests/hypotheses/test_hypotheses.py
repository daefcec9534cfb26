import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mqbayes as mq
from tests.helpers import model


def test_statistic_is_the_quadratic_form(wage_fit):
    result = wage_fit.test(
        "2 * lwage:exper - hours:exper / 1000 = 0.1, lwage:within(union) = lwage:between(union)"
    )
    matrix = np.zeros((2, 16))
    matrix[0, [1, 9]], matrix[1, [3, 4]] = [2, -0.001], [1, -1]
    gap = matrix @ wage_fit.coef - [0.1, 0]
    statistic = gap @ np.linalg.solve(matrix @ wage_fit.cov().to_numpy() @ matrix.T, gap)
    assert_allclose(
        [result.statistic, result.df, result.pvalue], [statistic, 2, stats.chi2.sf(statistic, 2)]
    )
    assert_allclose(result.table["estimate"], gap)
    assert "df = 2" in repr(result)


def test_ways_to_write_one_hypothesis(wage_fit):
    mundlak = wage_fit.test("mundlak")
    for text in (
        "within(union) = between(union); within(married) - between(married)",
        ["within(union) == between(union)", "-(within(married)) = -between(married)"] * 2,
    ):
        assert_allclose(
            [wage_fit.test(text).statistic, wage_fit.test(text).df], [mundlak.statistic, 4]
        )
    assert_allclose(
        wage_fit.test("lwage:exper").pvalue, wage_fit.estimates().loc[("lwage", "exper"), "p"]
    )


def test_terms_with_awkward_names(data):
    data["f"] = np.array(["a", "b, c", "d=e+1"])[data["id"] % 3]
    fit = model(data, "y1 ~ x * z + f + I(x ** 2)").fit()
    for term in fit.coef["y1"].index:
        assert_allclose(fit.test(f"{term} = 0").table["estimate"], fit.coef["y1", term])


@pytest.mark.parametrize(
    "text, message",
    [
        ("lwage:expre = 0", "Did you mean 'lwage:exper'"),
        ("exper * educ = 0", "linear"),
        ("exper = 0, exper = 1", "contradict"),
        ("exper = exper", "says nothing"),
        ("", "Cannot read"),
    ],
)
def test_bad_hypotheses(wage_fit, text, message):
    with pytest.raises(mq.InputError, match=message):
        wage_fit.test(text)


@pytest.mark.slow
def test_joint_covariance_across_levels_agrees_with_the_bootstrap(wage_model):
    search = wage_model.search([0.5, 0.75], 1)
    stacked, resampled = search.test("educ"), search.bootstrap(400).test("educ")
    assert stacked.df == 2
    assert_allclose(
        stacked.table["estimate"],
        (search.best(0.75).coef - search.best(0.5).coef).xs("educ", level=1),
    )
    assert_allclose(stacked.table["se"], resampled.table["se"], rtol=3.5 / np.sqrt(800))


def rejections(count, **truth):
    """How often the Mundlak test, and the test between levels, reject at 5%."""
    pvalues = []
    for seed in range(count):
        data = mq.datasets.simulate(500, support=[(-3, -2), (3, 2)], seed=seed, **truth)
        search = model(data, mundlak=["x"]).search([0.5, 0.75], 2, starts=1, n_jobs=1)
        pvalues.append([search.best(0.75).test("mundlak").pvalue, search.test("z").pvalue])
    return (np.array(pvalues) < 0.05).sum(axis=0)


@pytest.mark.slow
def test_size_and_power():
    low, high = stats.binom.interval(0.998, 200, 0.05)
    assert all(low <= count <= high for count in rejections(200))
    assert (rejections(20, endogeneity=0.2, spread=0.7) >= 18).all()


def test_terms_on_different_baselines_are_refused_whatever_their_names(data):
    late = data.assign(y2=data["y2"].where(data["time"] > data["time"].min()))
    fit = mq.Model("y1 + y2 ~ C(time)", late, "id", "time").fit()
    (_, *of_y1), (_, *of_y2) = (fit.coef[name].index for name in ("y1", "y2"))
    for equation in (f"y1:{of_y1[-1]} = y2:{of_y2[-1]}", "y1:Intercept = y2:Intercept"):
        with pytest.raises(mq.InputError, match="cannot be compared"):
            fit.test(equation)
    assert fit.test(f"y1:{of_y1[-1]} - y1:{of_y1[0]} = y2:{of_y2[-1]}").pvalue > 0.01
    assert fit.test(f"y1:Intercept + y1:{of_y1[0]} = y2:Intercept").df == 1
