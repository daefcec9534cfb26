"""A file holds what was learned, so that opening it fits nothing and changes nothing."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mqbayes as mq
from tests import tail_panels
from tests.tails.test_own_spread import calm_and_erratic

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.fixture(scope="module")
def forecasts(tmp_path_factory):
    model = mq.Model("y1 ~ x", calm_and_erratic(150), "id", "time", effects="normal")
    fit = model.fit(0.9, tail="next", loss="quantile")
    fit.save(path := tmp_path_factory.mktemp("saved") / "next.nc")
    return path, fit.estimates(), fit.predict(interval=0.9)


@pytest.mark.parametrize(
    ("constant", "value"),
    [
        ("forecast.summary.HORIZONS", 3),
        ("forecast.summary._NEGLIGIBLE", 2.0),
        ("forecast.own_spread._EVEN_SHARE", 0.5),
        ("next._LEAST_OF_PRODUCT", 0.9),
    ],
)
def test_a_changed_constant_leaves_a_files_numbers_alone(forecasts, monkeypatch, constant, value):
    path, estimates, predictions = forecasts
    monkeypatch.setattr(f"mqbayes.tails.{constant}", value)
    opened = mq.load(path)
    assert_frame_equal(opened.estimates(), estimates, rtol=1e-10)
    assert_frame_equal(opened.predict(interval=0.9), predictions, rtol=1e-10)


def test_a_file_that_would_give_other_numbers_is_refused(forecasts, monkeypatch):
    monkeypatch.setattr("mqbayes.tails.forecast.own_spread.MULTIPLIERS", np.linspace(0.5, 2, 10))
    with pytest.raises(mq.InputError, match="does not reproduce its predictions of y1"):
        mq.load(forecasts[0])


@pytest.fixture(scope="module")
def tails():
    """Simulated. Some units leave, and some of those before they show any outcome."""
    data = tail_panels.panel(260, 4, serial=0.4)
    data = data[(data["time"] < 2) | (data["id"] % 5 > 0)]
    data = data.assign(y1=data["y1"].mask(data["id"] % 20 == 3))
    dropout = mq.Dropout(tails=["population"])
    found = mq.regress("y1 ~ x + z", data, "id", "time", q=[0.2, 0.8], dropout=dropout)
    repr(found), found.check()
    return found


@pytest.mark.slow
def test_nothing_is_fitted_to_print_tabulate_test_or_report(tails, tmp_path, monkeypatch):
    tails.save(tmp_path / "tails.nc")
    pickled = pickle.dumps(tails)
    for work in (
        "standard_errors.joint.influence",
        "standard_errors.two_stage.second_stage_influences",
        "diagnostics.checking.check",
        "estimators.two_stage.solve_all",
        "tails.posterior.error_shape._newton_step",
    ):
        monkeypatch.setattr(f"mqbayes.{work}", None)
    for opened in (pickle.loads(pickled), mq.load(tmp_path / "tails.nc")):
        assert repr(opened) == repr(tails) and str(opened.table()) == str(tails.table())
        assert_frame_equal(opened.band(), tails.band(), rtol=1e-8)
        assert_frame_equal(opened.check(), tails.check())
        assert_allclose(opened.test("z")["pvalue"], tails.test("z")["pvalue"], rtol=1e-8)
    opened.report(tmp_path / "report.html")


def test_the_covariance_across_levels_and_tails_survives(tails, tmp_path):
    def rows(result, tail, q):
        return result[tail].best(q)._result.influence()

    unit, population = rows(tails, "unit", 0.2), rows(tails, "population", 0.8)
    clusters = [tails[tail]._selection.panel.sampling.names for tail in ("unit", "population")]
    assert len(unit) < len(population)
    expected = unit.T @ population[clusters[1].get_indexer(clusters[0])]
    tails.save(tmp_path / "once.nc")
    mq.load(tmp_path / "once.nc").save(tmp_path / "twice.nc")
    opened = mq.load(tmp_path / "twice.nc")
    found = rows(opened, "unit", 0.2).T @ rows(opened, "population", 0.8)
    assert_allclose(found, expected, atol=1e-12)


def test_saving_starts_no_bootstrap(data, tmp_path):
    fit = mq.Model("y1 ~ x", data, "id").fit(0.5, 2, loss="quantile")
    fit.save(tmp_path / "fit.nc")
    assert fit.replicates is None and mq.load(tmp_path / "fit.nc").replicates is None
