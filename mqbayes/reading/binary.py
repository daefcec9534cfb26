"""Excel, Stata, SPSS, SAS and Parquet files, through their usual libraries."""

import datetime
import io
import mmap
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mqbayes.exceptions import InputError, listing, unknown
from mqbayes.reading import numerals
from mqbayes.reading.grid import Chooser
from mqbayes.reading.parsing import Rows

Labels = dict[str, dict[Any, str]]
_XLS = b"\xd0\xcf\x11\xe0"  # The old format of Excel starts with these bytes.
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


def _errors(workbook: pd.ExcelFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each cell such as #DIV/0!, which pandas reads as missing."""
    if workbook.engine == "openpyxl":
        for row in workbook.book[sheet].rows:
            yield from ((c.row - 1, c.column - 1, c.value) for c in row if c.data_type == "e")
    elif workbook.engine == "xlrd":
        import xlrd

        for i, row in enumerate(workbook.book.sheet_by_name(sheet).get_rows()):
            errors = [(j, cell) for j, cell in enumerate(row) if cell.ctype == xlrd.XL_CELL_ERROR]
            yield from ((i, j, xlrd.error_text_from_code[cell.value]) for j, cell in errors)


def _sheets(path: Path) -> dict[str, pd.DataFrame]:
    """The cells of each. The libraries' remarks, on styles and sector sizes, concern no value."""
    with path.open("rb") as file:
        is_xls = file.read(4) == _XLS
    options = {"engine": "xlrd", "engine_kwargs": {"logfile": io.StringIO()}} if is_xls else {}
    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(path, **options) as workbook:
        sheets = workbook.parse(None, header=None, dtype=object, na_filter=False)
        for name, cells in sheets.items():
            for row, column, text in _errors(workbook, name) if cells.isna().any(axis=None) else ():
                cells.iat[row, column] = text
    return sheets


def excel_rows(path: Path, sheet: str | int | None) -> Rows:
    """One sheet's cells as text. A sheet's number counts from 1."""
    sheets = _sheets(path)
    if isinstance(sheet, int) and 1 <= sheet <= len(sheets):
        sheet = list(sheets)[sheet - 1]
    if sheet is None:
        filled = [name for name, cells in sheets.items() if min(cells.shape) > 1]
        filled = filled or list(sheets)[:1]
        if len(filled) > 1:
            raise InputError(f"it has the sheets {listing(filled)}. Choose one with sheet=.")
        sheet = filled[0]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    return list(enumerate(sheets[sheet].map(_cell_text).to_numpy().tolist(), start=1))


def _check_whole(path: Path, n_rows: int, row_length: int) -> None:
    """A SAS transport file states no count, but pads its last row with blanks to 80 bytes."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        start = max(raw.find(b"HEADER RECORD*******OBS"), 0) + 80
        rest = raw[start + n_rows * row_length :]
        if len(raw) % 80 or (rest.strip(b" \0") and b"HEADER RECORD" not in rest):
            raise InputError(f"it is cut off after row {n_rows:,}. Copy or export it again.")


def statistical(path: Path, encoding: str | None, choose: Chooser) -> tuple[pd.DataFrame, Labels]:
    """Values with declared missing codes removed, and each column's value labels."""
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    read = partial(getattr(pyreadstat, STATISTICAL[path.suffix.lower()]), str(path), **options)
    described = read(metadataonly=True)[1]
    table, meta = read(usecols=choose(described.column_names))
    if meta.number_rows not in (None, len(table)):
        raise InputError(f"it declares {meta.number_rows} rows but holds {len(table)}.")
    if path.suffix.lower() == ".xpt":
        _check_whole(path, len(table), sum(described.variable_storage_width.values()))
    labels = meta.variable_value_labels
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if path.suffix.lower() == ".sas7bdat" and (found := [c for c in catalogues if c.exists()]):
        formats = pyreadstat.read_sas7bcat(str(found[0]))[1].value_labels
        labels = {name: formats[f] for name, f in meta.variable_to_label.items() if f in formats}
    return table, labels


def parquet(path: Path, choose: Chooser) -> pd.DataFrame:
    """Columns, with any named index among them."""
    schema = pq.read_schema(path)
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [index["name"] for index in indexes if isinstance(index, dict) and index["name"]]
    wanted = choose([*ranges, *(n for n in schema.names if not n.startswith("__index_level_"))])
    columns = [name for name in wanted if name not in ranges]
    table = pd.read_parquet(path, columns=columns)
    for name in table.columns[table.dtypes == "float64"]:  # long ids with a gap would be rounded
        if pa.types.is_integer(schema.field(name).type) and table[name].abs().max() > 2**53:
            nullable = pd.read_parquet(path, columns=[name], dtype_backend="numpy_nullable")
            table[name] = nullable[name]
    table = table.reset_index() if any(table.index.names) else table
    return table[[name for name in table if name in wanted]]
