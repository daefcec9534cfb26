"""Reading formulas into terms."""

import keyword
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from mqbayes.exceptions import InputError, one_line
from mqbayes.limits import MAX_PARAMETERS
from mqbayes.panel.formulas.algebra import watched_parser
from mqbayes.panel.formulas.expressions import QUOTED, Expression
from mqbayes.rules import TODAY, Rules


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
        return frozenset(factor.key for factor in self.factors)

    @property
    def columns(self) -> list[str]:
        return [column for factor in self.factors for column in factor.columns]


INTERCEPT = Term(())
# A whole term of a sum, with brackets up to three deep.
_BETWEEN = re.compile(r"(?<![^+])\s*between\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)\s*(?![^+])")


def _bars(text: str) -> InputError:
    """The advice for random effects that are written as lme4 writes them."""
    found = re.findall(r"\(([^()|]*)\|+([^()|]*)\)", text) or [("1", "id")]
    written = " + ".join(f"({terms.strip()} | {group.strip()})" for terms, group in found)
    groups = list(dict.fromkeys(name.strip() for _, g in found for name in re.split("[/:]", g)))
    advice = f'write unit="{groups[-1]}", random="{found[-1][0].strip()}" instead.'
    if len(groups) > 1:
        advice = (
            f'write unit="{groups[-1]}", cluster="{groups[0]}", random="{found[-1][0].strip()}" '
            "instead, with the smaller groups as the unit. The larger ones get no random effect, "
            "but the errors allow for them. Ids must not repeat between them."
        )
    return InputError(
        f"Random effects do not go in the formula {text!r}. Remove '{written}' and {advice}"
    )


def _check_tokens(text: str, aliased: str, spelled: Callable[[str], str]) -> None:
    """Vet the text before formulaic parses it, since its parser may evaluate names of calls."""
    tokens = list(tokenize(aliased))
    kinds = [token.kind.value if token.kind else "" for token in tokens]
    operators = "".join(t.token for t, k in zip(tokens, kinds, strict=True) if k == "operator")
    if "|" in operators:
        raise _bars(text)
    if any(token.token == "." for token in tokens):
        raise InputError(f"The formula {text!r} has a dot for the other columns. Name them.")
    if sum(kind in ("name", "python") for kind in kinds) > 2 * MAX_PARAMETERS:
        raise InputError(f"The formula has too many terms; the limit is {MAX_PARAMETERS:,}.")
    for token, kind in zip(tokens, kinds, strict=True):
        if kind == "python":
            Expression(spelled(token.token))


def _is_in_call(before: str) -> bool:
    """Whether text that follows lies in Python code: within braces, or a function's brackets."""
    stack: list[str] = []
    for bracket in re.findall(r"\w\(|[(){}]", QUOTED.sub(" ", before)):
        stack = stack[:-1] if bracket in ")}" else [*stack, bracket]
    return any(bracket != "(" for bracket in stack)


