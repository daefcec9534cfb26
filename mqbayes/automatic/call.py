"""The call that some arguments describe, as a model or as Python source in `mq` and `data`."""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from mqbayes.exceptions import FitWarning
from mqbayes.limits import MAX_REPEATS
from mqbayes.model import Model
from mqbayes.panel.columns.frames import Frame

OF_MODEL = inspect.signature(Model).parameters
OF_SEARCH = inspect.signature(Model.search).parameters
HOW_TO_RUN = ("n_jobs", "progress", "checkpoint")  # these change no number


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
        return f"mq.{type(value).__name__}({_keywords(given)})"
    match value := plain(value):
        case dict():
            return "{" + ", ".join(f"{source(k)}: {source(v)}" for k, v in value.items()) + "}"
        case list():
            return f"[{', '.join(map(source, value))}]"
        case float() if not math.isfinite(value):
            return f"float('{value}')"
    return repr(value)


def _keywords(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={source(value)}" for name, value in arguments.items())


def call(arguments: Mapping[str, Any]) -> str:
    """`Model(...).search(...)`, without the arguments that are at their defaults."""

    def changed(parameters: Mapping[str, inspect.Parameter]) -> dict[str, Any]:
        names = [name for name in parameters if name in arguments and name not in HOW_TO_RUN]
        return {n: arguments[n] for n in names if arguments[n] != parameters[n].default}

    of_model = changed(OF_MODEL)
    model = f"{source(of_model.pop('formula'))}, data, {_keywords(of_model)}"
    return f"mq.Model({model}).search({_keywords(changed(OF_SEARCH))})"


def quiet_model(data: Frame, arguments: Mapping[str, Any]) -> Model:
    """From those of the arguments that `Model` takes. Only the final result issues warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return Model(data=data, **{n: v for n, v in arguments.items() if n in OF_MODEL})
