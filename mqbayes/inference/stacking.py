"""The stacked sandwich: a second stage's errors, with the first stage's share in them.

A unit's influence on a second stage is A^-1 (s2 + D J^-1 s1). A is that stage's curvature, and D
the derivative of its summed score in the first stage's parameters.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mqbayes.estimation.objective import STEP, Objective, Problem
from mqbayes.estimation.second_stage import Regression, by_outcome
from mqbayes.estimation.workers import Workers
from mqbayes.likelihood.atoms import Rows, atoms_of
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.losses import Loss, Shape
from mqbayes.likelihood.tiles import TiledPanel

Shared = tuple[TiledPanel, list[Rows]]  # what a worker holds
_SINGULAR = 1e-9


class Level(NamedTuple):
    """A second stage's solution, with a loss that has the derivatives that the sandwich needs."""

    theta: np.ndarray
    shape: Shape


def differentiable(loss: Loss, n_cells: int) -> Shape:
    """The check function's corner is rounded by the bandwidth of Hall and Sheather (1988)."""
    if loss.smooth:
        return loss.shape()
    z = special.ndtri(loss.q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    share = (1.5 * 1.96**2 * density**2 / (2 * z**2 + 1) / n_cells) ** (1 / 3)
    # For normal errors the scale, which is the mean check loss, is `density` times their SD.
    return loss.shape(min(share, 0.9 * min(loss.q, 1 - loss.q)) / density**2)


def regressions_of(rows: list[Rows], likelihood: Likelihood, theta: np.ndarray) -> list[Regression]:
    """The second stage's problems under the first stage's parameters."""
    pairs = zip(atoms_of(rows, likelihood, theta), rows, strict=True)
    is_normal = likelihood.layout.n_normal > 0
    return [Regression(atoms, own.x, is_normal or own.margins is not None) for atoms, own in pairs]


def _summed_scores(regressions: list[Regression], levels: Sequence[Level]) -> np.ndarray:
    """(levels, parameters), up to a constant."""
    thetas = zip(*(by_outcome(regressions, level.theta) for level in levels), strict=True)
    pieces = []
    for own, by_level in zip(regressions, thetas, strict=True):
        pulls = np.array([own.pulls(a.shape, t) for a, t in zip(levels, by_level, strict=True)])
        pieces += [pulls[:, 0] @ own.x, pulls[:, 1].sum(axis=1)]
    return np.column_stack(pieces)


def _differences(
    problem: Problem,
    theta: np.ndarray,
    levels: Sequence[Level],
    columns: np.ndarray,
    shared: Shared,
) -> list[np.ndarray]:
    likelihood = Objective(shared[0], problem).likelihood
    points = [theta, *(theta + STEP * np.eye(len(theta))[columns])]
    base, *moved = (
        _summed_scores(regressions_of(shared[1], likelihood, p), levels) for p in points
    )
    return [(scores - base) / STEP for scores in moved]


def sensitivities(
    workers: Workers, problem: Problem, theta: np.ndarray, levels: Sequence[Level]
) -> np.ndarray:
    """D for every level at once: (levels, first stage's parameters, second's)."""
    batches = np.array_split(np.arange(len(theta)), min(len(theta), workers.count))
    jobs = [partial(_differences, problem, theta, levels, columns) for columns in batches]
    return np.stack([column for batch in workers.map(jobs, "errors") for column in batch], axis=1)


def inverse_curvature(regressions: list[Regression], level: Level) -> np.ndarray | None:
    """A^-1, or None if A is singular."""
    pairs = zip(regressions, by_outcome(regressions, level.theta), strict=True)
    blocks = [own.expansion(level.shape, theta)[2] for own, theta in pairs]
    for values in (np.linalg.eigvalsh(block[:-1, :-1]) for block in blocks):
        if not values[0] > _SINGULAR * values[-1]:
            return None
    return linalg.block_diag(*map(np.linalg.inv, blocks))


def unit_scores(
    regressions: list[Regression], rows: list[Rows], n_units: int, theta: np.ndarray, shape: Shape
) -> np.ndarray:
    """s2, (units, parameters)."""
    pieces = []
    for own, cells, point in zip(regressions, rows, by_outcome(regressions, theta), strict=True):
        slopes, stretches = own.pulls(shape, point)
        columns = [*(own.x * slopes[:, None]).T, stretches - own.cell_weights]
        pieces += [np.bincount(cells.unit, column, n_units) for column in columns]
    return np.column_stack(pieces)
