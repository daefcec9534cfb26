"""Linear hypotheses about coefficients, written as text."""

import ast
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, unknown
from mqbayes.panel.arrays import Panel

_SYNTAX = re.compile(r"\s+|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|==|[-+*/()=,;]")


class Contrasts(NamedTuple):
    """The hypothesis `matrix @ coef == targets`."""

    names: list[str]
    matrix: np.ndarray
    targets: np.ndarray


def _tokens(text: str, names: Sequence[str]) -> list[tuple[str, bool]]:
    """Split into (token, is a name). Terms hold spaces and operators, so the longest name wins."""
    spaced = (r"\s*".join(map(re.escape, name.replace(" ", ""))) for name in names)
    patterns = [(re.compile(rf"`?{p}(?![\w:\[])`?"), n) for p, n in zip(spaced, names, strict=True)]
    tokens, at = [], 0
    while at < len(text):
        found = [(m.end(), name) for pattern, name in patterns if (m := pattern.match(text, at))]
        if found:
            at, name = max(found)
            tokens.append((name, True))
        elif syntax := _SYNTAX.match(text, at):
            at = syntax.end()
            tokens.append((syntax[0].strip(), False))
        else:
            raise unknown("term", re.split(r"\s*[=,;]|\s[-+]\s", text[at:])[0], names)
    return [token for token in tokens if token[0]]


def _linear(node: ast.expr, size: int) -> np.ndarray:
    """The coefficients of `b0, b1, ...` in an expression, and last its constant."""
    match node:
        case ast.Name(id=name):
            return np.eye(1, size + 1, int(name[1:]))[0]
        case ast.Constant(value=int() | float() as value):
            return np.eye(1, size + 1, size)[0] * value
        case ast.UnaryOp(op, operand):
            return _linear(operand, size) * (-1 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(left, op, right):
            a, b = _linear(left, size), _linear(right, size)
            if isinstance(op, ast.Add | ast.Sub):
                return a + b if isinstance(op, ast.Add) else a - b
            if isinstance(op, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                return a * b[-1] if a[:-1].any() else b * a[-1]
            if isinstance(op, ast.Div) and b[-1] and not b[:-1].any():
                return a / b[-1]
    raise SyntaxError


def _split(tokens: list[tuple[str, bool]], *marks: str) -> list[list[tuple[str, bool]]]:
    pieces: list[list[tuple[str, bool]]] = [[]]
    for token in tokens:
        if not token[1] and token[0] in marks:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def parse(hypothesis: str | Sequence[str], labels: pd.Index) -> Contrasts:
    """Read `a = b, 2 * c = 1`. A term without `outcome:` stands for it in each outcome in turn."""
    statements = hypothesis if isinstance(hypothesis, list | tuple) else [hypothesis]
    if not all(isinstance(statement, str) for statement in statements):
        raise InputError(f"A hypothesis is text such as 'x = 0', not {hypothesis!r}.")
    text = ", ".join(map(str, statements))
    position = {f"{outcome}:{term}": j for j, (outcome, term) in enumerate(labels)}
    outcomes, terms = labels.unique("outcome"), labels.unique("term")
    names, rows = [], []
    for statement in _split(_tokens(text, [*terms, *position]), ",", ";"):
        bare = {token for token, is_name in statement if is_name and token not in position}
        scopes = [o for o in outcomes if all(f"{o}:{term}" in position for term in bare)]
        if not scopes:
            raise InputError(f"No outcome has all the terms of {text!r}. Write outcome:term.")
        for outcome in scopes if bare else scopes[:1]:
            full = [(f"{outcome}:{t}" if name and t in bare else t, name) for t, name in statement]
            sides = _split(full, "=", "==")
            sides += [[("0", False)]] * (len(sides) == 1)
            code = [" ".join(f"b{position[t]}" if name else t for t, name in s) for s in sides]
            try:
                values = [_linear(ast.parse(c, mode="eval").body, len(labels)) for c in code]
            except SyntaxError:
                raise InputError(f"Cannot read {text!r} as linear equations in terms.") from None
            for j in range(len(sides) - 1):
                names.append(" = ".join(" ".join(t for t, _ in s) for s in sides[j : j + 2]))
                rows.append(values[j] - values[j + 1])
    table = np.array(rows)
    if not table[:, :-1].any(axis=1).all():
        raise InputError(f"An equation in {text!r} says nothing about any coefficient.")
    return Contrasts(names, table[:, :-1], -table[:, -1])


def exogeneity(panel: Panel, labels: pd.Index) -> Contrasts:
    """Mundlak's hypothesis: between equals within, and any other added term is zero."""
    names, rows, eye = [], [], np.eye(len(labels))
    for outcome in panel.outcomes:
        design = outcome.design
        expanded = design.mundlak.names(design.encoder.names)[0]
        twins = design.mundlak.columns if design.mundlak.form == "mean" else []
        position = {term: j for j, (owner, term) in enumerate(labels) if owner == outcome.name}
        for j, term in enumerate(expanded[len(design.encoder.names) :]):
            twin = expanded[twins[j]] if j < len(twins) else None
            names.append(f"{outcome.name}:{term} = {twin or 0}")
            rows.append(eye[position[term]] - (eye[position[twin]] if twin else 0))
    if not rows:
        raise InputError("The Mundlak test needs a model with mundlak=[...].")
    return Contrasts(names, np.array(rows), np.zeros(len(rows)))
