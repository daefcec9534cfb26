"""The arithmetic inside formulas.

Formulas arrive in spec files and saved fits, so they are never handed to `eval`. This small
interpreter knows column names, constants, operators and the listed transforms.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing, one_line
from mqbayes.panel.formulas.transforms import (
    CONTRASTS,
    ELEMENTWISE,
    FUNCTIONS,
    STATEFUL,
    check_width,
)
from mqbayes.rules import TODAY, Rules

# Text in quotes is matched too, so that a backtick within it is passed over.
QUOTED = re.compile(r"""`([^`]*)`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'""")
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

    def __init__(self, text: str, is_name: bool = False, rules: Rules = TODAY) -> None:
        if text in ("Intercept", "1"):
            raise InputError(f"A column named {text!r} clashes with the intercept. Rename it.")
        self.text, self.rules = text, rules
        self.columns: list[str] = []
        self.as_labels: list[str] = []  # These uses of columns take text for a factor.
        self._quoted = {"_name": text} if is_name else {}
        code = "_name" if is_name else QUOTED.sub(self._alias, text)
        # Two spellings are one factor if they have the same key.
        self.key = QUOTED.sub(lambda m: m[1] or m[0], text) if rules.reads_backticks else text
        try:
            self._tree = ast.parse(code.strip(), mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise InputError(f"Cannot read {text!r} in a formula: {one_line(error)}.") from None

    @property
    def tree(self) -> ast.expr:
        """As Python parses it."""
        return self._tree

    def _alias(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        alias = f"_quoted_column_{len(self._quoted)}"
        self._quoted[alias] = match[1]
        return alias

    def _note_labels(self, nodes: list[ast.expr]) -> None:
        self.as_labels += [self._quoted.get(n.id, n.id) for n in nodes if isinstance(n, ast.Name)]

    def _compare(self, op: ast.cmpop, sides: list[Any], state: dict[str, Any]) -> Any:
        by_order = self.rules.compares_in_order and not isinstance(op, ast.Eq | ast.NotEq)
        if by_order and (levels := _order_of(sides, state)) is not None:
            sides = [_ranks(side, levels) for side in sides]
        return _COMPARISONS[type(op)](*(s.astype(object) if _is_factor(s) else s for s in sides))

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
                if any(isinstance(getattr(side, "value", None), str) for side in children):
                    self._note_labels(children)
            case ast.List(items) | ast.Tuple(items):
                children = items
            case ast.Call(function, arguments, keywords) if ast.unparse(function) in FUNCTIONS and (
                all(k.arg and not k.arg.startswith("_") for k in keywords)
            ):
                if ast.unparse(function) == "C":  # C(x, contr.sum) is short for contr.sum()
                    arguments[1:2] = map(_called, arguments[1:2])
                    for keyword in keywords:
                        keyword.value = _called(keyword.value)
                    self._note_labels([*arguments[:1], *(k.value for k in keywords)])
                children = [*arguments, *(k.value for k in keywords)]
            case ast.Call(ast.Name("ns" | "rcs") | ast.Attribute(attr="ns"), [first, *_]):
                raise InputError(
                    f"{self.text!r} is R's name for a natural spline. Here it is written "
                    f"cr({ast.unparse(first)}, df=4, constraints='center'), with the df you want."
                )
            case _:
                raise InputError(
                    f"{self.text!r} is not allowed in a formula. Use column names, arithmetic and "
                    f"these transforms: {', '.join(('C', 'I', *STATEFUL, *ELEMENTWISE))}. "
                    "Put a name with dots in backticks, and compute anything else as a column."
                )
        for child in children:
            self._check(child)

    def evaluate(
        self, columns: Mapping[str, pd.Series], states: dict[str, Any], lenient: bool = False
    ) -> Any:
        """Compute the value. Splines and centring learn into `states` once, then reuse it.

        If `lenient`, a spline is NaN beyond its knots, where it would otherwise be refused.
        """

        def state(node: ast.expr) -> dict[str, Any]:
            return states.setdefault(f"{self.text}@{ast.unparse(node)}", {})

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
                    return self._compare(op, [value(left), value(right)], state(node))
                case ast.List(items) | ast.Tuple(items):
                    return [value(item) for item in items]
            assert isinstance(node, ast.Call)
            name = ast.unparse(node.func)
            arguments = [value(argument) for argument in node.args]
            options = {str(keyword.arg): value(keyword.value) for keyword in node.keywords}
            if name in STATEFUL:
                arguments = arguments or [options.pop("x" if "x" in options else "data")]
                if lenient and name == "bs" and options.get("extrapolation", "raise") == "raise":
                    options["extrapolation"] = "na"
                check_width(name, arguments[1:], options)
                arguments[0] = np.asarray(_number(arguments[0]))
                options["_state"] = state(node)
            return FUNCTIONS[name](*arguments, **options)

        try:
            with np.errstate(all="ignore"):  # the caller reports what is not finite, by row
                return value(self._tree)
        except Exception as error:
            raise InputError(f"Cannot compute {self.text!r}: {one_line(error)}") from None


def _called(node: ast.expr) -> ast.expr:
    return ast.Call(node, [], []) if ast.unparse(node) in CONTRASTS else node


def _number(value: Any) -> Any:
    """Arithmetic runs on floats, which neither wrap around nor grow without bound."""
    if _is_factor(value):
        raise InputError(f"{value.name!r} is text or a factor, not a number.")
    return np.asarray(value, dtype=float)


def _is_factor(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def _ranks(value: Any, levels: list[Any]) -> Any:
    """Positions among a factor's levels, of a constant or of a column's values."""
    labels = pd.Series(value, dtype=object)
    if (unseen := ~labels.isin(levels)).any():
        raise InputError(f"{listing(labels[unseen].unique(), 3)} is none of {listing(levels)}.")
    ranks = pd.Index(levels, dtype=object).get_indexer(labels)
    return ranks if np.ndim(value) else ranks[0]


def _order_of(sides: list[Any], state: dict[str, Any]) -> list[Any] | None:
    """The declared order that a comparison follows, as the fitted data had it; None if none."""
    if "order" not in state:
        factors = [side for side in sides if _is_factor(side)]
        state["order"] = next((list(f.cat.categories) for f in factors if f.cat.ordered), None)
        for factor in factors if state["order"] is None else ():
            if not factor.cat.categories.is_monotonic_increasing:
                raise InputError(
                    f"{factor.name!r} is a factor without an order. Give it one, as with "
                    "pd.Categorical(..., ordered=True), or compare with ==."
                )
    return state["order"]
