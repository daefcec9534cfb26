"""Groups of cells that lie wholly at a bound, and so have no finite effect.

A direction d of the coefficients separates them if x'd is zero in every cell between the bounds,
at most zero at the floor, and at least zero at the ceiling (Albert and Anderson 1984). Along it the
likelihood rises for ever.
"""

import numpy as np
from scipy import optimize

from mqbayes.panel.arrays import Outcome
from mqbayes.panel.memo import remembered


def null_axes(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The directions, one to a row, in which an orthonormal design has no length in some rows."""
    sizes, axes = np.linalg.eigh(x[rows].T @ x[rows] / len(x))
    return axes.T[sizes < 1e-10]


def _can_move(outward: np.ndarray) -> np.ndarray:
    """Mask of the rows that some d makes positive in `outward @ d`, while none is negative."""
    distinct, row = np.unique(outward.round(7), axis=0, return_inverse=True)
    moved = np.zeros(len(distinct), dtype=bool)
    while True:  # any sum of such directions is one too
        gain, zeros = distinct[~moved].sum(axis=0), np.zeros(len(distinct))
        best = optimize.linprog(-gain, -distinct, zeros + 1e-6, bounds=(-1, 1)).x
        if best is None or not (further := ~moved & (distinct @ best > 1e-3)).any():
            return moved[row.ravel()]
        moved |= further


@remembered
def separated(outcome: Outcome) -> np.ndarray:
    """Mask of the cells that the coefficients can push beyond their bound, at no cost to others."""
    found = np.zeros(len(outcome.y), dtype=bool)
    if outcome.kind is None:
        return found
    below, above = np.isinf(outcome.margins()).T
    x, is_open = outcome.x @ outcome.basis.transform, below | above
    if len(axes := null_axes(x, ~is_open)):
        found[is_open] = _can_move(np.where(below, -1, 1)[is_open, None] * (x[is_open] @ axes.T))
    return found


@remembered
def separating_axes(outcome: Outcome, of_spread: bool) -> np.ndarray:
    """Directions of the coefficients, or of the log scale's, that only those cells see."""
    spread = outcome.spread
    if not separated(outcome).any() or (of_spread and not spread):
        return np.zeros((0, 0))
    x = spread.x @ spread.transform if of_spread and spread else outcome.x @ outcome.basis.transform
    return null_axes(x, ~separated(outcome))
