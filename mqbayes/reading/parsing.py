"""Cells of text in Arrow's arrays. Every delimited file, of any size, is split by `parse`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

Rows = list[tuple[int, list[str]]]  # each with its line number
_BLOCK = 1 << 22  # bytes; a row must fit in one


@dataclass(frozen=True)
class TextColumns:
    """Some columns of all rows. A cell that is empty, or that a short row lacks, is null."""

    columns: dict[int, pa.ChunkedArray]  # by position
    widths: np.ndarray  # each row's number of cells
    lines: np.ndarray  # where each row starts, counted from 1

    @classmethod
    def of_rows(cls, rows: Rows) -> "TextColumns":
        """From rows of one width, as a workbook has them."""
        columns = zip(*(cells for _, cells in rows), strict=True)
        arrays = [pa.chunked_array([[cell or None for cell in c]], pa.string()) for c in columns]
        lines = np.array([line for line, _ in rows])
        return cls(dict(enumerate(arrays)), np.full(len(rows), len(arrays)), lines)

    def take(self, kept: np.ndarray) -> "TextColumns":
        """The rows at some ascending positions."""
        is_run = len(kept) and kept[-1] - kept[0] == len(kept) - 1  # which needs no copy
        columns = {
            j: column.slice(kept[0], len(kept)) if is_run else column.take(kept)
            for j, column in self.columns.items()
        }
        return TextColumns(columns, self.widths[kept], self.lines[kept])

    def rows(self) -> Rows:
        """As lists. Every column must have been read."""
        texts = zip(*(c.fill_null("").to_pylist() for c in self.columns.values()), strict=True)
        every = zip(self.lines.tolist(), self.widths, texts, strict=True)
        return [(line, list(cells[:width])) for line, width, cells in every]


def _of_width(
    text: bytes, delimiter: str, width: int, wanted: Sequence[int] | None, block: int
) -> tuple[pa.Table, list[Any]]:
    """The rows that have `width` cells, and Arrow's notes on the others."""
    others: list[Any] = []

    def set_aside(row: Any) -> str:
        others.append(row)
        return "skip"

    names = [str(j) for j in range(width)]
    included = names if wanted is None else ["0", *(names[j] for j in wanted if 0 < j < width)]

    def read(handler: Callable[[Any], str] | None) -> pa.Table:
        return csv.read_csv(
            pa.BufferReader(text),
            # With threads, Arrow would not know the numbers of the rows that it sets aside.
            csv.ReadOptions(column_names=names, block_size=block, use_threads=handler is None),
            csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=b'"' in text,
                ignore_empty_lines=False,
                invalid_row_handler=handler,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=included,
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )

    if len(text) > block:
        with suppress(pa.ArrowInvalid):  # some row has another width
            return read(None), others
    return read(set_aside), others


def parse(
    text: bytes,
    delimiter: str,
    width: int,
    wanted: Sequence[int] | None = None,
    whole: bool = False,
) -> TextColumns:
    """Split UTF-8 text, taking a row for a line. The result does not depend on `width`.

    That is the number of cells that most rows have; Arrow reads one width at a time. The first
    column is always among the `wanted`. With `whole`, a row may be as long as the text.
    """
    block = min(len(text) + 1, 1 << 30) if whole else _BLOCK
    table, others = _of_width(text, delimiter, width, wanted, block)
    widths = np.full(len(table) + len(others), width)
    by_width = defaultdict(list)
    for row in others:
        widths[row.number - 1] = row.actual_columns
        by_width[row.actual_columns].append(row.text + "\n")
    tables, positions = [table], [np.flatnonzero(widths == width)]
    for count, texts in by_width.items():
        tables.append(_of_width("".join(texts).encode(), delimiter, count, wanted, block)[0])
        positions.append(np.flatnonzero(widths == count))
    if others:
        table = pa.concat_tables(tables, promote_options="default")
        table = table.take(np.argsort(np.concatenate(positions)))
    columns = {j: table[str(j)] for j in sorted(map(int, table.column_names))}
    return TextColumns(columns, widths, np.arange(1, len(widths) + 1))
