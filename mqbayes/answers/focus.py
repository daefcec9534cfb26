"""The covariate that a study is about: what to compare, and at which times."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, unknown
from mqbayes.findings.labels import baseline
from mqbayes.findings.values import round_step, typical, written
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.columns import frames
from mqbayes.panel.formulas.encoding import columns_of, evaluate
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.prediction.counterfactuals import is_factor

Setting = dict[str, Any]  # These are values to give some columns in every row.
MOST_VISITS = 12  # With more visits than this, a few typical ones stand for all.
_RARE = 0.05  # A visit with less than this share of the largest one's rows is passed over.
_TYPICAL_TIMES = (0.0, 0.3, 0.55, 0.8, 0.95)  # These are quantiles, where times are uneven.


class Position(NamedTuple):
    """One value of a column, with those of the columns that it determines."""

    value: Any
    setting: Setting


class Contrast(NamedTuple):
    """The difference between two values of the focus."""

    label: str
    to: Position
    base: Position


def between(to: Position, base: Position) -> Contrast:
    """Labelled as `average_effect` labels a contrast."""
    return Contrast(f"{written(to.value)} vs {written(base.value)}".replace("−", "-"), to, base)


def nearest(values: pd.Series, points: list[Position]) -> np.ndarray:
    """For each row, the point that it is at, or for numbers the nearest; -1 if there is none."""
    at = pd.Index([point.value for point in points])
    if values.dtype.kind not in "fiu":
        return at.get_indexer(pd.Index(values.astype(object)))
    return np.abs(values.to_numpy(float)[:, None] - at.to_numpy(float)).argmin(axis=1)


def checked_focus(panel: Panel, name: object) -> str | None:
    """The column that `focus=` names. By default it is the first that is not time, or else time."""
    written_terms = [term for _, terms in panel.spec.equations for term in terms if term.factors]
    columns, schedule = columns_of(written_terms), schedule_of(panel)
    if name is None:
        others = [column for column in columns if not schedule.reads_as_time(column)]
        return next(iter(others or columns), None)
    if not isinstance(name, str):
        raise InputError(f"focus= takes the name of one covariate, not {name!r}.")
    meanings = {term.label: term.columns[0] for term in written_terms if len(term.factors) == 1}
    meanings |= {column: column for column in columns}
    if name not in meanings:
        raise InputError(
            f"{unknown('focus', name, columns)} It must be a covariate of the formula."
        )
    return meanings[name]


class Focus:
    """The focus in one outcome's formula."""

    def __init__(self, panel: Panel, outcome: Outcome, name: str) -> None:
        self.panel, self.outcome, self.name = panel, outcome, name
        self.encoder, self.schedule = outcome.design.encoder, schedule_of(panel)
        self.rows = panel.data.iloc[outcome.rows].reset_index(drop=True)
        self.terms = [term for term in self.encoder.terms if name in term.columns]
        self.is_time = self.schedule.reads_as_time(name)

    def has_levels(self, name: str) -> bool:
        """Whether a column is a factor, or has only two values."""
        return is_factor(self.rows[name], [self.encoder]) or self.rows[name].nunique() == 2

    @cached_property
    def is_straight(self) -> bool:
        """Whether the focus is a number, other than time, in which the formula is linear."""
        if self.is_time or self.has_levels(self.name):
            return False
        for term in self.terms:
            factor, *others = [one for one in term.factors if self.name in one.columns]
            if others or set(factor.columns) != {self.name} or self.encoder.levels[factor.text]:
                return False
            values = evaluate(factor, self.rows, self.encoder.states)
            if isinstance(values, dict) or np.ndim(values) > 1:
                return False
            if abs(np.corrcoef(values, self.rows[self.name].to_numpy(float))[0, 1]) < 1 - 1e-10:
                return False
        return True

    @property
    def is_curve(self) -> bool:
        """Whether the outcome follows a course along the focus, whose shape may be of interest."""
        return self.is_time or not (self.is_straight or self.has_levels(self.name))

    @property
    def is_split(self) -> bool:
        """Whether Mundlak's device makes its comparison one within units."""
        owners = [self.encoder.owners[j] for j in self.outcome.design.mundlak.columns]
        return any(self.name in term.columns for term in owners)

    @cached_property
    def n_changers(self) -> int:
        """The number of units in which it changes."""
        return int((self.rows[self.name].groupby(self.outcome.unit).nunique() > 1).sum())

    def _with_companions(self, name: str, row: int) -> Position:
        """A time's value in one row, with that of each other column that it determines."""
        names = [name]
        for other in dict.fromkeys(filter(None, [*self.encoder.columns, self.panel.spec.time])):
            if other != name and self.schedule.is_time(other) and self._determines(name, other):
                names.append(other)
        return Position(self.rows[name].iloc[row], {one: self.rows[one].iloc[row] for one in names})

    def _determines(self, name: str, other: str) -> bool:
        counts = self.rows.groupby(name, observed=True)[other].nunique()
        is_same_kind = self.schedule.is_calendar(name) == self.schedule.is_calendar(other)
        return is_same_kind and counts.max() <= 1

    def visits(self, name: str) -> list[Position]:
        """Each visit in order of time, or a few typical times with the first and the last."""
        values = self.rows[name]
        codes, found = frames.factorize(values)
        counts = np.bincount(codes)
        is_common = counts >= max(2, _RARE * counts.max())
        are_shared = counts[is_common].sum() >= 0.8 * len(values) >= 3 * len(found)
        if name == self.panel.spec.time:
            are_shared = self.schedule.shares_waves
        if self.has_levels(name) or are_shared:
            kept = np.flatnonzero(is_common | self.has_levels(name))
            if values.dtype.kind not in "fiu" and self.panel.spec.time:
                waves = pd.Series(self.outcome.wave).groupby(codes).mean().to_numpy()
                kept = kept[np.argsort(waves[kept], kind="stable")]
            if len(kept) > MOST_VISITS:
                kept = kept[np.linspace(0, len(kept) - 1, 5).round().astype(int)]
            if len(kept) > 1:
                first_rows = np.unique(codes, return_index=True)[1]
                points = [self._with_companions(name, first_rows[kept[0]])]
                return [self._like(points[0], name, first_rows[code]) for code in kept]
        model = self._with_companions(name, 0)
        near = typical(values, _TYPICAL_TIMES)
        if len(model.setting) == 1:
            return [Position(value, {name: value}) for value in near]
        rows = dict.fromkeys(int((values - value).abs().argmin()) for value in near)
        return [self._like(model, name, row) for row in rows]

    def _like(self, model: Position, name: str, row: int) -> Position:
        setting = {column: self.rows[column].iloc[row] for column in model.setting}
        return Position(setting[name], setting)

    def _time_among(self, names: list[str]) -> str | None:
        times = [name for name in names if name != self.name and self.schedule.reads_as_time(name)]
        return self.panel.spec.time if self.panel.spec.time in times else next(iter(times), None)

    @cached_property
    def time(self) -> str | None:
        """The time with which the focus interacts, if it does."""
        return None if self.is_time else self._time_among(columns_of(self.terms))

    @property
    def axis(self) -> str | None:
        """The time along which to show the groups, whether or not they interact with it."""
        return self.name if self.is_time else self.time or self._time_among(self.encoder.columns)

    @cached_property
    def times(self) -> list[Position]:
        """When to compare: at the visits where the focus varies, or once for all of them."""
        if self.time is None:
            return [Position(np.nan, {})]
        points, counts = self.visits(self.time), self.rows.groupby(self.time, observed=True).size()
        distinct = self.rows.groupby(self.time, observed=True)[self.name].nunique()
        is_fixed = (distinct == 1) & (counts >= 10)
        return [point for point in points if not is_fixed.get(point.value, False)] or points

    def ignore_time(self) -> None:
        """Compare once for all times."""
        self.time, self.times = None, [Position(np.nan, {})]

    def _points(self, values: list[Any]) -> list[Position]:
        return [Position(value, {self.name: value}) for value in values]

    @cached_property
    def course(self) -> list[Position]:
        """Values of the focus in order: its visits, its levels, or a grid within its range."""
        if self.is_time:
            return self.visits(self.name)
        if not self.has_levels(self.name):
            return self._points(typical(self.rows[self.name], np.linspace(0.05, 0.95, 10).tolist()))
        levels = list(frames.factorize(self.rows[self.name])[1])
        own = [one for one in self.encoder.factors.values() if list(one.columns) == [self.name]]
        bases = [baseline(self.encoder, one) for one in own if self.encoder.levels[one.text]]
        return self._points(sorted(levels, key=lambda level: level not in bases))

    def contrasts(self) -> list[Contrast]:
        """Each level against the reference, a round step, or two points of a curve."""
        if self.is_time:
            return [between(self.course[-1], self.course[0])]
        if self.has_levels(self.name):
            return [between(point, self.course[0]) for point in self.course[1:]]
        values = self.rows[self.name]
        if self.is_curve:
            low, high = self._points(typical(values, [0.25, 0.75]))
            return [between(high, low)]
        step = round_step(np.ptp(values.quantile([0.25, 0.75])) or values.std())
        step = max(step, 1.0) if (values == values.round()).all() else step
        start = float(values.median())
        to, base = Position(step, {self.name: start + step}), Position(0, {self.name: start})
        return [Contrast(f"per {step:.12g}", to, base)]
