"""`read_table`: one door for every format."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mqbayes.errors import InputError, choice, one_line, unknown
from mqbayes.reading import binary, cells, delimited, grid, labels
from mqbayes.reading import wide as reshaping


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    missing: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    types: Mapping[str, str] | None = None,
    wide: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    waves: Sequence[Any] | None = None,
    time: str = "wave",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read CSV or TSV, Excel, Stata, SPSS, SAS or Parquet into a clean DataFrame.

    What a file shows about itself is detected. Where it is ambiguous, the error says which of
    the options settles it. All formats but text need the ``files`` extra.

    Parameters
    ----------
    path : path
    columns : list of str, optional
        Read only these, so that a flaw in another column is no obstacle.
    missing : list, or dict of lists by column, optional
        Further codes for a missing value, such as ``[-1, -8, -9]``.
    types : dict, optional
        By column: "number", "text", "category", "date", or "id" for labels to keep exactly.
    wide : list or dict, optional
        For one column per wave: stubs such as ``["y"]`` for y1, y2, ..., or the columns
        themselves, as ``{"y": ["y_a", "y_b"]}``.
    waves : list, optional
        The waves' values, by default the columns' numbers.
    time : str
        The name of the column of waves that `wide` makes.
    encoding, delimiter, decimal, date_format : str, optional
        Such as "cp1250", ";", "," and "%d/%m/%Y".
    header : int, optional
        The line of the column names, counted from 1.
    sheet : str or int, optional
        Of a workbook: its name, or its number counted from 1.
    """
    if not isinstance(path, str | os.PathLike) or not (file := Path(path).expanduser()).is_file():
        raise InputError(f"There is no file {path}.")
    if decimal is not None:
        choice("decimal", decimal, [".", ","])
    if not isinstance(types or {}, Mapping):
        raise InputError("types must map columns to types, as {'id': 'text'}.")
    try:
        table, value_labels, delimiter = _open(file, encoding, delimiter, header, sheet)
        shown = _marks_shown(table) if value_labels is None and delimiter else set()
        conventions = cells.Conventions(decimal, shown, delimiter, date_format)

        groups, waves = reshaping.plan(wide, waves, list(table)) if wide else ({}, [])
        owner = {column: name for name, group in groups.items() for column in group.values()}
        known = [*table, *groups, *([time] if wide else [])]
        by_column = missing if isinstance(missing, Mapping) else dict.fromkeys(table, missing)
        for name in [*(columns or ()), *by_column, *(types or ())]:
            if name not in known:
                raise unknown("column", name, known)
        if columns is not None:
            groups = {name: group for name, group in groups.items() if name in columns}
            table = table[[name for name in table if owner.get(name, name) in columns]]

        result = {}
        for name in table:
            kind, codes = (
                d.get(name, d.get(owner.get(name, ""))) for d in (types or {}, by_column)
            )
            kind = None if kind is None else choice("type", kind, cells.TYPES)
            if kind == "id" and not isinstance(missing, Mapping):
                codes = None  # 99 may be a missing score, and yet somebody's id
            codes = _as_list(codes)
            if value_labels is None:
                result[name] = labels.without_codes(
                    cells.typed(table[name], kind, codes, conventions), codes
                )
            else:
                own = value_labels.get(name, {})
                result[name] = labels.converted(table[name], kind, codes, own, conventions)
        table = pd.DataFrame(result, table.index).reset_index(drop=True)
        return reshaping.to_long(table, groups, list(waves or ()), time) if wide else table
    except InputError as error:
        raise InputError(f"Cannot read {file.name}: {error}") from None


def _as_list(codes: Any) -> list[Any]:
    if isinstance(codes, list | tuple | set | range):
        return list(codes)
    return [] if codes is None else [codes]


def _open(
    file: Path, encoding: str | None, delimiter: str | None, header: int | None, sheet: Any
) -> tuple[pd.DataFrame, binary.Labels | None, str | None]:
    """The table; its value labels, or None if its cells are still text; and its delimiter."""
    try:
        with file.open("rb") as stream:
            start = stream.read(4)
        if file.suffix.lower() in binary.STATISTICAL:
            table, value_labels = binary.statistical(file, encoding)
        elif start == b"PAR1" or file.suffix.lower() == ".parquet":
            table, value_labels = binary.parquet(file), {}
        elif start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):  # a workbook, whatever it is called
            return grid.to_columns(binary.excel_rows(file, sheet), header), None, None
        else:
            rows, delimiter = delimited.split(delimited.decode(file, encoding), delimiter)
            return grid.to_columns(rows, header), None, delimiter
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"it needs mqbayes's 'files' extra ({one_line(error)})") from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(one_line(error)) from None
    table = table.rename(columns=lambda name: grid.clean(str(name))).dropna(how="all")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row")), value_labels, None


def _marks_shown(table: pd.DataFrame) -> set[str]:
    samples = (table[name].iloc[:2000].unique() for name in table)
    return {mark for sample in samples for mark in cells.marks_shown(sample)}
