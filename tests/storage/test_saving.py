import datetime
import gzip
import json
import pickle
import pickletools
import subprocess
import sys
import uuid
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mqbayes as mq
from mqbayes.storage import container
from tests.helpers import STRUCTURES, model, slowly, structured

HERE = Path(__file__).parent


def assert_same(a, b):
    assert str(a.summary()) == str(b.summary()) and np.array_equal(a.trace, b.trace)
    for name in ("membership", "residuals", "starts"):
        assert_frame_equal(getattr(a, name), getattr(b, name), check_exact=True)
    assert_frame_equal(a.predict(interval=0.9), b.predict(interval=0.9), check_exact=True)


@pytest.fixture
def saved(data, tmp_path):
    model(data).fit(0.5, 2).save(path := tmp_path / "fit.nc")
    return path


@pytest.mark.parametrize("name", STRUCTURES)
def test_round_trip_and_pickle(name, tmp_path):
    fit = structured(name, priors=mq.Priors.flat({"z": (0, 1)}), c=np.inf)[2]
    fit.save(tmp_path / "fit.nc")
    assert_same(mq.load(tmp_path / "fit.nc"), fit)
    assert_same(pickle.loads(pickle.dumps(fit)), fit)


def test_a_search_keeps_its_rule_and_its_bootstrap(data, tmp_path):
    search = (
        model(data).search([0.4, 0.5], range(1, 6), loss="quantile", criterion="icl").bootstrap(10)
    )
    search.save(tmp_path / "search.nc")
    loaded = mq.load(tmp_path / "search.nc")
    assert_frame_equal(loaded.table, search.table)
    assert_same(loaded.best(0.4), search.best(0.4))
    assert xr.load_dataset(tmp_path / "search.nc", engine="h5netcdf").attrs["format_version"] == 6


