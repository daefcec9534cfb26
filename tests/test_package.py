import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mqbayes
from mqbayes.tails.kinds import TAILS

ROOT = Path(mqbayes.__file__).parent
LAYERS = [
    "exceptions",
    "limits",
    "console",
    "atomic",
    "rules",
    "panel",
    "reading",
    "parameters",
    "likelihood",
    "datasets",
    "maximisation",
    "tails",
    "estimators",
    "standard_errors",
    "fit_warnings",
    "hypotheses",
    "prediction",
    "diagnostics",
    "selection",
    "findings",
    "answers",
    "bayes",
    "report",
    "storage",
    "results",
    "model",
    "automatic",
    "spec",
    "analysis",
    "__init__",
    "cli",
    "__main__",
]


# A prior may be a PyMC distribution. Only a type checker runs this line.
ONLY_A_TYPE = "    from pytensor.tensor import TensorVariable\n"


def imports(path):
    text = path.read_text(encoding="utf-8").replace(ONLY_A_TYPE, "    pass\n")
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    assert {path.stem for path in ROOT.rglob("*.py") if path.parent == ROOT} <= set(LAYERS)
    for path in [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]:
        for first, *rest in imports(path):
            assert first not in ("pymc", "pytensor", "arviz", "arviz_stats") or layer == "bayes", (
                path
            )
            if first == "mqbayes" and rest[0] != "__version__":
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), (path, rest)


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions, and those for annotations, count too."""
    paths = {("mqbayes", *p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.rglob("*.py")}
    graph = {
        module: {name for full in imports(path) for name in (tuple(full), tuple(full[:-1]))}
        & paths.keys()
        for module, path in paths.items()
    }
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("init", sorted(ROOT.glob("*/**/__init__.py")), ids=lambda p: p.parent.name)
def test_a_folders_docstring_is_its_map(init):
    files = {path.stem for path in init.parent.glob("[a-z]*.py")}
    folders = {path.parent.name for path in init.parent.glob("*/__init__.py")}
    words = set(re.findall(r"\w+", ast.get_docstring(ast.parse(init.read_text(encoding="utf-8")))))
    assert files | folders <= words


@pytest.mark.slow
def test_a_first_fit_compiles_only_the_kernels_of_its_model():
    code = """
import re, mqbayes as mq
from mqbayes.tails import expected_loss
from mqbayes.likelihood import passes
mq.Model("y1 ~ x", mq.datasets.simulate(), "id").fit(0.7, 2)
[(inputs, _)] = passes.run_pass.signatures
assert {"Shape", "Classes"} <= (names := set(re.findall(r"\\w+", str(inputs))))
assert not {"Varying", "Coarse", "ClassTable", "Nodes"} & names
assert not expected_loss.slopes.signatures
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_a_new_process_loads_no_pymc_and_compiles_nothing(wage_fit):
    code = """
import sys, mqbayes as mq
from mqbayes.maximisation.optimisers.quasi_newton import _ascend
from mqbayes.likelihood.passes import run_pass
assert "scipy.stats" not in sys.modules
str(mq.Model("y1 ~ x", mq.datasets.simulate(), "id").fit(0.7, 2).summary())
assert not {"pymc", "pytensor", "arviz", "matplotlib"} & set(sys.modules)
assert all(f.stats.cache_hits and not f.stats.cache_misses for f in (run_pass, _ascend))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_nothing_compares_with_the_name_of_a_tail():
    """A tail declares what sets it apart. Two of these words also name other things."""
    other_meanings = re.compile(r"form|option")
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare) and not other_meanings.search(ast.unparse(node)):
                sides = [ast.unparse(side).strip("[]") for side in (node.left, *node.comparators)]
                assert not set(sides) & set(map(repr, TAILS)), (path, node.lineno)


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert len(names) == len(set(names))
