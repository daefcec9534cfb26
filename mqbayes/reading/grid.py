"""From rows of cells to named columns of text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from mqbayes.exceptions import InputError, listing, whole
from mqbayes.reading import numerals
from mqbayes.reading.parsing import Rows, TextColumns

Chooser = Callable[[list[str]], list[str]]  # from all the names to those that are wanted
Reader = Callable[[Sequence[int] | None], TextColumns]  # from the positions that are wanted, or all
_EMPTY, _RULE = r"^[\s\pZ]*$", r"^[\s\pZ]*-*[\s\pZ]*$"


class Header(NamedTuple):
    """The columns' names, blank where there is none, and the rows of data under them."""

    line: int
    names: list[str]
    body: Rows


def clean(text: str) -> str:
    """Without outer spaces or invisible marks, and with accents in one form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f]", "", text)).strip()


def _looks_like_data(rows: list[list[str]]) -> bool:
    """Whether the first row is of a kind with those under it."""
    for first, *rest in zip(*rows, strict=False):
        shapes = {re.sub(r"\d+", "0", cell) for cell in rest}
        if first and (first in rest or re.sub(r"\d+", "0", first) in shapes):
            return True
    return False


def _header_position(rows: Rows) -> int:
    """The first row that names the columns in use; what lies above it is a title."""
    sample = [cells for _, cells in rows[:200]]
    filled = [{j for j, cell in enumerate(cells) if cell} for cells in sample]
    uses = Counter(j for columns in filled for j in columns)
    used = {j for j, count in uses.items() if count > len(sample) / 2}
    for at, columns in enumerate(filled):
        is_comment = sample[at][0].startswith("#") and len(sample[at]) != len(sample[-1])
        # Row labels from R or pandas have no name, so the first column may be blank.
        is_full = used - {0} <= columns and len(columns) >= min(2, len(used)) and not is_comment
        if is_full or (len(columns) > max(2, len(used) / 2) and len(sample[at]) == len(sample[-1])):
            # A header with blank names, or with none for R's row labels, is passed over above.
            is_late = at > 0 and len(sample[at - 1]) >= max(len(sample[at]) - 1, 2)
            return at - (is_late and _looks_like_data(sample[at:]))
    return 0


def _filled(rows: Rows) -> Rows:
    rows = [
        (line, list(map(str.strip if "".join(cells).isascii() else clean, cells)))
        for line, cells in rows
    ]
    return [row for row in rows if any(cell.strip("-") for cell in row[1])]  # dashes are a rule


def given_header(rows: Rows, names: Sequence[str], header: int | None, skip: int | None) -> Header:
    """The user's names, for a file without any, or in place of those on the line `header`."""
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
        raise InputError("names= takes a list with a name for each column.")
    line = 0 if header is None else whole("header", header)
    if not (body := [row for row in _filled(rows) if row[0] > line][whole("skip", skip or 0, 0) :]):
        raise InputError("it has no rows of data.")
    if len(body[0][1]) < len(names) or any(body[0][1][len(names) :]):
        raise InputError(
            f"names= has {len(names)} names, but line {body[0][0]} has {len(body[0][1])} cells."
        )
    return Header(line or body[0][0], list(names), body)


