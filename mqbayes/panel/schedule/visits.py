"""Who was seen when, and for how long each unit was meant to be followed.

A unit is planned from its first visit for as long as a tenth of the units are followed, and not
beyond the study's end. So nobody is absent from a rotating panel, and no one unit moves the plan.
Where units have times of their own, follow-up thins out gradually. The plan then lasts as long as
one unit in fifty is followed, since the rows beyond it would be those of the stayers alone.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError
from mqbayes.panel.columns.clocks import elapsed
from mqbayes.panel.specification import Specification

_SHARED = 0.05  # A shared wave has this share of the largest, which has this share of the units.
_ON_SCHEDULE = 0.8  # This share of the visits must fall on shared waves.
_FOLLOWED, _AT_THE_END = 0.1, 0.02  # These shares of the units set the follow-up and the end.
_OVERDUE = 1.5  # After so many typical gaps without a visit, a unit has left.
_MOST_PERIODS = 50  # Follow-up is cut into at most so many periods, each with its typical gap.
_DIGITS = 6  # The clock is rounded, so that the unit of time cannot decide a comparison.
MOST_ABSENT = 5  # There may be so many absent visits for each that was seen.


class Absent(NamedTuple):
    """The planned visits that did not take place, sorted by unit and time."""

    before: np.ndarray  # the unit's last visit before each
    time: np.ndarray


def has_common_waves(unit: np.ndarray, wave: np.ndarray) -> bool:
    """Whether the average wave holds enough of the units to compare them within waves."""
    return len(unit) >= max(_SHARED * len(np.unique(unit)), 2) * len(np.unique(wave))


def times_of_waves(spec: Specification, data: pd.DataFrame, waves: pd.Index) -> np.ndarray:
    """The elapsed time at each wave. Waves that are only in order are one step apart."""
    try:
        return elapsed(pd.DataFrame({spec.time: waves}), data, spec)
    except InputError:
        return np.arange(len(waves), dtype=float)


def _reached_by(share: float, values: np.ndarray) -> float:
    """The largest value that such a share of the units reach, and at least two of them."""
    count = min(max(math.ceil(share * len(values)), 2), len(values))
    return float(np.sort(values)[-count])


def _counting(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each position, repeated by its count, and the numbers from one to that count."""
    position = np.repeat(np.arange(len(counts)), counts)
    return position, np.arange(len(position)) - (np.cumsum(counts) - counts)[position] + 1