@dataclass
class Reader:
    """Reads a model's formulas, and collects warnings about them."""

    rules: Rules
    warnings: list[str] = field(default_factory=list)
    _names: dict[str, str] = field(default_factory=dict)

    def _alias(self, match: re.Match[str]) -> str:
        """Formulaic puts backticks back by searching the text, so it is never shown any."""
        if match[1] is None or not self.rules.reads_backticks:
            return match[0]
        before, after = match.string[: match.start()], match.string[match.end() :]
        is_plain = match[1].isidentifier() and not keyword.iskeyword(match[1])
        if is_plain and not _is_in_call(before) and not after.lstrip().startswith("("):
            return match[1]  # so that the algebra knows `x` and x for one term
        return self._names.setdefault(match[1], f"_column_{len(self._names)}_")

    def _spelled(self, text: str, quote: str = "`") -> str:
        for name, alias in self._names.items():
            text = text.replace(alias, f"{quote}{name}{quote}")
        return text

    def _parse(self, text: Any) -> Any:
        if not isinstance(text, str):
            raise InputError(f"A formula must be text such as 'y ~ x', not {text!r}.")
        aliased, (parser, dropped) = QUOTED.sub(self._alias, text), watched_parser()
        short = repr(text if len(text) < 200 else text[:200] + "...")
        try:
            _check_tokens(text, aliased, self._spelled)
        except (FormulaicError, SyntaxError, RecursionError) as error:
            raise InputError(f"Cannot read the formula {short}: {one_line(error)}") from None
        try:
            formula = Formula(aliased, _parser=parser)
        except (FormulaicError, SyntaxError, RecursionError, InputError) as error:
            reason = self._spelled(one_line(error))
            raise InputError(f"Cannot read the formula {short}: {reason}") from None
        self.warnings += [
            self._spelled(
                f"In the formula {short}, {written} adds no term: outside I(...), operators "
                f"combine terms. For arithmetic, write I({meant})."
            )
            for written, meant in dropped
        ]
        return formula

    def _terms(self, side: Any) -> tuple[Term, ...]:
        terms = []
        for term in side:
            literals = [f.expr for f in term.factors if f.eval_method.value == "literal"]
            if literals not in ([], ["1"]):
                raise InputError(f"Write {self._spelled(str(term))!r} as a product inside I(...).")
            factors = [f for f in term.factors if f.expr not in literals]
            expressions = (
                self._expression(f.expr, f.eval_method.value == "lookup") for f in factors
            )
            terms.append(Term(tuple({factor.key: factor for factor in expressions}.values())))
        return union(tuple(terms)) if self.rules.reads_backticks else tuple(terms)

    def _expression(self, text: str, is_name: bool) -> Expression:
        return Expression(self._spelled(text, "" if is_name else "`"), is_name, self.rules)

    def two_sided(self, text: str) -> tuple[tuple[Expression, ...], tuple[Term, ...]]:
        """The outcomes and the terms of `y1 + y2 ~ x1 + x2`."""
        formula = self._parse(text)
        outcomes = self._terms(formula.lhs) if hasattr(formula, "lhs") else ()
        if not outcomes or any(len(outcome.factors) != 1 for outcome in outcomes):
            raise InputError(
                f"The formula {text!r} needs outcomes on its left, as in 'y1 + y2 ~ x'."
            )
        return tuple(outcome.factors[0] for outcome in outcomes), self._terms(formula.rhs)

    def one_sided(self, text: str | None, option: str) -> tuple[Term, ...]:
        """The terms of `1 + x`; none for None."""
        if text is None:
            return ()
        formula = self._parse(text)
        if hasattr(formula, "lhs"):
            raise InputError(f"{option}={text!r} takes terms only, as in '1 + x'.")
        return self._terms(formula)

    def with_means(self, text: str, option: str) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        """The terms of `a + between(b)`, and those among them that were within between(...)."""
        if not isinstance(text, str):
            raise InputError(f"{option}= takes terms as text, such as 'x + z', not {text!r}.")
        inners = _BETWEEN.findall(text)
        averaged = tuple(term for inner in inners for term in self.one_sided(inner, option))
        return self.one_sided(_BETWEEN.sub(r" (\1) ", text), option) or (INTERCEPT,), averaged


def key_of(name: str) -> frozenset[str] | None:
    """The `Term.key` of a single term, however it is spaced, quoted or ordered."""
    try:
        terms = [term for term in Reader(TODAY).one_sided(name, "term") if term.factors]
    except InputError:
        return None
    return terms[0].key if len(terms) == 1 else None


def union(*groups: tuple[Term, ...]) -> tuple[Term, ...]:
    """Each term once, main effects before interactions."""
    first: dict[frozenset[str], Term] = {}
    for group in groups:
        for term in group:
            first.setdefault(term.key, term)
    return tuple(sorted(first.values(), key=lambda term: len(term.factors)))
