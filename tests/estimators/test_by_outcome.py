"""A first stage for each outcome."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests.tail_panels import panel, with_dropout

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
TAILS = ["unit", "occasion", "population"]
OPTIONS = {"effects": "normal", "serial": True, "fill": True, "random": "1 + time"}
DATA = with_dropout(panel(200, 5, serial=0.3, slope=0.3))


def model(outcomes, data=DATA):
    return mq.Model(f"{outcomes} ~ x + z + time", data, "id", "time", **OPTIONS)


@pytest.fixture(scope="module")
def both():
    return model("y1 + y2").fit(0.9, tail=TAILS, method="by-outcome")


def test_each_outcome_has_the_numbers_of_its_own_fit(both):
    for name in ("y1", "y2"):
        alone = model(name).fit(0.9, tail=TAILS).estimates()
        assert_allclose(both.estimates().xs(name, level="outcome"), alone, rtol=1e-4, atol=1e-7)


def test_a_test_across_outcomes_knows_that_they_go_together():
    noise = 0.01 * np.random.default_rng(0).normal(size=len(DATA))
    twins = model("y1 + y2", DATA.assign(y2=DATA["y1"] + noise))
    tails = twins.fit(0.9, tail=TAILS, method="by-outcome")
    assert (tails.test("y1:z = y2:z").table["se"] < 0.05 * tails["unit"].se["y1", "z"]).all()


def test_it_saves_and_its_bootstrap_keeps_the_outcomes_apart(both, tmp_path):
    both.save(tmp_path / "tails.nc")
    assert_allclose(mq.load(tmp_path / "tails.nc").estimates(), both.estimates(), rtol=1e-8)
    covariances = both["unit"].bootstrap(5).estimates("normal_cov")
    assert covariances.loc["y1", :, "y2"]["se"].max() < 1e-6


def test_each_outcome_has_the_checks_of_its_own_fit(both):
    checks = both["unit"].check().query("check != 'dropout'")
    alone = model("y2").fit(0.9, tail=TAILS)["unit"].check()
    alone = alone.query("check not in ['dropout', 'same_occasion']")
    numbers = ["estimate", "se"]
    assert alone["se"].notna().sum() >= 4
    assert_allclose(checks.query("outcome == 'y2'")[numbers], alone[numbers], rtol=1e-2, atol=1e-4)
    assert "first stage of its own" in checks.query("check == 'same_occasion'")["advice"].item()


def test_a_correlation_that_was_not_estimated_is_not_shown_as_zero(both):
    fit = both["unit"]
    assert fit.random_corr.loc["y1", "y2"].isna().all(axis=None)
    assert fit.random_corr.loc["y1", "y1"].notna().all(axis=None)
    assert fit.estimates("random_corr")["se"].isna().sum() == 4
    assert np.isnan(np.diag(fit.cov("random_corr"))).sum() == 4
    assert "with y2" not in "".join(re.findall(r"correlation, y1.*", str(fit.summary())))
    assert fit.stable_corr.loc["y1", "y2"].notna().any(axis=None)


def test_regress_chooses_it_from_five_outcomes_on():
    others = [panel(120, seed=seed)["y1"].rename(f"v{seed}") for seed in range(1, 5)]
    data = pd.concat([panel(120), *others], axis=1)
    tails = mq.regress("y1 + v1 + v2 + v3 + v4 ~ z", data, "id", "time", q=0.5)
    assert "Tests across outcomes stay valid" in tails.choices.loc["method", "reason"]
    again = eval(tails.call, {"mq": mq, "data": data})
    pd.testing.assert_frame_equal(again.coefficients, tails.coefficients)
    assert "method" not in mq.regress("y1 + v1 + v2 + v3 ~ z", data, "id", q=0.5).choices.index


@pytest.mark.parametrize("options", [{"k": 2}, {"tail": "next"}, {"scale": "mad"}])
def test_what_it_cannot_do_is_refused(options):
    with pytest.raises(mq.InputError, match="Use method='two-stage'"):
        model("y1 + y2").fit(method="by-outcome", **options)
