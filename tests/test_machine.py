"""Permissions, leftovers and joblib's settings."""

import gc
import io
import os
import shutil
import stat
import subprocess
import sys
import threading
import weakref
from pathlib import Path

import joblib
import numpy as np
import pytest

import mqbayes as mq
from mqbayes.atomic import replacing, write_text
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.passes import run_pass
from mqbayes.maximisation.searching.workers import workers
from tests.helpers import model


@pytest.mark.slow
def test_importing_needs_no_writable_folder(tmp_path):
    """Files stand where the folders would be, which stops even the superuser."""
    source, ignored = Path(mq.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "mqbayes", ignore=ignored)
    for folder in {path.parent for path in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = f"import mqbayes as mq; assert mq.__file__.startswith({str(tmp_path)!r})"
    env = {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env).returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
@pytest.mark.slow
def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    code = """
import sys, numpy as np
from mqbayes.maximisation.optimisers import cholesky
sys.stderr.isatty = lambda: True
cholesky.invert(np.eye(2))
"""
    command, env = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=env, capture_output=True, check=True) for _ in range(2)]
    assert [run.stderr.count(b"Compiling") for run in runs] == [1, 0]


def test_saving_again_keeps_the_mode_and_the_link_and_clears_leftovers(data, tmp_path):
    fit, path, link = model(data).fit(), tmp_path / "fit[1].nc", tmp_path / "link.nc"
    fit.save(path)
    path.chmod(0o640)
    link.symlink_to(path)
    (leftover := tmp_path / ".fit[1].nc.0123abcd.partial").touch()
    os.utime(leftover, (0, 0))
    fit.save(link)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 and link.is_symlink()
    assert set(tmp_path.iterdir()) == {path, link}


def test_two_writers_both_succeed_and_the_last_wins(tmp_path):
    with replacing(path := tmp_path / "fit.nc") as slow:
        slow.write_text("slow")
        write_text(path, "quick")
        assert path.read_text() == "quick"
    assert path.read_text() == "slow" and list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="limits on the size of a file")
def test_a_full_disk_gives_an_error_and_spares_the_process_and_the_old_file(data, tmp_path):
    model(data).fit().save(path := tmp_path / "fit.nc")
    before = path.read_bytes()
    code = """
import resource, signal, sys
import mqbayes as mq
fit = mq.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    fit.save(sys.argv[1])
except mq.InputError as error:
    print(error, fit.q)
"""
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert run.returncode == 0 and "Cannot write" in run.stdout and run.stdout.endswith("0.5\n")
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_results_print_under_the_code_pages_of_windows(data, encoding, monkeypatch):
    data = data.assign(δόση=-data["x"])
    tails = mq.regress("y1 ~ δόση", data, "id", "time", q=[0.2, 0.5], tail="population")
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    fit = tails["population"].best(0.5)
    print(tails, tails.answer, tails.methods, tails.findings, tails.check(), tails.table())
    print(tails.model, fit, fit.summary(), tails.table().as_text(), tails.test("within(δόση)"))
    printed = console.buffer.getvalue().decode(encoding)
    assert "−" in tails.findings["sentence"].sum() and "?" not in printed
    assert "-1.87" in printed


def test_a_configured_number_of_jobs_is_obeyed(data, monkeypatch):
    def meet(barrier):  # it returns only when that many jobs run at once
        barrier.wait(timeout=60)
        return threading.get_ident()

    for n_jobs in (1, 3):
        barrier = threading.Barrier(n_jobs)
        with joblib.parallel_config(n_jobs=n_jobs), workers(barrier, None, False) as pool:
            assert len(set(pool.map([meet] * 12))) == n_jobs

    def sample(*_, cores, **__):
        raise RuntimeError(f"{cores} core")

    monkeypatch.setattr("pymc.sample", sample)
    with joblib.parallel_config(n_jobs=1), pytest.raises(RuntimeError, match="1 core"):
        model(data).fit().sample()


def test_threads_end_with_their_work():
    with workers(None, 2, False) as pool:
        threads = list(pool.map([lambda _: threading.current_thread()] * 4))
    assert not any(thread.is_alive() for thread in threads)


def test_an_interrupt_drops_the_waiting_jobs_and_does_not_wait_for_the_others():
    release, started, ended = threading.Event(), [], []

    def job(_):
        started.append(threading.current_thread())
        ended.append(release.wait(timeout=60))

    with pytest.raises(KeyboardInterrupt), workers(None, 2, False) as pool:
        pool.map([job] * 20)
        raise KeyboardInterrupt
    assert not ended
    release.set()
    for thread in started:
        thread.join()
    assert len(started) <= 2


@pytest.mark.parametrize("options", [{}, {"method": "two-stage"}, {"tail": "next"}])
def test_a_dropped_fit_frees_its_data_without_the_collector(data, options):
    gc.disable()
    try:
        fit = model(data, effects="normal").fit(0.75, **options)
        assert (fit.se > 0).all()
        panel = weakref.ref(fit._result.estimate.panel)
        del fit
        assert panel() is None
    finally:
        gc.enable()


def _pass(data):
    """The process, and the types for which it has compiled the pass."""
    Likelihood(data, layout := data.layout(2), Loss(0.5).shape()).by_unit(np.zeros(layout.size))
    return os.getpid(), set(map(str, run_pass.signatures))


@pytest.mark.parametrize("backend", ["threading", "loky", "sequential"])
@pytest.mark.slow
def test_no_back_end_compiles_again(backend):
    data = model(mq.datasets.simulate(20_000))._data  # large enough for joblib to map its arrays
    here, before = _pass(data)
    with joblib.parallel_config(backend, n_jobs=2), workers(data, None, False) as pool:
        found = list(pool.map([_pass] * 4))
    assert all(signatures <= before for _, signatures in found)
    assert all((there != here) == (backend == "loky") for there, _ in found)


def test_a_back_end_that_cannot_work_is_named(data):
    with (
        joblib.parallel_config("multiprocessing", n_jobs=2),
        pytest.raises(mq.InputError, match="multiprocessing"),
    ):
        model(data).fit(0.5, 2)
