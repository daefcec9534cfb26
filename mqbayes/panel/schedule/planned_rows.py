"""Each outcome's absent cells: those that were planned, and not seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.design import Design
from mqbayes.panel.memo import remembered
from mqbayes.panel.schedule.schedule import Schedule, schedule_of


class AbsentCells(NamedTuple):
    """They are sorted by unit and time."""

    source: np.ndarray  # the unit's last cell before each, or failing that its first
    unit: np.ndarray
    time: np.ndarray
    wave: np.ndarray  # the last wave that is not later
    covariates: pd.DataFrame
    x: np.ndarray  # the design, in the user's units
    z: np.ndarray  # the standardised design of the log scale, without its constant


def _where(schedule: Schedule, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The source and the time of each absent cell.

    An outcome is absent from the visits that were missed, and from those that have only others. A
    unit that never shows the outcome has no absent cells of it.
    """
    assert schedule.absent is not None
    seen = schedule.visits_of(outcome)
    without = np.setdiff1d(np.arange(len(schedule.unit)), seen)
    visit = np.append(schedule.absent.before, without)
    time = np.append(schedule.absent.time, schedule.times[schedule.wave[without]])
    earlier = np.searchsorted(seen, visit, side="right") - 1
    has_earlier = (earlier >= 0) & (outcome.unit[earlier] == schedule.unit[visit])
    source = np.minimum(np.where(has_earlier, earlier, earlier + 1), len(seen) - 1)
    order = np.lexsort((time, visit))
    order = order[(outcome.unit[source] == schedule.unit[visit])[order]]
    return source[order], time[order]


def _with_recorded(
    panel: Panel, outcome: Outcome, table: pd.DataFrame, unit: np.ndarray, wave: np.ndarray
) -> pd.DataFrame:
    """With the covariates that the data holds for a row whose outcome is missing.

    A level that no fitted row has, or a number beyond their range, is not taken.
    """
    spec, data = panel.spec, panel.data
    codes = panel.ids.get_indexer(data[spec.unit]), panel.waves.get_indexer(data[spec.time])
    rows = pd.Series(np.arange(len(data)), pd.MultiIndex.from_arrays(codes))
    rows = rows[(codes[0] >= 0) & (codes[1] >= 0)]
    row = rows.reindex(pd.MultiIndex.from_arrays([unit, wave]), fill_value=-1).to_numpy()
    for name in table:
        recorded, seen = data[name].iloc[row].reset_index(drop=True), data[name].iloc[outcome.rows]
        is_number = seen.dtype.kind in "fiu" and name not in spec.declared_factors
        is_usable = recorded.between(seen.min(), seen.max()) if is_number else recorded.isin(seen)
        table[name] = table[name].mask(is_usable & (row >= 0), recorded)
    return table


def _matrix(design: Design, table: pd.DataFrame, unit: np.ndarray) -> np.ndarray:
    if len(table) == 0:
        return np.zeros((0, len(design.names)))
    return design.assemble(design.encoder(table), design.summaries[unit])


def _of_outcome(panel: Panel, outcome: Outcome) -> AbsentCells:
    schedule, spread = schedule_of(panel), outcome.spread
    source, time = _where(schedule, outcome)
    unit, wave = outcome.unit[source], np.searchsorted(schedule.times, time, side="right") - 1
    names = outcome.design.encoder.columns + (spread.design.encoder.columns if spread else [])
    names = list(dict.fromkeys(names))
    table = schedule.columns.at(names, schedule.visits_of(outcome)[source], time)
    # Another outcome's rows may hold a level that this one's lack.
    seen = panel.data[names].iloc[outcome.rows]
    for name in names:
        if seen[name].dtype.kind not in "fiu" or name in panel.spec.declared_factors:
            last = seen[name].iloc[source].reset_index(drop=True)
            table[name] = table[name].where(table[name].isin(seen[name]), last)
    at_wave = np.where(schedule.times[wave] == time, wave, -1)
    table = _with_recorded(panel, outcome, table, unit, at_wave)
    z = np.zeros((len(unit), 0))
    if spread:
        z = _matrix(spread.design, table, unit) @ spread.transform[:, 1:]
    return AbsentCells(source, unit, time, wave, table, _matrix(outcome.design, table, unit), z)


@remembered
def absent_cells(panel: Panel) -> list[AbsentCells]:
    """Those of each outcome, for a model with `fill=True`.

    Outcomes with the same terms and rows share their design matrix, and so these cells too.
    """
    distinct = {id(outcome.x): outcome for outcome in panel.outcomes}
    found = {key: _of_outcome(panel, outcome) for key, outcome in distinct.items()}
    return [found[id(outcome.x)] for outcome in panel.outcomes]


def count_absent(panel: Panel) -> int:
    """How many cells `fill=True` adds, over all outcomes. Without that option it adds none."""
    return sum(len(cells.unit) for cells in absent_cells(panel)) if panel.spec.fill else 0
