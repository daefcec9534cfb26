"""The comparisons of one outcome: their estimates, their patterns, and where a spread changes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.answers import weights
from mqbayes.answers.focus import Contrast, Focus, Position, Setting, between
from mqbayes.exceptions import InputError
from mqbayes.findings import patterns, sums
from mqbayes.findings.description import Description
from mqbayes.hypotheses.curves import Curves
from mqbayes.standard_errors.result import wald_table

COLUMNS = ["outcome", "contrast", "time", "q", "estimate", "se", "lower", "upper"]
COLUMNS += ["pattern", "source"]
SPREADS = ("widens", "narrows")
_LEAD = 0.02  # Below this p-value, the comparison at the last time is clear on its own.
_TURNS = 2.6  # A curve turns if it moves by so many standard errors on each side of that point.
_SOURCE = 2.4  # A tail is a source of a change in spread if its own change has this z.
_CANCELS = 3.0  # Opposite changes in two tails are reported if each has this z.


class Row(NamedTuple):
    """One contrast at one time."""

    contrast: Contrast
    time: Position

    @property
    def settings(self) -> tuple[Setting, Setting]:
        at = self.time.setting
        return at | self.contrast.to.setting, at | self.contrast.base.setting


class Estimated(NamedTuple):
    """An estimate with its 95% limits, and the p-value for zero."""

    estimate: float
    se: float
    lower: float
    upper: float
    p: float

    @property
    def z(self) -> float:
        return self.estimate / self.se if self.se > 0 else 0.0

    @property
    def is_clear(self) -> bool:
        return self.p < 0.05


def interval(curves: Curves, over_levels: np.ndarray, over_rows: np.ndarray) -> Estimated:
    """Of a weighted sum over levels of q, and over comparisons."""
    levels, rows = np.flatnonzero(over_levels), np.flatnonzero(over_rows)
    factors = np.outer(over_levels[levels], over_rows[rows])
    estimate = np.sum(curves.estimates[np.ix_(levels, rows)] * factors)
    se = np.linalg.norm(np.tensordot(curves.root[:, levels][:, :, rows], factors))
    df = curves.df[np.ix_(levels, rows)].min()
    table = wald_table(np.array([estimate]), np.array([se]), pd.RangeIndex(1), 0.95, df)
    return Estimated(*(table[name].item() for name in Estimated._fields))


def _independent(matrix: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """Those of some rows that the later ones do not span."""
    sizes = np.abs(matrix[rows]).max(axis=0)
    scaled, kept = matrix / np.where(sizes > 0, sizes, 1.0), list[int]()
    for row in reversed(rows):
        if np.linalg.matrix_rank(scaled[[*kept, row]], 1e-8) > len(kept):
            kept.append(row)
    return np.array(kept)


class Compared:
    """The focus and one outcome, in the `subject` tail and beside it in the others."""

    def __init__(
        self, subject: Description, tails: Sequence[Description], h: int, name: str
    ) -> None:
        self.subject, self.tails, self.h = subject, tails, h
        self.outcome = subject.panel.outcomes[h]
        self.focus = Focus(subject.panel, self.outcome, name)
        contrasts = (self._legs() if self.focus.is_curve else None) or self.focus.contrasts()
        rows = [Row(contrast, time) for contrast in contrasts for time in self.focus.times]
        found = self.weights_of(rows)
        by_time = found.reshape(len(contrasts), len(self.focus.times), -1)
        if self.focus.time and np.allclose(by_time, by_time[:, :1], rtol=1e-9, atol=0):
            self.focus.ignore_time()  # It cancels, as a deflator does in a log of real prices.
            found, rows = by_time[:, 0], [Row(one, *self.focus.times) for one in contrasts]
        if not found.any() and self.focus.is_curve:  # A step may lie outside the quartiles.
            ends = between(self.focus.course[-1], self.focus.course[0])
            found = self.weights_of(rows := [Row(ends, time) for time in self.focus.times])
        is_made = np.count_nonzero(found, axis=1) > 0
        self.rows = [row for row, made in zip(rows, is_made, strict=True) if made]
        self.weights = found[is_made]
        self.curves = self.curves_in(subject, self.weights) if self.rows else None

    def weights_of(self, rows: Sequence[Row]) -> np.ndarray:
        """On the outcome's coefficients. Imputations may differ in them, and give their mean."""
        pairs, panels = [row.settings for row in rows], [s.panel for s in self.subject.selections]
        each = [weights.differences(p, p.outcomes[self.h], self.focus.name, pairs) for p in panels]
        return np.mean(each, axis=0)

    def curves_in(self, tail: Description, matrix: np.ndarray) -> Curves | None:
        """Some weighted sums of the coefficients, at every level of q that has errors."""
        if tail.curves is None:
            return None
        results = tail.fits(tail.curves.levels[0])
        return sums.curves(tail.curves, results, tail.panel.outcomes[self.h], matrix)

    def _legs(self) -> list[Contrast] | None:
        """If the middle curve clearly turns: from its start to that point, and from there on."""
        first, *inner, last = self.focus.course
        legs = [leg for point in inner for leg in (between(point, first), between(last, point))]
        found = self.weights_of([Row(leg, self.focus.times[-1]) for leg in legs]) if legs else None
        if found is None or not found.any(axis=1).all():
            return None
        if (curves := self.curves_in(self.subject, found)) is None:
            return None
        middle = patterns.middle(curves.levels)
        sizes = curves.estimates[middle].reshape(-1, 2)
        z = sizes / curves.se[middle].reshape(-1, 2)
        turns = (z.prod(axis=1) < 0) & (np.abs(z).min(axis=1) > _TURNS)
        at = int(np.argmax(np.abs(sizes).min(axis=1) * turns))
        return legs[2 * at : 2 * at + 2] if turns.any() else None

    @property
    def levels(self) -> list[float]:
        assert self.curves is not None
        return self.curves.levels

    @property
    def middle(self) -> int:
        return patterns.middle(self.levels)

    @cached_property
    def by_contrast(self) -> dict[str, list[int]]:
        """The rows that have errors at every level, in order of time, for each contrast."""
        found: dict[str, list[int]] = {}
        for j, row in enumerate(self.rows if self.curves else ()):
            if self.curves and (self.curves.se[:, j] > 1e-9 * self.outcome.y.std()).all():
                found.setdefault(row.contrast.label, []).append(j)
        return found

    def at(self, row: int, level: int, less: int | None = None) -> Estimated:
        """One comparison at one level, perhaps `less` another."""
        assert self.curves is not None
        each = np.eye(len(self.rows))
        over_rows = each[row] if less is None else each[row] - each[less]
        return interval(self.curves, np.eye(len(self.levels))[level], over_rows)

    def change(self, row: int, curves: Curves | None = None) -> Estimated:
        """A comparison at the highest level less that at the lowest."""
        curves = curves or self.curves
        assert curves is not None
        each = np.eye(len(curves.levels))
        return interval(curves, each[-1] - each[0], np.eye(len(self.rows))[row])

    @cached_property
    def lead(self) -> int:
        """The last time of the contrast that is largest then. A curve leads with its first leg.

        If no contrast is clear within units, one that differs between units has more to tell.
        """
        if self.focus.is_curve:
            return self.lasts[0]
        is_clear = any(self.at(row, self.middle).is_clear for row in self.lasts)
        if not is_clear and self.disagreeing is not None:
            return self.disagreeing
        return max(self.lasts, key=lambda row: abs(self.at(row, self.middle).estimate))

    @property
    def lasts(self) -> list[int]:
        """Each contrast's row at the last time."""
        return [rows[-1] for rows in self.by_contrast.values()]

    @cached_property
    def disagreeing(self) -> int | None:
        """The row whose comparisons within and between units differ most clearly, if any does."""
        if not self.focus.is_split:
            return None
        gaps = {row: found[1] for row in self.lasts if (found := self.between_units(row))}
        clear = [row for row, gap in gaps.items() if gap.is_clear]
        return max(clear, key=lambda row: abs(gaps[row].z), default=None)

    def _pattern(self, rows: list[int]) -> str:
        """Over all those rows or, if the data are too few for that test, at the last alone."""
        assert self.curves is not None
        is_assumed = sums.are_assumed(self.subject.fit, self.outcome, self.weights)
        lasts = [row for row in self.lasts if row in rows]
        is_clear = min(self.at(row, self.middle).p for row in lasts) < _LEAD / len(lasts)
        for at in (_independent(self.weights, rows), np.array(rows[-1:])):
            try:
                return patterns.pattern(self.curves, at, is_assumed[at], False, is_clear)
            except InputError:
                continue
        return "none"

    @cached_property
    def patterns(self) -> dict[str, str]:
        """For each contrast. Where there are several, the test of them all must agree."""
        found = {label: self._pattern(rows) for label, rows in self.by_contrast.items()}
        if len(found) < 2:
            return found
        overall = self._pattern([row for rows in self.by_contrast.values() for row in rows])
        if overall in ("none", "shift"):
            return {label: "none" if own == "none" else overall for label, own in found.items()}
        return found

    def where_spread_changes(self, label: str) -> int:
        """The last time if the change across q is clear there, and otherwise the clearest."""
        rows = self.by_contrast[label]
        if len(self.levels) < 2 or self.patterns[label] not in SPREADS:
            return rows[-1]
        if self.change(rows[-1]).is_clear:
            return rows[-1]
        return max(rows, key=lambda row: abs(self.change(row).z))

    @cached_property
    def _parts(self) -> Mapping[str, tuple[Curves | None, np.ndarray]]:
        """The comparisons in the unit's and the occasion's tails, and which are assumed."""
        found = {}
        for tail in (one for one in self.tails if one.levels and one.fit.has_effects):
            if tail.fit.tail.is_of_effects or tail.fit.tail.is_given_effects:
                name = "units" if tail.fit.tail.is_of_effects else "occasions"
                is_assumed = sums.are_assumed(tail.fit, self.outcome, self.weights)
                found[name] = self.curves_in(tail, self.weights), is_assumed
        return found

    def _z_of_parts(self, row: int) -> dict[str, float] | None:
        """The z of each part's change across q; None unless the data show both parts."""
        if len(self._parts) < 2 or not all(curves for curves, _ in self._parts.values()):
            return None
        return {
            name: 0.0 if is_assumed[row] else self.change(row, curves).z
            for name, (curves, is_assumed) in self._parts.items()
        }

    def source(self, label: str) -> str | None:
        """Whether a change in spread lies between "units", their "occasions", or "both"."""
        if self.patterns[label] not in SPREADS:
            return None
        row = self.where_spread_changes(label)
        if (z := self._z_of_parts(row)) is None:
            return "unclear"
        sign = np.sign(self.change(row).estimate)
        names = [name for name in z if sign * z[name] > _SOURCE]
        if len(names) != 1:
            return "both" if names else "unclear"
        sizes = {name: sign * self.change(row, self._parts[name][0]).estimate for name in z}
        return names[0] if sizes[names[0]] == max(sizes.values()) else "unclear"

    def opposite_change(self, row: int) -> float:
        """If the units' spread and the occasions' move very clearly apart, the former's sign."""
        z = self._z_of_parts(row) if len(self.levels) > 1 else None
        if z is None or z["units"] * z["occasions"] > 0 or min(map(abs, z.values())) < _CANCELS:
            return 0.0
        return float(np.sign(z["units"]))

    def between_units(self, row: int) -> tuple[Estimated, Estimated] | None:
        """For a split focus: the comparison between units' means, and that less the one within."""
        terms, within = self.outcome.design.terms, self.weights[row]
        moved = np.zeros(len(terms))
        for j in np.flatnonzero(within):
            if (name := terms[j].replace("within(", "between(", 1)) not in terms:
                return None
            moved[terms.index(name)] = within[j]
        if self.focus.time or np.array_equal(moved, within):
            return None
        curves = self.curves_in(self.subject, np.array([moved, within]))
        assert curves is not None
        middle = np.eye(len(self.levels))[self.middle]
        return interval(curves, middle, np.array([1, 0])), interval(
            curves, middle, np.array([1, -1])
        )

    def table(self, has_source: bool) -> pd.DataFrame:
        """A row for each contrast, time and level of q."""
        if (curves := self.curves) is None:
            return pd.DataFrame(columns=COLUMNS)
        keys = [(row.contrast.label, row.time.value, q) for row in self.rows for q in self.levels]
        table = pd.DataFrame(keys, columns=["contrast", "time", "q"])
        numbers = (array.T.ravel() for array in (curves.estimates, curves.se))
        table = table.join(
            wald_table(next(numbers), next(numbers), table.index, 0.95, curves.df.T.ravel())
        )
        sources = {label: self.source(label) for label in self.patterns}
        if not has_source:
            sources = {label: source and "unclear" for label, source in sources.items()}
        table["pattern"], table["source"] = map(table["contrast"].map, (self.patterns, sources))
        return table.assign(outcome=self.outcome.name)[COLUMNS]
