"""Tables for Word, ruled as journals print them."""

import os
import re
from collections.abc import Sequence
from typing import Any

from mqbayes.atomic import replacing
from mqbayes.exceptions import InputError
from mqbayes.report.table import Table

_MOST_COLUMNS = 63  # Word opens no wider table
_WIDTH = 6.5  # inches between the margins


def _text(text: str) -> str:
    """With a true minus sign, and without the characters that XML cannot hold."""
    return re.sub(
        r"(?<![^ (])-(?=[\d.])", "−", re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
    )


def _rule(row: Any, side: str) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    for properties in (cell._tc.get_or_add_tcPr() for cell in row.cells):
        if (borders := properties.find(qn("w:tcBorders"))) is None:
            properties.append(borders := OxmlElement("w:tcBorders"))
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))


def _add(document: Any, table: Table) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH as ALIGN
    from docx.shared import Inches, Pt

    title = document.add_paragraph()
    title.add_run(_text(table.title)).bold = True
    title.paragraph_format.keep_with_next, title.paragraph_format.space_before = True, Pt(14)
    title.paragraph_format.space_after = Pt(3)
    lines = table.lines()
    widths = [0.2 + 0.07 * min(width, 60) for width in table.widths()]
    widths = [Inches(width * min(1, _WIDTH / sum(widths))) for width in widths]
    grid = document.add_table(len(lines), len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    for row, line in zip(grid.rows, lines, strict=True):
        if table.is_heading(line):
            run = row.cells[0].merge(row.cells[-1]).paragraphs[0].add_run(_text(line[0]))
            run.italic, run.font.size = True, Pt(9)
            continue
        for j, (cell, text) in enumerate(zip(row.cells, line, strict=True)):
            cell.width, paragraph = widths[j], cell.paragraphs[0]
            paragraph.add_run(_text(text)).font.size = Pt(9)
            paragraph.alignment = ALIGN.LEFT if j < table.n_labels else ALIGN.RIGHT
            paragraph.paragraph_format.space_after = Pt(1)
    _rule(grid.rows[0], "top")
    if table.header and table.rows:
        _rule(grid.rows[0], "bottom")
    _rule(grid.rows[-1], "bottom")


def write(path: str | os.PathLike[str], tables: Sequence[Table], notes: Sequence[str]) -> None:
    """Write a document of tables, with notes beneath them."""
    try:
        from docx import Document
        from docx.shared import Inches, Pt
    except ImportError:
        raise InputError("Word tables need a package: pip install python-docx.") from None
    document = Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for table in tables:
        for part in table.split(_MOST_COLUMNS):
            _add(document, part)
    document.add_paragraph()
    for note in filter(None, [*(table.note for table in tables), *notes]):
        document.add_paragraph().add_run(_text(note)).font.size = Pt(9)
    with replacing(path) as temporary:
        document.save(str(temporary))
