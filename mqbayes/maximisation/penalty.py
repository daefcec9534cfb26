"""The log prior as a function of the parameter vector."""

import math
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.metric import add_logit, logit_scratch
from mqbayes.likelihood.vectors.compiled import inline, kernel, subroutine
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.panel import separation
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.priors import Dirichlet, HalfNormal, Normal, Priors
from mqbayes.parameters.quantities import placed_priors

_RIDGE, _RELATIVE_RIDGE = 1e-9, 1e-12
_HELD = 1e9  # With this precision, a prior holds its parameter at zero.
_GROUP_SD = 30.0  # in SDs of the residuals


class Penalty(NamedTuple):
    """Normal on the vector, half-normal on the scales and Dirichlet on probabilities.

    It has no Jacobian term, so the maximum is the mode in the model's own parameters. A variance
    is a sum of squares of the vector, and may add a multiple of its log.
    """

    centre: np.ndarray
    precision: np.ndarray
    scale_precision: np.ndarray  # (outcomes,)
    simplexes: np.ndarray  # (blocks, 2): the first and the end position of each one's logits
    counts: np.ndarray  # (blocks,): the concentration less one
    variances: np.ndarray = np.zeros((0, 2), dtype=int)  # the first and the end position of each
    log_variance_weight: float = 0.0

    @classmethod
    def none(cls) -> "Penalty":
        """Flat priors."""
        empty = np.zeros(0)
        return cls(empty, np.zeros((0, 0)), empty, np.zeros((0, 2), dtype=int), empty)

    @property
    def applies(self) -> bool:
        return len(self.centre) > 0


