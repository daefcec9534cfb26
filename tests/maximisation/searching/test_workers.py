import os
from functools import partial

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

from mqbayes.maximisation.searching import checkpoints, grid, workers
from tests.helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


def results(specified, **options):
    fit = specified.fit(0.75, 4, seed=3, **options)
    return (
        fit.starts,
        fit.bootstrap(8, **options).replicates,
        specified.search([0.5, 0.9], [2, 3, 4], **options).table,
    )


def assert_identical(a, b):
    for left, right in zip(a, b, strict=True):
        assert_frame_equal(left, right, check_exact=True)


@pytest.fixture(autouse=True)
def small_panels_use_workers(monkeypatch):
    monkeypatch.setattr("mqbayes.estimators.estimate._ROWS_FOR_THREADS", 0)


@pytest.fixture(scope="module")
def serial(wage_model):
    return results(wage_model, n_jobs=1)


@pytest.fixture
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize("n_jobs", [2, 5, -1])
def test_threads_give_the_serial_result(wage_model, serial, n_jobs):
    assert_identical(results(wage_model, n_jobs=n_jobs), serial)


@pytest.mark.slow
def test_processes_give_the_serial_result(wage_model, serial):
    with joblib.parallel_config("loky", n_jobs=2):
        assert_identical(results(wage_model), serial)


@pytest.mark.slow
def test_dask_gives_the_serial_result_even_if_a_worker_dies(
    wage_model, serial, client, tmp_path, monkeypatch
):
    with joblib.parallel_config("dask"):
        assert_identical(results(wage_model), serial)

    def fatal(marker, problem, *arguments):
        from mqbayes.maximisation.searching.grid import race_own_starts

        if problem.layout.k == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return race_own_starts(problem, *arguments)

    monkeypatch.setattr(grid, "race_own_starts", partial(fatal, tmp_path / "died"))
    with joblib.parallel_config("dask"):
        assert_identical([wage_model.search([0.5, 0.9], [2, 3, 4]).table], serial[2:])
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_cluster_with_one_worker_left(wage_model, serial, client):
    client.retire_workers(list(client.nthreads())[:1])
    with joblib.parallel_config("dask"):
        assert_identical(results(wage_model), serial)


@pytest.mark.slow
def test_dask_sends_the_data_to_each_worker_once(client):
    def where(data):
        return os.getpid(), id(data)

    with joblib.parallel_config("dask"), workers.workers(np.ones(10**5), None, False) as pool:
        copies = set()
        for _ in range(3):
            copies.update(pool.map([where] * 10))
            client.amm.run_once()  # Dask's memory manager, which drops idle copies of results
    assert len(copies) == len({pid for pid, _ in copies}) and os.getpid() not in dict(copies)
    left = client.run(
        lambda dask_worker: [name for name in dask_worker.plugins if "mqbayes" in name]
    )
    assert not any(left.values())


def test_progress_goes_to_standard_error(data, capsys):
    model(data).fit(0.5, 2, progress=True)
    out, err = capsys.readouterr()
    assert not out and "starts" in err


def test_a_search_resumes_only_if_nothing_changed(data, tmp_path, monkeypatch):
    calls, original, limit = [], grid.race_own_starts, [2]

    def counted(*arguments):
        if len(calls) == limit[0]:
            raise KeyboardInterrupt
        calls.append(1)
        return original(*arguments)

    def search(table, **options):
        return (
            model(table)
            .search(0.5, [2, 3, 4], n_jobs=1, checkpoint=tmp_path / "c", **options)
            .table
        )

    expected = model(data).search(0.5, [2, 3, 4]).table
    monkeypatch.setattr(grid, "race_own_starts", counted)
    with pytest.raises(KeyboardInterrupt):
        search(data)
    limit[0] = None
    assert_identical([search(data), search(data)], [expected] * 2)
    assert len(calls) == 3
    search(data, seed=1)
    data.loc[0, "x"] += 1e-6
    search(data)
    assert len(calls) == 9
    checkpoints.discard(tmp_path / "c")
    assert not list(tmp_path.iterdir())