@pytest.mark.parametrize(
    "rename",
    [
        lambda i: f"{i:03}/é",
        lambda i: (i % 3, f"u{i}"),
        lambda i: i if i % 2 else str(i - 1),
        lambda i: uuid.UUID(int=i),
        lambda i: datetime.date.fromordinal(700_000 + i),
        lambda i: pd.Timestamp(i, unit="D", tz="Europe/Rome"),
        lambda i: 2**62 + i,
    ],
)
def test_labels_of_any_type(data, tmp_path, rename):
    data = data.assign(
        id=data["id"].map(rename),
        band=pd.cut(data["w"], 3),
        time=pd.to_datetime(data["time"], unit="D"),
    )
    data = data.set_axis(
        pd.MultiIndex.from_arrays([data.index % 5, data.index.astype(str)], names=["a", None])
    )
    fit = model(data, "y1 + y2 ~ bs(x, df=4) + band").fit(0.6, 3)
    fit.save(tmp_path / "fit.nc")
    assert_same(loaded := mq.load(tmp_path / "fit.nc"), fit)
    assert_frame_equal(loaded.predict(data[:9]), fit.predict(data[:9]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_in_another_process(saved):
    use = "fit.sample(20, 20, 1)['posterior']['coef'].values.sum()"
    code = f"import sys, mqbayes as mq; fit = mq.load(sys.argv[1]); fit.plot(); print({use})"
    output = subprocess.check_output([sys.executable, "-c", code, saved], stderr=subprocess.DEVNULL)
    assert_allclose(float(output), mq.load(saved).sample(20, 20, 1)["posterior"]["coef"].sum())


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_format_1_still_opens():
    """format_1.nc holds a search on simulated data, saved under PyMC 5. Never regenerate it."""
    expected = json.loads((HERE / "format_1.json").read_text())
    search = mq.load(HERE / "format_1.nc")
    assert_allclose(search.table["bic"], expected["bic"], rtol=1e-10)
    fit = search.best(0.7)
    assert [list(label) for label in fit.coef.index] == expected["terms"]
    assert_allclose(fit.estimates()[["estimate", "se"]], expected["estimates"], rtol=1e-8)
    assert_allclose(fit.predict()[:5], expected["predictions"], rtol=1e-8)
    assert_allclose(search.get(0.7, 1, 2).se, expected["sandwich"], rtol=1e-6)
    assert "Transitions" in str(fit.summary()) and fit.plot("transitions").axes
    table = fit.compare(fit.sample(100, 100, 1))
    assert (np.abs(table["posterior_mean"] - table["estimate"]) < 2 * table["se"]).all()


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_pickles_with_the_first_tiles_still_open():
    """A model, a search and a bootstrapped fit of simulated data. Never regenerate the file."""
    old = pickle.loads(gzip.decompress((HERE / "tiles_1.pickle.gz").read_bytes()))
    fits = old["search"].get(0.7, 2), old["fit"]
    for fit, expected in zip(fits, old["expected"], strict=True):
        assert_allclose(fit.bootstrap(3).loglik, expected["loglik"], rtol=1e-12)  # not from a cache
        assert_allclose(fit.se, expected["se"], rtol=1e-8)
        assert_allclose(fit.predict(), expected["predictions"], rtol=1e-8)
    assert len({id(fit._result.estimate.data) for fit in fits}) == 1
    assert_allclose(old["model"].fit(0.7, 2).se, old["expected"][0]["se"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_pickles_of_internal_objects_still_open():
    """Fits of simulated data, pickled at ad3fead with their caches full. Never regenerate it."""
    old = pickle.loads(gzip.decompress((HERE / "released_1.pickle.gz").read_bytes()))
    fits = old["fits"] | {"searched": old["search"].best(0.7)}
    for name, expected in old["expected"].items():
        fit = pickle.loads(pickle.dumps(fits[name]))
        assert_allclose(fit.loglik, expected["loglik"], rtol=1e-12)
        assert_allclose(fit.estimates()[["estimate", "se"]], expected["estimates"], rtol=1e-7)
        assert_allclose(fit.predict(), expected["predictions"], rtol=1e-9)
    assert old["priors"] == mq.Priors(coef=3) and str(old["summary"]) == old["text"]
    assert old["model"].fit(0.7, 2).converged and old["test"].df == 2


def test_a_fit_of_a_misread_model_opens_as_it_was_saved_and_says_so(tmp_path):
    """Saved at ad3fead, with every kind of term that it misread. Never regenerate the file."""
    expected = json.loads((HERE / "format_1_misread.json").read_text())
    mq.load(HERE / "format_1_misread.nc").save(tmp_path / "again.nc")
    fit = mq.load(tmp_path / "again.nc")
    assert [list(label) for label in fit.coef.index] == expected["terms"]
    assert_allclose(fit.estimates()[["estimate", "se"]], expected["estimates"], rtol=1e-7)
    assert "Fit it again" in fit.warnings[0]
    assert "Fit it again" not in " ".join(mq.load(HERE / "format_1.nc").get(0.7, 1, 2).warnings)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_format_2_still_opens():
    """Files and pickles of fits to simulated data, one of each kind. Never regenerate them."""
    expected = json.loads((HERE / "format_2" / "expected.json").read_text())
    pickles = pickle.loads(gzip.decompress((HERE / "format_2" / "all.pickle.gz").read_bytes()))
    assert len(expected) == 4
    for name, values in expected.items():
        for opened in (mq.load(HERE / "format_2" / f"{name}.nc"), pickles[name]):
            fit = opened.best(0.75) if isinstance(opened, mq.Search) else opened
            assert_allclose(fit.loglik, values["loglik"], rtol=1e-10)
            assert_allclose(fit.coef, values["coef"], rtol=1e-9)
            assert_allclose(fit.se, values["se"], rtol=1e-4)
            assert_allclose(fit.fitted.mean(), values["fitted"], rtol=1e-8)
    assert_allclose(pickles["model"].fit(0.75).coef, pickles["fit of the model"].coef, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_what_else_came_with_format_2_still_opens():
    """Pooled results of simulated data, and small objects, pickled at 927c77f. Never regenerate."""
    old = pickle.loads(gzip.decompress((HERE / "format_2" / "others.pickle.gz").read_bytes()))
    assert_allclose(old["pooled fit"].estimates()[["estimate", "se"]], old["estimates"], rtol=1e-6)
    assert_allclose(old["pooled search"].best(0.75).coef, old["searched"], rtol=1e-9)
    assert old["pooled fit"].q == 0.75 and "Pooled" in str(old["pooled search"].summary())
    assert old["kinds"] == [mq.Score(0, 6), mq.Count(), mq.Censored(lower=0)]
    assert str(old["summary"]) == old["text"] and old["test"].df == 2
    assert old["priors"] == mq.Priors(coef=3)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize("name", ["tails", "dropout", "exposure", "pooled"])
def test_format_3_still_opens(name):
    """Files and pickles of fits to simulated data, one of each kind. Never regenerate them."""
    expected = json.loads((HERE / "format_3" / "expected.json").read_text())[name]
    pickled = pickle.loads(gzip.decompress((HERE / "format_3" / f"{name}.pickle.gz").read_bytes()))
    for opened in (mq.load(HERE / "format_3" / f"{name}.nc"), pickled):
        fits = list(opened.values()) if name == "tails" else [opened]
        for fit, values in zip(fits, expected, strict=True):
            assert_allclose(fit.coef, values["coef"], rtol=1e-8)
            assert_allclose(fit.se, values["se"], rtol=1e-4)
            assert_allclose(fit.predict().mean(), values["predicted"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_what_else_came_with_format_3_still_opens():
    """Searches of simulated data, and small objects, pickled at 74aca82. Never regenerate."""
    old = pickle.loads(gzip.decompress((HERE / "format_3" / "others.pickle.gz").read_bytes()))
    for name in ("tails", "pooled search"):
        assert_allclose(old[name].coefficients[["estimate", "se"]], old["expected"][name], 1e-5)
    assert isinstance(old["tails"], mq.Tails) and isinstance(old["error"], mq.InputError)
    assert repr(old["test"]) == old["test text"] and repr(old["checks"]) == old["checks text"]


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize(
    "fixture",
    [
        *("4/serial", "4/dropout", "4/quantile", "5/quantile", "5/own_spread"),
        *("6/answer", "6/by_outcome"),
        *slowly("4/pooled", "4/regress", "4/late_entry", "5/late_entry"),
    ],
)
def test_formats_4_to_6_still_open(fixture):
    """Files and pickles of lists of tails, fitted to simulated data. Never regenerate them."""
    path = HERE / f"format_{fixture}"
    expected = json.loads(path.with_name("expected.json").read_text())[path.name]
    pickled = pickle.loads(gzip.decompress(path.with_suffix(".pickle.gz").read_bytes()))
    for opened in (mq.load(path.with_suffix(".nc")), pickled):
        assert_allclose(opened.coefficients["estimate"], expected["coef"], rtol=1e-8)
        assert_allclose(opened.predict().mean(), expected["predicted"], rtol=1e-7)
        if fixture != "4/quantile":  # its errors depend on the machine; see docs/upgrading.md
            assert_allclose(opened.coefficients["se"], expected["se"], rtol=1e-4)
        if "comparisons" in expected:
            assert_allclose(opened.comparisons["estimate"], expected["comparisons"], rtol=1e-8)
            assert_allclose(opened.robustness()["estimate"], expected["robustness"], rtol=1e-12)


def test_a_pickle_names_no_internal_class(data):
    specified = model(data)
    for item in (
        specified,
        specified.fit(0.5, 2, priors="default").bootstrap(3),
        specified.search(0.5, [2, 3, 4]),
    ):
        texts = [text for _, text, _ in pickletools.genops(pickle.dumps(item))]
        assert [t for t in texts if str(t).startswith("mqbayes.")] == [type(item).__module__]
        assert repr(pickle.loads(pickle.dumps(item))) == repr(item)


def test_files_that_are_not_ours(saved, tmp_path):
    whole, other = saved.read_bytes(), tmp_path / "other.nc"
    for content in (whole[: len(whole) // 2], b"", pickle.dumps({})):
        other.write_bytes(content)
        with pytest.raises(mq.InputError, match="truncated, damaged or not"):
            mq.load(other)
    xr.Dataset({"a": 1}).to_netcdf(other, engine="h5netcdf")
    with pytest.raises(mq.InputError, match="not a saved mqbayes fit"):
        mq.load(other)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 7
    with pytest.raises(mq.InputError, match="Upgrade"):
        mq.load(saved)


def test_edited_files(saved, tmp_path):
    tree, _ = container.read(saved)
    [maximum], column = tree["maxima"], tree["tables"][0]["column"][2]
    for entry, name, value, message in [
        (maximum, "theta", np.zeros(3), "reshape"),
        (column, "data", column["data"] * 2, "log-likelihood"),
    ]:
        before, entry[name] = entry[name], value
        container.write(saved, tree)
        entry[name] = before
        with pytest.raises(mq.InputError, match=message):
            mq.load(saved)
    formula = f"y1 ~ I(open({str(tmp_path / 'made')!r}, 'w'))"
    tree["panels"][0]["specification"]["formula"] = [formula]
    container.write(saved, tree)
    with pytest.raises(mq.InputError, match="not allowed"):
        mq.load(saved)
    assert not (tmp_path / "made").exists()


@pytest.mark.slow
def test_a_kill_during_a_save_leaves_the_old_file(saved):
    before = saved.read_bytes()
    code = """
import os, sys, h5netcdf, mqbayes as mq
fit = mq.load(sys.argv[1])
h5netcdf.File.create_variable = lambda *_, **__: os._exit(9)
fit.save(sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", code, saved]).returncode == 9
    assert saved.read_bytes() == before
