"""The columns that time determines, and their values at times when a unit was not seen.

A needless split of a covariate costs a little precision, and a missing one can cost the answer. So
a column counts as time only if the rule that gives it holds in every row.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

_MANY = 10  # A number with so many values is interpolated, and a column with fewer forms groups.
_ROUNDED = 3  # A rounded age must typically move by so many of its steps within a unit.
IN_STEP = 0.8  # For a trend, time must explain this share of a column's squared changes.
_NEARLY_TIME = 0.9  # A stand-in for time has at least this squared correlation with it.


def _is_number(values: pd.Series) -> bool:
    return values.dtype.kind in "fiu"


def _is_function_of(base: np.ndarray, values: pd.Series) -> bool:
    """Whether the base determines the values. Where few rows share a base, they must be smooth."""
    order = np.argsort(base, kind="stable")
    is_tied, ordered = np.diff(base[order]) == 0, values.iloc[order]
    numbers = ordered.to_numpy(float) if _is_number(values) else pd.factorize(ordered)[0]
    steps = np.diff(numbers)
    steps[np.abs(steps) <= 1e-9 * np.ptp(numbers)] = 0
    if steps[is_tied].any():
        return False
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    may_bend = _is_number(values) and len(values) >= 3 * _MANY and values.nunique() >= _MANY
    return bool(2 * is_tied.sum() >= len(base) or turns <= (2 if may_bend else 0))


def _looked_up(base: np.ndarray, values: pd.Series, at: np.ndarray, is_number: bool) -> np.ndarray:
    """The values at some other bases: interpolated, or else those at the nearest base below."""
    known, first = np.unique(base, return_index=True)
    if is_number:
        return np.interp(at, known, values.to_numpy(float)[first])
    return values.to_numpy()[first[np.maximum(np.searchsorted(known, at, side="right") - 1, 0)]]


class TimeColumns:
    """The columns of the visits, which are sorted by unit and time."""

    def __init__(
        self, table: pd.DataFrame, unit: np.ndarray, time: np.ndarray, factors: set[str]
    ) -> None:
        """`factors` names the columns that formulas use only as labels."""
        self.table, self.unit, self.time = table.reset_index(drop=True), unit, time
        self.factors = factors

    def _known(self, name: str) -> tuple[pd.Series, np.ndarray, np.ndarray]:
        """The values, the units and the times, where the column is not missing."""
        is_known = self.table[name].notna().to_numpy()
        return self.table[name][is_known], self.unit[is_known], self.time[is_known]

    def _is_continuous(self, name: str) -> bool:
        """Whether values between those that were seen make sense."""
        values = self.table[name]
        return _is_number(values) and name not in self.factors and values.nunique() > 2

    @cached_property
    def changing(self) -> list[str]:
        """The columns that change within some unit."""
        counts = self.table.groupby(self.unit).nunique().max()
        return [name for name in self.table if counts[name] > 1]

    @cached_property
    def groups(self) -> list[str]:
        """The columns that put whole units into a few groups."""
        lasting = [name for name in self.table if name not in self.changing]
        return [name for name in lasting if 1 < self.table[name].nunique() < _MANY]

    def _is_of_calendar(self, name: str) -> bool:
        """Whether it is f(t), the same function for all units."""
        values, _, time = self._known(name)
        return _is_function_of(time, values)

    def _changes(self, name: str) -> pd.DataFrame:
        """From each visit to the unit's next: the two times, and the change in a number."""
        values, unit, time = self._known(name)
        columns = {"start": time[:-1], "end": time[1:], "change": np.diff(values.to_numpy(float))}
        return pd.DataFrame(columns)[np.diff(unit) == 0]

    def _trends(self, name: str) -> Iterator[pd.Series]:
        """The courses over time that a number may follow: a line, and steps from wave to wave."""
        changes, times = self._changes(name), np.unique(self.time)
        slope = changes["change"].sum() / (changes["end"] - changes["start"]).sum()
        yield pd.Series(slope * (times - times[0]), times)
        if 2 * len(times) <= len(self.time):
            is_next = times[np.searchsorted(times, changes["end"]) - 1] == changes["start"]
            steps = changes[is_next].groupby("end")["change"].median()
            yield steps.reindex(times, fill_value=0.0).cumsum()

    def _is_an_age(self, name: str) -> bool:
        """Whether it is f(t) plus a value of the unit's, exactly or but for rounding."""
        if not _is_number(self.table[name]):
            return False
        values, unit, time = self._known(name)
        grid, by_unit = np.diff(np.unique(values)).min(), values.groupby(unit)
        moves = by_unit.max() - by_unit.min()
        rounding = 1.25 * grid if moves[moves > 0].median() >= _ROUNDED * grid else 0.0
        tolerances = max(rounding, 1e-5 * moves.max()), 1e-5 * moves.max()
        for trend, tolerance in zip(self._trends(name), tolerances, strict=False):
            rest = (values - trend.loc[time].to_numpy()).groupby(unit)
            if (rest.max() - rest.min()).max() <= tolerance:
                return True
        return False

    def _age_behind(self, name: str) -> str | None:
        """The age of which this number is a function, as a square is."""
        for age in self._ages:
            both = self.table[[age, name]].dropna() if age != name else None
            if both is None or not self._is_continuous(name):
                continue
            is_fine = 2 * both[name].nunique() >= both[age].nunique()
            if is_fine and _is_function_of(both[age].to_numpy(float), both[name]):
                return age
        return None

    def _stands_in(self, name: str) -> bool:
        """Whether a number rises at every visit and is nearly the time, as a visit's number is."""
        if not _is_number(self.table[name]) or self.table[name].nunique() < 3:
            return False
        values, _, time = self._known(name)
        is_steady = abs(np.sign(self._changes(name)["change"]).mean()) >= 0.98
        return is_steady and np.corrcoef(values, time)[0, 1] ** 2 >= _NEARLY_TIME

    @cached_property
    def of_calendar(self) -> list[str]:
        """The columns that have one value for all units at each time."""
        return list(filter(self._is_of_calendar, self.changing))

    @cached_property
    def _ages(self) -> list[str]:
        return [n for n in self.changing if n not in self.of_calendar and self._is_an_age(n)]

    @cached_property
    def names(self) -> list[str]:
        """The columns that are time. A stand-in counts only where there is no exact one."""
        exact = self.of_calendar + self._ages
        found = [name for name in self.changing if name in exact or self._age_behind(name)]
        return found or list(filter(self._stands_in, self.changing))

    def trend(self, name: str) -> pd.Series | None:
        """The course of a number that moves in step with time, exactly or not."""
        is_of_age = name in self.names and _is_number(self.table[name])
        if name not in self.changing or not (is_of_age or self._is_continuous(name)):
            return None
        changes = self._changes(name)

        def unexplained(trend: pd.Series) -> float:
            moves = trend.loc[changes["end"]].to_numpy() - trend.loc[changes["start"]].to_numpy()
            return np.sum((changes["change"] - moves) ** 2) / np.sum(changes["change"] ** 2)

        best = min(self._trends(name), key=unexplained)
        return best if is_of_age or unexplained(best) < 1 - IN_STEP else None

    def _by_group(self, name: str, before: np.ndarray, time: np.ndarray) -> np.ndarray | None:
        """The values of a column that is f(t) within each group, as an arm times a period is."""
        is_known = self.table[name].notna().to_numpy()
        for group in self.groups:
            codes = pd.factorize(self.table[group])[0]
            parts = {code: is_known & (codes == code) for code in np.unique(codes[is_known])}
            if all(_is_function_of(self.time[at], self.table[name][at]) for at in parts.values()):
                found = self.table[name].iloc[before].to_numpy(object)
                for code, at in parts.items():
                    known, wanted = (self.time[at], self.table[name][at]), codes[before] == code
                    found[wanted] = _looked_up(*known, time[wanted], self._is_continuous(name))
                return found
        return None

    def _moved(self, name: str, before: np.ndarray, time: np.ndarray) -> np.ndarray | None:
        """The values of a column at some other times, or None if it does not move with time."""
        values, _, seen = self._known(name)
        if name in self.of_calendar:
            return _looked_up(seen, values, time, self._is_continuous(name))
        if name not in self._ages and (age := self._age_behind(name)):
            both, ages = self.table[[age, name]].dropna(), self._moved(age, before, time)
            assert ages is not None
            return _looked_up(both[age].to_numpy(float), both[name], ages, True)
        if (by_group := self._by_group(name, before, time)) is not None:
            return by_group
        if (trend := self.trend(name)) is None:
            return None
        moves = np.interp(time, trend.index, trend) - trend.loc[self.time[before]].to_numpy()
        moved = np.clip(
            self.table[name].to_numpy(float)[before] + moves, values.min(), values.max()
        )
        if self._is_continuous(name):
            return moved
        levels = np.unique(values)
        return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, moved)]

    def at(self, names: list[str], before: np.ndarray, time: np.ndarray) -> pd.DataFrame:
        """Some columns at other times, given for each a visit of the same unit to start from.

        Those that move with time go on doing so, within their observed range. The others keep
        their value.
        """
        table = self.table[names].iloc[before].reset_index(drop=True)
        for name in (name for name in names if name in self.changing):
            if (moved := self._moved(name, before, time)) is not None:
                kind = float if self._is_continuous(name) else table[name].dtype
                table[name] = pd.Series(moved).astype(kind)
        return table
