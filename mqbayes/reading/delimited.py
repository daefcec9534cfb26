"""Delimited text, as rows of cells."""

import csv
import io
import re
from collections import Counter
from itertools import dropwhile, islice
from typing import Any

from mqbayes.errors import InputError, warn

Rows = list[tuple[int, list[str]]]  # each with its line number

_DELIMITERS = "\t;|, "  # in order of preference: a comma may also be a decimal mark


def _reader(text: str, delimiter: str, strict: bool, quotes: bool = True) -> Any:
    lines = io.StringIO(text, newline=None)
    if not quotes:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, quoting=csv.QUOTE_NONE)
    trimmed = (re.sub(r'" +(?=[,;|\t]|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _guess_delimiter(text: str) -> str:
    """The one that splits the most lines into one same number of cells."""

    def regular_lines(delimiter: str) -> int:
        widths = Counter(map(len, islice(_reader(text[:100_000], delimiter, False), 200)))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS[:-1], key=regular_lines)
    return best if 2 * regular_lines(best) >= regular_lines(" ") else " "


def _line_by_line(text: str, delimiter: str) -> Rows | None:
    """The rows if no cell runs over the end of its line, provided that this makes them regular."""
    lines = io.StringIO(text, newline=None).readlines()
    rows: list[list[str]] = [next(_reader(line, delimiter, False), []) for line in lines]
    plain = list(_reader(text, delimiter, False, False))
    width = Counter(map(len, filter(None, rows))).most_common(1)[0][0]
    rows = [
        row if len(row) == width and "\n" not in row[-1] else other
        for row, other in zip(rows, plain, strict=True)
    ]
    body = dropwhile(lambda row: len(row) != width, filter(None, rows))  # after any title
    return list(enumerate(rows, start=1)) if all(len(row) == width for row in body) else None


def _swallowing(rows: Rows, delimiter: str) -> int | None:
    """The line of a quoted cell that holds what looks like whole rows."""
    for line, cells in rows:
        if any("\n" in cell and cell.count(delimiter) >= len(cells) - 1 > 0 for cell in cells):
            return line
    return None


def split(text: str, delimiter: str | None, lenient: bool = False) -> tuple[Rows, str]:
    """The rows, and the delimiter that was used. If `lenient`, a stray quote may be just that."""
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # as Excel writes it
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    delimiter = delimiter or _guess_delimiter(text)
    reader, rows, line = _reader(text, delimiter, True), [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        if lenient and (regular := _line_by_line(text, delimiter)):
            return regular, delimiter
        raise InputError(f"line {line} has a stray or unclosed quote ({error}).") from None
    if (first := _swallowing(rows, delimiter)) is not None:
        mark, cells = re.escape(delimiter), dict(rows)[first]
        # Two ditto marks: the cell starts and ends at the edge of another.
        is_ditto = any(re.fullmatch(rf"[\n{mark}].*[\n{mark}]", cell, re.S) for cell in cells)
        if is_ditto and (regular := _line_by_line(text, delimiter)):
            return regular, delimiter
        if any(re.search(rf"\n([^\n]*{mark}){{{len(cells) - 1}}}", cell) for cell in cells):
            warn(f"A quoted cell from line {first} holds what look like rows. Is a quote stray?")
    return rows, delimiter
