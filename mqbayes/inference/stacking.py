"""The stacked sandwich: a second stage's errors, with the first stage's share in them.

A unit's influence on a second stage is A^-1 (s2 + D J^-1 s1). A is that stage's curvature, and D
the derivative of its summed score in the first stage's parameters.
"""

from collections.abc import Sequence
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import special

from mqbayes.estimation.objective import STEP, Objective, Problem
from mqbayes.estimation.second_stage import Regression, by_outcome
from mqbayes.estimation.workers import Workers
from mqbayes.inference import jackknife
from mqbayes.likelihood.atoms import Rows, atoms_of
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.losses import Loss, Shape
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.panel.robust import NORMAL_MAD
from mqbayes.panel.sampling import Sampling

Shared = tuple[TiledPanel, list[Rows]]  # what a worker holds
_SINGULAR = 1e-9
_BATCHES = 4  # a fixed number, so that sums round alike for any number of workers


class Level(NamedTuple):
    """A second stage's solution, with a loss that has the derivatives that the sandwich needs."""

    theta: np.ndarray
    shape: Shape


class FirstStage(NamedTuple):
    """What the errors of second stages need of it."""

    problem: Problem
    theta: np.ndarray
    influence: np.ndarray  # (clusters, parameters)
    is_robust: bool
    sampling: Sampling | None  # for the jackknife, whose derivatives are by cluster


def differentiable(loss: Loss, n_cells: int, is_robust: bool) -> Shape:
    """The check function's corner is rounded by the bandwidth of Hall and Sheather (1988)."""
    if loss.smooth:
        return loss.shape()
    z = special.ndtri(loss.q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    share = (1.5 * 1.96**2 * density**2 / (2 * z**2 + 1) / n_cells) ** (1 / 3)
    # The scale in SDs of normal errors: their MAD about that quantile, or their mean check loss.
    scale = max(1.0, abs(z) / NORMAL_MAD) if is_robust else density
    return loss.shape(min(share, 0.9 * min(loss.q, 1 - loss.q)) / density / scale)


def regressions_of(
    rows: list[Rows], likelihood: Likelihood, theta: np.ndarray, is_robust: bool
) -> list[Regression]:
    """The second stage's problems under the first stage's parameters."""
    pairs, is_normal = (
        zip(atoms_of(rows, likelihood, theta), rows, strict=True),
        likelihood.layout.n_normal > 0,
    )
    return [
        Regression(atoms, own.x, is_normal or own.margins is not None, is_robust)
        for atoms, own in pairs
    ]


def scores(
    own: Regression, cells: Rows, sampling: Sampling | None, level: Level, sharp: bool = False
) -> np.ndarray:
    """One outcome's s2: a row for each cluster or, without a `sampling`, a single row of sums."""
    slopes, stretches = own.pulls(level.shape, level.theta, sharp)
    if sampling is None:
        return np.append(slopes @ own.x, stretches.sum())[None]
    return sampling.sum(np.column_stack([own.x * slopes[:, None], stretches]), cells.unit)


def each_outcome(regressions: list[Regression], level: Level) -> list[Level]:
    """A level's solution, split."""
    return [level._replace(theta=theta) for theta in by_outcome(regressions, level.theta)]


def _differences(
    first: FirstStage, levels: Sequence[Level], columns: np.ndarray, shared: Shared
) -> tuple[np.ndarray, np.ndarray | float]:
    (data, rows), sampling = shared, first.sampling
    likelihood = Objective(data, first.problem).likelihood

    def at(theta: np.ndarray) -> np.ndarray:
        own = regressions_of(rows, likelihood, theta, first.is_robust)
        each = (
            map(scores, own, rows, repeat(sampling), each_outcome(own, level)) for level in levels
        )
        return np.stack([np.hstack(list(pieces)) for pieces in each], axis=1)

    base, slopes, lost = at(first.theta), [], 0.0
    for j in columns:
        own = (at(first.theta + STEP * np.eye(len(first.theta))[j]) - base) / STEP
        slopes.append(own.sum(axis=0))
        if sampling is not None:
            lost = lost + sampling.left_out(own) * first.influence[:, j, None, None]
    return np.array(slopes), lost


def carried_over(workers: Workers, first: FirstStage, levels: Sequence[Level]) -> np.ndarray:
    """What each cluster does to the second stages' scores through the first stage.

    That is D times its influence there; for the jackknife, D is taken without the cluster. The
    result is (clusters, levels, parameters).
    """
    batches = np.array_split(np.arange(len(first.theta)), min(len(first.theta), _BATCHES))
    jobs = [partial(_differences, first, levels, columns) for columns in batches]
    slopes, lost = zip(*workers.map(jobs, "errors"), strict=True)
    return np.tensordot(first.influence, np.concatenate(slopes), 1) - sum(lost)


def influence(
    own: Regression,
    cells: Rows,
    first: FirstStage,
    sampling: Sampling,
    level: Level,
    sharp: Shape,
    carried: np.ndarray,
) -> np.ndarray | None:
    """Each cluster's influence on one outcome's second stage, or None if A is singular."""
    total = own.expansion(level.shape, level.theta)[2]
    values = np.linalg.eigvalsh(total[:-1, :-1])
    if not values[0] > _SINGULAR * values[-1]:
        return None
    direct = scores(own, cells, sampling, level._replace(shape=sharp), True)
    pulls = sampling.weighted(sampling.left_out(direct - direct.mean(axis=0))) + carried
    if first.is_robust or first.sampling is not None:
        parts = jackknife.information(
            lambda t: scores(own, cells, first.sampling, level._replace(theta=t)), level.theta
        )
        total = parts.sum(axis=0)
    if first.sampling is None:
        return np.linalg.solve(total, pulls.T).T
    jackknife.free_of_scale(parts, direct, slice(-1), -1)
    return jackknife.changes(total, sampling.left_out(parts), pulls, np.eye(len(total)))
