"""Linear hypotheses about coefficients, written as text."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing
from mqbayes.hypotheses.spelling import Name, Names
from mqbayes.panel.arrays import Panel
from mqbayes.panel.formulas.baselines import on_baselines
from mqbayes.panel.term_groups import coefficients_by_name

Tokens = list[str | Name]
Wholes = Mapping[tuple[str, str], list[str]]  # from an outcome and a term to its coefficients


class Contrasts(NamedTuple):
    """The hypothesis `matrix @ coef == targets`."""

    names: list[str]
    matrix: np.ndarray
    targets: np.ndarray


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


def _split(tokens: Iterable[str | Name], *marks: str) -> list[Tokens]:
    pieces: list[Tokens] = [[]]
    for token in tokens:
        if token in marks:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def whole_terms(panel: Panel, labels: pd.Index) -> Wholes:
    """The names that stand for coefficients of other names, as that of a factor does."""
    wholes = {}
    for outcome in panel.outcomes:
        for name, parts in coefficients_by_name(outcome.design).items():
            known = [part for part in parts if (outcome.name, part) in labels]
            if known and (outcome.name, name) not in labels:
                wholes[outcome.name, name] = known
    return wholes


def _spelled_out(statements: Iterable[Tokens], wholes: Wholes) -> Iterator[Tokens]:
    """A whole term that stands alone becomes an equation for each of its coefficients."""
    for statement in statements:
        names = [token for token in statement if isinstance(token, tuple)]
        meant = [key for key in wholes for o, t in names if t == key[1] and o in (None, key[0])]
        if not meant:
            yield statement
        elif statement[1:] in ([], ["=", "0"], ["==", "0"]):
            for key in meant:
                for part in wholes[key]:
                    yield [(key[0], part)]
        else:
            raise InputError(
                f"{meant[0][1]!r} stands for the coefficients {listing(wholes[meant[0]])}. Test it "
                "alone, or write the equation in those names."
            )


def parse(hypothesis: str | Sequence[str], labels: pd.Index, wholes: Wholes) -> Contrasts:
    """Read `a = b, 2 * c = 1`. A term without `outcome:` stands for it in each outcome in turn."""
    statements = hypothesis if isinstance(hypothesis, list | tuple) else [hypothesis]
    if not all(isinstance(statement, str) for statement in statements):
        raise InputError(f"A hypothesis is text such as 'x = 0', not {hypothesis!r}.")
    text = ", ".join(map(str, statements))
    position = {label: j for j, label in enumerate(labels)}
    names, rows = [], []
    tokens = Names([*labels, *wholes]).tokens(text)
    for statement in _spelled_out(_split(tokens, ",", ";"), wholes):
        bare = {token[1] for token in statement if isinstance(token, tuple) and token[0] is None}
        outcomes = labels.unique("outcome")
        scopes = [o for o in outcomes if all((o, term) in position for term in bare)]
        if not scopes:
            raise InputError(f"No outcome has all the terms of {text!r}. Write outcome:term.")
        for outcome in scopes if bare else scopes[:1]:
            full = [t if isinstance(t, str) else (t[0] or outcome, t[1]) for t in statement]
            sides = _split(full, "=", "==")
            sides += [["0"]] * (len(sides) == 1)
            code = [
                " ".join(t if isinstance(t, str) else f"b{position[t]}" for t in s) for s in sides
            ]
            shown = [
                " ".join(t if isinstance(t, str) else f"{t[0]}:{t[1]}" for t in s) for s in sides
            ]
            try:
                values = [_linear(ast.parse(c, mode="eval").body, len(labels)) for c in code]
            except SyntaxError:
                raise InputError(f"Cannot read {text!r} as linear equations in terms.") from None
            names += [" = ".join(pair) for pair in pairwise(shown)]
            rows += [left - right for left, right in pairwise(values)]
    table = np.array(rows)
    if not table[:, :-1].any(axis=1).all():
        raise InputError(f"An equation in {text!r} says nothing about any coefficient.")
    return Contrasts(names, table[:, :-1], -table[:, -1])


def check_alike(panel: Panel, labels: pd.Index, matrix: np.ndarray) -> None:
    """Refuse an equation between outcomes whose terms rest on different baselines."""
    for row in matrix:
        weights, found = dict(zip(labels, row, strict=True)), []
        for outcome in panel.outcomes:
            names = outcome.design.expanded_names
            of_terms = np.array([weights.get((outcome.name, name), 0.0) for name in names])
            baselines = on_baselines(outcome.design.encoder, names, of_terms)
            found += [(outcome.name, baseline) for baseline in baselines]
        for (first, a), (second, b) in combinations(found, 2):
            if first != second and a[:2] == b[:2] and a.level != b.level:
                raise InputError(
                    f"These terms are taken at {a.factor} = {a.level} for {first!r} and at "
                    f"{b.level} for {second!r}, so they cannot be compared. Choose a baseline "
                    "that both have, with C(..., contr.treatment(base))."
                )


def exogeneity(panel: Panel, labels: pd.Index) -> Contrasts:
    """Mundlak's hypothesis: between equals within, and any other added term is zero."""
    names, rows, eye = [], [], np.eye(len(labels))
    for outcome in panel.outcomes:
        design = outcome.design
        expanded = design.expanded_names
        twins = design.mundlak.columns if design.mundlak.form == "mean" else []
        position = {term: j for j, (owner, term) in enumerate(labels) if owner == outcome.name}
        for j, term in enumerate(expanded[len(design.encoder.names) :]):
            twin = expanded[twins[j]] if j < len(twins) else None
            if term not in design.terms or (twin and twin not in design.terms):
                continue  # The other terms span it.
            if term not in position or (twin and twin not in position):
                raise InputError(f"The Mundlak test needs {twin or term!r}, which this fit lacks.")
            names.append(f"{outcome.name}:{term} = {twin or 0}")
            rows.append(eye[position[term]] - (eye[position[twin]] if twin else 0))
    if not rows:
        raise InputError("The Mundlak test needs a model with mundlak=[...].")
    return Contrasts(names, np.array(rows), np.zeros(len(rows)))
