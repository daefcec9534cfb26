"""Delimited text: its delimiter, the spaces about its cells, and quotes that were never closed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyarrow import compute

from mqbayes.exceptions import InputError, warn
from mqbayes.reading.parsing import Rows, TextColumns, parse

_DELIMITERS = "\t;|, "  # in order of preference: a comma may also be a decimal mark
_QUOTED = rb'"[^"]*+(?:""[^"]*+)*+"'
_HEAD = 2200  # lines in which the header and the conventions are found


@dataclass(frozen=True)
class Delimited:
    """Text that is ready for the parser."""

    text: bytes
    delimiter: str
    width: int  # of most rows
    lines: np.ndarray | None = None  # where each row starts, if some take several lines

    def cells(self, wanted: Sequence[int] | None) -> TextColumns:
        """Some columns, or all."""
        try:
            cells = parse(self.text, self.delimiter, self.width, wanted)
        except pa.ArrowInvalid:  # a row is longer than a block
            cells = parse(self.text, self.delimiter, self.width, wanted, whole=True)
        return self._numbered(cells)

    def head(self, above: int) -> Rows:
        """The first rows, and as many more as may lie `above` the data."""
        count = _HEAD + above
        if self.lines is not None:
            count = np.append(self.lines - 1, self.text.count(b"\n"))[min(count, len(self.lines))]
        start = _first_lines(self.text, count)
        return self._numbered(parse(start, self.delimiter, self.width, whole=True)).rows()

    def _numbered(self, cells: TextColumns) -> TextColumns:
        return cells if self.lines is None else replace(cells, lines=self.lines[: len(cells.lines)])


def _first_lines(text: bytes, count: int) -> bytes:
    end = 0
    for _ in range(count):
        if (end := text.find(b"\n", end) + 1) in (0, len(text)):
            return text
    return text[:end]


def _without_padding(text: bytes, delimiter: str) -> bytes:
    """Arrow takes a quote only at a cell's very start, and each space for a delimiter."""
    if delimiter == " ":
        return re.sub(rb"(?m)((?<![^ \n])%s)|^ +|(?<= ) +" % _QUOTED, rb"\1", text)
    mark = re.escape(delimiter.encode())
    if b'"' not in text or b' "' not in text:  # one byte is far quicker to look for
        return text
    return re.sub(rb"(?<![^%s\n]) *(%s)" % (mark, _QUOTED), rb"\1", text)


def _usual_width(start: bytes, delimiter: str) -> tuple[int, int]:
    """The commonest number of cells above one, and how many of the first rows have it."""
    widths = parse(_without_padding(start, delimiter), delimiter, 1, [], whole=True).widths
    counts = np.bincount(widths[widths > 1], minlength=2)
    return max(int(counts.argmax()), 1), int(counts.max())


def _guess_delimiter(start: bytes) -> str:
    """The one that splits the most lines into one same number of cells."""
    lines = start.splitlines(keepends=True)
    longest = max(100 * np.median(list(map(len, lines))), 10_000)  # an essay would be slow to split
    start = b"".join(line for line in lines if len(line) <= longest)
    regular = {delimiter: _usual_width(start, delimiter)[1] for delimiter in _DELIMITERS}
    best = max(_DELIMITERS[:-1], key=regular.__getitem__)
    return best if 2 * regular[best] >= regular[" "] else " "


def _with_literal_quotes(file: Delimited) -> Delimited | None:
    """With a row to each line, if taking its odd quotes for characters makes the rows regular."""
    mark = file.delimiter.encode()

    def escaped(line: bytes) -> bytes:
        return mark.join(b'"%s"' % cell.replace(b'"', b'""') for cell in line.split(mark))

    lines = file.text.split(b"\n")
    text = b"\n".join(escaped(line) if line.count(b'"') % 2 else line for line in lines)
    width = _usual_width(_first_lines(text, 200), file.delimiter)[0]
    widths = parse(text, file.delimiter, width, [], whole=True).widths
    body = widths[np.argmax(widths == width) :]  # after any title
    is_regular = len(widths) == text.count(b"\n") and (body == width).all()
    return Delimited(text, file.delimiter, width) if is_regular else None


def _with_long_rows(file: Delimited, lenient: bool) -> Delimited:
    """Some cells run over the end of a line. Either they are meant to, or a quote is stray."""
    cells = parse(file.text, file.delimiter, file.width, whole=True)
    mark = re.escape(file.delimiter)
    counts = (compute.count_substring(column, "\n") for column in cells.columns.values())
    breaks = sum(count.fill_null(0).to_numpy() for count in counts)
    starts = cells.lines + np.cumsum(breaks) - breaks
    lines, doubtful = file.text.decode().split("\n"), []
    for line, row in replace(cells, lines=starts).take(np.flatnonzero(breaks)).rows():
        written = "\n".join(lines[line - 1 : line + "".join(row).count("\n")]) + "\n"
        for cell in (cell for cell in row if "\n" in cell):
            _, closed, rest = written.partition('"' + cell.replace('"', '""') + '"')
            is_stray = not closed or not re.match(rf" *[\n{mark}]", rest)
            # Between two ditto marks, a cell starts and ends at the edge of another.
            spans_cells = re.fullmatch(rf"[\n{mark}].*[\n{mark}]", cell, re.S)
            is_ditto = spans_cells and file.delimiter in cell
            if (lenient if is_stray else is_ditto) and (mended := _with_literal_quotes(file)):
                return mended
            if is_stray:
                raise InputError(f"line {line} has a stray or unclosed quote.")
            if len(row) > 1 and re.search(rf"\n([^\n]*{mark}){{{len(row) - 1}}}", cell):
                doubtful.append(line)
    if doubtful:
        warn(f"A quoted cell from line {doubtful[0]} holds what look like rows. Is a quote stray?")
    return replace(file, lines=starts)


def _has_a_row_to_each_line(file: Delimited) -> bool:
    if b'"' not in file.text:
        return True
    # A quote that is left open in the last line shows by swallowing a blank one.
    with suppress(pa.ArrowInvalid):  # a row longer than a block
        rows = parse(file.text + b"\n", file.delimiter, file.width, []).lines
        return len(rows) == file.text.count(b"\n") + 1
    return False


def prepare(content: str, delimiter: str | None, lenient: bool) -> Delimited:
    """If `lenient`, a stray quote may be just that: it may lie in a column that is not wanted."""
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', content):  # as Excel writes it
        content, delimiter = content[hint.end() :], delimiter or hint[1]
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    text = content.encode()
    del content
    if not re.fullmatch(rb"[^\r\n]\n", text[-2:]):
        text = text.rstrip(b"\r\n") + b"\n"
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if delimiter and not delimiter.isascii():  # Arrow's is one byte
        pattern = b"(%s)|%s" % (_QUOTED, re.escape(delimiter.encode()))
        text, delimiter = re.sub(pattern, lambda match: match[1] or b"\x1f", text), "\x1f"
    start = _first_lines(text, 200)
    delimiter = delimiter or _guess_delimiter(start)
    width = _usual_width(start, delimiter)[0]
    file = Delimited(_without_padding(text, delimiter), delimiter, width)
    return file if _has_a_row_to_each_line(file) else _with_long_rows(file, lenient)
