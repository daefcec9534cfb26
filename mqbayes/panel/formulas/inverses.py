"""An outcome's transform as a chain of increasing functions, each with its inverse."""

import ast
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mqbayes.exceptions import InputError
from mqbayes.panel.formulas.expressions import Expression

Function = Callable[[np.ndarray], np.ndarray]


class Invertible(NamedTuple):
    forward: Function
    inverse: Function


def _of_positive(function: Function, least: float = 0.0) -> Function:
    """What lies below a function's domain counts as its edge, so the order is kept."""
    return lambda values: function(np.maximum(values, least))


_FUNCTIONS = {
    "I": Invertible(np.asarray, np.asarray),
    "log": Invertible(_of_positive(np.log), np.exp),
    "log2": Invertible(_of_positive(np.log2), np.exp2),
    "log10": Invertible(_of_positive(np.log10), lambda values: 10.0**values),
    "log1p": Invertible(_of_positive(np.log1p, -1.0), np.expm1),
    "sqrt": Invertible(_of_positive(np.sqrt), _of_positive(np.square)),
    "exp": Invertible(np.exp, _of_positive(np.log)),
    "expm1": Invertible(np.expm1, _of_positive(np.log1p, -1.0)),
    "arcsinh": Invertible(np.arcsinh, np.sinh),
}


def _linear(slope: float, shift: float) -> Invertible:
    return Invertible(
        lambda values: slope * values + shift, lambda values: (values - shift) / slope
    )


def _power(exponent: float) -> Invertible:
    """Of values that are not negative."""
    return Invertible(
        _of_positive(lambda v: v**exponent), _of_positive(lambda v: v ** (1 / exponent))
    )


def _steps(node: ast.expr) -> Iterator[Invertible]:
    """From the column outward. Raises LookupError at anything else."""
    match node:
        case ast.Name():
            return
        case ast.Call(function, [inner], []):
            step = _FUNCTIONS[ast.unparse(function).removeprefix("np.")]
        case ast.BinOp(inner, ast.Add(), ast.Constant(int(c) | float(c))) | ast.BinOp(
            ast.Constant(int(c) | float(c)), ast.Add(), inner
        ):
            step = _linear(1, c)
        case ast.BinOp(inner, ast.Sub(), ast.Constant(int(c) | float(c))):
            step = _linear(1, -c)
        case ast.BinOp(inner, ast.Mult(), ast.Constant(int(c) | float(c))) | ast.BinOp(
            ast.Constant(int(c) | float(c)), ast.Mult(), inner
        ) if c > 0:
            step = _linear(c, 0)
        case ast.BinOp(inner, ast.Div(), ast.Constant(int(c) | float(c))) if c > 0:
            step = _linear(1 / c, 0)
        case ast.BinOp(inner, ast.Pow(), ast.Constant(int(c) | float(c))) if c > 0:
            step = _power(c)
        case ast.BinOp(
            inner,
            ast.Pow(),
            ast.BinOp(ast.Constant(int(c) | float(c)), ast.Div(), ast.Constant(int(d) | float(d))),
        ) if c > 0 and d > 0:
            step = _power(c / d)
        case _:
            raise LookupError
    yield from _steps(inner)
    yield step


class Transform:
    """From a column to the outcome that a formula makes of it, and back."""

    def __init__(self, expression: Expression) -> None:
        try:
            self._steps = list(_steps(expression.tree))
        except LookupError:
            raise cannot_invert(expression) from None

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            for step in self._steps:
                values = step.forward(values)
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            for step in reversed(self._steps):
                values = step.inverse(values)
        return values


def cannot_invert(expression: Expression) -> InputError:
    """The error for a transform that is no increasing function of one column."""
    return InputError(
        f"scale='original' cannot invert {expression.text!r}. It needs an increasing function of "
        f"one column, made of {', '.join(list(_FUNCTIONS)[1:])}, powers and positive constants. "
        "Leave scale out, and transform the quantiles yourself."
    )


def logarithm(expression: Expression) -> tuple[float, str] | None:
    """If an outcome is a logarithm: the natural log of its base, and the text of its argument."""
    bases = {"log": 1.0, "log2": float(np.log(2)), "log10": float(np.log(10))}
    match expression.tree:
        case ast.Call(function, [_], []):
            name = ast.unparse(function).removeprefix("np.")
            if name in bases:
                return bases[name], expression.text.partition("(")[2][:-1].replace("`", "")
    return None
