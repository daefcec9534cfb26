"""Excel, Stata, SPSS, SAS and Parquet files, through their usual libraries."""

import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from mqbayes.errors import InputError, listing, unknown
from mqbayes.reading import numerals
from mqbayes.reading.delimited import Rows

Labels = dict[str, dict[Any, str]]
STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def _cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    text = str(value)
    # A stored 1.234 is certain; the exponent keeps it from being taken for thousands.
    doubtful = isinstance(value, float) and numerals.parse(text, ",") not in (None, value)
    return f"{value:.16e}" if doubtful else text


def excel_rows(path: Path, sheet: str | int | None) -> Rows:
    """One sheet's cells as text. A sheet's number counts from 1."""
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False)
    if isinstance(sheet, int) and 1 <= sheet <= len(sheets):
        sheet = list(sheets)[sheet - 1]
    if sheet is None:
        filled = [name for name, cells in sheets.items() if min(cells.shape) > 1] or list(sheets)[
            :1
        ]
        if len(filled) > 1:
            raise InputError(f"it has the sheets {listing(filled)}. Choose one with sheet=.")
        sheet = filled[0]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    return list(enumerate(sheets[sheet].map(_cell_text).to_numpy().tolist(), start=1))


def statistical(path: Path, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    """Values with declared missing codes removed, and each column's value labels."""
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    table, meta = getattr(pyreadstat, STATISTICAL[path.suffix.lower()])(str(path), **options)
    if meta.number_rows not in (None, len(table)):
        raise InputError(f"it declares {meta.number_rows} rows but holds {len(table)}.")
    labels = meta.variable_value_labels
    if path.suffix.lower() == ".sas7bdat" and (found := [c for c in catalogues if c.exists()]):
        formats = pyreadstat.read_sas7bcat(str(found[0]))[1].value_labels
        labels = {name: formats[f] for name, f in meta.variable_to_label.items() if f in formats}
    return table, labels


def parquet(path: Path) -> pd.DataFrame:
    """Columns, with any named index among them."""
    table = pd.read_parquet(path)
    return table.reset_index() if any(table.index.names) else table
