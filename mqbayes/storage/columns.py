"""Columns and indexes of any common type, as numeric arrays with a JSON description."""

import datetime
import decimal
import re
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError


def _zone(name: str, instants: Iterable[pd.Timestamp]) -> datetime.tzinfo | str:
    """The time zone that pandas printed as `name`.

    One that cannot be rebuilt gives way to the offset that all the instants share, or else to UTC.
    """
    if path := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", name):  # It is dateutil's.
        name = path[1]
    with suppress(KeyError, ValueError, OSError):
        return pd.Timestamp(0, tz=name).tzinfo
    offsets = {instant.utcoffset() for instant in instants}
    return datetime.timezone(offsets.pop()) if len(offsets) == 1 else "UTC"


def _interval(left: Any, right: Any, closed: Any, zone: str = "unknown") -> pd.Interval:
    """The ends of one that spans a change of the clocks have different offsets, and one zone."""
    if getattr(left, "tzinfo", None):
        left, right = (end.tz_convert(_zone(zone, [left, right])) for end in (left, right))
    return pd.Interval(left, right, closed)


# Tag: the type, and functions to and from JSON. A subclass comes before its base.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (tuple, lambda v: [to_json(i) for i in v], lambda v: tuple(map(from_json, v))),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "timestamp": (datetime.datetime, lambda v: v.isoformat(), pd.Timestamp),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda v: pd.Timedelta(v).value, pd.Timedelta),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], lambda v: pd.Period(*v)),
    "interval": (
        pd.Interval,
        lambda v: to_json((v.left, v.right, v.closed, str(getattr(v.left, "tz", "")))),
        lambda v: _interval(*from_json(v)),
    ),
}


def to_json(value: Any) -> Any:
    """A label as JSON; types that JSON lacks become {tag: content}."""
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    for tag, (kind, write, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    raise InputError(f"Cannot save the label {value!r} of type {type(value).__name__}. Use text.")


def from_json(value: Any) -> Any:
    """The inverse of `to_json`."""
    if not isinstance(value, dict):
        return value
    [(tag, content)] = value.items()
    return _TYPES[tag][2](content)


def encode(column: pd.Series | pd.Index) -> dict[str, Any]:
    """Numbers as they are; anything else as codes into a list of values."""
    dtype, description = column.dtype, {"name": to_json(column.name), "dtype": str(column.dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return description | {"data": column.to_numpy()}
    if isinstance(dtype, pd.CategoricalDtype):
        codes, values = pd.Categorical(column).codes, dtype.categories
        description |= {"ordered": bool(dtype.ordered), "levels_dtype": str(values.dtype)}
    else:
        codes, values = pd.factorize(column)
    return description | {"data": codes, "values": [to_json(value) for value in values]}


def _as_type(values: pd.Series, dtype: str) -> pd.Series:
    """Objects as a column of the type that pandas printed as `dtype`."""
    if zoned := re.fullmatch(r"datetime64\[(\w+), (.*)\]", dtype):
        instants = pd.to_datetime(values, utc=True).dt.as_unit(zoned[1])
        return instants.dt.tz_convert(_zone(zoned[2], values.dropna()))
    try:
        return values.astype(dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return values.infer_objects()  # This version of pandas cannot parse the type's name.


def _levels(values: pd.Series, dtype: str | None) -> pd.Index:
    """The categories of a factor. Earlier formats did not record their type."""
    if dtype is None and len(values) and all(getattr(v, "tzinfo", None) for v in values):
        dtype = "datetime64[ns, unknown]"
    typed = values.infer_objects() if dtype is None else _as_type(values, dtype)
    return pd.Index(typed, tupleize_cols=False).rename(None)


def decode(description: dict[str, Any]) -> pd.Series:
    """The inverse of `encode`."""
    array, name = description["data"], from_json(description["name"])
    if "values" not in description:
        return pd.Series(array, name=name)
    values = pd.Series([*map(from_json, description["values"]), None], dtype=object, name=name)
    if "ordered" in description:
        levels = _levels(values[:-1], description.get("levels_dtype"))
        factor = pd.Categorical.from_codes(array, levels, description["ordered"])
        return pd.Series(factor, name=name)
    return _as_type(values.iloc[array].reset_index(drop=True), description["dtype"])
