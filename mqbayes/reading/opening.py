"""Opening a file of any format, and taking from it only the columns that are wanted."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mqbayes.errors import InputError, one_line
from mqbayes.reading import binary, bulk, delimited, grid, sources


@dataclass(frozen=True)
class Layout:
    """The options of `read_table` that say where the cells are."""

    encoding: str | None
    delimiter: str | None
    header: int | None
    skip: int | None
    sheet: str | int | None
    is_partial: bool  # whether some columns may go unused, and their flaws with them


@dataclass(frozen=True)
class Opened:
    """Columns as a format gives them: series, or Arrow's arrays of text from `bulk`."""

    columns: dict[str, Any]
    labels: binary.Labels | None = None  # None if the cells are still text
    delimiter: str | None = None
    sample: list[list[str]] = field(default_factory=list)
    first_line: int = 1


def _typed(
    read: Callable[[grid.Chooser], tuple[pd.DataFrame, binary.Labels]], choose: grid.Chooser
) -> Opened:
    table, labels = read(lambda names: _as_stored(names, choose))
    if (is_empty := table.isna().all(axis=1)).any():
        with suppress(Exception):  # a row is empty only if the other columns are, flawed or not
            table = table[~(is_empty & read(list)[0].isna().all(axis=1))]
    table = table.rename(columns=lambda name: grid.clean(str(name)))
    labels = {grid.clean(name): own for name, own in labels.items()}
    return Opened(dict(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))), labels)


def _as_stored(names: list[str], choose: grid.Chooser) -> list[str]:
    wanted = choose([grid.clean(name) for name in names])
    return [name for name in names if grid.clean(name) in wanted]


def _text(file: Path, layout: Layout, choose: grid.Chooser) -> Opened:
    place = layout.header, layout.skip
    is_utf8 = str(layout.encoding or "utf-8").lower().replace("-", "") in ("utf8", "utf8sig")
    if is_utf8 and (found := bulk.read(file, layout.delimiter, *place, choose)):
        columns, header, delimiter = found
    else:
        text = sources.decode(file, layout.encoding, layout.is_partial)
        rows, delimiter = delimited.split(text, layout.delimiter, layout.is_partial)
        header = grid.find_header(rows, *place, delimiter)
        columns = dict(grid.to_columns(header, choose))
        for column in columns.values() if sources.UNREADABLE in text else ():
            if (bad := column.str.contains(sources.UNREADABLE)).any():
                raise InputError(f"line {bad.idxmax()} is not valid text. Give its encoding=.")
    return Opened(columns, None, delimiter, [c for _, c in header.body[:2000]], header.body[0][0])


def _by_format(file: Path, layout: Layout, choose: grid.Chooser) -> Opened:
    with file.open("rb") as stream:
        start, suffix = stream.read(4), file.suffix.lower()
    if suffix in binary.STATISTICAL:
        return _typed(partial(binary.statistical, file, layout.encoding), choose)
    if suffix in (".rds", ".rda", ".rdata"):
        return _typed(lambda own: (binary.r_data(file, own), {}), choose)
    if start == b"PAR1" or suffix == ".parquet":
        return _typed(lambda own: (binary.parquet(file, own), {}), choose)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):  # a workbook, whatever it is called
        rows = binary.excel_rows(file, layout.sheet)
        return Opened(
            dict(grid.to_columns(grid.find_header(rows, layout.header, layout.skip, None), choose))
        )
    return _text(file, layout, choose)


def open_file(file: Path, layout: Layout, choose: grid.Chooser) -> Opened:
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
