import csv
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import mqbayes as mq
from mqbayes.report import exports
from mqbayes.report.canvas import png
from tests.helpers import structured

NAMES = ["<script>", "a_b & 5%", "$x$", "=1+1"]
pytestmark = pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")


@pytest.fixture(scope="module", params=[0, 2])
def hostile(request):
    outcome, covariate, time, unit = NAMES[request.param :] + NAMES[: request.param]
    data = mq.datasets.simulate(80).rename(
        columns={"y1": outcome, "x": covariate, "time": time, "id": unit}
    )
    data[unit] = [f"{NAMES[i % 4]}{i}" for i in data[unit]]
    formula = f"`{outcome}` + y2 ~ `{covariate}` + `{time}` + z"
    return mq.Model(formula, data, unit, time).search([0.5, 0.75], [2, 3])


@pytest.mark.slow
def test_names_stay_text_in_html(hostile, tmp_path):
    hostile.report(tmp_path / "report.html", title="<script>")
    fit = hostile.best(0.5)
    for page in ((tmp_path / "report.html").read_text(), fit.summary()._repr_html_()):
        assert "<script" not in page and "&lt;script&gt;" in page and "a_b &amp; 5%" in page
        assert "$x$" not in page and not re.search(r'(src|href)="(?!data:|#)', page)
    assert "<script" not in fit.test("z")._repr_html_()


def test_names_stay_text_in_latex(hostile, tmp_path):
    latex = hostile.summary().as_latex() + hostile.best(0.5).summary().as_latex()
    assert all(text in latex for text in (r"\textless{}script", r"a\_b \& 5\%", r"\$x\$", "=1+1"))
    if shutil.which("pdflatex"):
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "t.tex").write_text(start + latex + r"\end{document}")
        subprocess.run(
            ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True
        )


def test_names_stay_text_in_csv(hostile, tmp_path):
    cells = set()
    for table in (
        hostile.coefficients,
        exports.by_level([hostile.best(0.5)._result], exports.membership),
    ):
        exports.write_csv(table, tmp_path / "t.csv")
        cells.update(*csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert (
        "'=1+1" in cells and "'=1+13" in cells and not any(cell.startswith("=") for cell in cells)
    )


@pytest.mark.slow
def test_names_stay_text_in_figures(hostile):
    fit = hostile.best(0.5)
    figures = [hostile.plot(kind) for kind in ("coefficients", "criterion", "cdf")]
    figures += [fit.plot(kind) for kind in ("support", "trajectories", "residuals", "trace")]
    assert all(isinstance(f, Figure) and png(f, 30).startswith(b"\x89PNG") for f in figures)
    texts = [text.get_text() for figure in figures for text in figure.findobj(Text)]
    assert any(r"\$x\$" in text for text in texts) and not any(
        re.search(r"(?<!\\)\$x", t) for t in texts
    )


def test_figures_show_the_fits_numbers(hostile):
    fit = hostile.best(0.5)
    points = fit.plot("support").axes[0].collections[0]
    np.testing.assert_allclose(points.get_offsets(), fit.support)
    np.testing.assert_allclose(points.get_sizes() / points.get_sizes().sum(), fit.masses)
    line = hostile.plot(outcome="y2", terms=["z"]).axes[0].lines[0]
    np.testing.assert_allclose(
        line.get_ydata(), [hostile.best(q).coef["y2", "z"] for q in (0.5, 0.75)]
    )


def test_summary_shows_the_estimates(wage_fit):
    text = str(wage_fit.summary())
    assert re.search(r"within\(union\) +0\.061 +0\.023 +2\.67 +0\.008", text)
    assert "log-likelihood -35,193.40" in text and max(map(len, text.splitlines())) <= 100


@pytest.mark.slow
def test_report_of_a_chain_with_membership_and_a_posterior(tmp_path):
    specified = structured("everything")[0]
    search = specified.search(0.7, 2, states=2)
    idata = search.best().sample(100, 100, 2, predictive=3, n_jobs=1)
    search.report(
        tmp_path / "r.html",
        complete=specified.complete_cases().search(0.7, 2, states=2),
        posteriors={0.7: idata},
    )
    page = (tmp_path / "r.html").read_text()
    for text in (
        "Transitions",
        "odds ratio",
        "R-hat",
        "LOO elpd",
        "Predictive check",
        "complete cases",
        "Draw more",
    ):
        assert text in page


def test_an_assumed_zero_correlation_is_not_shown_as_an_estimate():
    lines = str(structured("everything")[2].summary()).splitlines()
    shown = [line.split("  ")[0] for line in lines if line.startswith("correlation")]
    assert shown == [
        "correlation, y1: x with y2: x",
        "correlation, y1: Intercept with y2: Intercept",
    ]


def test_a_name_that_starts_like_a_number_is_escaped(data):
    fit = mq.Model("y1 ~ `-1 (5% & a_b)`", data.assign(**{"-1 (5% & a_b)": data["x"]}), "id").fit()
    assert r"-1 (5\% \& a\_b)" in fit.summary().as_latex()
