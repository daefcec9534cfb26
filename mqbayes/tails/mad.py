"""The robust scale: half of the absolute residuals lie below 0.6745 of it.

That is a median regression of log |residual| on the scale's covariates, whose scores are bounded.
Under random effects a residual has a posterior, and each of its atoms counts by its weight.
"""

from collections.abc import Callable

import numpy as np

from mqbayes.panel.robust import NORMAL_MAD
from mqbayes.tails.posterior.atoms import Atoms

ROUNDING = 0.1  # of the median's corner, in logs, wherever no single residual is the median
_TOLERANCE, _MEMORY, _MOST_STEPS = 1e-8, 4, 400


def bandwidth(n_cells: int) -> float:
    """The rounding under which the equation's derivatives estimate a density."""
    return max(2 * n_cells**-0.25, ROUNDING)


def _gaps(
    atoms: Atoms, location: np.ndarray | float, log_scale: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    residuals, weights = atoms.expanded()
    sizes = np.maximum(np.abs(residuals.T - location), 1e-100) / NORMAL_MAD
    return np.log(sizes) - log_scale, weights.T


def scores(
    atoms: Atoms, location: np.ndarray | float, log_scale: np.ndarray | float, rounding: float
) -> np.ndarray:
    """Each cell's share above the median, less its share below."""
    gaps, weights = _gaps(atoms, location, log_scale)
    return (weights * np.clip(gaps / rounding, -1, 1)).sum(axis=0)


def atom_scores(u: np.ndarray) -> np.ndarray:
    """The same for single atoms, from their residuals divided by the scale."""
    return np.clip(np.log(np.maximum(np.abs(u), 1e-100) / NORMAL_MAD) / ROUNDING, -1, 1)


def step(
    atoms: Atoms, location: np.ndarray | float, z: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """A better `point`: the log scale and its slopes on z. The step cannot overshoot."""
    design = np.column_stack([np.ones(len(z)), z])
    gaps, weights = _gaps(atoms, location, design @ point)
    if len(gaps) == len(point) == 1:  # the classical case, with a median that is exact
        order = (used := np.flatnonzero(weights[0]))[np.argsort(gaps[0, used])]
        below = np.cumsum(weights[0, order]) / weights.sum()
        middle = order[np.searchsorted(below, [0.5 - 1e-12, 0.5 + 1e-12])]
        return point + np.log(np.exp(gaps[0, middle]).mean())
    weights = weights / np.maximum(np.abs(gaps), ROUNDING)
    matrix = design.T * weights.sum(axis=0) @ design
    return point + np.linalg.lstsq(matrix, (weights * gaps).sum(axis=0) @ design)[0]


def fixed_point(update: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> bool:
    """Iterate until `update` returns its argument, with Anderson's acceleration while it helps."""
    points, changes = [start], [update(start) - start]
    for _ in range(_MOST_STEPS):
        if not np.abs(changes[-1]).max() >= _TOLERANCE:
            return bool(np.isfinite(changes[-1]).all())
        moves, turns = np.diff(points, axis=0).T, np.diff(changes, axis=0).T
        leap = (moves + turns) @ np.linalg.lstsq(turns, changes[-1], rcond=1e-6)[0]
        point = points[-1] + changes[-1] - leap / max(1, 2 * np.abs(leap).max())
        change = update(point) - point
        kept = _MEMORY if np.linalg.norm(change) < np.linalg.norm(changes[-1]) else 0
        points, changes = [*points, point][-kept - 1 :], [*changes, change][-kept - 1 :]
    return False
