"""Opening a file of any format, and taking from it only the columns that are wanted."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyarrow import compute

from mqbayes.exceptions import InputError, one_line, whole
from mqbayes.reading import binary, delimited, grid, r_files, sources
from mqbayes.reading.parsing import Rows, TextColumns


@dataclass(frozen=True)
class FileLayout:
    """The options of `read_table` that say where the cells are."""

    encoding: str | None
    delimiter: str | None
    header: int | None
    skip: int | None
    sheet: str | int | None
    names: Sequence[str] | None
    is_partial: bool  # whether some columns may go unused, and their flaws with them


@dataclass(frozen=True)
class Opened:
    """Columns as a format gives them: series, or Arrow's arrays of text."""

    columns: dict[str, Any]
    labels: binary.Labels | None = None  # None if the cells are still text
    delimiter: str | None = None
    sample: list[list[str]] = field(default_factory=list)
    lines: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each row of text


def _typed(
    read: Callable[[grid.Chooser], tuple[pd.DataFrame, binary.Labels]], choose: grid.Chooser
) -> Opened:
    table, labels = read(lambda names: _as_stored(names, choose))
    if (is_empty := table.isna().all(axis=1)).any():
        with suppress(Exception):  # a row is empty only if the other columns are, flawed or not
            table = table[~(is_empty & read(list)[0].isna().all(axis=1))]
    table = table.rename(columns=lambda name: grid.clean(str(name)))
    labels = {grid.clean(name): of_column for name, of_column in labels.items()}
    return Opened(dict(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))), labels)


def _as_stored(names: list[str], choose: grid.Chooser) -> list[str]:
    wanted = choose([grid.clean(name) for name in names])
    return [name for name in names if grid.clean(name) in wanted]


def _header(rows: Rows, layout: FileLayout, delimiter: str | None) -> grid.Header:
    if layout.names is None:
        return grid.find_header(rows, layout.header, layout.skip, delimiter)
    return grid.given_header(rows, layout.names, layout.header, layout.skip)


def _text(file: Path, layout: FileLayout, choose: grid.Chooser) -> Opened:
    decoded = sources.decode(file, layout.encoding, layout.is_partial)
    text = delimited.prepare(decoded, layout.delimiter, layout.is_partial)
    above = whole("header", layout.header or 1) + whole("skip", layout.skip or 0, 0)
    header = _header(text.head(above), layout, text.delimiter)
    columns, lines = grid.to_columns(text.cells, header, choose)
    for column in columns.values() if sources.UNREADABLE.encode() in text.text else ():
        bad = compute.match_substring(column, sources.UNREADABLE).fill_null(False).to_numpy()
        if bad.any():
            raise InputError(f"line {lines[bad][0]} is not valid text. Give its encoding=.")
    return Opened(columns, None, text.delimiter, [cells for _, cells in header.body], lines)


def _workbook(file: Path, layout: FileLayout, choose: grid.Chooser) -> Opened:
    rows = binary.excel_rows(file, layout.sheet)
    header, cells = _header(rows, layout, None), TextColumns.of_rows(rows)
    columns, lines = grid.to_columns(lambda _: cells, header, choose)
    return Opened(columns, lines=lines)


def _by_format(file: Path, layout: FileLayout, choose: grid.Chooser) -> Opened:
    with file.open("rb") as stream:
        start, suffix = stream.read(4), file.suffix.lower()
    if suffix in binary.STATISTICAL:
        return _typed(partial(binary.statistical, file, layout.encoding), choose)
    if suffix in (".rds", ".rda", ".rdata"):
        return _typed(partial(r_files.read, file, layout.encoding, layout.sheet), choose)
    if start == b"PAR1" or suffix == ".parquet":
        return _typed(lambda wanted: (binary.parquet(file, wanted), {}), choose)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):  # a workbook, whatever it is called
        return _workbook(file, layout, choose)
    return _text(file, layout, choose)


def open_file(file: Path, layout: FileLayout, choose: grid.Chooser) -> Opened:
    """`choose` is given the names of all the columns, and returns those to read."""
    try:
        with sources.unzipped(file) as plain:
            return _by_format(plain, layout, choose)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"it needs mqbayes's 'files' extra ({one_line(error)})") from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(one_line(error)) from None
