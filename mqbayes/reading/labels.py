"""Columns that arrive with types: missing codes, value labels and overrides."""

from typing import Any

import pandas as pd

from mqbayes.errors import listing, warn
from mqbayes.reading.cells import Conventions, typed
from mqbayes.reading.grid import clean


def without_codes(column: pd.Series, codes: list[Any]) -> pd.Series:
    """Make the listed values missing."""
    return column.mask(found) if (found := column.isin(codes)).any() else column


def labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """A factor if every value has a label. Labels on only some values annotate a number."""
    present = column.dropna().unique()
    if labels and len(present) and all(value in labels for value in present):
        names = {value: clean(str(labels[value])) for value in sorted(present)}
        if len(set(names.values())) < len(names):  # two codes with one label stay two levels
            names = {value: f"{name} ({value})" for value, name in names.items()}
        return column.map(names).astype(pd.CategoricalDtype(list(names.values())))
    suspects = [value for value in present if value in labels and not isinstance(value, str)]
    others = column[~column.isin(suspects)].dropna()
    if suspects := [v for v in suspects if not others.min() - 1 <= v <= others.max() + 1]:
        warn(
            f"Column {column.name!r} has the labelled code(s) "
            f"{listing(f'{value:g} = {labels[value]}' for value in suspects)}, which are kept as "
            "numbers. If they mean missing, list them under missing=."
        )
    return column


def converted(
    column: pd.Series,
    kind: str | None,
    codes: list[Any],
    labels: dict[Any, str],
    conventions: Conventions,
) -> pd.Series:
    """Apply missing codes, given as values or as their labels, and then labels or a type."""
    column = without_codes(
        column, codes + [value for value, text in labels.items() if text in codes]
    )
    if pd.api.types.infer_dtype(column, skipna=True) == "string":
        column = column.astype(object).fillna("").map(clean)
        column = typed(column, kind or "text", codes, conventions)
        return column if kind else labelled(column, labels)
    if kind in (None, "category"):
        column = labelled(column, labels)
    if (
        column.dtype.kind == "f"
        and kind in ("id", "text", "category")
        and (column.dropna() % 1 == 0).all()
    ):
        column = column.astype("Int64")
    if kind == "category":
        return column.astype("category")
    if kind in ("text", "date") or (kind == "number" and column.dtype.kind == "O"):
        return typed(
            column.astype(object).map(str).where(column.notna(), ""), kind, codes, conventions
        )
    return column
