"""A digest of all the code that one kernel is compiled from.

Numba would watch only the file that defines the kernel. Here the digest follows each name that the
kernel uses to its piece or its constant, and so on down. Comments and docstrings play no part.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Kernels reach the code in these files through types and operators, and not by name.
_MACHINERY = ("compiled.py", "references.py", "simd.py")


@cache
def _of_machinery() -> str:
    trees = [ast.parse(Path(__file__).with_name(name).read_bytes()) for name in _MACHINERY]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return "".join(map(ast.dump, trees))


def _used(code: CodeType, function: FunctionType) -> Iterator[Any]:
    """Its instructions, its constants, and the values of the global names that it uses."""
    yield code.co_code, code.co_names, code.co_argcount
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _used(constant, function)
        elif constant is not function.__doc__:
            yield constant
    for value in (function.__globals__.get(name) for name in code.co_names):
        if isinstance(value, ModuleType) and value.__name__.startswith("mqbayes."):
            yield [vars(value).get(name) for name in code.co_names]
        yield value


def _texts(value: Any, seen: set[Any]) -> Iterator[str]:
    value = getattr(value, "py_func", value)  # Another kernel counts as its Python function.
    if isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [*_used(value.__code__, value), *captured, getattr(value, "pieces", None)]
        yield from _texts(used, seen)
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _texts(item, seen)
    elif isinstance(value, type):
        yield repr((value.__name__, getattr(value, "_fields", None)))
    elif isinstance(value, np.ndarray | np.number):
        yield repr((value.dtype, value.tolist()))
    elif isinstance(value, int | float | str | bytes | FunctionType):
        yield getattr(value, "__name__", repr(value))


def fingerprint(function: Any) -> str:
    """It changes when the function, a piece that it calls or a constant that they read changes."""
    texts = [_of_machinery(), *_texts(function, set())]
    return hashlib.sha256(repr(texts).encode()).hexdigest()[:10]
