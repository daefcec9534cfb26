"""What an editor and `help` show of the public names."""

import doctest
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import mqbayes as mq
from mqbayes.likelihood.vectors import TESTED
from mqbayes.report.references import REFERENCES
from mqbayes.results.pooled import PooledFit, PooledSearch

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WITH_METHODS = (mq.Model, mq.Fit, mq.Search, mq.Tails, PooledFit, PooledSearch, mq.Priors)


def public_callables():
    found = [getattr(module, name) for module in (mq, mq.datasets) for name in module.__all__]
    found += [getattr(kind, n) for kind in WITH_METHODS for n in dir(kind) if n[0] != "_"]
    ours = [item for item in found if getattr(item, "__module__", "").startswith("mqbayes")]
    return {item.__qualname__: item for item in ours if callable(item)}


CALLABLES = public_callables()
FUNCTIONS = {name: item for name, item in CALLABLES.items() if inspect.isroutine(item)}
WITH_EXAMPLES = {name: item for name, item in CALLABLES.items() if ">>>" in item.__doc__}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_real_arguments_and_documents_them(name):
    signature, doc = inspect.signature(FUNCTIONS[name]), inspect.getdoc(FUNCTIONS[name])
    # What `load` returns depends on the file, and a union would make a checker reject its use.
    assert name == "load" or not re.search(r"\bAny\b|\*\*", str(signature))
    section = doc.partition("Parameters\n----------\n")[2]
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"^\w[\w, ]*", section, re.M))))
    assert set(signature.parameters) - {"self"} <= documented
    assert signature.return_annotation is None or "Returns\n-------" in doc


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
@pytest.mark.slow
def test_the_example_runs(name, interpreted):
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_the_main_methods_have_examples():
    verbs = ["estimates", "test", "check", "predict", "average_effect", "average_prediction"]
    main = {"Model", "Model.fit", "Model.search", "pool"}
    main |= {getattr(mq.Fit, verb).__qualname__ for verb in verbs}
    assert main <= set(WITH_EXAMPLES)


def test_the_declared_versions_are_those_of_the_code():
    assert PROJECT["version"] == mq.__version__
    for library, (oldest, newest) in TESTED.items():
        assert f"{library.__name__}>=0.{oldest[1]},<0.{newest[1] + 1}" in PROJECT["dependencies"]


def test_the_citation_agrees_with_the_package():
    citation = " ".join((ROOT / "CITATION.cff").read_text(encoding="utf-8").split())
    title = re.search("title: >- (.*?) authors", citation)[1]
    assert title in REFERENCES["Alfò et al., 2021"] and f"version: {mq.__version__}" in citation
    assert all(PROJECT[key] for key in ("authors", "classifiers", "keywords"))


@pytest.mark.slow
def test_a_type_checker_accepts_loading_and_catches_a_misspelt_name(tmp_path):
    program = tmp_path / "program.py"
    program.write_text("import mqbayes as mq\nmq.load('a.nc').report('a.html')\nmq.regres\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", program]
    said = subprocess.run([*command, "--cache-dir", tmp_path], cwd=ROOT, capture_output=True).stdout
    assert re.findall(rb"program.py:(\d): error", said) == [b"3"]


@pytest.mark.slow
def test_an_untested_numba_gets_a_plain_message():
    code = "import numba; numba.__version__ = '0.99.0'; import mqbayes"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "not been tested with numba 0.99.0" in said and "pip install 'numba>=" in said
