"""How kernels are compiled.

A **kernel** is called from Python, runs without the GIL, and is cached on disk. A **piece** is
called from kernels alone. Numba would optimise each piece and turn it into machine code, and then
do both again in every caller up the chain. Here a piece stays as LLVM's intermediate code until it
is inlined into its kernel, so that work is done once.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from mqbayes.exceptions import InputError
from mqbayes.likelihood.vectors.cache import KernelCache
from mqbayes.likelihood.vectors.fingerprints import fingerprint
from mqbayes.likelihood.vectors.references import Reference

Function = TypeVar("Function", bound=Callable[..., Any])


class _Compiler(compiler.Compiler):
    """Numba's, without two passes that kernels do not need and without the garbage collector.

    Together these would take a sixth of the time.
    """

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        needless = ("nopython_rewrites", "inline_closure_likes")
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in needless]
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class _Refusal:
    """Stands for a kernel while Numba is switched off. Importing mqbayes then still works."""

    def __call__(self, *arguments: object) -> NoReturn:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but mqbayes's kernels use vector instructions and cannot "
            "run as plain Python. Unset that variable, and start Python again."
        )

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        self()


def kernel(function: Function, **options: Any) -> Any:
    """Compile a function that Python calls."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _Refusal()
    source = fingerprint(function)
    function.__qualname__ += f"_{source}"  # Its symbol must not meet one from other source.
    options = {"no_cfunc_wrapper": True, "pipeline_class": _Compiler} | options
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # Without a writable folder, each process compiles.
        compiled._cache = KernelCache(function, source)
    return compiled


def addressed_kernel(function: Function) -> Any:
    """Compile a function of two references to a float. It is called through `address_of`."""
    return kernel(function, no_cpython_wrapper=True, no_cfunc_wrapper=False, _nrt=False)


def address_of(compiled: Any, first: Reference, second: Reference) -> int:
    """Where the machine code of an `addressed_kernel` lies, for references of these types."""
    return _address(compiled, first._numba_type_, second._numba_type_)


@cache
def _address(compiled: Any, *signature: Any) -> int:
    compiled.compile(signature)
    return types.CompileResultWAP(compiled.overloads[signature]).address


@intrinsic
def call_at(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call an `addressed_kernel`, given its address and those of its references."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(64).as_pointer()
        kind = ir.FunctionType(ir.DoubleType(), [pointer, pointer])
        references = [builder.inttoptr(value, pointer) for value in values[1:]]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), references)

    return types.float64(types.int64, types.int64, types.int64), generate


class _Unfinished(JITCodeLibrary):
    """Intermediate code that is linked into callers, and never run alone."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _compiled_piece(function: Any, arguments: tuple[Any, ...], is_inlined: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline, flags.error_model, flags.nrt = is_inlined, "numpy", False
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unfinished(target.codegen(), function.__qualname__)
    return _Compiler(typing, target, library, arguments, None, flags, {}).compile_extra(function)


def _register(name: Any, choose: Callable[[Any], Any], is_inlined: bool = True) -> None:
    """Make calls of `name` into calls of the function that `choose` picks for their types."""

    class Typing(AbstractTemplate):
        key = name

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return _compiled_piece(choose(arguments), tuple(arguments), is_inlined).signature

    infer_global(name, types.Function(Typing))

    @lower_builtin(name, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = _compiled_piece(choose(signature.args), signature.args, is_inlined)
        context.add_linking_libs([compiled.library])
        return context.call_internal_no_propagate(builder, compiled.fndesc, signature, values)[1]


def inline(function: Function) -> Function:
    """Mark a piece. It takes its arguments by position, and neither allocates nor raises."""
    _register(function, lambda arguments: function)
    return function


def subroutine(function: Function) -> Function:
    """Mark a piece that is long, or runs seldom: LLVM may call it, and not inline it."""
    _register(function, lambda arguments: function, is_inlined=False)
    return function


def seam(pieces: dict[type, Any]) -> Any:
    """A piece that is one of several, chosen by the class of its first argument.

    The choice is made when a kernel is compiled, so a model pays only for the pieces that it uses.
    """

    def function(*arguments: Any) -> Any:
        raise TypeError("A seam can be called from kernels only.")

    vars(function)["pieces"] = pieces  # A kernel's fingerprint follows these.
    _register(function, lambda arguments: pieces[arguments[0].instance_class])
    return function
