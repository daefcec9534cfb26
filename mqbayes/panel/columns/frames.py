"""The user's columns, copied into a few plain dtypes."""

import numbers
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from mqbayes.exceptions import InputError, listing, unknown

if TYPE_CHECKING:
    import polars as pl

Frame: TypeAlias = "pd.DataFrame | pl.DataFrame | pl.LazyFrame"
# These `attrs` of a table are kept: its source, what `read_table` found doubtful, and the codes
# behind its value labels.
KEPT = {"credit": str, "warnings": list, "merged": dict, "codes": dict}


def as_pandas(data: Any) -> pd.DataFrame:
    """Accept a pandas or Polars frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars") and hasattr(data, "collect_schema"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})
    raise InputError(
        f"The data must be a pandas or Polars DataFrame, not {type(data).__name__}. "
        "mq.read_table(path) reads a file."
    )


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")  # a float would round long ids
    return column.to_numpy()


def select(data: pd.DataFrame, names: Iterable[str], labels: Collection[str]) -> pd.DataFrame:
    """Copy the named columns. Those in `labels` identify things, and keep their values."""
    columns = {}
    for name in dict.fromkeys(names):
        if name not in data.columns and name in data.index.names:
            column = pd.Series(data.index.get_level_values(name))
        elif name not in data.columns:
            raise unknown("column", name, data.columns)
        elif isinstance(column := data[name], pd.DataFrame):
            raise InputError(f"The data has more than one column named {name!r}.")
        columns[name] = _plain(column.reset_index(drop=True), name in labels)
    table = pd.DataFrame(columns, range(len(data))).set_axis(data.index)
    kept = [name for name, kind in KEPT.items() if isinstance(data.attrs.get(name), kind)]
    table.attrs = {name: data.attrs[name] for name in kept}
    if "warnings" in table.attrs:
        texts = map(str, table.attrs["warnings"])
        table.attrs["warnings"] = [text for text in texts if _concerns(text, table, data)]
    return table


def _concerns(warning: str, used: pd.DataFrame, whole: pd.DataFrame) -> bool:
    """False if it is only about columns that are not used."""
    named = [name for name in whole.columns if repr(name) in warning]
    return not named or any(name in used for name in named)


def _plain(column: pd.Series, is_label: bool) -> pd.Series:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column.copy()
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return column.array.__arrow_array__().to_pandas().rename(column.name)  # a dictionary
    if types.is_integer_dtype(dtype) and not column.hasnans:
        return column.astype(np.uint64 if str(dtype).lower().startswith("uint64") else np.int64)
    if types.is_complex_dtype(dtype):
        raise InputError(f"Column {column.name!r} holds complex numbers.")
    if types.is_float_dtype(dtype) or (types.is_numeric_dtype(dtype) and not is_label):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan, copy=True), name=column.name)
    if dtype.kind in "Mm" and not isinstance(dtype, pd.ArrowDtype):
        return column.copy()
    column = column.astype(object).where(column.notna(), None)
    kind = types.infer_dtype(column, skipna=True)
    if kind in ("date", "datetime") and not is_label:
        return pd.to_datetime(column)
    present = () if is_label or kind == "string" else (column.dropna(),)
    if any(all(isinstance(v, numbers.Real | Decimal | np.bool_) for v in p) for p in present):
        return column.astype(float)
    return column


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes, with -1 for missing, and the values present, sorted whatever their types."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise InputError(f"Column {column.name!r} holds lists or other containers.") from None
    try:
        order = values.argsort()
    except TypeError:
        order = np.argsort([f"{type(value).__name__} {value}" for value in values])
    values = values[order]
    if isinstance(values, pd.CategoricalIndex):
        values = values.astype(values.categories.dtype)
    return np.append(np.argsort(order), -1)[codes], values.rename(column.name)


def variable(column: pd.Series) -> pd.Series:
    """A column as formulas see it: floats, or a factor."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if types.is_numeric_dtype(column.dtype):
        return column.astype(float)
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"Column {column.name!r} holds dates or durations. They work as time=; for a "
            "formula, add a numeric column such as the years since the first wave."
        )
    codes, levels = factorize(column)
    factor = pd.Categorical.from_codes(codes, levels.astype(object))
    return pd.Series(factor, index=column.index, name=column.name)


def check_text(column: pd.Series) -> None:
    """Refuse a column of text that is plainly meant as numbers."""
    if column.dtype != object:
        return
    counts = column.value_counts(sort=False)
    is_number = pd.to_numeric(counts.index.astype(str), errors="coerce").notna()
    stray = counts.index[~is_number]
    advice = f"or, if it is a factor, write C({column.name})."
    if len(stray) and mostly_numbers(counts.to_numpy(), is_number):
        row = column.index[column.isin(stray[:1]).argmax()]
        raise InputError(
            f"Column {column.name!r} holds numbers, but also {listing(stray, 3)} (row {row}). "
            f"Correct those cells or make them missing; {advice}"
        )
    if not len(stray) and len(counts) > 20:
        raise InputError(
            f"Column {column.name!r} holds numbers as text, such as {listing(counts.index[:2])}. "
            f"Convert it with pd.to_numeric; {advice}"
        )


def mostly_numbers(counts: np.ndarray, is_number: np.ndarray) -> bool:
    """Whether distinct values with these counts are numbers with strays, and not a factor."""
    many = is_number.sum() > max(10, (~is_number).sum())
    lone = counts[~is_number].sum() == 1 and is_number.sum() > 2
    return bool(many or lone or counts[is_number].sum() >= 0.9 * counts.sum())


def check_finite(values: np.ndarray, names: list[str], index: pd.Index) -> None:
    """Name the first entry of (rows, names) that is infinite or undefined."""
    if not (finite := np.isfinite(values)).all():
        row, column = np.argwhere(~finite)[0]
        what = "infinite" if np.isinf(values[row, column]) else "undefined"
        raise InputError(
            f"{names[column]!r} is {what} in row {index[row]} "
            f"({(~finite[:, column]).sum():,} such row(s)). Correct the value or make it missing."
        )
