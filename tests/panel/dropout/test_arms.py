"""Groups that leave differently, and units that leave at once. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from mqbayes.cli import main
from tests import tail_panels

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.fixture(scope="module")
def trial():
    return tail_panels.trial(3000)


def fitted(data, dropout, tail="population", formula="y ~ arm * time"):
    return mq.Model(formula, data, "id", "time", effects="normal", dropout=dropout).fit(
        0.75, tail=tail
    )


def test_the_default_terms_let_arms_leave_differently(trial):
    default, common = (fitted(trial, mq.Dropout(terms)) for terms in (None, "arm"))
    effect = "y", "arm:time"
    assert abs(default.coef[effect]) < 2.5 * default.se[effect]
    assert abs(common.coef[effect]) > 4 * common.se[effect]


def test_the_weights_restore_each_arm_at_each_wave(trial):
    weights = fitted(trial, mq.Dropout()).dropout_weights
    assert weights.index.equals(trial.index)
    assert_allclose(weights.groupby([trial["arm"], trial["time"]]).sum(), 1500, rtol=0.03)
    assert (weights[trial["time"] == 0] == 1).all()
    with pytest.raises(mq.InputError, match="dropout="):
        _ = fitted(trial, None).dropout_weights


def test_delta_in_one_arm(trial):
    fit = fitted(trial, mq.Dropout())
    tilted = fitted(trial, mq.Dropout(delta=0.5, among="arm == 1"))
    assert_allclose(tilted.coef["y", "time"], fit.coef["y", "time"], atol=2e-3)
    assert tilted.coef["y", "arm:time"] > fit.coef["y", "arm:time"] + 0.03
    assert "where arm == 1" in str(tilted.summary())
    table = fit.sensitivity([0.5], among="arm == 1")
    assert_allclose(table["estimate"].to_numpy()[-4:], tilted.coef, atol=1e-6)
    for among in ("arm == 7", "time + 2"):
        with pytest.raises(mq.InputError, match="must be a condition"):
            fitted(trial, mq.Dropout(delta=0.5, among=among))


@pytest.mark.slow
def test_only_the_named_tails_are_weighted(trial, tmp_path):
    tails = fitted(trial, mq.Dropout(tails=["population"]), ["unit", "population"])
    tails.save(tmp_path / "tails.nc")
    for found in (tails, mq.load(tmp_path / "tails.nc")):
        assert_allclose(found["unit"].se, fitted(trial, None, "unit").se, rtol=1e-4)
        assert_allclose(found["population"].coef, fitted(trial, mq.Dropout()).coef, atol=1e-6)
    with pytest.raises(mq.InputError, match="population"):
        fitted(trial, mq.Dropout(tails=["populaton"]))


@pytest.mark.slow
def test_in_a_spec_with_serial_correlation(tmp_path):
    data = tail_panels.trial(400)
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "a.toml").write_text(
        'data = "data.csv"\nformula = "y ~ arm * time"\nunit = "id"\ntime = "time"\nq = 0.75\n'
        'effects = "normal"\nserial = true\ntail = ["population", "unit"]\n'
        'dropout = { delta = 0.5, among = "arm == 1", tails = ["population"] }'
    )
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)]) == 0
    expected = fitted(data, mq.Dropout(delta=0.5, among="arm == 1")).coef
    assert_allclose(pd.read_csv(tmp_path / "coefficients.csv")["estimate"], expected, atol=1e-6)
    assert "serial correlation, y" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("tail", ["population", "unit"])
def test_units_that_leave_before_their_first_outcome(tail):
    rng, n = np.random.default_rng(0), 4000
    units = pd.DataFrame({"arm": rng.integers(0, 2, n), "severity": rng.normal(size=n)})
    units["leaves"] = rng.logistic(size=n) < units["arm"] * units["severity"] - 1
    data = units.rename_axis("id").reset_index().merge(pd.Series(range(3), name="time"), "cross")
    data["y"] = data["arm"] / 2 + data["severity"] + rng.normal(size=len(data)) / 2
    seen = data.assign(y=data["y"].mask(data["leaves"])).query("not leaves or time == 0")
    whole, naive = (fitted(d, None, tail, "y ~ arm").coef["y", "arm"] for d in (data, seen))
    fit = fitted(seen, mq.Dropout("arm * severity"), tail, "y ~ arm")
    assert abs(fit.coef["y", "arm"] - whole) < 0.06 < 0.2 < abs(naive - whole)
    assert f"{units['leaves'].sum():,}" in str(fit.summary()).split("first outcome")[1]
