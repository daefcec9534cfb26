"""What the data cannot determine has no error, and everything else keeps its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mqbayes as mq
from tests import short_panels
from tests.helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.mark.parametrize("method", ["joint", "two-stage"])
@pytest.mark.parametrize("effects, k", [("normal", 1), ("discrete", 2)])
@pytest.mark.parametrize("kind, bound", [(mq.Count(), 0), (mq.Score(0, 6), 6)])
def test_a_group_wholly_at_a_bound(kind, bound, effects, k, method):
    data = (short_panels.scores if bound else short_panels.counts)(200).eval("g = 1 * (id < 20)")
    data["y1"] = data["y1"].mask(data["g"] == 1, bound)
    fit, rest = (
        model(rows, formula, effects=effects, outcomes={"y1": kind}).fit(0.75, k, method=method)
        for rows, formula in ((data, "y1 ~ x + g"), (data[data["g"] == 0], "y1 ~ x"))
    )
    assert [w for w in fit.warnings if "'y1:g' lie wholly at a bound" in w]
    assert np.isnan(fit.se["y1", "g"]) and np.isnan(fit.average_effect("g")["se"]).all()
    assert_allclose(fit.coef[:2], rest.coef, atol=0.25 * rest.se.min())
    assert_allclose(fit.se[:2], rest.se, rtol=0.1)


def test_a_group_at_both_bounds_is_determined():
    data = short_panels.scores(200).eval("g = 1 * (id < 20)")
    data["y1"] = data["y1"].mask(data["g"] == 1, 6 * (data["id"] % 2))
    fit = model(data, "y1 ~ x + g", outcomes={"y1": mq.Score(0, 6)}).fit()
    assert np.isfinite(fit.se).all() and not fit.warnings


@pytest.mark.parametrize("method", ["joint", "two-stage"])
@pytest.mark.parametrize("codes", [(0, 1), (1, 2)])
@pytest.mark.slow
def test_a_random_slope_on_a_dummy_that_is_constant_within_units(method, codes):
    data = short_panels.panel(200)
    data = data.assign(
        g=np.take(codes, data["id"] % 2), y1=data["y1"] + data["b1"] * (data["id"] % 2)
    )
    fit = model(data, "y1 ~ x + g", random="1 + g", effects="normal").fit(method=method)
    assert [w for w in fit.warnings if "'y1:g' cannot be told" in w]
    # The intercept's SD is that of the group with g = 0, if there is one.
    assert list(fit.estimates("random_sd")["se"].isna()) == [0 not in codes, True]
    assert fit.estimates("random_corr")["se"].isna().all()
    assert_allclose(fit.se, fit.bootstrap(100).se, rtol=0.25)
