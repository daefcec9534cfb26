"""What a newcomer meets first: the examples, the notebooks and the install."""

import inspect
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import nbclient
import nbformat
import pytest

import mqbayes as mq

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), ROOT / "notebooks/README.md"]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def name(path):
    return path.name


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
    for file, anchor in links:
        target = page.parent / (file or page.name)
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") + blocks(p, "toml")], ids=name
)
def test_examples_run(page, tmp_path):
    """A page's Python blocks are one program, and its TOML blocks are specs that run after it."""
    # A deprecation that an example's own lines cause is an error.
    strict = [f"-Werror::{kind}:__main__" for kind in ("DeprecationWarning", "FutureWarning")]
    commands = [[*strict, "-c", "\n".join(blocks(page, "python"))]]
    for number, spec in enumerate(blocks(page, "toml")):
        (tmp_path / f"{number}.toml").write_text(spec, encoding="utf-8")
        commands.append(["-m", "mqbayes", "run", f"{number}.toml"])
    for command in commands:
        assert subprocess.run([sys.executable, *command], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_notebooks_have_outputs_without_progress_bars_or_raw_warnings(path):
    outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
    assert outputs and [o["text"] for o in outputs if o.get("name") == "stderr"] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_notebooks_run(path, tmp_path):
    nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=900)


def public_names():
    """Each with its object, members of classes included."""
    for module in (mq, mq.datasets):
        for public in module.__all__:
            if inspect.ismodule(item := getattr(module, public)):
                continue
            yield f"{module.__name__}.{public}", item
            if item in (mq.Model, mq.Fit, mq.Search, mq.Tails):
                names = set(dir(item)) - set(dir(Mapping)) if item is mq.Tails else dir(item)
                members = {n: getattr(item, n) for n in names if not n.startswith("_")}
                yield from ((f"mqbayes.{public}.{n}", member) for n, member in members.items())


def test_every_public_name_is_documented():
    overview = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for full, item in public_names():
        assert item.__doc__ and re.search(rf"[`.]{full.rpartition('.')[2]}\b", overview), full


@pytest.mark.slow
def test_the_site_has_every_name_and_no_broken_link(tmp_path):
    build = ["-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs"]
    assert subprocess.run([sys.executable, *build, ROOT, site := tmp_path / "site"]).returncode == 0
    reference = (site / "docs/reference.html").read_text(encoding="utf-8")
    assert [full for full, _ in public_names() if f'id="{full}"' not in reference] == []
    assert "<mfrac>" in (site / "docs/model.html").read_text(encoding="utf-8")
    for page in site.rglob("*.html"):
        text = page.read_text(encoding="utf-8")
        assert not re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', text), page
        targets = re.findall(r'(?:src|href)="(?!https?:|data:)([^"#?]+)', text)
        assert [target for target in targets if not (page.parent / target).exists()] == [], page


@pytest.mark.slow
def test_the_demo_and_regress_run_from_a_wheel_and_from_a_git_url(tmp_path):
    def run(*command):
        env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        return subprocess.run(
            command, cwd=tmp_path, env=env, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "venv")
    mq.datasets.simulate(100).to_csv(tmp_path / "panel.csv", index=False)
    for number, source in enumerate([*tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"]):
        run("venv/bin/pip", "install", "--quiet", "--no-compile", source)
        assert "q = 0.9, K =" in run("venv/bin/mqbayes", "demo", "--out", str(number))
        assert "Simulated" in (tmp_path / str(number) / "report.html").read_text(encoding="utf-8")
        printed = run("venv/bin/mqbayes", "regress", "panel.csv", "y1 ~ x", "--unit", "id")
        assert "y1 was" in printed and "95% interval" in printed
        run("venv/bin/pip", "uninstall", "--yes", "mqbayes")
