"""The second stage: M-quantile regression of one outcome's atoms.

Its parameters are standardised coefficients, or shifts of the first stage's, and then a log scale.
With u = (residual - x'shift) / scale it maximises -sum(weight * (rho(u) + log scale)), which is
concave in shift / scale and 1 / scale, and so needs no starts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mqbayes.likelihood.cells.losses import Loss, Shape
from mqbayes.maximisation.optimisers.em import MIN_LOG_SCALE
from mqbayes.maximisation.optimisers.linear_program import exact_step
from mqbayes.panel.columns.grouping import sum_by_unit
from mqbayes.tails import mad
from mqbayes.tails.expected_loss import curvatures, slopes
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.posterior.error_shape import Tilt
from mqbayes.tails.record import Record

_ROUNDINGS = (0.5, 0.05)  # The quantile loss's corner is rounded so, before the linear program.
_OVER_NODES = 0.01  # Atoms that stand for a smooth density need no exact corner.
_MOST_STEPS = 200
_NORMAL_SCORES = special.ndtri((np.arange(11) + 0.5) / 11)


@dataclass(frozen=True)
class Regression:
    """One outcome's atoms and standardised design."""

    atoms: Atoms
    x: np.ndarray
    cells: np.ndarray  # These are positions among the outcome's cells.
    unit: np.ndarray
    wave: np.ndarray
    over_nodes: bool  # True if the atoms stand for a density, of normal effects or in intervals.
    record: Record
    tilt: Tilt | None  # The atoms have been corrected for this shape of the errors.
    is_robust: bool = False  # True if the scale is the MAD.

    @cached_property
    def cell_weights(self) -> np.ndarray:
        return self.atoms.weights.sum(axis=(1, 2))[self.atoms.owner]

    @cached_property
    def robust_sd(self) -> float:
        """The SD of normal values with the same mean absolute value as the atoms."""
        check, sums = Loss(0.5, name="quantile").shape(), np.empty((3, len(self.x)))
        half_sum = curvatures(self.atoms, check, np.zeros(len(self.x)), 1.0, sums)[0]
        return float(np.sqrt(2 * np.pi) * half_sum / self.cell_weights.sum())

    @property
    def has_shape(self) -> bool:
        """False if the errors' shape was sought, and not found."""
        return self.tilt is None or self.tilt.information is not None

    def cell_scores(self, shape: Shape, theta: np.ndarray, sharp: bool = False) -> np.ndarray:
        """Each cell's scores for its location and its log scale, (2, cells).

        Unless `sharp`, the MAD's are rounded enough to be differentiated.
        """
        out, inverse = np.empty((2, len(self.x))), np.exp(-theta[-1])
        slopes(self.atoms, shape, self.x @ theta[:-1], inverse, out)
        out[0] *= inverse
        if self.is_robust:
            rounding = mad.ROUNDING if sharp else mad.bandwidth(len(self.x))
            out[1] = mad.scores(self.atoms, self.x @ theta[:-1], theta[-1], rounding)
        else:
            out[1] -= self.cell_weights
        return out

    def atom_scores(self, shape: Shape, theta: np.ndarray) -> np.ndarray:
        """The same two scores for each atom, without its weight: (2, cells, atoms)."""
        points = self.atoms.points.reshape(len(self.atoms.points), -1)
        u = (self.atoms.factors @ points - (self.x @ theta[:-1])[:, None]) * np.exp(-theta[-1])
        psi = np.where(u > 0, shape.upper, shape.lower) * np.clip(u, -shape.bend, shape.bend)
        of_scale = mad.atom_scores(u) if self.is_robust else psi * u - 1
        return np.array([psi * np.exp(-theta[-1]), of_scale])

    def scores(self, shape: Shape, theta: np.ndarray, n_units: int) -> np.ndarray:
        """Each unit's scores, (units, parameters)."""
        return self.by_unit(self.cell_scores(shape, theta), n_units)

    def by_unit(self, cell_scores: np.ndarray, n_units: int) -> np.ndarray:
        """From the cells' scores to the units'."""
        of_location, of_scale = cell_scores
        of_coefficients = sum_by_unit(of_location, self.x, self.unit, n_units)
        return np.column_stack([of_coefficients, np.bincount(self.unit, of_scale, n_units)])

    def cell_curvatures(self, shape: Shape, theta: np.ndarray) -> np.ndarray:
        """The second derivative of each cell's weighted loss in its location."""
        sums, inverse = np.empty((3, len(self.x))), np.exp(-theta[-1])
        curvatures(self.atoms, shape, self.x @ theta[:-1], inverse, sums)
        return sums[1] * inverse**2

    def smoothed_curvatures(self, shape: Shape, theta: np.ndarray, bandwidth: float) -> np.ndarray:
        """Their means when normal noise with that SD is added to the residuals."""
        sums, inverse, location = (
            np.empty((3, len(self.x))),
            np.exp(-theta[-1]),
            self.x @ theta[:-1],
        )
        total = np.zeros(len(self.x))
        for shift in bandwidth * _NORMAL_SCORES:
            curvatures(self.atoms, shape, location + shift, inverse, sums)
            total += sums[1]
        return total * inverse**2 / len(_NORMAL_SCORES)

    def leverages(self, shape: Shape, theta: np.ndarray) -> np.ndarray:
        """Each cell's k x'(X'KX)^-1 x, where k is its curvature."""
        rooted = self.x * np.sqrt(self.cell_curvatures(shape, theta))[:, None]
        return np.sum(rooted @ np.linalg.inv(rooted.T @ rooted) * rooted, axis=1)

    def expansion(self, shape: Shape, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient, and a positive matrix that is minus the Hessian at the top."""
        sums = np.empty((3, len(self.x)))
        inverse = np.exp(-theta[-1])
        n = self.cell_weights.sum()
        rho, psi_u, curvature_uu = curvatures(self.atoms, shape, self.x @ theta[:-1], inverse, sums)
        slope, cross = sums[::2] @ self.x * inverse
        rooted = self.x * (inverse * np.sqrt(sums[1]))[:, None]
        matrix = np.block([[rooted.T @ rooted, cross[:, None]], [cross, curvature_uu + n]])
        return -rho - n * theta[-1], np.append(slope, psi_u - n), matrix


def _newton(regression: Regression, shape: Shape, theta: np.ndarray) -> tuple[np.ndarray, bool]:
    """Newton's method, damped after Levenberg where few atoms lie on the loss's parabola."""
    value, gradient, matrix = regression.expansion(shape, theta)
    damping, n = 1e-10, regression.cell_weights.sum()
    for _ in range(_MOST_STEPS):
        ridge = damping * n * np.append(np.full(len(theta) - 1, np.exp(-2 * theta[-1])), 1)
        moving, step = slice(-1 if regression.is_robust else None), np.zeros(len(theta))
        step[moving] = np.linalg.solve((matrix + np.diag(ridge))[moving, moving], gradient[moving])
        if theta[-1] < MIN_LOG_SCALE:
            break
        if (gain := step @ gradient) < 1e-9:
            return theta + step, damping < 1
        # The step is straight in the coordinates in which the objective is concave.
        step /= max(1.0, 2 * step[-1], -step[-1] / 3)
        trial = theta + np.append(step[:-1] / (1 - step[-1]), -np.log1p(-step[-1]))
        reached = regression.expansion(shape, trial)
        if reached[0] > value or gain < 1e-6:  # A smaller gain is lost in rounding.
            theta, (value, gradient, matrix), damping = trial, reached, max(damping / 10, 1e-10)
        else:
            damping = max(10 * damping, 1e-3)
    return theta, False


def _smooth(regression: Regression, shape: Shape, theta: np.ndarray) -> tuple[np.ndarray, bool]:
    """The solution under a loss with a gradient. `_newton` holds a robust scale still."""
    if not regression.is_robust:
        return _newton(regression, shape, theta)
    is_top = False

    def update(log_scale: np.ndarray) -> np.ndarray:
        nonlocal theta, is_top
        theta, is_top = _newton(regression, shape, np.append(theta[:-1], log_scale))
        return mad.step(regression.atoms, regression.x @ theta[:-1], regression.x[:, :0], log_scale)

    converged = mad.fixed_point(update, theta[-1:])
    return theta, converged and is_top


def solve(
    regression: Regression, loss: Loss, start: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """The maximum, and whether it was reached."""
    if start is None:
        weights = regression.atoms.weights.sum(axis=0).ravel()
        centre = regression.atoms.points.reshape(-1, len(weights)) @ weights / weights.sum()
        distances = np.abs(regression.atoms.factors @ centre)
        size = np.average(distances, weights=regression.cell_weights)
        log_scale = 0.0 if regression.is_robust else np.log(size + 1e-3)
        start = np.append(np.zeros(regression.x.shape[1]), log_scale)
    if loss.smooth:
        return _smooth(regression, loss.shape(), start)
    for rounding in _ROUNDINGS:
        start = _smooth(regression, loss.shape(rounding), start)[0]
    if regression.over_nodes:
        return _smooth(regression, loss.shape(_OVER_NODES), start)
    residuals, weights = regression.atoms.expanded()
    residuals -= (regression.x @ start[:-1])[:, None]
    at = np.tile(np.arange(regression.x.shape[1]), (len(weights.T), 1))
    step = exact_step(residuals.T[None], regression.x.T[None], weights.T[None], at, loss.q)
    if step is None:
        return start, False
    if regression.is_robust:
        shifts = start[:-1] + step
        scale = mad.step(regression.atoms, regression.x @ shifts, regression.x[:, :0], start[-1:])
        return np.append(shifts, scale), True
    check = loss.shape().rho(residuals - (regression.x @ step)[:, None])
    log_scale = np.log(max(np.vdot(weights, check) / weights.sum(), 1e-300))
    return np.append(start[:-1] + step, log_scale), bool(log_scale > MIN_LOG_SCALE)


def solve_all(
    regressions: list[Regression], loss: Loss, start: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """Every outcome's parameters, one after another, and whether all converged."""
    starts = [None] * len(regressions) if start is None else split(regressions, start)
    pairs = zip(regressions, starts, strict=True)
    found = [solve(one, one.record.loss_for(loss), first) for one, first in pairs]
    is_tilted = all(regression.has_shape for regression in regressions)
    converged = is_tilted and all(done for _, done in found)
    return np.concatenate([theta for theta, _ in found]), converged


def split(regressions: list[Regression], theta: np.ndarray) -> list[np.ndarray]:
    """Split the last axis, of a second stage's parameters."""
    ends = np.cumsum([regression.x.shape[1] + 1 for regression in regressions])
    return np.split(theta, ends[:-1], axis=-1)
