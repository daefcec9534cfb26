"""Times as numbers, in the unit that shows how far apart they are."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from mqbayes.exceptions import InputError, listing
from mqbayes.panel.specification import Specification

_YEAR = 365.25  # days


class Clock(NamedTuple):
    """From times to numbers, and back."""

    read: Callable[[pd.Index], np.ndarray]
    write: Callable[[np.ndarray], Any]
    per_unit: float = 1.0  # So many of its steps make one unit of time, which for dates is a year.


def _in_steps(origin: Any, step: pd.Timedelta) -> Clock:
    return Clock(lambda t: np.asarray((t - origin) / step), lambda n: origin + pd.Index(n) * step)


def _of_dates(dates: pd.DatetimeIndex) -> Clock:
    """Months, if the dates keep to one day of the month or to its last; else days on the wall."""
    local, zone = dates.tz_localize(None), dates.tz
    origin = local[0]
    if not (at_end := local.is_month_end.all()) and local.day.nunique() > 1:
        days = _in_steps(origin, pd.Timedelta(days=1))
        return Clock(
            lambda t: days.read(t.tz_localize(None)),
            lambda n: days.write(n).tz_localize(zone),
            _YEAR,
        )
    if local.normalize().nunique() < len(local):
        return _in_steps(dates[0], pd.Timedelta(days=1))._replace(per_unit=_YEAR)

    def write(months: np.ndarray) -> pd.Index:
        moved = pd.DatetimeIndex([origin + pd.DateOffset(months=round(n)) for n in months])
        return (moved + pd.offsets.MonthEnd(0) if at_end else moved).tz_localize(zone)

    return Clock(
        lambda t: np.asarray(12.0 * (t.year - origin.year) + t.month - origin.month), write, 12
    )


def clock_of(waves: pd.Index) -> Clock | None:
    """None for times that are only in order."""
    if isinstance(waves, pd.PeriodIndex):
        return Clock(
            lambda t: t.asi8,
            lambda n: pd.PeriodIndex.from_ordinals(n.round().astype(int), freq=waves.freq),
        )
    if isinstance(waves, pd.DatetimeIndex):
        return _of_dates(waves)
    if isinstance(waves, pd.TimedeltaIndex):
        return _in_steps(waves[0], pd.Timedelta(days=1))
    return Clock(np.asarray, np.asarray) if types.is_numeric_dtype(waves) else None


def _has_times_of_day(dates: pd.Index) -> bool:
    """Whether they are dates with a zone, of which some lie well under a day apart."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz is None or len(dates) < 2:
        return False
    return (dates[1:] - dates[:-1]).min() < pd.Timedelta(hours=22)


def _of_levels(levels: pd.Index, codes: Mapping[str, float]) -> np.ndarray:
    """An ordered factor counts in steps, unless a file's value labels stand for rising codes."""
    numbers = np.array([codes.get(level, np.nan) for level in levels])
    return numbers if (np.diff(numbers) > 0).all() and codes else np.arange(len(levels))


def elapsed(rows: pd.DataFrame, data: pd.DataFrame, spec: Specification) -> np.ndarray:
    """The times of some rows as numbers on the scale of the fitted `data`, or NaN.

    Dates count in years and durations in days. Where times of day matter, an hour is an hour even
    when the clocks change.
    """
    time, fitted = rows[spec.time], data[spec.time]
    if isinstance(kind := fitted.dtype, pd.CategoricalDtype):
        if kind.ordered:
            codes = data.attrs.get("codes", {}).get(spec.time, {})
            numbers = np.append(_of_levels(kind.categories, codes), np.nan)
            return numbers[kind.categories.get_indexer(pd.Index(time.astype(object)))]
        time, fitted = (column.astype(object).infer_objects() for column in (time, fitted))
    if isinstance(fitted.dtype, pd.PeriodDtype):
        time, fitted = time.dt.start_time, fitted.dt.start_time
    waves = pd.Index(fitted.dropna().unique())
    clock = clock_of(waves := waves.sort_values()) if waves.dtype.kind in "fiumM" else None
    if spec.rules.counts_elapsed_hours and _has_times_of_day(waves):
        clock = _in_steps(waves[0], pd.Timedelta(days=1))._replace(per_unit=_YEAR)
    if clock is None:
        raise InputError(
            f"serial=True needs to know how far apart the rows are, but {fitted.name!r} is text "
            f"({listing(waves, 3)}). Use numbers, dates or an ordered Categorical."
        )
    numbers, is_known = np.full(len(time), np.nan), time.notna().to_numpy()
    numbers[is_known] = clock.read(pd.Index(time[is_known]))
    return numbers / clock.per_unit
