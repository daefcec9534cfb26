"""Fitting normal effects: adapt the nodes, maximise, and check the result with a finer rule."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.exceptions import InputError
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.vectors import simd
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.limits import MAX_NORMAL_EFFECTS
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers import quantile
from mqbayes.maximisation.optimisers.em import collapsed
from mqbayes.maximisation.optimisers.newton import find_maximum

_AIM = 0.02  # of the move in any parameter that a finer rule would bring, in standard errors
_LADDER = (3, 4, 5, 7, 10, 14, 20, 28, 40, 60, 90, 140, 200)  # nodes on each axis
_FIRST = {1: 40, 2: 7, 3: 5, 4: 4}  # by the number of effects; the coarsest for more
MOST_NODES = 7000  # in a rule that is fitted with; the one that checks it may have more
_COARSE = {1: 7}  # for ranking starts; likewise the coarsest for more effects
_MODE_STEPS, _MOMENT_STEPS = 8, 3


class Integrated(NamedTuple):
    """A maximum, and the quadrature whose maximum it is."""

    theta: np.ndarray
    trace: list[float]
    converged: bool
    quadrature: Quadrature
    error: float  # in standard errors


def is_exact(data: TiledPanel, loss: Loss) -> bool:
    """Whether the model is a linear mixed one, which a single node integrates."""
    return loss.is_normal and not data.has_intervals


def check_effects(data: TiledPanel, loss: Loss) -> None:
    """Refuse more normal effects than a product rule can integrate."""
    if (count := data.n_normal) > MAX_NORMAL_EFFECTS and not is_exact(data, loss):
        raise InputError(
            f"The model has {count} normal effects for each unit (outcomes times random terms); "
            f"the limit is {MAX_NORMAL_EFFECTS}. Use fewer, or c=inf with method='two-stage', "
            "whose first stage has a closed form for continuous outcomes."
        )


def first_rule(n_effects: int, is_coarse: bool = False) -> int:
    """The nodes on each axis with which a maximisation begins."""
    return (_COARSE if is_coarse else _FIRST).get(n_effects, _LADDER[0])


def adapted(
    data: TiledPanel, problem: Problem, theta: np.ndarray, is_coarse: bool = False
) -> Problem:
    """The problem with its nodes placed for theta. A problem without normal effects has none."""
    layout, shape = problem.layout, problem.loss.shape(0.5)
    if not layout.n_normal:
        return problem
    sites = simd.zeros(int(data.tiles.first_row[-1]), layout.n_outcomes, 2)
    sites[:, :, 1] = min(shape.lower, shape.upper)
    if is_exact(data, problem.loss):  # the sites are the loss itself
        return replace(problem, quadrature=Quadrature(1, sites))
    per_axis = first_rule(layout.n_normal, is_coarse)
    at_mode = improved(data, problem, Quadrature(1, sites), theta, _MODE_STEPS)
    quadrature = improved(data, problem, replace(at_mode, per_axis=per_axis), theta, _MOMENT_STEPS)
    return replace(problem, quadrature=quadrature)


def improved(
    data: TiledPanel, problem: Problem, quadrature: Quadrature, theta: np.ndarray, steps: int
) -> Quadrature:
    """The same rule, with its nodes moved some steps toward the posterior at theta."""
    moved = replace(quadrature, sites=simd.zeros(*quadrature.sites.shape[:-1]))
    moved.sites[:] = quadrature.sites
    likelihood = Likelihood(data, problem.layout, problem.loss.shape(0.5), moved)
    for _ in range(steps):
        moved.sites[:] = likelihood.improved_sites(theta)
    return moved


def _with_rule(problem: Problem, per_axis: int) -> Problem:
    assert problem.quadrature is not None
    return replace(problem, quadrature=replace(problem.quadrature, per_axis=per_axis))


def for_other_units(data: TiledPanel, problem: Problem, theta: np.ndarray) -> Problem:
    """A fitted problem on other data: the same rule, with nodes placed for those units."""
    if problem.quadrature is None:
        return problem
    return _with_rule(adapted(data, problem, theta), problem.quadrature.per_axis)


def _error(data: TiledPanel, used: Problem, finer: Problem, theta: np.ndarray) -> float:
    """The largest change in a parameter after one step under the finer rule, in its errors."""
    _, gradient, metric = Objective(data, used, quantile.FINE).with_metric(theta)
    inverse = np.linalg.inv(metric)
    step = inverse @ (Objective(data, finer, quantile.FINE)(theta)[1] - gradient)
    return float(np.max(np.abs(step) / np.sqrt(np.diag(inverse))))


def maximise(
    data: TiledPanel, problem: Problem, theta: np.ndarray, max_iter: int
) -> tuple[np.ndarray, list[float], bool]:
    """Maximise under one quadrature. Returns the point, the trace, and whether it converged."""
    if not problem.loss.smooth:
        return quantile.over_nodes(data, problem, theta, max_iter)
    objective = Objective(data, problem)
    top, gained, converged = find_maximum(objective, theta, max_iter)
    return top, [objective(theta)[0], *gained], converged


def integrate(data: TiledPanel, problem: Problem, theta: np.ndarray, max_iter: int) -> Integrated:
    """Maximise from near a maximum, with ever finer rules until the next one would not move it."""
    problem, d = adapted(data, problem, theta), problem.layout.n_normal
    while True:
        theta, trace, converged = maximise(data, problem, theta, max_iter)
        used = problem.quadrature
        assert used is not None
        if used.per_axis == 1 or not converged or collapsed(problem.layout, theta).any():
            return Integrated(theta, trace, converged, used, 0.0)
        per_axis = _LADDER[_LADDER.index(used.per_axis) + 1]
        finer = _with_rule(adapted(data, problem, theta), per_axis)
        error = _error(data, problem, finer, theta)
        if error < _AIM or per_axis == _LADDER[-1] or math.pow(per_axis, d) > MOST_NODES:
            return Integrated(theta, trace, converged, used, error)
        problem = finer
