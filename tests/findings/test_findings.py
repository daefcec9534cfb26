import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mqbayes as mq
from mqbayes.hypotheses.simultaneous import critical_values
from tests.tail_panels import panel

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
LEVELS = [0.1, 0.5, 0.9]


def search(formula, data):
    return mq.Model(formula, data, "id", "time", random=None).search(LEVELS)


def patterns(result):
    return result.findings.set_index("term")["pattern"].to_dict()


@pytest.mark.parametrize("rho", [0, 0.7, 0.95])
@pytest.mark.slow
def test_the_critical_value_is_that_of_the_multivariate_normal(rho):
    cov = rho ** np.abs(np.subtract.outer(range(4), range(4)))
    law = stats.multivariate_normal(cov=cov, seed=0)
    exact = optimize.brentq(lambda z: law.cdf([z] * 4, lower_limit=[-z] * 4) - 0.95, 1.9, 3)
    found = critical_values(3 * np.linalg.cholesky(cov).T, np.full(4, np.inf), 0.95)
    assert_allclose(found, exact, rtol=0.01)


def test_a_band_at_one_level_is_the_pointwise_interval():
    fit = mq.Model("y1 ~ x", panel(40), "id", random=None).fit(0.8, errors="jackknife")
    assert_allclose(fit.band(0.9)[["lower", "upper"]], fit.conf_int(0.9), rtol=1e-9)


def test_each_pattern_has_its_truth():
    data, rng = panel(3000), np.random.default_rng(1)
    data = data.assign(**dict(zip("abc", rng.integers(0, 2, (3, len(data))), strict=True)))
    noise = rng.normal(size=len(data)) * (1 + data["a"]) * (1 - data["b"] / 2)
    found = search("y ~ x + a + b + c", data.assign(y=data["x"] + noise))
    assert patterns(found) == {"x": "shift", "a": "widens", "b": "narrows", "c": "none"}
    sentence = found.findings.set_index("term").loc["a", "sentence"]
    numbers = [float(n.replace("−", "-")) for n in re.findall(r"[+−]\d+\.\d+", sentence)]
    band = found.band().query("term == 'a' and q != 0.5")[["estimate", "lower", "upper"]]
    assert_allclose(numbers, band.to_numpy().ravel(), atol=0.005)
    assert not re.search("caus|effect", " ".join(found.findings["sentence"]))


def test_a_slope_that_is_flat_by_construction_is_called_assumed():
    unit = mq.Model("y1 ~ x + z", panel(200), "id", effects="normal").search(LEVELS, tail="unit")
    assert patterns(unit)["x"] == "assumed" != patterns(unit)["z"]


def test_a_factor_and_a_spline_are_each_one_term():
    data = panel(300).assign(group=lambda table: table["id"] % 4)
    found = search("y1 ~ C(group) + bs(x, df=4)", data)
    assert list(patterns(found)) == ["C(group)", "bs(x, df=4)"]
    fit = found.best(0.5)
    for name, count in (("C(group)", 3), ("bs(x, df=4)", 4)):
        at = [j for j, (_, term) in enumerate(fit.coef.index) if term.startswith(name)]
        values, cov = fit.coef.to_numpy()[at], fit.cov().to_numpy()[np.ix_(at, at)]
        assert fit.test(name).df == count
        assert_allclose(fit.test(name).statistic, values @ np.linalg.solve(cov, values))


def test_findings_do_not_depend_on_the_units_of_a_covariate():
    data = panel(300, widens="errors")
    small, large = (search("y1 ~ x + z", data.assign(x=data["x"] * k)) for k in (1, 1e4))
    assert patterns(small) == patterns(large)
    assert "an increase of 1,000 in x" in large.findings["sentence"][0]


def sentences(result):
    return result.findings.set_index("term")["sentence"].to_dict()


def quoted(sentence):
    """The first estimate in a sentence."""
    return float(re.search(r"[+−][\d.]+", sentence)[0].replace("−", "-"))


def test_a_term_in_an_interaction_is_quoted_inside_the_data():
    found = search("y1 ~ z * year", panel(300, 5).eval("year = 2015 + time"))
    expected = found.best(0.5).average_effect("z", at={"year": 2017})["estimate"].item()
    assert "where year is 2017" in sentences(found)["z"]
    assert quoted(sentences(found)["z"]) == pytest.approx(expected, abs=0.01)
    spline = search("y1 ~ z * bs(x, df=4)", panel(900))
    expected = spline.best(0.5).average_effect("z", at={"x": 1})["estimate"].item()
    assert quoted(sentences(spline)["z"]) == pytest.approx(expected, abs=0.01)


def test_visits_are_compared_with_the_first_whatever_their_names():
    data = panel(600, 2).assign(visit=lambda table: np.where(table["time"], "Post", "Pre"))
    data["y1"] += 2 * data["z"] * data["time"]
    named, numbered = (
        sentences(search("y1 ~ z * visit", data)),
        sentences(search("y1 ~ z * time", data)),
    )
    assert_allclose(list(map(quoted, named.values())), list(map(quoted, numbered.values())))
    assert "where visit is “Pre”" in named["z"] and "“Post” rather than “Pre”" in named["visit"]
    assert "averaged over visit" in sentences(search("y1 ~ z * C(visit, contr.sum)", data))["z"]


def test_an_arm_is_not_assumed_when_it_interacts_with_a_factor_of_time():
    data = panel(300, 4, widens="effects")
    unit = mq.Model("y1 ~ z * C(time)", data, "id", effects="normal").search(LEVELS, tail="unit")
    assert patterns(unit)["z"] == "widens" and unit.test("z").pvalue < 0.01
    assert "equality across the levels of q" in repr(unit.test("z"))


def test_the_largest_of_many_comparisons_is_the_largest_where_it_is_quoted():
    data = panel(1200).eval("group = id % 6")
    noise = np.random.default_rng(0).normal(size=len(data)) * np.where(data["group"] == 2, 5, 1)
    found = search(
        "y ~ C(group)", data.assign(y=noise - 5 * (data["group"] == 1) + 4 * (data["group"] == 2))
    )
    at_first = found.best(0.1).coef.iloc[1:]
    largest = at_first.iloc[at_first.abs().argmax()]
    assert quoted(sentences(found)["C(group)"]) == pytest.approx(largest, abs=0.05)


def test_a_curve_has_distinct_values_and_plain_years():
    data = panel(200, 5).eval("kpa = 101 + x / 3").eval("year = 2001 + time")
    of_pressure, of_year = sentences(search("y1 ~ bs(kpa, df=3) + poly(year, 2)", data)).values()
    assert "from 101.05 to 101.35" in of_pressure and "from 2001 to 2003" in of_year


@pytest.mark.slow
def test_the_overview_names_its_step_and_counts_only_the_checks_that_were_made(tmp_path):
    data = panel(150).eval("income = 40000 * x")
    search("y1 ~ z + income", data).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "income, per 10,000" in page and re.search(r"Of the \d checks that were made", page)
