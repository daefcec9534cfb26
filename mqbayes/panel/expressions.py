"""The arithmetic inside formulas.

Formulas arrive in spec files and saved fits, so they are never handed to `eval`. This small
interpreter knows column names, constants, operators and the transforms listed here.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from mqbayes.errors import InputError, one_line

_ELEMENTWISE = [
    "log",
    "log2",
    "log10",
    "log1p",
    "exp",
    "expm1",
    "sqrt",
    "square",
    "abs",
    "sign",
    "sin",
    "cos",
    "tanh",
    "arcsinh",
    "floor",
    "ceil",
    "round",
    "minimum",
    "maximum",
]
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")
_MAX_COLUMNS = 200  # of one spline or polynomial


@dataclass(frozen=True)
class Coded:
    """Values that `C(...)` has marked as a factor."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None


def _elementwise(name: str) -> Callable[..., Any]:
    function = getattr(np, name)
    most = 2 if name in ("round", "minimum", "maximum") else 1

    def call(*arguments: Any) -> Any:
        if len(arguments) > most:  # NumPy would take the extra one as the place for the result
            raise InputError(f"{name}() takes at most {most} argument(s)")
        return function(*arguments)

    return call


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{prefix + name: _elementwise(name) for name in _ELEMENTWISE for prefix in ("", "np.")},
    **{name: TRANSFORMS[name] for name in (*_STATEFUL, "I", "Treatment", "Sum")},
    "contr.treatment": TRANSFORMS["contr"].treatment,
    "contr.sum": TRANSFORMS["contr"].sum,
    "C": Coded,
}
_CONTRASTS = ("Treatment", "Sum", "contr.treatment", "contr.sum")
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Expression:
    """One factor of a formula, such as `age` or `log(income + 1)`. Parsing it checks it."""

    def __init__(self, text: str, is_name: bool = False) -> None:
        if text in ("Intercept", "1"):
            raise InputError(f"A column named {text!r} clashes with the intercept. Rename it.")
        self.text = text
        self.columns: list[str] = []
        self._quoted: dict[str, str] = {}
        code = re.sub(r"`([^`]*)`", self._alias, f"`{text}`" if is_name else text)
        if is_name:
            code, self._quoted = "_name", {"_name": text}
        try:
            self._tree = ast.parse(code.strip(), mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise InputError(f"Cannot read {text!r} in a formula: {one_line(error)}.") from None

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"_quoted_column_{len(self._quoted)}"
        self._quoted[alias] = match[1]
        return alias

    def _check(self, node: ast.expr) -> None:
        children: list[ast.expr] = []
        match node:
            case ast.Constant(value=str() | int() | float() | None):
                pass
            case ast.Name(id=name):
                self.columns.append(self._quoted.get(name, name))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                children = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                children = [operand]
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
                children = [left, right]
            case ast.List(items) | ast.Tuple(items):
                children = items
            case ast.Call(function, arguments, keywords) if ast.unparse(function) in FUNCTIONS and (
                all(k.arg and not k.arg.startswith("_") for k in keywords)
            ):
                if ast.unparse(function) == "C":  # C(x, contr.sum) is short for contr.sum()
                    arguments[1:2] = map(_called, arguments[1:2])
                children = [*arguments, *(k.value for k in keywords)]
            case _:
                raise InputError(
                    f"{self.text!r} is not allowed in a formula. Use column names, arithmetic and "
                    f"these transforms: {', '.join(('C', 'I', *_STATEFUL, *_ELEMENTWISE))}. "
                    "Put a name with dots in backticks, and compute anything else as a column."
                )
        for child in children:
            self._check(child)

    def evaluate(self, columns: Mapping[str, pd.Series], states: dict[str, Any]) -> Any:
        """Compute the value. Splines and centring learn into `states` once, then reuse it."""

        def value(node: ast.expr) -> Any:
            match node:
                case ast.Constant(value=constant):
                    return constant
                case ast.Name(id=name):
                    return columns[self._quoted.get(name, name)]
                case ast.BinOp(left, op, right):
                    return _ARITHMETIC[type(op)](_number(value(left)), _number(value(right)))
                case ast.UnaryOp(op, operand):
                    return _ARITHMETIC[type(op)](_number(value(operand)))
                case ast.Compare(left, [op], [right]):
                    return _COMPARISONS[type(op)](*(_plain(value(side)) for side in (left, right)))
                case ast.List(items) | ast.Tuple(items):
                    return [value(item) for item in items]
            assert isinstance(node, ast.Call)
            name = ast.unparse(node.func)
            arguments = [value(argument) for argument in node.args]
            options = {str(keyword.arg): value(keyword.value) for keyword in node.keywords}
            if name in _STATEFUL:
                _check_width(name, arguments[1:], options)
                arguments[0] = np.asarray(_number(arguments[0]))
                options["_state"] = states.setdefault(f"{self.text}@{ast.unparse(node)}", {})
            return FUNCTIONS[name](*arguments, **options)

        try:
            with np.errstate(all="ignore"):  # the caller reports what is not finite, by row
                return value(self._tree)
        except Exception as error:
            raise InputError(f"Cannot compute {self.text!r}: {one_line(error)}") from None


def _called(node: ast.expr) -> ast.expr:
    return ast.Call(node, [], []) if ast.unparse(node) in _CONTRASTS else node


def _number(value: Any) -> Any:
    """Arithmetic runs on floats, which neither wrap around nor grow without bound."""
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        raise InputError(f"{value.name!r} is text or a factor, not a number.")
    return np.asarray(value, dtype=float)


def _plain(value: Any) -> Any:
    is_factor = isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)
    return value.astype(object) if is_factor else value


def _check_width(name: str, arguments: list[Any], options: dict[str, Any]) -> None:
    sizes = [*arguments[:1], *arguments[2:3], options.get("df"), options.get("degree")]
    if name in ("poly", "bs", "cr", "cc") and any(
        size is not None and np.ndim(size) == 0 and size > _MAX_COLUMNS for size in sizes
    ):
        raise InputError(f"{name}() is limited to {_MAX_COLUMNS} columns.")
