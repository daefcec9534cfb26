"""Arguments as Python source, for the calls that repeat an analysis."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from mqbayes.limits import MAX_REPEATS


def plain(value: Any) -> Any:
    """With lists in place of ranges, arrays and generators, and Python's numbers for NumPy's."""
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(item) for item in islice(value, MAX_REPEATS + 1)]  # more are refused anyway
    return value


def source(value: Any) -> str:
    """An expression that gives the value."""
    if dataclasses.is_dataclass(value):
        fields = [(f.name, getattr(value, f.name), f.default) for f in dataclasses.fields(value)]
        given = {name: item for name, item, default in fields if item != default}
        return f"mq.{type(value).__name__}({keywords(given)})"
    match value := plain(value):
        case dict():
            return "{" + ", ".join(f"{source(k)}: {source(v)}" for k, v in value.items()) + "}"
        case list():
            return f"[{', '.join(map(source, value))}]"
        case float() if not math.isfinite(value):
            return f"float('{value}')"
    return repr(value)


def keywords(arguments: Mapping[str, Any]) -> str:
    """As in a call."""
    return ", ".join(f"{name}={source(value)}" for name, value in arguments.items())