def penalty_of(priors: Priors | None, panel: Panel, layout: Layout) -> Penalty:
    """The log prior density in standardised coordinates, up to a constant."""
    if priors is None:
        return Penalty.none()
    centre, precision = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    simplexes, counts = [], []
    for at, prior in placed_priors(priors, panel, layout):
        match prior:
            case Normal():
                centre[at], precision[at, at] = prior.centre, prior.precision
            case HalfNormal():
                scale_precision = prior.precision
            case Dirichlet(shape=(*_, n)):
                simplexes += [(a, a + n - 1) for a in range(at.start, at.stop, n - 1)]
                counts += [prior.concentration - 1] * (prior.size // (n - 1))
    blocks = np.array(simplexes, dtype=int).reshape(-1, 2)
    return Penalty(centre, precision, scale_precision, blocks, np.array(counts, dtype=float))


def held_finite(penalty: Penalty, panel: Panel, layout: Layout) -> Penalty:
    """With a slight pull on the location and the scale of any group that lies wholly at a bound.

    The maximum is then finite, so the other terms keep their errors. The pull is so weak that
    the group's cells still have a probability of nearly one.
    """
    at, precision = layout.positions(), np.zeros((layout.size, layout.size))
    for h, outcome in enumerate(panel.outcomes):
        share = max(separation.separated(outcome).mean(), 1e-300)
        for axis in separation.separating_axes(outcome, False):
            for positions in at.tables[h]:  # an axis moves the group by 1 / sqrt(share)
                weight = 1 / (share * _GROUP_SD**2 * len(at.tables[h]))
                precision[np.ix_(positions, positions)] += weight * np.outer(axis, axis)
        for axis in separation.separating_axes(outcome, True):
            precision[np.ix_(at.spread[h], at.spread[h])] += np.outer(axis[1:], axis[1:]) / share
    if not precision.any():
        return penalty
    if not penalty.applies:
        return penalty._replace(centre=np.zeros(layout.size), precision=precision)
    total = penalty.precision + precision
    centre = np.linalg.lstsq(total, penalty.precision @ penalty.centre)[0]
    return penalty._replace(centre=centre, precision=total)


def with_log_variances(penalty: Penalty, panel: Panel, layout: Layout) -> Penalty:
    """With (p / 2) log SD of the normal effects of each outcome whose errors are serial.

    Here p is the number of terms of the log SD. Where a variance is poorly determined, its square
    root is too small on average, and more so in a group with noisier errors. A multiple of the
    log SD offsets that (Chung, Rabe-Hesketh, Dorie, Gelman and Liu, Psychometrika 78, 2013).
    """
    root, n = layout.positions().root, layout.n_random
    variances = [
        (root[h * n, 0], root[h * n + n - 1, h * n + n - 1] + 1)  # its rows of the Cholesky factor
        for h, outcome in enumerate(panel.outcomes)
        if outcome.time_step
    ]
    if not penalty.applies:
        no_pull = np.zeros((layout.size, layout.size))
        penalty = penalty._replace(centre=np.zeros(layout.size), precision=no_pull)
    weight = (1 + layout.n_random_spread) / 4
    return penalty._replace(variances=np.array(variances, dtype=int), log_variance_weight=weight)


def with_independent_outcomes(penalty: Penalty, layout: Layout) -> Penalty:
    """With the covariances of different outcomes' effects held at zero, by a very tight prior."""
    outcome, root = np.arange(layout.n_normal) // layout.n_random, layout.positions().root
    held = root[outcome[:, None] > outcome]
    if not penalty.applies:
        no_pull = np.zeros((layout.size, layout.size))
        penalty = penalty._replace(centre=np.zeros(layout.size), precision=no_pull)
    precision = penalty.precision.copy()
    precision[held, held] += _HELD
    return penalty._replace(precision=precision)


@inline
def _sum_of_squares(theta: np.ndarray, first: int, end: int) -> float:
    total = 0.0
    for j in range(first, end):
        total += theta[j] * theta[j]
    return total


@subroutine
def add_penalty(penalty: Penalty, scale_at: int, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log prior, and add its gradient."""
    value = 0.0
    for i in range(len(penalty.centre)):
        slope = 0.0
        for j in range(len(theta)):
            slope += penalty.precision[i, j] * (theta[j] - penalty.centre[j])
        value -= 0.5 * slope * (theta[i] - penalty.centre[i])
        gradient[i] -= slope
    for h in range(len(penalty.scale_precision)):
        square = penalty.scale_precision[h] * math.exp(2 * theta[scale_at + h])
        value -= 0.5 * square
        gradient[scale_at + h] -= square
    for block in range(len(penalty.counts)):
        first, end = penalty.simplexes[block, 0], penalty.simplexes[block, 1]
        count, n, total = penalty.counts[block], end - first + 1, 1.0
        for j in range(first, end):
            total += math.exp(theta[j])
        value -= count * n * math.log(total)
        for j in range(first, end):
            value += count * theta[j]
            gradient[j] += count * (1 - n * math.exp(theta[j]) / total)
    for block in range(len(penalty.variances)):
        first, end = penalty.variances[block, 0], penalty.variances[block, 1]
        variance = _sum_of_squares(theta, first, end)
        value += penalty.log_variance_weight * math.log(variance)
        for j in range(first, end):
            gradient[j] += 2 * penalty.log_variance_weight * theta[j] / variance
    return value


@subroutine
def add_curvature(
    penalty: Penalty, scale_at: int, theta: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """Add minus the log prior's Hessian, and a ridge that leaves an emptied component in place."""
    for i in range(len(penalty.centre)):
        for j in range(len(theta)):
            out[i, j] += penalty.precision[i, j]
    for at in range(scale_at, scale_at + len(penalty.scale_precision)):
        out[at, at] += 2 * penalty.scale_precision[at - scale_at] * math.exp(2 * theta[at])
    for block in range(len(penalty.counts)):
        first, end = penalty.simplexes[block, 0], penalty.simplexes[block, 1]
        draws = penalty.counts[block] * (end - first + 1)
        add_logit(theta, first, end, scratch[2, :1], draws, scratch, out)
    for block in range(len(penalty.variances)):  # along the SD only, which keeps it positive
        first, end = penalty.variances[block, 0], penalty.variances[block, 1]
        factor = 2 * penalty.log_variance_weight / _sum_of_squares(theta, first, end) ** 2
        for i in range(first, end):
            for j in range(first, end):
                out[i, j] += factor * theta[i] * theta[j]
    for j in range(len(theta)):
        out[j, j] += _RELATIVE_RIDGE * out[j, j] + _RIDGE


@kernel
def log_prior(penalty: Penalty, scale_at: int, theta: np.ndarray, gradient: np.ndarray) -> float:
    """`add_penalty`, for Python."""
    return add_penalty(penalty, scale_at, theta, gradient)


@kernel
def _curvature(
    penalty: Penalty, scale_at: int, theta: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    add_curvature(penalty, scale_at, theta, scratch, out)


def prior_curvature(penalty: Reference, scale_at: int, theta: np.ndarray, out: np.ndarray) -> None:
    """`add_curvature`, for Python."""
    if penalty.fields.applies:
        by_rows = out if out.flags.c_contiguous else out.T  # The other order would compile again.
        _curvature(penalty, scale_at, theta, logit_scratch(len(theta)), by_rows)
    else:  # the ridge alone, which is not worth compiling for
        out[np.diag_indices(len(theta))] += _RELATIVE_RIDGE * out.diagonal() + _RIDGE
