import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mqbayes as mq
from mqbayes.cli import main
from tests import short_panels
from tests.helpers import model


def imputations(m=5):
    """Simulated: a third of the values of x are drawn anew for each."""
    data, rng = short_panels.clustered(20), np.random.default_rng(0)
    lost = rng.random(len(data)) < 1 / 3
    return [data.assign(x=data["x"] + lost * rng.normal(0, 0.5, len(data))) for _ in range(m)]


@pytest.mark.parametrize("errors", ["sandwich", "jackknife"])
def test_rubins_rules_by_hand(errors):
    cluster = "school" if errors == "jackknife" else None
    fits = [
        model(own, "y1 ~ x + z", cluster=cluster).fit(0.8, errors=errors) for own in imputations()
    ]
    pooled, coefs = mq.pool(fits), np.array([fit.coef for fit in fits])
    within, between = np.mean([fit.se**2 for fit in fits], axis=0), coefs.var(axis=0, ddof=1)
    total, r = within + 1.2 * between, 1.2 * between / within
    df = 4 * (1 + 1 / r) ** 2
    if cluster:
        df = 1 / (1 / df + 1 / (20 / 22 * 19 / (1 + r)))
    table = pooled.estimates()
    assert_allclose([pooled.coef, pooled.se, table["df"]], [coefs.mean(axis=0), np.sqrt(total), df])
    assert_allclose(table["fmi"], (r + 2 / (df + 3)) / (r + 1))
    assert_allclose(table["upper"], coefs.mean(axis=0) + stats.t(df).ppf(0.975) * np.sqrt(total))
    assert_allclose(pooled.test("z").pvalue, table["p"].iloc[2], rtol=1e-6)
    assert "missing information" in str(pooled.summary())


def test_a_joint_test_by_hand():
    fits = [model(own, "y1 ~ x + z").fit(0.8) for own in imputations()]
    gaps = np.array([fit.coef.iloc[1:] for fit in fits]) - [1.3, 0.5]
    precision = np.linalg.inv(np.mean([fit.cov().iloc[1:, 1:] for fit in fits], axis=0))
    r = 1.2 * np.trace(np.cov(gaps.T) @ precision) / 2
    d1 = gaps.mean(axis=0) @ precision @ gaps.mean(axis=0) / (2 * (1 + r))
    expected = stats.f(2, 4 + 4 * (1 + 0.75 / r) ** 2).sf(d1)
    assert_allclose(mq.pool(fits).test("x = 1.3, z = 0.5").pvalue, expected)


def test_identical_imputations_change_nothing(data):
    fit = model(data).fit(0.6, 3)
    pooled = mq.pool([fit, fit])
    assert_allclose(pooled.estimates().iloc[:, :6], fit.estimates())
    assert_allclose(pooled.test("z").pvalue, fit.test("z").pvalue)


def test_searches_level_by_level_and_from_a_stacked_file(tmp_path, capsys):
    tables = imputations(3)
    searches = [
        model(own, "y1 ~ x", effects="normal").search([0.5, 0.9], method="two-stage")
        for own in tables
    ]
    pooled = mq.pool(searches)
    assert_allclose(pooled.best(0.9).se, mq.pool(own.best(0.9) for own in searches).se)
    assert pooled.test("x").pvalue < 0.01

    stacked = pd.concat([tables[0].assign(x=np.nan), *tables], keys=range(4), names=[".imp"])
    stacked.reset_index(level=0).to_csv(tmp_path / "mice.csv", index=False)
    keys = (
        'data = "mice.csv"\nformula = "y1 ~ x"\nunit = "id"\ntime = "time"\nimputation = ".imp"\n'
    )
    (tmp_path / "a.toml").write_text(
        keys + 'q = [0.5, 0.9]\neffects = "normal"\nmethod = "two-stage"'
    )
    command = ["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)]
    assert main(command) == 0 and "3 imputations" in (tmp_path / "report.html").read_text()
    assert_allclose(
        pd.read_csv(tmp_path / "coefficients.csv")["se"], pooled.coefficients["se"], rtol=1e-5
    )
    stacked[:-5].reset_index(level=0).to_csv(tmp_path / "mice.csv", index=False)
    assert main(command) == 2 and "mi convert flong" in capsys.readouterr().err


def test_fits_that_do_not_match(data):
    fit = model(data).fit()
    for other, cause in [
        (model(data).fit(0.6), r"differ in q \(0.5 and 0.6\)"),
        (model(data, "y1 + y2 ~ x").fit(), "differ in formula"),
        (model(data[8:]).fit(), "differ in units"),
        (model(data).fit(errors="jackknife"), "differ in errors"),
        (model(data).search(k=1), "two or more fits"),
    ]:
        with pytest.raises(mq.InputError, match=cause):
            mq.pool([fit, other])
    with pytest.raises(mq.InputError, match="two or more fits"):
        mq.pool([fit])
    with pytest.warns(mq.FitWarning, match="learned anew"):
        mq.pool(model(own, "y1 ~ center(x)").fit() for own in imputations(2))
