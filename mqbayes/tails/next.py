"""The next value's tail: how high may this unit's next value be?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mqbayes.exceptions import InputError, listing
from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.basis import learn_basis, triangle
from mqbayes.parameters.layout import Layout
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.forecast.filtering import Filtered
from mqbayes.tails.forecast.overfitting import adjusted_loss
from mqbayes.tails.forecast.own_spread import estimated_masses, own_spread
from mqbayes.tails.forecast.past import Ahead, Past
from mqbayes.tails.forecast.summary import OWN, PRODUCTS, HistoryColumns
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.regression import Regression
from mqbayes.tails.tail import Tail, Terms

# What a column must add to those before it. Saved fits depend on these values.
_LEAST_OF_TERM, _LEAST_OF_FEATURE, _LEAST_OF_PRODUCT = 1e-7, 0.02, 0.15
_LEAST_OF_TWO_EARLIER = 30  # rows with two earlier ones
_FEWEST_ENTRANTS = 100  # with fewer, the noise in their shift outweighs its usual size


class _Candidate(NamedTuple):
    """A column that a regression may use."""

    name: str
    least: float  # what it must add to the columns before it


def _features(
    panel: Panel, outcome: Outcome, summary: HistoryColumns, x: np.ndarray
) -> list[_Candidate]:
    """The columns that sum up the past, which are the last of x.

    After one earlier row, the residuals are almost multiples of the level, and the SD is almost a
    constant. Their coefficients would be noise, which a longer history then multiplies.
    """
    features = summary.names
    least = {n: _LEAST_OF_PRODUCT if n in PRODUCTS else _LEAST_OF_FEATURE for n in features}
    least |= dict.fromkeys(summary.negligible(x[:, -len(features) :]), np.inf)
    if panel.spec.edition > 4 and np.sum(outcome.rank() >= 2) < _LEAST_OF_TWO_EARLIER:
        idle = ["past(sd)", *OWN]
        if panel.n_random or panel.n_markov:  # without a level, the residuals are all there is
            idle.append("past(residual")
        least |= {name: np.inf for name in features if any(part in name for part in idle)}
    return [_Candidate(*item) for item in least.items()]


def _useful(x: np.ndarray, least: list[float]) -> list[int]:
    """Among rows with a history, a wave's dummy may be empty, or two features be one."""
    r, kept = triangle(x), list[int]()
    for j, column in enumerate(r.T):
        added = np.asarray(np.linalg.qr(r[:, [*kept, j]], mode="r"))[-1, -1]
        if np.isfinite(least[j]) and abs(added) > least[j] * np.linalg.norm(column):
            kept.append(j)
    return kept


