"""The cache of kernels, in processes of their own. A small kernel stands for the pass."""

import os
import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

from mqbayes.likelihood import passes
from mqbayes.likelihood.cells import serial
from mqbayes.likelihood.vectors.fingerprints import fingerprint
from mqbayes.tails import expected_loss

PROGRAM = """
import sys, numpy as np
from mqbayes.likelihood.vectors.compiled import kernel

@kernel
def half(x):
    return x[0] / 2, x.itemsize

if "full" in sys.argv:
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print("ready", flush=True)
sys.stdin.read()
for kind in sys.argv[1].split():
    assert half(np.array([7], kind)) == (3.5, np.dtype(kind).itemsize)
print(sum(half.stats.cache_hits.values()))
"""
KINDS = ["int8 float32", "int16 float64", "int32 uint8"]


def at_once(folder, *commands):
    """Each command's number of kernels that came from the cache."""
    (script := folder / "program.py").write_text(PROGRAM)
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    runs = [subprocess.Popen([sys.executable, script, *c], env=env, **options) for c in commands]
    assert [run.stdout.readline() for run in runs] == ["ready\n"] * len(runs)
    for run in runs:
        run.stdin.close()
    hits = [int(run.stdout.read()) for run in runs]
    assert not any(run.wait() for run in runs)
    return hits


@pytest.mark.slow
def test_processes_that_compile_at_once_leave_the_right_kernels(tmp_path):
    assert at_once(tmp_path, *([kinds] for kinds in KINDS)) == [0, 0, 0]
    first, *others = tmp_path.rglob("*.kernel")
    first.write_bytes(first.read_bytes()[:-100])  # a damaged one is compiled again
    assert len(others) == 5 and at_once(tmp_path, [" ".join(KINDS)]) == [5]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="limits on files")
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    assert at_once(tmp_path, ["int8", "full"]) == [0]
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_fingerprint_follows_what_a_kernel_uses_and_nothing_else(monkeypatch):
    kernels = passes.run_pass.py_func, expected_loss.slopes.py_func
    before = list(map(fingerprint, kernels))
    monkeypatch.setattr(serial, "_HIGHEST_LOGIT", 20.0)  # A piece behind a seam reads it.
    assert fingerprint(kernels[0]) != before[0] and fingerprint(kernels[1]) == before[1]


def test_comments_and_docstrings_change_no_fingerprint():
    def of(source):
        exec(source, scope := {})
        return fingerprint(scope["kernel"])

    source = 'def piece(x):\n    "A."\n    return 2 * x\ndef kernel(x):\n    return piece(x)\n'
    assert of(source) == of("# More.\n\n" + source.replace("A.", "B.") + "other = 1\n")
    assert of(source) != of(source.replace("2 *", "3 *")) != of(source.replace("*", "+"))


def test_every_kernel_is_defined_after_all_that_it_uses():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("mqbayes.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = [value.py_func for value in values if isinstance(value, Dispatcher)]
    assert len(kernels) > 10
    assert all(kernel.__qualname__.endswith(fingerprint(kernel)) for kernel in kernels)
