"""A likelihood's maximum at robust scales.

Putting the MAD straight into the E-step would break the climb's monotonicity. So an outer loop sets
the scales, and each inner one maximises over everything else.
"""

import numpy as np

from mqbayes.estimation.climbing.newton import last_digits
from mqbayes.estimation.climbing.quasi_newton import ascend
from mqbayes.estimation.objective import Objective, Problem
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.rows import Rows
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.parameters.layout import Layout
from mqbayes.tails import mad
from mqbayes.tails.posterior.atoms import atoms_of


def scale_positions(layout: Layout) -> list[np.ndarray]:
    """For each outcome, where its log scale and that scale's slopes lie in the vector."""
    at = layout.positions()
    return [np.append(level, slopes) for level, slopes in zip(at.log_scale, at.spread, strict=True)]


def scale_scores(
    rows: list[Rows], likelihood: Likelihood, theta: np.ndarray, rounding: float
) -> list[np.ndarray]:
    """For each outcome, its cells' scores in the MAD's equations, (cells, 1 + slopes)."""
    found, places = [], scale_positions(likelihood.layout)
    for cells, atoms, at in zip(rows, atoms_of(rows, likelihood, theta), places, strict=True):
        design = np.column_stack([np.ones(len(cells.z)), cells.z])
        found.append(design * mad.scores(atoms, 0.0, design @ theta[at], rounding)[:, None])
    return found


def settle(
    data: TiledPanel, rows: list[Rows], problem: Problem, theta: np.ndarray, max_iter: int
) -> tuple[np.ndarray, bool]:
    """From near a maximum to the point where the scales are the residuals' MAD."""
    objective, places = Objective(data, problem), scale_positions(problem.layout)
    held, theta = np.concatenate(places), theta.copy()
    free = np.ix_(*[np.setdiff1d(np.arange(len(theta)), held)] * 2)
    inverse = np.zeros((len(theta), len(theta)))  # its zeros hold the scales still
    inverse[free] = np.linalg.inv(objective.with_metric(theta)[2][free])

    def update(scales: np.ndarray) -> np.ndarray:
        nonlocal inverse, theta
        theta[held] = scales
        theta, inverse, _ = ascend(objective, theta, inverse, max_iter, 1e-9)
        theta = last_digits(objective, theta, inverse)[0]
        found = zip(rows, atoms_of(rows, objective.likelihood, theta), places, strict=True)
        return np.concatenate(
            [mad.step(atoms, 0.0, cells.z, theta[at]) for cells, atoms, at in found]
        )

    converged = mad.fixed_point(update, theta[held])
    return theta, converged
