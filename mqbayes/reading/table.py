"""`read_table`: one door for every format."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, choice, noted, unknown
from mqbayes.reading import casting, column_types, labels, spellings
from mqbayes.reading import wide as reshaping
from mqbayes.reading.codes import Codes
from mqbayes.reading.opening import FileLayout, Opened, open_file


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    missing: Sequence[str | float] | Mapping[str, Sequence[str | float]] | None = None,
    types: Mapping[str, str] | None = None,
    wide: Sequence[str] | Mapping[str, Sequence[str] | str] | None = None,
    waves: Sequence[object] | None = None,
    time: str = "wave",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read CSV or TSV, Excel, Stata, SPSS, SAS, R or Parquet into a clean DataFrame.

    What a file shows about itself is detected. Where it is ambiguous, the error says which of
    the options settles it. All formats but text and Parquet need the ``files`` extra.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed.
    columns : list of str, optional
        Read only these, so that a flaw in another column is no obstacle.
    missing : list, or dict of lists by column, optional
        Further codes for a missing value, such as ``[-1, -8, -9]``.
    types : dict, optional
        By column: "number", "text", "category", "date", or "id" for labels to keep exactly.
    wide : list or dict, optional
        For one column per wave: stubs such as ``["y"]`` for y1, y2, ... or a_y, b_y, ...; patterns
        such as ``{"age": "R{}AGE"}``; or the columns themselves, as ``{"y": ["pre", "post"]}``.
        If no column tells the file's rows apart, a column `row` numbers them.
    waves : list, optional
        The waves' values, by default the columns' numbers.
    time : str
        The name of the column of waves that `wide` makes.
    encoding, delimiter, decimal, date_format : str, optional
        Such as "cp1250", ";", "," and "%d/%m/%Y".
    header : int, optional
        The line of the column names, counted from 1.
    names : list of str, optional
        The columns' names, for a file without them. With `header`, they replace that line's.
    skip : int, optional
        Rows of labels between the names and the data. Those of Qualtrics are detected.
    sheet : str or int, optional
        A workbook's sheet, or one of an R file's data frames: its name, or its number from 1.

    Returns
    -------
    DataFrame
        In long form, if `wide` is given.
    """
    if not isinstance(path, str | os.PathLike) or not (file := Path(path).expanduser()).is_file():
        raise InputError(f"There is no file {path}.")
    if decimal is not None:
        choice("decimal", decimal, [".", ","])
    if not isinstance(types or {}, Mapping):
        raise InputError("types must map columns to types, as {'id': 'text'}.")
    groups: reshaping.Plan = {}
    order: list[Any] = []
    row = ""

    def choose(present: list[str]) -> list[str]:
        nonlocal groups, order, row
        groups, order = reshaping.plan(wide, waves, present) if wide else ({}, [])
        row = reshaping.row_name([*present, *groups, time])
        known = [*present, *groups, *([time, row] if wide else [])]
        with_codes = missing if isinstance(missing, Mapping) else ()
        for name in [*(columns or ()), *with_codes, *(types or ())]:
            if name not in known:
                advice = f" For a file with no id, the column {row!r} numbers the rows."
                raise InputError(f"{unknown('column', name, known)}{advice if wide else ''}")
        owner = reshaping.owners(groups)
        if columns is not None:
            groups = {name: group for name, group in groups.items() if name in columns}
        return [name for name in present if columns is None or owner.get(name, name) in columns]

    try:
        with noted() as warnings:
            layout = FileLayout(
                encoding, delimiter, header, skip, sheet, names, columns is not None
            )
            opened = open_file(file, layout, choose)
            conventions = column_types.Conventions(
                decimal, opened.sample, opened.delimiter, date_format
            )
            owners = reshaping.owners(groups)
            table, merged = _typed(opened, owners, types or {}, missing, conventions)
            if wide:
                lacks_id = columns is None and not reshaping.has_id(table, groups)
                if lacks_id or row in (columns or ()):
                    table.insert(0, row, np.arange(1, len(table) + 1))
                table = reshaping.to_long(table, groups, order, time, opened.labels or {})
    except InputError as error:
        raise InputError(f"Cannot read {file.name}: {error}") from None
    notes = {"warnings": list(dict.fromkeys(warnings)), "merged": merged}
    notes["codes"] = labels.uneven_codes(table, opened.labels or {})
    table.attrs = {name: value for name, value in notes.items() if value}  # A model keeps them.
    return table


def _typed(
    opened: Opened,
    owner: dict[str, str],
    types: Mapping[str, str],
    missing: Any,
    conventions: column_types.Conventions,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table, and a warning for each column in which two spellings have become one number."""
    kinds = {name: types.get(name, types.get(owner.get(name, name))) for name in opened.columns}
    guessed = [name for name, kind in kinds.items() if kind is None and opened.labels is None]
    twins = spellings.twins_by_column({name: opened.columns[name] for name in guessed})
    kinds |= {name: "id" for name in twins if spellings.is_like_an_id(name)}
    numeric = [name for name, kind in kinds.items() if kind in (None, "number")]
    casting.convert_numbers(opened.columns, numeric, conventions.decimal)
    columns = {}
    for name, kind in kinds.items():
        kind = None if kind is None else choice("type", kind, column_types.TYPES)
        if isinstance(codes := missing, Mapping):
            codes = codes.get(name, codes.get(owner.get(name, name)))
        elif kind == "id":
            codes = None  # 99 may be a missing score, and yet somebody's id
        values = _column(opened, name, kind, Codes(codes), conventions)
        columns[name] = values.reset_index(drop=True)
    floats = [name for name in twins if columns[name].dtype.kind == "f"]
    merged = {name: spellings.merged(name, twins[name]) for name in floats}
    return pd.DataFrame(columns, copy=False), merged


def _column(
    opened: Opened, name: str, kind: str | None, codes: Codes, conventions: column_types.Conventions
) -> pd.Series:
    column = opened.columns.pop(name)  # its text is most of the memory
    if opened.labels is not None:
        return labels.converted(column, kind, codes, opened.labels.get(name, {}), conventions)
    if isinstance(column, np.ndarray):
        return codes.removed(pd.Series(column, name=name, copy=False))
    column = casting.as_text(column, name, opened.lines)
    return codes.removed(column_types.typed(column, kind, codes, conventions))