class Visits:
    """The rows that were seen at a known time, sorted by unit and wave."""

    def __init__(self, unit: np.ndarray, wave: np.ndarray, times: np.ndarray) -> None:
        """`times` has the elapsed time of every wave."""
        self.unit, self.wave, self.times = unit, wave, times
        self.is_first = np.diff(unit, prepend=-1) > 0
        self.is_last = np.roll(self.is_first, -1)
        self._own = np.cumsum(self.is_first) - 1  # This counts only the units that have a visit.

    @cached_property
    def shared_waves(self) -> np.ndarray:
        """The waves at which units are seen together; none if they have times of their own."""
        none, counts = np.zeros(0, int), np.bincount(self.wave, minlength=1)
        shared = np.flatnonzero(counts >= max(2, _SHARED * counts.max()))
        is_common = counts.max() >= max(2, _SHARED * self.is_first.sum())
        if not is_common or counts[shared].sum() < _ON_SCHEDULE * len(self.wave):
            return none
        steps = np.diff(np.searchsorted(shared, self.wave))[~self.is_first[1:]]
        is_in_turn = len(steps) == 0 or np.quantile(steps, 0.4) <= 1
        return shared if is_in_turn and not self._has_split_visit(shared) else none

    def _has_split_visit(self, waves: np.ndarray) -> bool:
        """Whether two of these waves are one visit, held on different days for different units."""
        attended_both = self.wave[:-1][
            (np.diff(np.searchsorted(waves, self.wave)) == 1) & ~self.is_first[1:]
        ]
        is_close = np.diff(self.times[waves]) < self._step / 3
        return bool((is_close & ~np.isin(waves[:-1], attended_both)).any())

    @property
    def shares_waves(self) -> bool:
        return len(self.shared_waves) > 0

    @cached_property
    def _step(self) -> float:
        """The median gap between a unit's visits."""
        gaps = np.diff(self.times[self.wave])[~self.is_first[1:]]
        return float(np.median(gaps)) if len(gaps) else 1.0

    @cached_property
    def _clock(self) -> np.ndarray:
        """Each visit's time, counted in shared waves or else in median gaps."""
        time, shared = self.times[self.wave], self.times[self.shared_waves]
        if self.shares_waves:
            return np.interp(time, shared, np.arange(len(shared))).round(_DIGITS)
        return ((time - self.times[0]) / self._step).round(_DIGITS)

    @cached_property
    def _entry(self) -> np.ndarray:
        """For each visit, the clock at its unit's first."""
        return self._clock[self.is_first][self._own]

    @cached_property
    def _planned_end(self) -> np.ndarray:
        """For each visit, the clock at which its unit's follow-up was meant to end."""
        last = self._clock[self.is_last]
        share = _FOLLOWED if self.shares_waves else _AT_THE_END
        follow_up = _reached_by(share, last - self._clock[self.is_first])
        end = len(self.shared_waves) - 1 if self.shares_waves else _reached_by(_AT_THE_END, last)
        return np.minimum(self._entry + follow_up, end).round(_DIGITS)

    @cached_property
    def _gaps_by_period(self) -> pd.Series:
        """The median gap after a visit, indexed by the follow-up at which each period starts."""
        follow_up = (self._clock - self._entry).round(_DIGITS)[~self.is_last]
        gaps = np.diff(self._clock)[~self.is_first[1:]]
        n_periods = np.clip(min(4 * len(gaps) // self.is_first.sum(), len(gaps) // 10), 1, None)
        shares = np.linspace(0, 1, min(n_periods, _MOST_PERIODS), endpoint=False)
        starts = np.unique(np.quantile(follow_up, shares, method="lower"))
        period = np.searchsorted(starts, follow_up, side="right") - 1
        return pd.Series(gaps).groupby(starts[period]).median()

    def _typical_gap(self, follow_up: np.ndarray) -> np.ndarray:
        """The gap after a visit so long after entry. Studies often space later visits wider."""
        gaps = self._gaps_by_period
        period = np.searchsorted(gaps.index, follow_up.round(_DIGITS), side="right") - 1
        return gaps.to_numpy()[period]

    @cached_property
    def expects_more(self) -> np.ndarray:
        """Mask of the visits after which another was planned."""
        if self.is_last.all():
            return np.zeros(len(self.unit), bool)
        if self.shares_waves:
            return np.floor(self._clock) + 1 <= self._planned_end
        overdue = self._clock + _OVERDUE * self._typical_gap(self._clock - self._entry)
        return overdue.round(_DIGITS) <= self._planned_end

    @property
    def leavers(self) -> np.ndarray:
        """The units whose last visit comes before the end of their planned follow-up."""
        return self.unit[self.is_last & self.expects_more]

    def _absent_from_waves(self) -> Absent:
        """The shared waves between a visit and the unit's next, or its planned end."""
        position = np.floor(self._clock).astype(int)
        before_next = np.where(self.is_last, np.inf, np.ceil(np.roll(self._clock, -1)) - 1)
        reach = np.minimum(before_next, np.floor(self._planned_end)).astype(int)
        before, steps = _counting(np.maximum(reach - position, 0))
        return Absent(before, self.times[self.shared_waves[position[before] + steps]])

    def _absent_by_gaps(self) -> Absent | None:
        """One typical gap after another, until the next visit is near or follow-up has ended."""
        following = np.where(self.is_last, np.inf, np.roll(self._clock, -1))
        before, clock = np.arange(len(self.unit)), self._clock
        befores, clocks, count = [], [], 0
        while len(before):
            gap = self._typical_gap(clock - self._entry[before])
            clock = (clock + gap).round(_DIGITS)
            is_missed = (clock + gap / 2).round(_DIGITS) < following[before]
            is_missed &= clock <= self._planned_end[before]
            before, clock = before[is_missed], clock[is_missed]
            befores.append(before)
            clocks.append(clock)
            if (count := count + len(before)) > MOST_ABSENT * len(self.unit):
                return None
        before, clock = np.concatenate(befores), np.concatenate(clocks)
        order = np.lexsort((clock, before))
        return Absent(before[order], self.times[0] + clock[order] * self._step)

    @cached_property
    def absent(self) -> Absent | None:
        """None if they would far outnumber the visits that took place."""
        if self.is_last.all():
            return Absent(np.zeros(0, int), np.zeros(0))
        found = self._absent_from_waves() if self.shares_waves else self._absent_by_gaps()
        is_too_many = found is None or len(found.time) > MOST_ABSENT * len(self.unit)
        return None if is_too_many else found
