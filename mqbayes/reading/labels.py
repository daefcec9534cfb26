"""Columns that arrive with types: missing codes, value labels and overrides."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing, warn
from mqbayes.reading.codes import Codes
from mqbayes.reading.column_types import Conventions, typed
from mqbayes.reading.grid import clean

_NO_ANSWER = re.compile(
    r"refus|do(n.?t| not) know|not (applicable|asked|answered|stated|known)|inapplicable|missing"
    r"|no (answer|response)|unknown|prefer not|^(dk|n/?a|niu)$",
    re.IGNORECASE,
)
_NUMBERS = ("integer", "integer-na", "floating", "mixed-integer-float")


def _suspects(present: list[Any], labels: dict[Any, str]) -> list[Any]:
    """The labelled codes that look like codes for missing, by their words or by their place."""
    named = [value for value in present if value in labels and not isinstance(value, str)]
    worded = [value for value in named if _NO_ANSWER.search(labels[value])]
    if others := [value for value in present if value not in labels and named]:
        low, high = min(others), max(others)
        placed = [v for v in named if v < 0 <= low or not low - 1 <= v <= high + 1]
    else:  # a factor, whose real levels are numbered in a run
        run = [v for v in named if v >= 0 and not re.fullmatch(r"9+[789](\.0)?", str(v))]
        is_scale = all(-value in named for value in named)  # such as -2 to 2
        placed = [v for v in named if run and not is_scale and (v < 0 or v > max(run) + 10)]
    return sorted({*worded, *placed})


def labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """A factor if every value has a label. Labels on only some values annotate a number."""
    if not labels or not (present := list(column.dropna().unique())):
        return column
    is_factor = all(value in labels for value in present)
    if suspects := _suspects(present, labels):
        warn(
            f"Column {column.name!r} has the labelled code(s) "
            f"{listing(f'{value:g} = {labels[value]}' for value in suspects)}, which are kept as "
            f"{'levels' if is_factor else 'numbers'}. If they mean missing, list them under "
            "missing=."
        )
    if not is_factor:
        return column
    names = {value: clean(str(labels[value])) for value in sorted(present)}
    if len(set(names.values())) < len(names):  # Two codes with one label stay two levels.
        names = {value: f"{name} ({value})" for value, name in names.items()}
    return column.map(names).astype(pd.CategoricalDtype(list(names.values()), ordered=True))


def uneven_codes(table: pd.DataFrame, labels: dict[str, dict[Any, str]]) -> dict[str, dict]:
    """For each labelled factor whose codes are not evenly spaced, the code of each level.

    A time that is labelled "Month 1", "Month 2" and "Month 12" keeps its spacing through these.
    """
    found = {}
    for name in labels.keys() & set(table.select_dtypes("category")):
        codes = {clean(str(text)): code for code, text in labels[name].items()}
        numbers: list[Any] = [codes.get(level) for level in table[name].cat.categories]
        if all(isinstance(code, Real) for code in numbers) and len(set(np.diff(numbers))) > 1:
            found[name] = dict(zip(table[name].cat.categories, map(float, numbers), strict=True))
    return found


def _whole(column: pd.Series, kind: str | None) -> pd.Series:
    """Labels that are stored as floats become integers, if the floats can have kept them apart."""
    if kind == "id" and column.abs().max() > (2**24 if column.dtype == "float32" else 2**53):
        raise InputError(
            f"the ids in {column.name!r} are stored as floats with too few digits, so different "
            "ids may have become one. Export them again as text."
        )
    return column.astype("Int64") if (column.dropna() % 1 == 0).all() else column


def converted(
    column: pd.Series,
    kind: str | None,
    codes: Codes,
    labels: dict[Any, str],
    conventions: Conventions,
) -> pd.Series:
    """Apply missing codes, given as values or as their labels, and then labels or a type."""
    worded = [value for value, text in labels.items() if clean(text).casefold() in codes.texts]
    if column.dtype == object and pd.api.types.infer_dtype(column, skipna=True) in _NUMBERS:
        whole = pd.to_numeric(column, dtype_backend="numpy_nullable")  # a float rounds long ids
        column = whole if whole.abs().max() > 2**53 else whole.astype(float)
    column = Codes(codes.given + worded).removed(column)
    if pd.api.types.infer_dtype(column, skipna=True) == "string":
        column = column.astype(object).fillna("").map(clean)
        column = typed(column, kind or "text", codes, conventions)
        return column if kind else labelled(column, labels)
    if kind in (None, "category"):
        column = labelled(column, labels)
    if column.dtype.kind == "f" and kind in ("id", "text", "category"):
        column = _whole(column, kind)
    if kind == "category":
        return column.astype("category")
    if kind in ("text", "date") or (kind == "number" and column.dtype.kind == "O"):
        texts = column.astype(object).map(str).where(column.notna(), "")
        return typed(texts, kind, codes, conventions)
    return column
