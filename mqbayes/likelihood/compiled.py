"""How kernels are compiled: without the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_OTHER_KERNELS = ("estimation/penalty.py", "estimation/quasi_newton.py")


def _digest() -> str:
    package = Path(__file__).parents[1]
    sources = [
        *sorted(package.glob("likelihood/*.py")),
        *(package / name for name in _OTHER_KERNELS),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _digest()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # Numba's cache watches only the file that defines a function, not those of its callees.
    # The cache file is named after the function, so the digest retires it when they change.
    function.__qualname__ += f"_{_DIGEST}"
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def inline(function: Function) -> Function:
    """Compile a piece of a kernel. It cannot allocate, so it needs no reference counting."""
    return numba.njit(
        forceinline=True,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)
