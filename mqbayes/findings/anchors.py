"""Where the other factors of an interaction are held, when one of its terms is put into words.

A coefficient holds where the other factors' columns are zero. That may be far outside the data, as
year zero is, or at a last visit whose name comes first in the alphabet. Such a factor is held at a
value inside the data, or at the first visit, and the term's coefficients are carried there.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from mqbayes.findings.labels import Labels, baseline, coded_factors
from mqbayes.findings.values import typical, written
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.formulas.encoding import evaluate
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.panel.term_groups import TermGroup, term_groups


class Anchors:
    """Those of one outcome's formula."""

    def __init__(self, panel: Panel, outcome: Outcome, labels: Labels) -> None:
        self.panel, self.outcome, self.labels = panel, outcome, labels
        self.design, self.encoder = outcome.design, outcome.design.encoder
        self.rows = panel.data[self.encoder.columns].iloc[outcome.rows]

    def values(self, factor: Expression) -> np.ndarray | None:
        """Of a factor that is one number in each row."""
        if self.encoder.levels[factor.text] is not None:
            return None
        values = evaluate(factor, self.rows, self.encoder.states)
        is_several = isinstance(values, dict) or np.ndim(values) > 1
        return None if is_several else np.asarray(values, float)

    def first_visit(self, factor: Expression) -> str | None:
        """The first level of a factor of time, if the alphabet made another its baseline."""
        [column, *others], base = factor.columns, baseline(self.encoder, factor)
        if others or base is None or "contr" in factor.text or self.panel.spec.time is None:
            return None
        if self.rows[column].dtype.kind in "fiub" or not schedule_of(self.panel).is_calendar(
            column
        ):
            return None
        first = self.rows[column].iloc[self.outcome.wave.argmin()]
        return str(first) if first != base else None

    def level(self, factor: Expression, level: object) -> str:
        return f"“{self.labels.level(factor, level)}”"

    def reference(self, factor: Expression) -> str | None:
        """The level with which a sentence compares the others; None under any other coding."""
        level = self.first_visit(factor) or baseline(self.encoder, factor)
        return None if level is None else self.level(factor, level)

    def _is_moved(self, factor: Expression) -> bool:
        """Whether a factor of numbers is held at a typical value, and not at zero."""
        if self.encoder.levels[factor.text] is not None:
            return False
        values = self.values(factor)
        return values is None or not values.min() <= 0 <= values.max()

    @cached_property
    def _typical_row(self) -> pd.DataFrame:
        """One row, in which each number has a round value near its median."""
        numbers = self.rows.select_dtypes("number")
        middle = {name: typical(values, [0.5])[0] for name, values in numbers.items()}
        return self.rows.iloc[:1].assign(**{str(name): value for name, value in middle.items()})

    def _held(self, factor: Expression, level: str) -> float:
        """The value at which one column of a factor is held."""
        if first := self.first_visit(factor):
            return float(level == f"T.{first}")
        if not self._is_moved(factor):
            return 0.0
        values = evaluate(factor, self._typical_row, self.encoder.states)
        if isinstance(values, dict):
            return float(np.ravel({str(key): item for key, item in values.items()}[level])[0])
        levels = [
            own
            for term, name in zip(self.encoder.owners, self.encoder.names, strict=True)
            for one, own in coded_factors(term, name)
            if one.text == factor.text
        ]
        return float(np.ravel(values)[list(dict.fromkeys(levels)).index(level)])

    def _phrase(self, factor: Expression) -> str:
        name = self.labels.factor(factor)
        if self.encoder.levels[factor.text] is not None:
            reference = self.reference(factor)
            if reference is None and "contr.SAS" not in factor.text:
                return f"averaged over {name}"
            return f"where {name} is {reference}"
        if self._is_moved(factor):
            values = {self.labels.of(c): self._typical_row[c].item() for c in factor.columns}
            return "where " + " and ".join(f"{c} is {written(v)}" for c, v in values.items())
        return f"where {name} is {'at its mean' if factor.text.startswith('center(') else 0}"

    def proviso(self, term: Term) -> str:
        """As in "where year is 2017"; nothing for a term that is part of no interaction."""
        larger = [other for other in self.encoder.terms if term.key < other.key]
        others = {f.key: f for other in larger for f in other.factors if f.key not in term.key}
        phrases = dict.fromkeys(map(self._phrase, others.values()))
        return " and ".join(phrases).replace(" and where ", " and ")

    def _coded(self, group: TermGroup) -> list[list[tuple[Expression, str]]]:
        return [coded_factors(group.term, self.encoder.names[j]) for j in group.columns]

    def columns(self, group: TermGroup) -> list[list[tuple[Expression, str]]]:
        """Each coefficient's factors and levels, with the baseline in place of any first visit."""

        def swapped(factor: Expression, level: str) -> str:
            is_first = level == f"T.{self.first_visit(factor)}"
            return f"T.{baseline(self.encoder, factor)}" if is_first else level

        return [[(f, swapped(f, level)) for f, level in column] for column in self._coded(group)]

    def _from_first_visit(self, group: TermGroup) -> np.ndarray:
        """The matrix that takes a term's coefficients to differences from the first visit."""
        keys = [{f.text: level for f, level in column} for column in self._coded(group)]
        matrix = np.eye(len(keys))
        for factor in group.term.factors:
            if (first := self.first_visit(factor)) is None:
                continue
            step = np.eye(len(keys))
            for j, key in enumerate(keys):
                if (at_first := key | {factor.text: f"T.{first}"}) in keys:
                    step[j, keys.index(at_first)] = -1.0
            matrix = step @ matrix
        return matrix

    def weights(self, group: TermGroup) -> np.ndarray:
        """For each of a term's coefficients, the weights on all that give it at the anchors."""
        terms, own = self.design.terms, self._coded(group)
        matrix = np.eye(len(terms))[[terms.index(name) for name in group.names]]
        rows = {
            frozenset((f.text, level) for f, level in column): j for j, column in enumerate(own)
        }
        for other in term_groups(self.design):
            if not group.term.key < other.term.key or (group.part and other.part != group.part):
                continue
            for name, column in zip(other.names, self._coded(other), strict=True):
                shared = frozenset(
                    (f.text, level) for f, level in column if f.key in group.term.key
                )
                if shared and shared in rows and (group.part or other.part in ("", "within")):
                    held = [
                        self._held(f, level) for f, level in column if f.key not in group.term.key
                    ]
                    matrix[rows[shared], terms.index(name)] = np.prod(held)
        return self._from_first_visit(group) @ matrix
