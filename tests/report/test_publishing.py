"""Tables for a paper: beside other packages' results, and in Word."""

import shutil
import subprocess

import docx
import maketables
import numpy as np
import pytest
import statsmodels.formula.api as smf

import mqbayes as mq
from mqbayes.report.document import Summary
from mqbayes.report.table import Table
from tests.helpers import model


def test_fits_stand_beside_statsmodels(data):
    ols, both = smf.ols("y1 ~ x + z", data).fit(), model(data).fit(0.75, 2)
    mean = model(data, "y1 ~ x + z").fit(c=float("inf"))
    table = maketables.ETable([ols, mean, *both.table_columns()], coef_fmt="b:.4f (se:.4f)").df
    row = table.xs("x", level=-1).iloc[0]
    assert list(table.columns.get_level_values(0)) == ["y1", "y1", "y1", "y2"]
    assert row.iloc[0].split()[0] == row.iloc[1].split()[0]
    assert row.iloc[3] == f"{both.coef['y2', 'x']:.4f} ({both.se['y2', 'x']:.4f})"
    assert table.xs("Observations", level=-1).iloc[0, 3] == str(data["y2"].count())
    with pytest.raises(mq.InputError, match="table_columns"):
        maketables.ETable([both])


def test_a_search_gives_each_outcome_across_q(data):
    table = maketables.ETable(model(data).search([0.25, 0.75], 1).table_columns()).df
    assert list(table.xs("q", level=-1).iloc[0]) == ["0.25", "0.75"] * 2


@pytest.mark.filterwarnings("ignore::mqbayes.FitWarning")
def test_word_has_every_cell_and_warning(data, tmp_path):
    summary = model(data).fit(0.75, 3, max_iter=1).summary()
    summary.to_word(path := tmp_path / "tables.docx")
    document = docx.Document(path)
    for written, table in zip(document.tables, summary.tables, strict=True):
        cells = [[cell.text.replace("−", "-") for cell in row.cells] for row in written.rows]
        assert cells == table.lines()
    assert f"Warning: {summary.warnings[0]}" in [p.text for p in document.paragraphs]


def test_a_spline_shares_its_rows_with_statsmodels(data):
    formula, data = "y1 ~ bs(x, df=4) + z", data.dropna()
    [column] = mq.Model(formula, data, "id").fit(c=np.inf).table_columns()
    expected = smf.ols(formula, data).fit().params
    np.testing.assert_allclose(
        column.__maketables_coef_table__["b"][expected.index], expected, 1e-6
    )


def test_word_gets_no_forbidden_character_and_no_table_too_wide(tmp_path):
    header = ["term\uffff", *map(str, range(130))]
    Summary([Table("Wide\ufffe", header, [header])]).to_word(tmp_path / "wide.docx")
    rows = [
        [cell.text for cell in t.rows[1].cells]
        for t in docx.Document(tmp_path / "wide.docx").tables
    ]
    assert [len(row) for row in rows] == [63, 63, 7]
    assert [cell for row in rows for cell in row[1:]] == header[1:]


def test_symbols_in_labels_compile_in_pdflatex(tmp_path):
    labels = ["≥65", "Δβ₁", "Köln", "Wałęsa", "«x»", "北京", "10 µg/m³", "\u200b"]
    text = Summary([Table("≤", ["term", "x"], [[label, "1"] for label in labels])]).as_latex()
    assert r"$\geq$65" in text and r"$\Delta$$\beta$${}_1$" in text and "Köln" in text
    if shutil.which("pdflatex"):
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "a.tex").write_text(start + text + r"\end{document}", encoding="utf-8")
        assert subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path).returncode == 0