def find_header(rows: Rows, header: int | None, skip: int | None, delimiter: str | None) -> Header:
    """`header` is the line of the names, and `skip` the number of rows of labels under it."""
    rows = _filled(rows)
    if header is not None:
        rows = [row for row in rows if row[0] >= whole("header", header)]
    if len(rows) < 2:
        raise InputError("it has no rows of data under a header.")
    (first, names), *body = rows[_header_position(rows) if header is None else 0 :]
    if skip is None:  # Qualtrics ends its rows of labels with one of JSON
        marks = [any(cell.startswith('{"ImportId"') for cell in cells) for _, cells in body[:2]]
        skip = marks.index(True) + 1 if any(marks) else 0
    if not (body := body[whole("skip", skip, 0) :]):
        raise InputError(f"it has no rows of data under the header on line {first}.")
    if header is None and all(re.fullmatch(r"[-+\d.,eE]*\d|", name) for name in names):
        raise InputError(
            f"line {first} holds numbers, not names. Give the columns' names=[...], or header= "
            "for the line that has them."
        )
    if all(len(cells) == len(names) + 1 for _, cells in body) and any(c[-1] for _, c in body):
        labels = [cells[0] for _, cells in body]
        numbers = [numerals.parse(label, ".") for label in labels]
        # R's write.table labels rows by their numbers. Anything else may be a real column.
        is_numbered = all(isinstance(n, int) and n > 0 for n in numbers)
        if delimiter not in (" ", "\t") or not is_numbered or len(set(labels)) < len(labels):
            raise InputError(f"the header on line {first} has one name too few. Name every column.")
        names = ["", *names]
    return Header(first, names, body)


def _matching(cells: TextColumns, positions: Sequence[int], pattern: str) -> np.ndarray:
    """The rows in which each of some columns is empty, or matches a pattern."""
    rows = np.arange(len(cells.lines))
    for column in (cells.columns[j] for j in positions if j in cells.columns):
        matches = compute.match_substring_regex(column.take(rows), pattern)
        rows = rows[matches.fill_null(True).to_numpy()]
    return rows


def _body(read: Reader, wanted: Sequence[int] | None, header: Header) -> TextColumns:
    """The rows of data, without those that are blank, or a rule of dashes, in every column."""
    cells = read(wanted)
    blank = _matching(cells, list(cells.columns), _RULE)
    is_data = cells.lines >= header.body[0][0]
    is_partial = len(cells.columns) < cells.widths.max()
    if is_partial and (is_data[blank].any() or cells.widths.max() > len(header.names)):
        return _body(read, None, header)  # the other columns decide
    is_data[blank] = False
    return cells.take(np.flatnonzero(is_data))


def _check_widths(read: Reader, body: TextColumns, header: Header) -> None:
    width = max(j for j, name in enumerate(header.names) if name) + 1
    is_long = np.ones(len(body.lines), dtype=bool)
    is_long[_matching(body, [j for j in body.columns if j >= len(header.names)], _EMPTY)] = False
    if (flawed := is_long | (body.widths < width)).any():
        every = read(None)
        [(line, cells)] = every.take(np.flatnonzero(every.lines == body.lines[flawed][0])).rows()
        raise InputError(
            f"line {line} has {len(cells)} cell(s), but the header on line {header.line} has "
            f"{width}: {listing(cells, 4)}. Correct it, or give delimiter= or header=."
        )


def positions(names: list[str], choose: Chooser) -> dict[str, int]:
    """The position of each column that is wanted. Only these need a name of their own."""
    wanted = set(choose([name for name in dict.fromkeys(names) if name]))
    if repeated := [name for name, count in Counter(names).items() if name in wanted and count > 1]:
        raise InputError(f"more than one column is named {listing(repeated)}. Rename them.")
    return {name: j for j, name in enumerate(names) if name in wanted}


def to_columns(
    read: Reader, header: Header, choose: Chooser
) -> tuple[dict[str, pa.ChunkedArray], np.ndarray]:
    """The wanted columns as text under their names, and each row's line."""
    if all(header.names):
        chosen = positions(header.names, choose)
        body = _body(read, list(chosen.values()), header)
    else:  # a column without a name counts only if it holds something
        body = _body(read, None, header)
        names = [
            name
            or (f"column {j + 1}" if len(_matching(body, [j], _EMPTY)) < len(body.lines) else "")
            for j, name in enumerate(header.names)
        ]
        chosen = positions(names, choose)
    _check_widths(read, body, header)
    return {name: body.columns[j] for name, j in chosen.items()}, body.lines
