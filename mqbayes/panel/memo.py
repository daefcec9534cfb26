"""Checks that depend on a panel alone are made once, however many fits it gets."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Keep each result on the first argument, which is frozen; the others must be hashable."""

    @wraps(function)
    def once(owner: object, *arguments: object) -> Any:
        results = vars(owner).setdefault("_results", {})
        key = (function.__name__, *arguments)
        if key not in results:
            results[key] = function(owner, *arguments)
        return results[key]

    return cast(Function, once)
