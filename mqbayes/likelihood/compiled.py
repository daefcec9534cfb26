"""How kernels are compiled: without the GIL, and cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])
_PIECE = {
    "forceinline": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_OTHER_KERNELS = ("cholesky", "em", "penalty", "quasi_newton")


def _digest() -> str:
    package = Path(__file__).parents[1]
    sources = [
        *sorted(package.glob("likelihood/*.py")),
        package / "parameters/layout.py",
        *(package / f"estimation/{name}.py" for name in _OTHER_KERNELS),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _digest()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # Numba's cache watches only the file that defines a function, not those of its callees.
    # The cache file is named after the function, so the digest retires it when they change.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder can be written to, so each process compiles
        compiled.enable_caching()
    return compiled


def inline(function: Function) -> Function:
    """Compile a piece of a kernel. It cannot allocate, so it needs no reference counting."""
    return numba.njit(**_PIECE)(function)


def seam(pieces: dict[type, Any]) -> Any:
    """A piece that is one of several, chosen by the class of its first argument.

    The choice is made when a kernel is compiled, so a model pays only for the pieces that it uses.
    """

    def function(*arguments: Any) -> Any:
        raise TypeError("A seam can be called from kernels only.")

    @overload(function, jit_options=_PIECE, strict=False)
    def choose(*arguments: Any) -> Any:
        return pieces[arguments[0].instance_class].py_func

    return function
