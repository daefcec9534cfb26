"""Times as numbers, in the unit that shows how far apart they are."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types


class Clock(NamedTuple):
    """From times to numbers, and back."""

    read: Callable[[pd.Index], np.ndarray]
    write: Callable[[np.ndarray], Any]


def _in_steps(origin: Any, step: pd.Timedelta) -> Clock:
    return Clock(lambda t: np.asarray((t - origin) / step), lambda n: origin + pd.Index(n) * step)


def _of_dates(dates: pd.DatetimeIndex) -> Clock:
    """Months, if the dates keep to one day of the month or to its last; else days on the wall."""
    local, zone = dates.tz_localize(None), dates.tz
    origin = local[0]
    if not (at_end := local.is_month_end.all()) and local.day.nunique() > 1:
        days = _in_steps(origin, pd.Timedelta(days=1))
        return Clock(
            lambda t: days.read(t.tz_localize(None)), lambda n: days.write(n).tz_localize(zone)
        )
    if local.normalize().nunique() < len(local):
        return _in_steps(dates[0], pd.Timedelta(days=1))

    def write(months: np.ndarray) -> pd.Index:
        moved = pd.DatetimeIndex([origin + pd.DateOffset(months=round(n)) for n in months])
        return (moved + pd.offsets.MonthEnd(0) if at_end else moved).tz_localize(zone)

    return Clock(
        lambda t: np.asarray(12.0 * (t.year - origin.year) + t.month - origin.month), write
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
