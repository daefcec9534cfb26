"""Occasions: from the time column to positions on a common list of waves."""

import numpy as np
import pandas as pd
from pandas.api import types

from mqbayes.exceptions import InputError, listing
from mqbayes.panel.columns import frames
from mqbayes.panel.columns.clocks import clock_of
from mqbayes.panel.columns.order import check_order
from mqbayes.rules import Rules

_MOST_WAVES_PER_ROW = 20


def find_waves(time: pd.Series, for_chain: bool, rules: Rules) -> tuple[np.ndarray, pd.Index]:
    """Each row's wave, -1 where the time is missing, and the waves in order.

    A chain also steps through waves that nobody attended, where the times show them: if all lie
    on a grid with the smallest gap as its step, the waves are that grid.
    """
    if time.dtype.kind == "f":
        known = time.dropna()
        frames.check_finite(known.to_numpy()[:, None], [str(time.name)], known.index)
    codes, waves = frames.factorize(time)
    if not for_chain:
        return codes, waves
    check_order(time, "markov=", rules)
    if len(waves) < 2:
        raise InputError(f"markov= needs at least two waves, but {time.name!r} has one value.")
    if isinstance(time.dtype, pd.CategoricalDtype):
        used = time.cat.codes[codes >= 0]
        span = time.cat.categories[used.min() : used.max() + 1].rename(time.name)
        return np.where(codes >= 0, time.cat.codes.astype(int) - used.min(), -1), span
    if (clock := clock_of(waves)) and (rules.finds_skipped_dates or types.is_numeric_dtype(waves)):
        numbers = clock.read(waves)
        step = np.diff(numbers).min()
        steps = _whole_steps(numbers, numbers[0], step)
        if (steps >= 0).all() and len(waves) <= steps[-1] < _MOST_WAVES_PER_ROW * len(waves):
            grid = pd.Series(clock.write(numbers[0] + step * np.arange(steps[-1] + 1)))
            grid.iloc[steps] = waves
            return np.append(steps, -1)[codes], pd.Index(grid, name=time.name)
    return codes, waves


def _whole_steps(times: np.ndarray, origin: float, step: float) -> np.ndarray:
    """Steps from the origin; negative for a time that is before it or off the grid."""
    steps = (times - origin) / step
    return np.where(np.abs(steps - np.round(steps)) < 1e-6, np.round(steps), -1).astype(int)


def check_shared(waves: pd.Index, n_rows: int, n_units: int) -> None:
    """Refuse a chain over times that the units do not have in common."""
    if len(waves) * n_units > _MOST_WAVES_PER_ROW * n_rows:
        raise InputError(
            f"markov= needs waves that units share, but {waves.name!r} gives {len(waves):,} waves "
            f"for {n_rows / n_units:.1f} rows a unit. Use a visit number or round the times."
        )


def extended(waves: pd.Index, count: int) -> pd.Index:
    """Evenly spaced waves, continued."""
    clock = clock_of(waves)
    assert clock is not None
    first, second = clock.read(waves[:2])
    return pd.Index(clock.write(first + (second - first) * np.arange(count)), name=waves.name)


def locate(time: pd.Series, waves: pd.Index, extend: bool) -> np.ndarray:
    """Positions of new times, -1 for missing ones. `extend` continues evenly spaced waves."""
    found = waves.get_indexer(time.astype(object) if time.dtype == "category" else time)
    lost = (found < 0) & time.notna().to_numpy()
    kinds = {time.dtype.kind, waves.dtype.kind}
    is_alike = len(kinds) == 1 or kinds <= {"i", "u", "f"}
    if lost.any() and extend and is_alike and (clock := clock_of(waves)):
        gaps = np.diff(numbers := clock.read(waves))
        if np.allclose(gaps, gaps[0]):
            found[lost] = _whole_steps(clock.read(pd.Index(time[lost])), numbers[0], gaps[0])
            lost &= found < 0
    if lost.any():
        raise InputError(
            f"{time.name!r} has the value {listing(time[lost].unique(), 3)}, which is not a wave "
            f"of the fitted data ({listing(waves)})."
        )
    return found
