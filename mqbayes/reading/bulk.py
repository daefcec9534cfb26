"""Large delimited files, through Arrow's parser.

It takes only what is plain: UTF-8, one row to a line, all of one width. For anything else these
functions return None, and `delimited` reads the file with the same result or names the flaw.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from mqbayes.errors import InputError
from mqbayes.reading import cells, delimited, grid, sources

HEAD = 1 << 18  # bytes in which the layout is found; a smaller file needs no help
_BLOCK = 1 << 20
_WHOLE = re.compile(r"-?\d+")


def _count_lines(path: Path, delimiter: str, skipped: int) -> int | None:
    """The lines of data, if none is blank and no quote has spaces outside it."""
    mark = re.escape(delimiter.encode())
    blank = re.compile(rb'\n[-" \r' + mark + rb"]*\n")
    spaced = re.compile(rb'" +[\r\n' + mark + rb"]|" + mark + rb' +"')
    count, rest = 0, b""
    with sources.stream(path) as file:
        for _ in range(skipped):
            file.readline()
        while block := file.read(_BLOCK) + file.readline():
            block, rest = rest + block, b"\n"
            if blank.search(block.rstrip(b"\r\n") + b"\n") or (
                b'"' in block and spaced.search(block)
            ):
                return None
            count += block.strip(b"\r\n").count(b"\n") + 1
    return count


def read(
    path: Path, delimiter: str | None, header: int | None, skip: int | None, choose: grid.Chooser
) -> tuple[dict[str, pa.ChunkedArray], grid.Header, str] | None:
    """The wanted columns as text, the header with a sample of rows, and the delimiter."""
    with sources.stream(path) as file:
        head = file.read(HEAD)
    if len(head) < HEAD or b"\0" in head or sources.marked_encoding(head) != "utf-8":
        return None
    try:
        rows, delimiter = delimited.split(head[: head.rindex(b"\n")].decode("utf-8-sig"), delimiter)
        found = grid.find_header(rows, header, skip, delimiter)
    except (InputError, ValueError):
        return None
    skipped, width = found.body[0][0] - 1, len(found.names)
    if not all(found.names[1:]) or not delimiter.isascii():
        return None
    wanted = grid.chosen_columns(found, choose)
    names = [str(j) for j in range(width)]
    options = {
        "read_options": csv.ReadOptions(
            skip_rows=skipped,
            column_names=names,
            block_size=_BLOCK,
            use_threads=2 * len(wanted) > width,  # they read ahead, which takes memory
        ),
        "parse_options": csv.ParseOptions(delimiter=delimiter),
        "convert_options": csv.ConvertOptions(
            include_columns=[names[j] for j in wanted.values()],
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    }
    try:
        with sources.stream(path) as file, ThreadPoolExecutor(1) as pool:
            lines = pool.submit(_count_lines, path, delimiter, skipped)
            table = csv.read_csv(file, **options)
    except pa.ArrowInvalid:
        return None
    if not wanted or table.num_rows != lines.result():
        return None
    return dict(zip(wanted, table.columns, strict=True)), found, delimiter


def _cast(column: pa.ChunkedArray, mark: str | None) -> np.ndarray | None:
    """Numbers with this decimal mark or, without one, whole numbers."""
    try:
        if mark is None:
            whole = column.cast(pa.int64())
            # 007 and 0x7 are labels; so is a number of over 15 digits, which a float would round.
            size = compute.max(compute.abs(whole)).as_py()
            if size >= 2**53 or not whole.cast(pa.string()).equals(column):
                return None
            return whole.to_numpy()
        if mark == ",":
            if compute.any(compute.match_substring(column, ".")).as_py():
                return None
            column = compute.replace_substring(column, ",", ".")
        return column.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _numbers(column: pa.ChunkedArray, decimal: str | None) -> np.ndarray | None:
    texts = column[:500].unique().drop_null().to_pylist()
    if not (sample := [text for text in texts if not cells.is_missing(text)]):
        return None
    mark = None
    if not all(map(_WHOLE.fullmatch, sample)):
        marks = {decimal} if decimal else cells.marks_shown(sample[:20])
        if not (marks := marks or cells.marks_shown(sample)):
            return None
        [mark] = marks
    if len(sample) == len(texts) and (values := _cast(column, mark)) is not None:
        return values
    missing = compute.is_in(column, pa.array(cells.PLAINLY_MISSING))
    return _cast(compute.if_else(missing, None, column), mark)


def convert_numbers(columns: dict[str, Any], names: list[str], decimal: str | None) -> None:
    """Replace each named column that can be nothing but numbers by what `cells.typed` gives."""

    def convert(name: str) -> None:
        if (values := _numbers(columns[name], decimal)) is not None:
            columns[name] = np.require(values, requirements="W")

    with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow releases the GIL
        list(pool.map(convert, [n for n in names if isinstance(columns[n], pa.ChunkedArray)]))


def as_text(column: pa.ChunkedArray, name: str, first_line: int) -> pd.Series:
    """Cleaned text, indexed by line number."""
    coded = column.fill_null("").dictionary_encode().combine_chunks()
    texts = np.array([grid.clean(text) for text in coded.dictionary.to_pylist()], dtype=object)
    index = pd.RangeIndex(first_line, first_line + len(column), name="line")
    return pd.Series(texts[coded.indices.to_numpy()], index, dtype=object, name=name)
