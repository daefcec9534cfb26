"""The user's names for columns, terms and coefficients."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mqbayes.exceptions import InputError, unknown
from mqbayes.findings.values import written
from mqbayes.panel.arrays import Panel
from mqbayes.panel.design import Design
from mqbayes.panel.formulas.encoding import Encoder
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.term_groups import term_groups

_PARTS = {"within": "within units", "between": "between units", "sum": "sum"}


def coded_factors(term: Term, name: str) -> list[tuple[Expression, str]]:
    """Split a column's name, such as ``a[T.b]:x``, into factors and the text in their brackets."""
    pattern = ":".join(rf"{re.escape(factor.text)}(?:\[(.*)\])?" for factor in term.factors)
    match = re.fullmatch(pattern, name, re.DOTALL)
    return list(zip(term.factors, match.groups(""), strict=True)) if match else []


def baseline(encoder: Encoder, factor: Expression) -> object | None:
    """The level with which a factor's others are compared; None for any other coding."""
    coded = {
        level
        for term, name in zip(encoder.owners, encoder.names, strict=True)
        for its_factor, level in coded_factors(term, name)
        if its_factor.text == factor.text and level.startswith("T.")
    }
    rest = [level for level in encoder.levels[factor.text] or () if f"T.{level}" not in coded]
    return rest[0] if coded and len(rest) == 1 else None


@dataclass(frozen=True)
class Labels:
    """Names for display. Whatever has none keeps its own."""

    given: Mapping[str, str] = field(default_factory=dict)

    def of(self, name: str) -> str:
        return self.given.get(name, name)

    def units(self, panel: Panel) -> str:
        """What the units are called, in the plural."""
        return self.given.get(panel.spec.unit, "units")

    def factor(self, factor: Expression) -> str:
        """A column inside C(...) or center(...) reads as the column itself."""
        if factor.text in self.given or len(set(factor.columns)) != 1:
            return self.of(factor.text)
        column = factor.columns[0]
        if factor.text.startswith(("C(", "center(")) and factor.text.count("(") == 1:
            return self.of(column)
        if factor.text.startswith("C(") and column in factor.as_labels:
            return self.of(column)
        as_a_word = rf"`{re.escape(column)}`|(?<![\w.'\"]){re.escape(column)}(?![\w.('\"=])"
        return re.sub(as_a_word, lambda _: self.of(column), factor.text)

    def level(self, factor: Expression, level: object) -> str:
        """A label under "sex[F]" is for that column alone, and one under "F" for any."""
        own = (self.given.get(f"{column}[{level}]") for column in factor.columns)
        return next(filter(None, own), self.of(str(level)))

    def value(self, column: str, value: object) -> str:
        """A value of a column: a number as it is, and a level under its label in quotes."""
        for key in (f"{column}[{value}]", f"{column}[{written(value)}]"):
            if key in self.given:
                return f"“{self.given[key]}”"
        return f"“{self.of(value)}”" if isinstance(value, str) else written(value)

    def term(self, term: Term) -> str:
        return self.given.get(term.label) or " × ".join(map(self.factor, term.factors))

    def _column(self, term: Term, name: str) -> str:
        if name in self.given or not (factors := coded_factors(term, name)):
            return self.of(name)
        if term.label in self.given and not any(level for _, level in factors):
            return self.given[term.label]
        return " × ".join(
            f"{self.factor(factor)}: {self.level(factor, level.removeprefix('T.'))}"
            if level
            else self.factor(factor)
            for factor, level in factors
        )

    def coefficients(self, design: Design) -> dict[str, str]:
        """The label of each coefficient. No two are alike."""
        found = {name: self.of(name) for name in design.terms}
        for group in term_groups(design):
            for name, column in zip(group.names, group.columns, strict=True):
                is_renamed = design.encoder.names[column] not in name
                if name in self.given or is_renamed or group.part not in ("", *_PARTS):
                    continue
                found[name] = self._column(group.term, design.encoder.names[column])
                if group.part:
                    found[name] += f", {_PARTS[group.part]}"
        texts = list(found.values())
        return {
            name: text if texts.count(text) == 1 else f"{text} ({name})"
            for name, text in found.items()
        }


def _known_names(panel: Panel) -> set[str]:
    names = {*panel.spec.columns, *panel.outcome_names}
    for design in (outcome.design for outcome in panel.outcomes):
        names |= {*design.terms, *design.encoder.names, *design.encoder.factors}
        names |= {group.term.label for group in term_groups(design)}
        for text, factor in design.encoder.factors.items():
            levels = design.encoder.levels[text] or ()
            names |= {f"{column}[{level}]" for column in factor.columns for level in levels}
            names |= set(map(str, levels))
    return names


def checked_labels(given: object, panel: Panel, others: Iterable[object] = ()) -> Labels:
    """Refuse a label for what is neither in the model nor among the `others`, as it is a typo."""
    if given is None:
        return Labels()
    if not isinstance(given, Mapping) or not all(
        isinstance(text, str) for pair in given.items() for text in pair
    ):
        raise InputError("labels= maps names to text, as in {'cltype': 'Class type'}.")
    known = _known_names(panel) | set(map(str, others))
    for name in sorted(given.keys() - known):
        raise unknown("name in labels", name, sorted(known))
    return Labels(dict(given))
