"""The next value's tail: how high may this unit's next value be?"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mqbayes.exceptions import InputError, listing
from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.basis import Basis, learn_basis, triangle
from mqbayes.parameters.layout import Layout
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.forecast.filtering import Filtered
from mqbayes.tails.forecast.overfitting import adjusted_loss
from mqbayes.tails.forecast.own_spread import OwnSpread, estimated_masses, own_spread
from mqbayes.tails.forecast.past import Ahead, Past
from mqbayes.tails.forecast.summary import OWN, PRODUCTS, HistoryColumns
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.record import MAIN
from mqbayes.tails.regression import Regression
from mqbayes.tails.tail import Learned, Tail

# A column is kept if its part that is orthogonal to the earlier ones has this share of its length.
_LEAST_OF_TERM, _LEAST_OF_FEATURE, _LEAST_OF_PRODUCT = 1e-7, 0.02, 0.15
_LEAST_OF_TWO_EARLIER = 30  # So many rows must have two earlier ones for all columns to be offered.
_FEWEST_ENTRANTS = 100  # With fewer late entrants, the noise in their shift outweighs its size.
_NO_HISTORY, _LATE_ENTRY = "no_history", "late_entry"
# From an outcome, some rows ahead and the parameter vector, to forecasts in the user's units.
Forecasts = Callable[[int, Ahead, np.ndarray], np.ndarray]


class _Column(NamedTuple):
    """A column that a regression may use."""

    name: str
    least: float  # It must add this share of its length to the columns before it.


def has_short_histories(outcome: Outcome) -> bool:
    """Whether few of its rows have two earlier ones."""
    return bool(np.sum(outcome.rank() >= 2) < _LEAST_OF_TWO_EARLIER)


def _features(
    panel: Panel, outcome: Outcome, summary: HistoryColumns, x: np.ndarray
) -> list[_Column]:
    """The columns that sum up the past, which are the last of x.

    After one earlier row, the residuals are almost multiples of the level, and the SD is almost a
    constant. Their coefficients would be noise, which a longer history then multiplies.
    """
    features = summary.names
    least = {n: _LEAST_OF_PRODUCT if n in PRODUCTS else _LEAST_OF_FEATURE for n in features}
    least |= dict.fromkeys(summary.negligible(x[:, -len(features) :]), np.inf)
    if panel.spec.rules.drops_idle_columns and has_short_histories(outcome):
        idle = ["past(sd)", *OWN]
        if panel.n_random or panel.n_markov:  # Without a level, the residuals are all there is.
            idle.append("past(residual")
        least |= {name: np.inf for name in features if any(part in name for part in idle)}
    return [_Column(*item) for item in least.items()]


def _useful(x: np.ndarray, least: list[float]) -> list[int]:
    """Among rows with a history, a wave's dummy may be empty, or two features be one."""
    r, kept = triangle(x), list[int]()
    for j, column in enumerate(r.T):
        added = np.asarray(np.linalg.qr(r[:, [*kept, j]], mode="r"))[-1, -1]
        if np.isfinite(least[j]) and abs(added) > least[j] * np.linalg.norm(column):
            kept.append(j)
    return kept


