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
        model(imputed, "y1 ~ x + z", cluster=cluster).fit(0.8, errors=errors)
        for imputed in imputations()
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
    fits = [model(imputed, "y1 ~ x + z").fit(0.8) for imputed in imputations()]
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


def test_identical_imputations_change_little_with_few_clusters_and_several_restrictions():
    """Barnard and Rubin's degrees of freedom are a little below the complete data's."""
    rng, names = np.random.default_rng(0), list("abcdef")
    data = pd.DataFrame(rng.normal(size=(240, 7)), columns=[*names, "y"]).rename_axis("id")
    specified = mq.Model(
        f"y ~ {' + '.join(names)}", data.assign(g=data.index // 20), "id", cluster="g"
    )
    fit = specified.fit(errors="jackknife")
    for value in (0, 0.2):
        single, pooled = (
            f.test([f"{n} = {value}" for n in names]) for f in (fit, mq.pool([fit] * 5))
        )
        assert (single.denominator_df, round(pooled.denominator_df, 9)) == (6, round(6 * 7 / 9, 9))
        assert_allclose(pooled.pvalue, stats.f(6, 6 * 7 / 9).sf(stats.f(6, 6).isf(single.pvalue)))
        assert abs(pooled.pvalue - single.pvalue) < 0.03


def test_a_pooled_fit_does_what_a_fit_does(tmp_path):
    tables = [table.assign(y1=table["y1"].round().clip(0)) for table in imputations(3)]
    fits = [model(t, "y1 ~ x + z", outcomes={"y1": mq.Score(0)}).fit(0.8) for t in tables]
    pooled, rows = mq.pool(fits), pd.DataFrame({"x": [0.0, 1.0], "z": [0.0, -9.0]})
    columns, table = ["estimate", "se", "lower", "upper"], mq.pool(fits).estimates(0.9)
    assert_allclose(pooled.conf_int(0.9), table[["lower", "upper"]])
    assert_allclose(np.diag(pooled.cov()), pooled.se**2)
    assert_allclose(pooled.predict(rows, interval=0.9)["y1"].iloc[0], table[columns].iloc[0], 1e-6)
    assert_allclose(pooled.predict(rows, scale="observed")["y1"], [pooled.coef.iloc[0], 0])
    assert_allclose(pooled.predict(), sum(fit.predict() for fit in fits) / 3)
    assert_allclose(pooled.average_effect("x", level=0.9)[columns], table[columns][1:2], 1e-5)
    averaged = pooled.average_prediction(at={"x": 0, "z": 0}, level=0.9)
    assert_allclose(averaged[columns], table[columns][:1], 1e-6)
    assert mq.plot_averages(averaged).axes and pooled.plot().axes
    assert_allclose(pooled.estimates("scale")["estimate"], np.mean([fit.scale for fit in fits]))
    assert_allclose(pooled.__maketables_coef_table__["se"], pooled.se)
    with pytest.raises(mq.InputError, match="cannot be pooled"):
        pooled.estimates("masses")
    pooled.save(tmp_path / "pooled.nc")
    assert str(mq.load(tmp_path / "pooled.nc").summary()) == str(pooled.summary())


def test_a_subgroup_may_differ_between_imputations(data):
    fits = [model(data[data["id"] > first]).fit() for first in (10, 14)]
    assert_allclose(mq.pool(fits).coef, (fits[0].coef + fits[1].coef) / 2)
    assert f"{fits[1].n_units} to {fits[0].n_units} units" in str(mq.pool(fits).summary())


@pytest.mark.slow
def test_searches_level_by_level_and_from_a_stacked_file(tmp_path, capsys):
    tables = imputations(3)
    searches = [
        model(imputed, "y1 ~ x", effects="normal").search([0.5, 0.9], method="two-stage")
        for imputed in tables
    ]
    pooled = mq.pool(searches)
    assert_allclose(pooled.best(0.9).se, mq.pool(search.best(0.9) for search in searches).se)
    assert pooled.test("x").pvalue < 0.01
    assert_allclose(pooled.predict()[0.9], pooled.best(0.9).predict())
    assert_allclose(pooled.average_effect("x")["se"], pooled.coefficients["se"][1::2], rtol=1e-5)
    assert len(pooled.average_prediction()) == len(pooled.table_columns()) == 2
    pooled.save(tmp_path / "pooled.nc")
    assert_allclose(mq.load(tmp_path / "pooled.nc").best(0.9).se, pooled.best(0.9).se)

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
        (model(data.assign(id=-1 - data["id"])).fit(), "differ in units"),
        (model(data).fit(errors="jackknife"), "differ in errors"),
        (model(data).search(k=1), "two or more fits"),
    ]:
        with pytest.raises(mq.InputError, match=cause):
            mq.pool([fit, other])
    with pytest.raises(mq.InputError, match="two or more fits"):
        mq.pool([fit])
    with pytest.warns(mq.FitWarning, match="learned anew"):
        pooled = mq.pool(model(imputed, "y1 ~ center(x)").fit() for imputed in imputations(2))
    assert "learned anew" in pooled.warnings[0] and "learned anew" in str(pooled.summary())
