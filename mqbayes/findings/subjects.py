"""For each term of a formula: the coefficients to test, and the comparisons to put into words."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mqbayes.findings.anchors import Anchors
from mqbayes.findings.labels import Labels
from mqbayes.findings.values import amount, typical, written
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.panel.term_groups import TermGroup, term_groups


class Comparison(NamedTuple):
    """A difference in the outcome, as weights on a subject's coefficients."""

    weights: np.ndarray
    qualifier: str = ""  # as in "for 'small'", where a subject has several comparisons


class Subject(NamedTuple):
    """What one finding is about. It reads: the difference in `measure` for `opening`."""

    term: str  # as the formula writes it
    title: str  # with the user's labels
    weights: np.ndarray  # These give its coefficients, at the anchors, from all the outcome's.
    opening: str
    measure: str
    comparisons: list[Comparison]
    proviso: str = ""  # at which values of other terms it holds
    is_curve: bool = False
    is_of_time: bool = False


def _step(values: np.ndarray) -> float:
    """One, unless that is far from the size of the covariate's differences."""
    sd = values.std()
    return 1.0 if 0.1 <= sd < 100 or not sd else 10 ** np.floor(np.log10(sd))


class Describer:
    """Puts the terms of one outcome into words."""

    def __init__(self, panel: Panel, outcome: Outcome, labels: Labels) -> None:
        self.panel, self.outcome, self.labels = panel, outcome, labels
        self.encoder = outcome.design.encoder
        self.anchors = Anchors(panel, outcome, labels)
        self.rows = self.anchors.rows
        self.measure = labels.of(outcome.name)
        if outcome.kind is not None and outcome.coarsening.is_log:
            self.measure = f"the log of {self.measure}"

    def _change(self, factor: Expression, level: str) -> tuple[str, float] | None:
        """What one column of a factor compares, and the size of that step."""
        name = self.labels.factor(factor)
        if level.startswith("T.") and (first := self.anchors.reference(factor)):
            return f"{name} {self.anchors.level(factor, level[2:])} rather than {first}", 1.0
        if level or (values := self.anchors.values(factor)) is None:
            return None
        if np.isin(values, (0, 1)).all():
            return f"{name} at 1 rather than 0", 1.0
        return f"an increase of {amount(_step(values))} in {name}", _step(values)

    def _is_slope(self, factor: Expression) -> bool:
        values = self.anchors.values(factor)
        return values is not None and not np.isin(values, (0, 1)).all()

    def _curve(self, groups: Sequence[TermGroup]) -> tuple[str, list[Comparison]]:
        """A spline or a polynomial is summed up by its rise over each half of the range."""
        column = groups[0].term.columns[0]
        points = typical(self.rows[column], [0.05, 0.5, 0.95])
        encoded = self.encoder(self.rows.iloc[[0] * len(points)].assign(**{column: points}))
        rises = np.diff(encoded, axis=0)[:, [j for group in groups for j in group.columns]]
        spans = [f"from {written(a)} to {written(b)}" for a, b in pairwise(points)]
        return f"an increase in {self.labels.of(column)}", list(map(Comparison, rises, spans))

    def _by_column(self, group: TermGroup) -> tuple[str, str, list[Comparison]]:
        """The opening, the measure and a comparison for each coefficient."""
        unit_vectors = np.eye(len(group.names))
        names = [self.encoder.names[j] for j in group.columns]
        columns = self.anchors.columns(group)
        changes = [[self._change(*factor) for factor in column] for column in columns]
        is_readable = all(column and all(column) for column in changes)
        is_renamed = any(name not in shown for name, shown in zip(names, group.names, strict=True))
        if is_renamed or not is_readable or len(group.term.factors) > 2:
            shown = self.labels.coefficients(self.outcome.design)
            qualifiers = [f"for the coefficient {shown[name]}" for name in group.names]
            comparisons = list(map(Comparison, unit_vectors, qualifiers))
            return self.labels.term(group.term), self.measure, comparisons
        steps = [np.prod([change[1] for change in column if change]) for column in changes]
        texts = [[change[0] for change in column if change] for column in changes]
        return self._readable(group.term, columns, texts, unit_vectors * steps)

    def _association(self, measure: str, factor: Expression, change: str) -> str:
        """What an interaction changes: a slope, or a difference between levels."""
        values = self.anchors.values(factor)
        if values is None or not self._is_slope(factor):
            return f"the change in {measure} with {change}"
        per = "" if _step(values) == 1 else f" (per {amount(_step(values))})"
        return f"the slope of {measure} on {self.labels.factor(factor)}{per}"

    def _readable(
        self,
        term: Term,
        columns: list[list[tuple[Expression, str]]],
        texts: list[list[str]],
        weights: np.ndarray,
    ) -> tuple[str, str, list[Comparison]]:
        """An interaction reads as one factor changing the difference that the other makes."""
        n = len(term.factors)
        is_inner = [(self._is_of_time(f.columns), self._is_slope(f)) for f in term.factors]
        outer, *inner = sorted(range(n), key=is_inner.__getitem__)
        varies = [len({column[j] for column in texts}) > 1 for j in range(n)]
        phrases = list(texts[0])
        for j in np.flatnonzero(varies).tolist():
            factor = term.factors[j]
            phrases[j] = f"{self.labels.factor(factor)}, against {self.anchors.reference(factor)},"
        measure = self.measure
        for j in inner:
            measure = self._association(measure, term.factors[j], phrases[j])
        levels = [
            " and ".join(
                self.anchors.level(column[j][0], column[j][1][2:]) for j in np.flatnonzero(varies)
            )
            for column in columns
        ]
        qualifiers = [f"for {level}" if level else "" for level in levels]
        return phrases[outer], measure, list(map(Comparison, weights, qualifiers))

    def _is_of_time(self, columns: Sequence[str]) -> bool:
        return all(map(schedule_of(self.panel).reads_as_time, columns))

    def subject(self, groups: Sequence[TermGroup], is_curve: bool) -> Subject:
        """Of one term, or of all the terms that together make a curve."""
        first, units = groups[0], self.labels.units(self.panel)
        if is_curve:
            title, measure = self.labels.of(first.term.columns[0]), self.measure
            opening, comparisons = self._curve(groups)
        else:
            title = self.labels.term(first.term)
            opening, measure, comparisons = self._by_column(first)
        if first.part:
            scope = {"within": f"within {units}", "between": f"between {units}' means"}
            title = f"{title}, {first.part}"
            measure = f"{measure}, {scope.get(first.part, f'through its {first.part}')},"
        if len(first.names) == 1 and not is_curve:  # so that the sign of a factor can be read
            title = self.labels.coefficients(self.outcome.design)[first.names[0]]
            if any(map(self.anchors.first_visit, first.term.factors)):
                title = self.labels.term(first.term)
            if (step := comparisons[0].weights[0]) != 1:
                title += f", per {amount(step)}"
        return Subject(
            term=" + ".join(group.label for group in groups),
            title=title,
            weights=np.vstack([self.anchors.weights(group) for group in groups]),
            opening=opening,
            measure=measure.replace(",,", ","),
            comparisons=comparisons,
            proviso=self.anchors.proviso(first.term),
            is_curve=is_curve,
            is_of_time=self._is_of_time(first.term.columns),
        )

    def curve_of(self, group: TermGroup) -> str | None:
        """The numeric column of which a term is a function, if it uses no other."""
        factors, columns = group.term.factors, set(group.term.columns)
        is_numeric = all(self.encoder.levels[factor.text] is None for factor in factors)
        if (
            len(columns) == 1
            and is_numeric
            and self.rows[group.term.columns[0]].dtype.kind in "fiu"
        ):
            return columns.pop()
        return None


def subjects(panel: Panel, outcome: Outcome, labels: Labels) -> Iterator[Subject]:
    """One for each term but the intercept. Terms such as x and I(x**2) count as one curve."""
    describer = Describer(panel, outcome, labels)
    together: dict[tuple[str, str], list[TermGroup]] = {}
    for group in term_groups(outcome.design):
        if group.term.factors and group.part != "at":
            key = describer.curve_of(group) or group.label
            together.setdefault((key, group.part), []).append(group)
    for groups in together.values():
        n_columns = sum(len(group.names) for group in groups)
        yield describer.subject(groups, n_columns > 1 and bool(describer.curve_of(groups[0])))


def main_subject(found: Sequence[Subject]) -> Subject | None:
    """The first term that is not time. Where that is multiplied by time, it is the product."""
    first = next((subject for subject in found if not subject.is_of_time), None)
    if first is None:
        return found[0] if found else None
    times = [subject.term for subject in found if subject.is_of_time]
    products = {f"{first.term}:{time}" for time in times} | {f"{t}:{first.term}" for t in times}
    return next((subject for subject in found if subject.term in products), first)
