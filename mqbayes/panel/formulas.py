"""Reading formulas into terms."""

import math
import re
from dataclasses import dataclass
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from mqbayes.errors import InputError, one_line
from mqbayes.panel.expressions import Expression

_MAX_EXPANSION = 200_000  # products that the parser may form for * and **


@dataclass(frozen=True)
class Term:
    """A product of factors. The intercept has none."""

    factors: tuple[Expression, ...]

    @property
    def label(self) -> str:
        return ":".join(factor.text for factor in self.factors) or "Intercept"

    @property
    def key(self) -> frozenset[str]:
        """What makes `a:b` and `b:a` the same term."""
        return frozenset(factor.text for factor in self.factors)

    @property
    def columns(self) -> list[str]:
        return [column for factor in self.factors for column in factor.columns]


INTERCEPT = Term(())


def _check_tokens(text: str) -> None:
    """Vet the text before formulaic parses it, since its parser may evaluate names of calls."""
    tokens = list(tokenize(text))
    kinds = [token.kind.value if token.kind else "" for token in tokens]
    operators = "".join(t.token for t, k in zip(tokens, kinds, strict=True) if k == "operator")
    if "|" in operators:
        found = re.search(r"\(([^()|]*)\|+([^()|]*)\)", text)
        random, unit = (found[1].strip(), found[2].strip()) if found else ("1", "id")
        raise InputError(
            f"Random effects do not go in the formula {text!r}. Remove '({random} | {unit})' and "
            f'write unit="{unit}", random="{random}" instead.'
        )
    if any(token.token == "." for token in tokens):
        raise InputError(f"The formula {text!r} has a dot for the other columns. Name them.")
    n_factors, work = sum(kind in ("name", "python") for kind in kinds), 0.0
    for before, token, kind in zip([None, *tokens], tokens, kinds, strict=False):
        if kind == "python":
            Expression(token.token)
        elif before is not None and before.token in ("**", "^"):
            power = float(token.token) if token.token.isdigit() else math.inf
            work += power * math.log(max(n_factors, 2))
    work = max(work, min(operators.replace("**", "").count("*"), _longest_product(text)) * 0.7)
    if work > math.log(_MAX_EXPANSION):
        raise InputError(f"The formula {text!r} expands to too many interactions.")


def _longest_product(text: str) -> int:
    """The most `*` signs in one term outside brackets."""
    depth = run = longest = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        run = 0 if character == "+" and not depth else run + (character == "*")
        longest = max(longest, run)
    return longest


def _parse(text: Any) -> Any:
    if not isinstance(text, str):
        raise InputError(f"A formula must be text such as 'y ~ x', not {text!r}.")
    try:
        _check_tokens(text)
        return Formula(text)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        raise InputError(f"Cannot read the formula {text!r}: {one_line(error)}") from None


def _terms(side: Any) -> tuple[Term, ...]:
    terms = []
    for term in side:
        literals = [f.expr for f in term.factors if f.eval_method.value == "literal"]
        if literals not in ([], ["1"]):
            raise InputError(f"Write {str(term)!r} as a product inside I(...).")
        factors = [f for f in term.factors if f.expr not in literals]
        expressions = (Expression(f.expr, f.eval_method.value == "lookup") for f in factors)
        terms.append(Term(tuple(expressions)))
    return tuple(terms)


def two_sided(text: str) -> tuple[tuple[Expression, ...], tuple[Term, ...]]:
    """The outcomes and the terms of `y1 + y2 ~ x1 + x2`."""
    formula = _parse(text)
    outcomes = _terms(formula.lhs) if hasattr(formula, "lhs") else ()
    if not outcomes or any(len(outcome.factors) != 1 for outcome in outcomes):
        raise InputError(f"The formula {text!r} needs outcomes on its left, as in 'y1 + y2 ~ x'.")
    return tuple(outcome.factors[0] for outcome in outcomes), _terms(formula.rhs)


def one_sided(text: str | None, option: str) -> tuple[Term, ...]:
    """The terms of `1 + x`; none for None."""
    if text is None:
        return ()
    formula = _parse(text)
    if hasattr(formula, "lhs"):
        raise InputError(f"{option}={text!r} takes terms only, as in '1 + x'.")
    return _terms(formula)


def union(*groups: tuple[Term, ...]) -> tuple[Term, ...]:
    """Each term once, main effects before interactions."""
    first: dict[frozenset[str], Term] = {}
    for group in groups:
        for term in group:
            first.setdefault(term.key, term)
    return tuple(sorted(first.values(), key=lambda term: len(term.factors)))
