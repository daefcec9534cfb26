"""Weights for dropout, their share in the errors, and sensitivity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import mqbayes as mq
from mqbayes.cli import main
from mqbayes.panel.dropout import attrition, learning
from tests import oracle, tail_panels
from tests.helpers import model

FORMULA = "y1 ~ x + z + time"
ESTIMATORS = [
    {},
    {"method": "two-stage"},
    {"tail": "unit"},
    {"tail": "population"},
    {"tail": "next"},
]
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def weighted(data, delta=0.0, terms=None, formula=FORMULA, **options):
    return model(data, formula, effects="normal", dropout=mq.Dropout(terms, delta), **options)


@pytest.fixture(scope="module")
def thinned():
    return tail_panels.with_dropout(tail_panels.panel(300), last=0.7).eval("weight = 1 + id % 2")


def test_the_weights_by_hand(thinned):
    wide = thinned.pivot(index="id", columns="time", values="y1")
    weights = pd.Series(1.0, range(300))
    by_row = [weights]
    for t in (1, 2):
        stays, leaves = wide[t].notna(), wide[t - 1].notna() & wide[t].isna()
        h = np.column_stack([np.ones(300), wide[t - 1]])

        def odds(alpha, t=t, h=h):
            return np.exp(h @ alpha + 0.4 * wide[t] / thinned["y1"].std())

        alpha = optimize.fsolve(
            lambda a, h=h, s=stays, out=leaves: odds(a)[s] @ h[s] - h[out].sum(axis=0), [-1, 0]
        )
        by_row.append(by_row[-1] * (1 + odds(alpha)))
    by_hand = thinned.assign(w=np.array(by_row)[thinned["time"], thinned["id"]], row=thinned.index)
    specified = weighted(thinned, 0.4, "1")
    assert_allclose(
        specified.fit(0.8, tail="population").coef,
        mq.Model(FORMULA, by_hand, "row", weights="w").fit(0.8).coef,
        rtol=1e-6,
    )
    stayers = thinned.assign(w=by_row[2].fillna(0)[thinned["id"]].to_numpy())
    assert_allclose(
        specified.fit(0.8).coef,
        model(stayers, FORMULA, effects="normal", weights="w").fit(0.8).coef,
        rtol=1e-6,
    )
    assert f"{wide[1].isna().sum()}" in str(specified.fit().summary().tables[-1].rows[0][1])


@pytest.mark.parametrize("last, current", [(1, 0), (0, 1)])
def test_the_true_delta_restores_the_trend(last, current):
    whole = tail_panels.panel(8000)
    data = tail_panels.with_dropout(whole, last, current)
    delta = current * data["y1"].std() / whole["y1"].std()
    truth, naive = (model(d, FORMULA).fit(0.9).coef["y1", "time"] for d in (whole, data))
    fit = weighted(data, delta).fit(0.9, tail="population")
    assert (
        truth - naive > 0.1
        and abs(fit.coef["y1", "time"] - truth) < 2.5 * fit.se["y1", "time"] < 0.15
    )


@pytest.mark.parametrize("arguments", ESTIMATORS)
def test_without_dropout_nothing_changes(arguments):
    data = tail_panels.panel(100)
    plain = model(data, FORMULA, effects="normal").fit(0.8, **arguments)
    assert_allclose(
        weighted(data, 0.5).fit(0.8, **arguments).estimates(), plain.estimates(), rtol=1e-9
    )


@pytest.mark.parametrize("arguments", ESTIMATORS)
def test_the_sandwich_is_the_derivative_in_a_units_weight_even_a_leavers(
    thinned, arguments, tmp_path, monkeypatch
):
    """The SD in which delta is measured is part of the assumption, and so is held fixed."""
    monkeypatch.setattr(learning, "_mean_and_sd", lambda rows: (rows.y.mean(), rows.y.std()))
    monkeypatch.setattr(attrition, "_MOST_LEVERAGE", 0.0)  # that correction has its own tests

    def fit(unit, change):
        data = thinned.assign(weight=thinned["weight"] * (1 + change * (thinned["id"] == unit)))
        return weighted(data, 0.3, weights="weight").fit(0.8, **arguments)

    result, counts = fit(0, 0)._result, thinned.groupby("id").size()
    estimate = result.estimate
    influence = result.influence() @ oracle.derivative(
        lambda t: estimate.quantities(t, "coef"), estimate.theta
    )
    for unit in (counts.idxmin(), counts.idxmax()):
        numerical = (fit(unit, 1e-4).coef - fit(unit, -1e-4).coef) / 2e-4
        assert_allclose(influence[unit], numerical, atol=0.01 * np.abs(numerical).max())
    mq.Fit(result).save(tmp_path / "fit.nc")
    assert str(mq.load(tmp_path / "fit.nc").summary()) == str(mq.Fit(result).summary())


@pytest.mark.slow
@pytest.mark.parametrize("tail", ["occasion", "population"])
def test_the_bootstrap_and_the_jackknife_refit_the_weights(thinned, tail):
    specified = weighted(thinned.eval("school = id // 2"), cluster="school")
    fit = specified.fit(0.5, tail=tail, c=np.inf)
    assert_allclose(fit.bootstrap(150).se, fit.se, rtol=0.2)
    assert_allclose(
        specified.fit(0.5, tail=tail, c=np.inf, errors="jackknife").se, fit.se, rtol=0.15
    )


@pytest.mark.parametrize(("arguments", "tips"), [({}, False), ({"tail": "population"}, True)])
def test_sensitivity_is_a_refit_at_each_delta(thinned, arguments, tips):
    fit = model(thinned, FORMULA, effects="normal").fit(0.8, **arguments)
    table = fit.sensitivity([0, -2, -1, 1])
    afresh = weighted(thinned, 1).fit(0.8, **arguments)  # its nodes lie a little differently
    assert ((table.loc[1.0, "estimate"] - afresh.coef).abs() < 0.02 * afresh.se).all()
    assert_allclose(table.loc[1.0, "se"], afresh.se, rtol=0.02)
    trend = table.xs(("y1", "time"), level=["outcome", "term"])
    assert trend["estimate"].is_monotonic_increasing and table["tipping"][:, "y1", "x"].isna().all()
    if tips:
        assert abs(np.interp(trend["tipping"].iloc[0], trend.index, trend["lower"])) < 1e-12
    else:
        assert trend["tipping"].isna().all() and (trend["lower"] > 0).all()
    assert len(fit.plot("sensitivity", table).axes) == 3


@pytest.mark.slow
def test_in_a_spec(thinned, tmp_path):
    thinned.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "a.toml").write_text(
        f'data = "data.csv"\nformula = "{FORMULA}"\nunit = "id"\ntime = "time"\n'
        'effects = "normal"\n'
        'tail = ["population", "unit"]\ndropout = { terms = "z", delta = 0.5 }\n'
        "sensitivity = [0, 0.5]"
    )
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)]) == 0
    expected = weighted(thinned, 0.5, "z").fit(tail="population").coef
    assert_allclose(pd.read_csv(tmp_path / "sensitivity.csv")["estimate"][4:], expected, rtol=1e-6)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Checks") < page.index("Whose tail?") < page.index("Sensitivity to dropout")


def test_designs_that_weights_cannot_mend(thinned):
    whole = tail_panels.panel(300)
    for data, message in [
        (thinned.assign(time=thinned["time"] + thinned["x"] / 3), "waves that units share"),
        (whole.query("time == 0 or z == 0"), "'z' predicts leaving perfectly"),
        (whole.query("id < 30 and (time < 2 or id < 4)"), "too few stay"),
    ]:
        with pytest.raises(mq.InputError, match=message):
            weighted(data)
    with pytest.raises(mq.InputError, match="needs time="):
        weighted(thinned, time=None)
    with pytest.raises(mq.InputError, match="outcome in delta"):
        weighted(thinned, {"y": 1})
    with pytest.warns(mq.FitWarning, match="extreme.*No weight is trimmed"):
        weighted(whole.query("time < 2 or id < 31"))
    with pytest.warns(mq.FitWarning, match="Only 1 unit"):
        weighted(whole.drop(whole.query("time == 1")["y1"].idxmax() + 1))
    spared = weighted(thinned.pipe(lambda d: pd.concat([d[d["z"] == 0], whole[whole["z"] == 1]])))
    panel = spared._panel
    assert_allclose(
        panel.weights[panel.ids.isin(whole["id"][whole["z"] == 1])], panel.weights.min(), rtol=1e-6
    )
