"""Which observed cells, the donors, lend their standardised residuals to an absent cell.

A cell is matched within its group and its period where those have enough donors, and otherwise
within wider strata. A stratum has a few classes, each around one value of the prediction. A cell
belongs to the two classes beside its own prediction, in shares that are linear between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mqbayes.panel.arrays import Panel
from mqbayes.panel.schedule.schedule import schedule_of

_DONORS = 50  # A stratum needs so many donors, and has a class for every so many.
_MOST_CLASSES = 8
_PERIODS = 4  # Where units have times of their own, time is cut into so many periods.


class DonorClasses(NamedTuple):
    """Each cell's share in each class. An absent cell's shares sum to one."""

    of_donors: sparse.csc_array  # (observed cells, classes)
    of_absent: sparse.csc_array  # (absent cells, classes)


def _joined(*codes: np.ndarray) -> np.ndarray:
    """One code for each combination of some others."""
    joined = np.zeros(len(codes[0]), int)
    for code in codes:  # A missing value has the code -1.
        joined = pd.factorize(joined * (code.max() + 2) + code + 1, sort=True)[0]
    return joined


def strata(panel: Panel, unit: np.ndarray, time: np.ndarray) -> Iterator[np.ndarray]:
    """Codes for some cells' strata, from the narrowest to the widest.

    The groups are those of the formula's unit-level factors, and then those of the first alone.
    """
    schedule = schedule_of(panel)
    edges = schedule.times[schedule.shared_waves]
    if not schedule.shares_waves:
        seen, shares = schedule.times[schedule.wave], np.arange(_PERIODS) / _PERIODS
        edges = np.quantile(seen[~schedule.is_first], shares, method="lower")
    period = np.searchsorted(edges, time, side="right")
    by_unit = schedule.columns.table[schedule.columns.groups].groupby(schedule.unit).first()
    groups = [pd.factorize(values)[0][unit] for _, values in by_unit.items()]
    yield _joined(period, *groups)
    if len(groups) > 1:
        yield _joined(period, groups[0])
    yield from groups[:1]
    yield np.zeros(len(unit), int)


def _shares(predicted: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(cells, classes). Beyond the last knot, a cell belongs wholly to the last class."""
    return np.column_stack([np.interp(predicted, knots, hat) for hat in np.eye(len(knots))])


def _knots(predicted: np.ndarray) -> np.ndarray:
    """Evenly spaced quantiles of the donors' predictions, without those that coincide."""
    count = np.clip(len(predicted) // _DONORS, 1, _MOST_CLASSES)
    knots = np.quantile(predicted, (np.arange(count) + 0.5) / count, method="nearest")
    return knots[np.diff(knots, prepend=-np.inf) > 1e-9]


def _sparse(blocks: list[tuple[np.ndarray, np.ndarray]], n_cells: int) -> sparse.csc_array:
    """From each stratum's cells and their shares."""
    parts = []
    for cells, shares in blocks:
        rows, columns = np.nonzero(shares)
        entries = shares[rows, columns], (cells[rows], columns)
        parts.append(sparse.csc_array(entries, shape=(n_cells, shares.shape[1])))
    return sparse.hstack(parts, format="csc")


def classes(
    nested: list[np.ndarray], predicted: np.ndarray, is_later: np.ndarray, n_seen: int
) -> DonorClasses:
    """For the observed cells and then the absent ones, given the codes of their `nested` strata.

    A first visit has no past to predict from, so only `is_later` cells give, if there are any.
    """
    can_give = np.flatnonzero(is_later) if is_later.any() else np.arange(n_seen)
    waiting, of_donors, of_absent = np.arange(n_seen, len(predicted)), [], []
    for codes in nested:
        givers = pd.Series(can_give).groupby(codes[can_give]).indices
        for code in np.unique(codes[waiting]):
            donors = can_give[givers.get(code, [])]
            if len(donors) < _DONORS and codes is not nested[-1]:
                continue
            is_matched, knots = codes[waiting] == code, _knots(predicted[donors])
            cells, waiting = waiting[is_matched], waiting[~is_matched]
            of_donors.append((donors, _shares(predicted[donors], knots)))
            of_absent.append((cells - n_seen, _shares(predicted[cells], knots)))
    return DonorClasses(_sparse(of_donors, n_seen), _sparse(of_absent, len(predicted) - n_seen))