class Next(Tail):
    """Its atoms are y. Its columns are x and a summary of the unit's earlier rows.

    Each cell is regressed on what was known one to five cells before it. A row with no history
    takes the population's tail, which is a second regression for each outcome. Units that enter a
    study late often differ from the rest. So where there are enough of them, their first rows take
    a third regression: the population's, with an indicator for those rows.
    """

    name = "next"
    title = "a unit's next value"
    reading = "how high a unit's next value may be, given its earlier rows"
    question = "low and high next values, given the past of the {units}"
    among = "for a {side} next value, given the earlier ones"
    is_of_values = True
    uses_first_stage = True
    uses_history = True
    consequences = {"random_slope": "Forecasts stay calibrated, but could be sharper."}

    @classmethod
    def why_undefined(cls, panel: Panel, n_classes: int) -> str | None:
        if panel.spec.time is None:
            return "tail='next' needs time= in the model: the column that orders a unit's rows."
        return None

    def __init__(self, panel: Panel, problem: Problem, theta: np.ndarray, c: float) -> None:
        super().__init__(panel, problem, theta, c)
        self.past, self.terms = Past.of_fitted(panel), []
        self.kept: list[list[int]] = []
        filtered = Filtered(problem, theta, self.past, self.past.rows)
        self.summaries: list[HistoryColumns] = []
        self.masses: list[np.ndarray | None] = [None] * len(panel.outcomes)  # of own spreads
        self.starts = [self.past.place.clock[cells].min() for cells in self.past.cells]
        entrants = [self._enters_late(h, ahead).sum() for h, ahead in enumerate(self.past.aheads)]
        self.has_entrants = panel.spec.edition > 5 and max(entrants) >= _FEWEST_ENTRANTS
        for h, outcome in enumerate(panel.outcomes):
            if not (self.past.aheads[h].last_cell >= 0).any():
                raise InputError(f"tail='next' needs units with two values of {outcome.name!r}.")
            self.summaries.append(summary := HistoryColumns(self.past, h, panel.spec.edition))
            if summary.learns_spread:
                self.masses[h] = estimated_masses(filtered, h, panel.weights)
            fitted = self._fitted(h, filtered)
            terms = [_Candidate(name, _LEAST_OF_TERM) for name in outcome.design.terms]
            features = _features(panel, outcome, summary, fitted[0][0])
            self._learn(h, *fitted[0], terms + features, "")
            if set(OWN).isdisjoint(self.terms[-1].names):
                self.masses[h] = None  # which saves ten filters
            if panel.spec.edition > 5:
                ratio = len(self.kept[-1]) / summary.n_with_history
                self.terms[-1] = self.terms[-1]._replace(loss_for=partial(adjusted_loss, ratio))
            self._learn(h, *fitted[1], terms, "no_history_")
            if self.has_entrants:
                least = _LEAST_OF_TERM if entrants[h] >= _FEWEST_ENTRANTS else np.inf
                self._learn(h, *fitted[2], [*terms, _Candidate("late entry", least)], "late_entry_")

    def _enters_late(self, h: int, ahead: Ahead) -> np.ndarray:
        """Mask of the rows that are their unit's first, and later than the first fitted time."""
        return ahead.entry > self.starts[h]

    def _positions(self, h: int) -> range:
        """Of outcome h's regressions, among all."""
        count = 3 if self.has_entrants else 2
        return range(count * h, count * (h + 1))

    def _fitted(
        self, h: int, filtered: Filtered, log_scale_offset: np.ndarray | float = 0.0
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The columns and the cells of outcome h's regressions."""
        summary, everywhere = self.summaries[h], np.arange(len(self.past.y[h]))
        offset = np.broadcast_to(log_scale_offset, len(everywhere))[summary.cells]
        features = summary(filtered, own_spread(filtered, h, self.masses[h]), summary.pairs, offset)
        with_history = self._with_history(h, summary.pairs, features)
        without = self._without_history(h, self.past.aheads[h])
        return [(with_history, summary.cells), *((x, everywhere) for x in without)]

    def _learn(
        self, h: int, x: np.ndarray, cells: np.ndarray, columns: list[_Candidate], prefix: str
    ) -> None:
        outcome, kept = self.past.outcomes[h], _useful(x, [column.least for column in columns])
        names = [columns[j].name for j in kept]
        basis = learn_basis(outcome.name, outcome.y[cells], x[:, kept], names, 0, 0)
        basis = replace(basis, scale=outcome.basis.scale)  # the one that intervals are measured in
        formula = (outcome.x @ outcome.basis.transform)[cells]
        overlap = (x[:, kept] @ basis.transform).T @ formula / len(x)
        is_apart = bool(prefix) and not self.uses_pass[h]  # it has no history, and no intervals
        terms = Terms(h, names, basis, np.eye(len(kept)), overlap, prefix, is_apart=is_apart)
        self.terms.append(terms)
        self.kept.append(kept)

    def warnings(self, layout: Layout, loss: Loss) -> list[str]:
        with_history = [terms for terms in self.terms if not terms.prefix]
        return [
            f"Among the rows of {outcome.name!r} that have a history, {listing(lost)} is a "
            "combination of the other terms, and is left out. If it is a level of a factor, the "
            "other levels are compared with it, and not with the usual baseline."
            for outcome, terms in zip(self.past.outcomes, with_history, strict=True)
            if (lost := [name for name in outcome.design.terms if name not in terms.names])
        ]

    def _with_history(self, h: int, ahead: Ahead, features: np.ndarray) -> np.ndarray:
        """All the columns that outcome h's first regression may use, in the user's units."""
        to_terms = np.linalg.inv(self.past.outcomes[h].design.reporting)
        return np.hstack([ahead.x @ to_terms, features])

    def _without_history(self, h: int, ahead: Ahead) -> list[np.ndarray]:
        """The same for each of its other regressions."""
        x = ahead.alone @ np.linalg.inv(self.past.outcomes[h].design.reporting)
        return [x, np.column_stack([x, self._enters_late(h, ahead)])] if self.has_entrants else [x]

    def arguments(self, arguments: Arguments) -> Arguments:
        return arguments._replace(running=self.past.rows)

    def atoms(self, first: FirstStage, h: int) -> Atoms:
        return first.values(h, np.zeros(len(first.rows[h].y)))

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        running = first.arguments.running or self.past.rows
        filtered = Filtered(first.problem, first.arguments.theta, self.past, running)
        for h, rows in enumerate(running):
            steps = self.atoms(first, h)
            fitted = self._fitted(h, filtered, rows.log_scale_offset)
            for j, (x, cells) in zip(self._positions(h), fitted, strict=True):
                basis, kept = self.terms[j].basis, self.kept[j]
                y, x = basis.standardise(self.past.y[h][cells], x[:, kept])
                atoms = steps.take(cells).added_to(y)
                if not self.terms[j].prefix:  # with a history
                    atoms = atoms.doubled(self.summaries[h].counts_twice)
                regression = self.regression(first, h, atoms, x, cells)
                yield replace(regression, loss_for=self.terms[j].loss_for)

    def forecast(
        self, h: int, ahead: Ahead, features: np.ndarray, coefficients: list[np.ndarray]
    ) -> np.ndarray:
        """In the user's units, given each regression's standardised coefficients."""
        columns = [self._with_history(h, ahead, features), *self._without_history(h, ahead)]
        with_history, alone, *of_entrants = (
            x[:, self.kept[j]] @ self.terms[j].basis.coefficients(coefficients[j])
            for j, x in zip(self._positions(h), columns, strict=True)
        )
        if of_entrants:
            alone = np.where(self._enters_late(h, ahead), of_entrants[0], alone)
        return np.where(ahead.last_cell >= 0, with_history, alone)
