"""The rows that the unit's tail takes without `fill=True`: every unit at every common wave.

This is simpler than the schedule, and does nothing where units have times of their own. A model
that does not ask for filling has these rows, and so the same numbers, in every release.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.columns.clocks import clock_of
from mqbayes.panel.columns.order import has_order
from mqbayes.panel.memo import remembered
from mqbayes.panel.schedule.time_columns import IN_STEP
from mqbayes.panel.schedule.visits import has_common_waves


class EveryWave(NamedTuple):
    """An outcome's cells, followed by those that are absent."""

    x: np.ndarray  # the design, in the user's units
    source: np.ndarray  # the cell itself, or its unit's last one before it
    wave: np.ndarray


def shares_waves(outcome: Outcome) -> bool:
    """Whether units are measured at the same times, so that it is known which cells are absent."""
    timed = outcome.wave >= 0
    return bool(timed.any()) and has_common_waves(outcome.unit[timed], outcome.wave[timed])


def can_be_filled(panel: Panel, outcome: Outcome) -> bool:
    """Whether it is known which of a unit's cells are absent after its first."""
    return shares_waves(outcome) and has_order(panel.data[panel.spec.time])


def _by_wave(panel: Panel, outcome: Outcome, name: str) -> pd.Series | None:
    """A column's value at each wave, if all units have the same."""
    groups = panel.data[name].iloc[outcome.rows].groupby(outcome.wave)
    return groups.first() if groups.nunique().max() == 1 else None


def _trend(panel: Panel, outcome: Outcome, name: str) -> np.ndarray | None:
    """For a number that moves in step with time, as age does: its course over the waves."""
    if panel.data[name].dtype.kind not in "fiu" or name in panel.spec.declared_factors:
        return None
    follows = (np.diff(outcome.unit) == 0) & (outcome.wave[:-1] >= 0)
    before, after = outcome.wave[:-1][follows], outcome.wave[1:][follows]
    changes = np.diff(panel.data[name].to_numpy(float)[outcome.rows])[follows]
    if not changes.any():
        return None
    if shares_waves(outcome):
        held = np.unique(outcome.wave)
        is_next = np.searchsorted(held, after) == np.searchsorted(held, before) + 1
        steps = pd.Series(changes[is_next]).groupby(after[is_next]).median()
        trend = steps.reindex(range(len(panel.waves)), fill_value=0.0).cumsum().to_numpy()
    elif clock := clock_of(panel.waves):
        times = np.asarray(clock.read(panel.waves), float)
        trend = times * changes.sum() / (times[after] - times[before]).sum()
    else:
        return None
    unexplained = np.sum((changes - (trend[after] - trend[before])) ** 2)
    return trend if unexplained < (1 - IN_STEP) * np.sum(changes**2) else None


def _absent(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """Each wave that a unit lacks after its first: the unit's last cell before it, and the wave."""
    held = np.unique(outcome.wave)
    position = np.searchsorted(held, outcome.wave)
    is_last = np.append(np.diff(outcome.unit) > 0, True)
    counts = np.where(is_last, len(held), np.roll(position, -1)) - position - 1
    counts[outcome.wave < 0] = 0
    source = np.repeat(np.arange(len(position)), counts)
    steps = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    return source, held[position[source] + steps]


def _covariates(
    panel: Panel, outcome: Outcome, source: np.ndarray, wave: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """In the absent cells, and a mask of those in which they stay within the observed range."""
    observed = panel.data[outcome.design.encoder.columns].iloc[outcome.rows]
    table, is_inside = observed.iloc[source].reset_index(drop=True), np.ones(len(source), bool)
    for name in table:
        if (values := _by_wave(panel, outcome, name)) is not None:
            table[name] = values.loc[wave].reset_index(drop=True)
        elif (trend := _trend(panel, outcome, name)) is not None:
            table[name] = table[name] + trend[wave] - trend[outcome.wave[source]]
            is_inside &= table[name].between(observed[name].min(), observed[name].max()).to_numpy()
    return table, is_inside


def _of_outcome(panel: Panel, outcome: Outcome) -> EveryWave:
    observed = EveryWave(outcome.x, np.arange(len(outcome.y)), outcome.wave)
    if not can_be_filled(panel, outcome):
        return observed
    source, wave = _absent(outcome)
    table, is_inside = _covariates(panel, outcome, source, wave)
    if not is_inside.any():
        return observed
    source, wave, design = source[is_inside], wave[is_inside], outcome.design
    x = design.assemble(design.encoder(table[is_inside]), design.summaries[outcome.unit[source]])
    return EveryWave(*map(np.concatenate, zip(observed, (x, source, wave), strict=True)))


@remembered
def every_wave(panel: Panel) -> list[EveryWave]:
    """For each outcome, every unit at every wave from its first, where units share waves.

    Covariates that follow time go on doing so, and the others keep their last value. A cell that
    this would take beyond the observed range of a covariate is left out.
    """
    return [_of_outcome(panel, outcome) for outcome in panel.outcomes]
