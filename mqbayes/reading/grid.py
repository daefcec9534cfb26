"""From rows of cells to named columns of text."""

import re
import unicodedata
from collections import Counter

import pandas as pd

from mqbayes.errors import InputError, listing, whole
from mqbayes.reading.delimited import Rows


def clean(text: str) -> str:
    """Without outer spaces or invisible marks, and with accents in one form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f]", "", text)).strip()


def _header_position(rows: Rows) -> int:
    """The first row that names the columns in use; what lies above it is a title."""
    sample = [cells for _, cells in rows[:200]]
    filled = [{j for j, cell in enumerate(cells) if cell} for cells in sample]
    uses = Counter(j for columns in filled for j in columns)
    used = {j for j, count in uses.items() if count > len(sample) / 2}
    for at, columns in enumerate(filled):
        is_comment = sample[at][0].startswith("#") and len(sample[at]) != len(sample[-1])
        # Row labels from R or pandas have no name, so the first column may be blank.
        if used - {0} <= columns and len(columns) >= min(2, len(used)) and not is_comment:
            return at
        if len(columns) > max(2, len(used) / 2) and len(sample[at]) == len(sample[-1]):
            return at
    return 0


def to_columns(rows: Rows, header: int | None) -> pd.DataFrame:
    """Cells as text under their names, indexed by line number."""
    rows = [(line, [clean(cell) for cell in cells]) for line, cells in rows]
    rows = [row for row in rows if any(cell.strip("-") for cell in row[1])]  # dashes are a rule
    if header is not None:
        rows = [row for row in rows if row[0] >= whole("header", header)]
    if len(rows) < 2:
        raise InputError("it has no rows of data under a header.")
    (first, names), *body = rows[_header_position(rows) if header is None else 0 :]
    if not body:
        raise InputError(f"it has no rows of data under the header on line {first}.")
    if header is None and all(re.fullmatch(r"[-+\d.,eE]*\d|", name) for name in names):
        raise InputError(f"line {first} holds numbers, not names. Add a header, or give header=.")
    if all(len(cells) == len(names) + 1 and cells[-1] for _, cells in body):
        raise InputError(f"the header on line {first} has one name too few. Name every column.")

    width = max(j for j, name in enumerate(names) if name) + 1
    for line, cells in body:
        if len(cells) < width or any(cells[len(names) :]):
            raise InputError(
                f"line {line} has {len(cells)} cell(s), but the header on line {first} has "
                f"{width}: {listing(cells, 4)}. Correct it, or give delimiter= or header=."
            )
    table = pd.DataFrame(
        [cells[: len(names)] for _, cells in body], [line for line, _ in body], dtype=object
    )
    table = table.fillna("")
    names = [
        name or (f"column {j + 1}" if j in table and table[j].any() else "")
        for j, name in enumerate(names)
    ]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"more than one column is named {listing(repeated)}. Rename them.")
    kept = [j for j, name in enumerate(names) if name]
    return table[kept].set_axis([names[j] for j in kept], axis=1).rename_axis("line")
