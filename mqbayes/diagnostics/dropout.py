"""Whether leaving the panel depends on the last values."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mqbayes.diagnostics.departure import Departure, not_checked, standard_error
from mqbayes.diagnostics.residuals import row_ranks
from mqbayes.panel.arrays import Panel
from mqbayes.panel.columns.order import why_unordered
from mqbayes.panel.schedule.schedule import schedule_of

_FEW = 5  # units that leave


def _within_groups(columns: np.ndarray, group: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Less the groups' weighted means."""
    sums = pd.DataFrame(columns * weights[:, None]).groupby(group).transform("sum").to_numpy()
    return columns - sums / np.bincount(group, weights)[group, None]


def departures(panel: Panel) -> Iterator[Departure]:
    """Least squares of "never seen again" on the value, the terms and the wave, before the last.

    Where units have times of their own, a row's rank stands for its wave.
    """
    if panel.spec.has_dropout_weights or panel.spec.time is None:
        why = (
            "The model has weights for it: see sensitivity()."
            if panel.spec.has_dropout_weights
            else "It needs time= in the model."
        )
        yield not_checked("dropout", "", why)
        return
    if reason := why_unordered(panel.data[panel.spec.time], "It"):
        yield not_checked("dropout", "", reason)
        return
    schedule = schedule_of(panel)
    for outcome, rank in zip(panel.outcomes, row_ranks(panel), strict=True):
        visit = schedule.visits_of(outcome)
        at_risk = (visit >= 0) & schedule.expects_more[visit]
        unit, wave = (
            outcome.unit[at_risk],
            (outcome.wave if schedule.shares_waves else rank)[at_risk],
        )
        if (leaves := schedule.is_last[visit[at_risk]]).sum() < _FEW:
            yield not_checked(
                "dropout", outcome.name, f"Fewer than {_FEW} units leave before the end."
            )
            continue
        weights, x = panel.weights[unit], (outcome.x @ outcome.basis.transform)[at_risk]
        columns = np.column_stack([leaves, outcome.y[at_risk] / outcome.y.std(), x])
        pair, x = np.hsplit(_within_groups(columns, wave, weights), [2])
        pair = pair - x @ np.linalg.lstsq(x.T * weights @ x, x.T * weights @ pair, rcond=1e-10)[0]
        (leaves, value), information = pair.T, weights @ pair[:, 1] ** 2
        slope = weights * value @ leaves / information
        influence = np.bincount(unit, weights * value * (leaves - slope * value), panel.n_units)
        error = standard_error(influence[:, None] / information, panel.sampling)[0]
        yield Departure("dropout", outcome.name, "", slope, error, abs(slope))
