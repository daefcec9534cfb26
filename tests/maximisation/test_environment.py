"""Nothing that was made by other code, or under other switches, is used again."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import mqbayes as mq
from mqbayes.likelihood.passes import run_pass
from mqbayes.maximisation.searching.checkpoints import Checkpoints


def test_a_checkpoint_depends_on_every_source_file(data, tmp_path, monkeypatch):
    tiles, read = mq.Model("y1 ~ x", data, "id")._data, Path.read_bytes
    prefixes = {Checkpoints(tmp_path, tiles, ()).prefix}
    for name in ("mqbayes/__init__.py", "parameters/priors.py", "likelihood/passes.py"):
        monkeypatch.setattr(Path, "read_bytes", lambda p, n=name: read(p) + b"#" * p.match(n))
        prefixes.add(Checkpoints(tmp_path, tiles, ()).prefix)
    assert len(prefixes) == 4


def test_a_kernels_file_depends_on_the_level_of_optimisation(monkeypatch):
    codegen = run_pass.targetctx.codegen()
    usual = run_pass._cache._path((), codegen)
    monkeypatch.setattr(numba.config, "OPT", 0)
    assert run_pass._cache._path((), codegen) != usual


@pytest.mark.slow
def test_without_numbas_compiler_a_fit_is_refused_in_words():
    code = "import mqbayes as mq; mq.Model('y1 ~ x', mq.datasets.simulate(), 'id').fit()"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "InputError: NUMBA_DISABLE_JIT is set" in done.stderr