def _chosen(outcome: Outcome, x: np.ndarray, cells: np.ndarray, offered: list[_Column]) -> Learned:
    """The columns of x that one regression keeps, and their standardisation."""
    kept = _useful(x, [column.least for column in offered])
    names = [offered[j].name for j in kept]
    basis = learn_basis(outcome.name, outcome.y[cells], x[:, kept], names, 0, 0)
    basis = replace(basis, scale=outcome.basis.scale)  # Intervals are measured in this scale.
    formula = (outcome.x @ outcome.basis.transform)[cells]
    overlap = (x[:, kept] @ basis.transform).T @ formula / len(x)
    return {"columns": kept, "names": names, "basis": asdict(basis), "overlap": overlap}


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

    def _set_records(self, theta: np.ndarray, learned: Learned | None) -> None:
        self.past, self.history = Past.of_fitted(self.panel), list[HistoryColumns]()
        horizons, rules = learned["horizons"] if learned else None, self.panel.spec.rules
        for h, outcome in enumerate(self.panel.outcomes):
            if not (self.past.aheads[h].last_cell >= 0).any():
                raise InputError(f"tail='next' needs units with two values of {outcome.name!r}.")
            self.history.append(HistoryColumns(self.past, h, rules, horizons))
        self._learned = learned or self._learn(theta)
        for history, masses in zip(self.history, self._learned["masses"], strict=True):
            history.masses = masses
        for entry in self._learned["regressions"]:
            h, role, kept = entry["outcome"], entry["role"], entry["columns"]
            fields = {"names": entry["names"], "columns": tuple(kept), "overlap": entry["overlap"]}
            fields["is_apart"] = role != MAIN and not self.uses_pass[h]
            if role == MAIN and rules.allows_for_overfitting:
                ratio = len(kept) / self.history[h].n_with_history
                fields["loss_for"] = partial(adjusted_loss, ratio)
            self._add(h, role, basis=Basis(**entry["basis"]), reporting=np.eye(len(kept)), **fields)

    def learned(self) -> Learned:
        return self._learned

    def enough_entrants(self) -> list[bool]:
        """For each outcome, whether enough units enter late to be compared with each other."""
        counts = [one.enters_late(self.past.aheads[one.h]).sum() for one in self.history]
        return [count >= _FEWEST_ENTRANTS for count in counts]

    def _learn(self, theta: np.ndarray) -> Learned:
        """Choose each regression's columns, and estimate the distribution of own spreads."""
        panel, past, rules = self.panel, self.past, self.panel.spec.rules
        filtered = Filtered(self.problem, theta, past, past.rows)
        has_entrants, entries, masses = self.enough_entrants(), [], []
        for h, (outcome, history) in enumerate(zip(panel.outcomes, self.history, strict=True)):
            if rules.learns_own_spread:
                history.masses = estimated_masses(filtered, h, panel.weights)
            fitted = self._fitted(h, filtered)
            terms = [_Column(name, _LEAST_OF_TERM) for name in outcome.design.terms]
            features = _features(panel, outcome, history, fitted[MAIN][0])
            offered = {MAIN: terms + features, _NO_HISTORY: terms}
            if rules.compares_late_entrants and any(has_entrants):
                least = _LEAST_OF_TERM if has_entrants[h] else np.inf
                offered[_LATE_ENTRY] = [*terms, _Column("late entry", least)]
            chosen = {role: _chosen(outcome, *fitted[role], offered[role]) for role in offered}
            entries += [{"outcome": h, "role": role} | entry for role, entry in chosen.items()]
            # Doing without the masses saves ten filters.
            masses.append(None if set(OWN).isdisjoint(chosen[MAIN]["names"]) else history.masses)
        return {"horizons": self.history[0].horizons, "masses": masses, "regressions": entries}

    def _with_history(self, h: int, ahead: Ahead, features: np.ndarray) -> np.ndarray:
        """All the columns that outcome h's main regression may use, in the user's units."""
        to_terms = np.linalg.inv(self.panel.outcomes[h].design.reporting)
        return np.hstack([ahead.x @ to_terms, features])

    def _without_history(self, h: int, ahead: Ahead) -> dict[str, np.ndarray]:
        """The same for each of its other regressions, by role."""
        x = ahead.alone @ np.linalg.inv(self.panel.outcomes[h].design.reporting)
        is_late = self.history[h].enters_late(ahead)
        return {_NO_HISTORY: x, _LATE_ENTRY: np.column_stack([x, is_late])}

    def _fitted(
        self, h: int, filtered: Filtered, log_scale_offset: np.ndarray | float = 0.0
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By role, the columns and the cells of outcome h's regressions."""
        history, everywhere = self.history[h], np.arange(len(self.past.y[h]))
        offset = np.broadcast_to(log_scale_offset, len(everywhere))[history.cells]
        features = history(filtered, own_spread(filtered, h, history.masses), history.pairs, offset)
        without = self._without_history(h, self.past.aheads[h])
        fitted = {role: (x, everywhere) for role, x in without.items()}
        return {MAIN: (self._with_history(h, history.pairs, features), history.cells), **fitted}

    def warnings(self, layout: Layout, loss: Loss) -> list[str]:
        return [
            f"Among the rows of {outcome.name!r} that have a history, {listing(lost)} is a "
            "combination of the other terms, and is left out. If it is a level of a factor, the "
            "other levels are compared with it, and not with the usual baseline."
            for h, outcome in enumerate(self.panel.outcomes)
            if (lost := [n for n in outcome.design.terms if n not in self.records[h, MAIN].names])
        ]

    def arguments(self, arguments: Arguments) -> Arguments:
        return arguments._replace(running=self.past.rows)

    def atoms(self, first: FirstStage, h: int) -> Atoms:
        return first.values(h, np.zeros(len(first.rows[h].y)))

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        running = first.arguments.running or self.past.rows
        filtered = Filtered(first.problem, first.arguments.theta, self.past, running)
        for h, rows in enumerate(running):
            steps = self.atoms(first, h)
            for role, (x, cells) in self._fitted(h, filtered, rows.log_scale_offset).items():
                if record := self.records.get((h, role)):
                    y, x = record.basis.standardise(self.past.y[h][cells], x[:, record.columns])
                    atoms = steps.take(cells).added_to(y)
                    if role == MAIN:
                        atoms = atoms.doubled(self.history[h].counts_twice)
                    yield self.regression(first, record, atoms, x, cells)

    def forecasts(self, past: Past, last_wave: int) -> Forecasts:
        """The function that forecasts rows ahead of a past, up to some wave."""

        @lru_cache(maxsize=1)  # Most derivatives are in the second stage, which leaves this alone.
        def known(theta: bytes) -> tuple[Filtered, list[OwnSpread]]:
            filtered = Filtered(self.problem, np.frombuffer(theta), past, past.rows, last_wave)
            return filtered, [own_spread(filtered, one.h, one.masses) for one in self.history]

        def forecast(h: int, ahead: Ahead, theta: np.ndarray) -> np.ndarray:
            filtered, spreads = known(theta[: self.problem.layout.size].tobytes())
            features = self.history[h](filtered, spreads[h], ahead)
            columns = {MAIN: self._with_history(h, ahead, features)}
            values = {
                role: x[:, record.columns] @ record.basis.coefficients(theta[record.places[:-1]])
                for role, x in (columns | self._without_history(h, ahead)).items()
                if (record := self.records.get((h, role)))
            }
            alone, is_late = values[_NO_HISTORY], self.history[h].enters_late(ahead)
            alone = np.where(is_late, values.get(_LATE_ENTRY, alone), alone)
            return np.where(ahead.last_cell >= 0, values[MAIN], alone)

        return forecast
