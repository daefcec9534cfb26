"""The stacked sandwich: a second stage's errors, with the first stage's share in them.

A unit's influence on a second stage is A^-1 (s2 + D J^-1 s1). A is that stage's curvature, and D
the derivative of its summed score in the first stage's parameters. The errors' shapes lie between
the stages: they take their share from the first in the same way, and then count as part of it.
"""

from collections.abc import Sequence
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mqbayes.estimation.objective import STEP, Objective, Problem
from mqbayes.estimation.searching.workers import Workers
from mqbayes.likelihood.cells.losses import Loss, Shape
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.panel.robust import NORMAL_MAD
from mqbayes.panel.sampling import Sampling
from mqbayes.tails.between_stages import regressions_of
from mqbayes.tails.posterior.atoms import Rows
from mqbayes.tails.posterior.error_shape import Tilt
from mqbayes.tails.posterior.tilting import SIZE
from mqbayes.tails.regression import Regression, by_outcome
from mqbayes.variance import jackknife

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


def _all_scores(
    first: FirstStage,
    levels: Sequence[Level],
    rows: list[Rows],
    likelihood: Likelihood,
    at: np.ndarray,
) -> np.ndarray:
    """Those of each level and then of each tilt, `at` the first stage's vector and the gammas."""
    (theta, gammas), sampling = np.split(at, [len(first.theta)]), first.sampling
    own = regressions_of(rows, likelihood, theta, first.is_robust, gammas.reshape(-1, SIZE))
    pieces = [
        piece
        for level in levels
        for piece in map(scores, own, rows, repeat(sampling), each_outcome(own, level))
    ]
    for tilt in (each.tilt for each in own if each.tilt):
        pieces.append(sampling.sum(tilt.scores) if sampling else tilt.scores.sum(axis=0)[None])
    return np.hstack(pieces)


def _differences(
    first: FirstStage,
    levels: Sequence[Level],
    point: np.ndarray,
    base: np.ndarray,
    columns: np.ndarray,
    influence: np.ndarray,
    shared: Shared,
) -> tuple[np.ndarray, np.ndarray | float]:
    data, rows = shared
    likelihood, slopes, lost = Objective(data, first.problem).likelihood, [], 0.0
    for j, moved in zip(columns, influence.T, strict=True):
        nearby = point + STEP * np.eye(len(point))[j]
        own = (_all_scores(first, levels, rows, likelihood, nearby) - base) / STEP
        slopes.append(own.sum(axis=0))
        if first.sampling is not None:
            lost = lost + first.sampling.left_out(own) * moved[:, None]
    return np.array(slopes), lost


def carried_over(
    workers: Workers,
    first: FirstStage,
    tilts: list[Tilt],
    sampling: Sampling,
    levels: Sequence[Level],
) -> np.ndarray:
    """What each cluster does to the second stages' scores through all that comes before them.

    That is D times its influence there; for the jackknife, D is taken without the cluster. The
    result is (clusters, levels, parameters).
    """
    point = np.concatenate([first.theta, *(own.gamma for own in tilts)])
    data, rows = workers.data
    base = _all_scores(first, levels, rows, Objective(data, first.problem).likelihood, point)

    def through(start: int, influence: np.ndarray) -> list[np.ndarray]:
        batches = np.array_split(np.arange(influence.shape[1]), min(influence.shape[1], _BATCHES))
        jobs = [
            partial(_differences, first, levels, point, base, start + own, influence[:, own])
            for own in batches
        ]
        slopes, lost = zip(*workers.map(jobs, "errors"), strict=True)
        found = influence @ np.concatenate(slopes) - sum(lost)
        return np.split(found, [len(levels) * len(levels[0].theta)], axis=1)

    carried, on_tilts = through(0, first.influence)
    if tilts:
        direct = sampling.sum(np.hstack([own.scores for own in tilts]))
        pulls = sampling.weighted(sampling.left_out(direct)) + on_tilts
        information = linalg.block_diag(*(own.information for own in tilts))
        carried = carried + through(len(first.theta), np.linalg.solve(information, pulls.T).T)[0]
    return carried.reshape(len(carried), len(levels), -1)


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
