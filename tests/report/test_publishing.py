"""Tables for a paper: beside other packages' results, and in Word."""

import docx
import maketables
import pytest
import statsmodels.formula.api as smf

import mqbayes as mq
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
