"""The cache of kernels, in processes of their own. A small kernel stands for the pass."""

import os
import subprocess
import sys

import pytest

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


def test_processes_that_compile_at_once_leave_the_right_kernels(tmp_path):
    assert at_once(tmp_path, *([kinds] for kinds in KINDS)) == [0, 0, 0]
    first, *others = tmp_path.rglob("*.kernel")
    first.write_bytes(first.read_bytes()[:-100])  # a damaged one is compiled again
    assert len(others) == 5 and at_once(tmp_path, [" ".join(KINDS)]) == [5]


@pytest.mark.skipif(os.name != "posix", reason="limits on files")
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    assert at_once(tmp_path, ["int8", "full"]) == [0]
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
