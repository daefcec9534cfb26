"""Remembering what is computed from an object that never changes, such as a panel."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Keep each result on the first argument, for as long as it lives. The others are hashable."""

    @wraps(function)
    def once(owner: object, *arguments: object) -> Any:
        results = vars(owner).setdefault("_results", {})
        key = (function.__module__, function.__name__, *arguments)
        if key not in results:
            results[key] = function(owner, *arguments)
        return results[key]

    return cast(Function, once)


def remember(function: Callable[[Any], Any], owner: object, value: object) -> None:
    """Give a `remembered` function of one argument its result, as when a file holds that."""
    vars(owner).setdefault("_results", {})[function.__module__, function.__name__] = value
