"""Finishing a quantile-loss fit: sharpen the rounded corner, then run exact EM."""

import numpy as np

from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.em import collapsed
from mqbayes.maximisation.optimisers.linear_program import exact_coefficients
from mqbayes.maximisation.optimisers.quasi_newton import ascend

FINE = 0.05
_ROUNDINGS = (FINE, 0.005)
_FINER_ROUNDINGS = (5e-4, 5e-5, 5e-6)
_TOLERANCE = 1e-7


def _is_linear(data: TiledPanel, problem: Problem) -> bool:
    """Whether the M-step is a linear program. Priors, intervals and a filter all prevent it."""
    return not problem.penalty.applies and not data.has_intervals and not problem.layout.n_serial


def sharpen(data: TiledPanel, problem: Problem, theta: np.ndarray, steps: int) -> np.ndarray:
    """Follow a maximum as the rounding of the loss's corner shrinks."""
    roundings = _ROUNDINGS + (() if _is_linear(data, problem) else _FINER_ROUNDINGS)
    inverse = np.linalg.inv(Objective(data, problem, roundings[0]).with_metric(theta)[2])
    for rounding in roundings:
        objective = Objective(data, problem, rounding)
        theta, inverse, _ = ascend(objective, theta, inverse, steps, rounding * 2e-3)
    return theta


def over_nodes(
    data: TiledPanel, problem: Problem, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, list[float], bool]:
    """As `exact_em`, for normal effects: they smooth the likelihood, so no corner is the answer."""
    inverse = np.linalg.inv(Objective(data, problem, FINE).with_metric(theta)[2])
    for rounding in _ROUNDINGS:
        objective = Objective(data, problem, rounding)
        theta, inverse, gained = ascend(objective, theta, inverse, steps, 1e-7)
    return theta, [Objective(data, problem)(theta)[0]], len(gained) < steps


def exact_em(
    data: TiledPanel, problem: Problem, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, list[float], bool]:
    """Alternate the linear program with a maximisation over scales and probabilities.

    Returns the point, the trace of the exact objective, and whether it stopped rising.
    """
    exact, smooth = Objective(data, problem), slice(problem.layout.at.scales, None)
    inverse = np.zeros((len(theta), len(theta)))  # its zeros hold the coefficients still
    metric = Objective(data, problem, _ROUNDINGS[-1]).with_metric(theta)[2]
    inverse[smooth, smooth] = np.linalg.inv(metric[smooth, smooth])
    trace = [exact(theta)[0]]
    for _ in range(steps):
        if collapsed(problem.layout, theta).any():
            break
        before = trace[-1]
        if _is_linear(data, problem):
            vertex = exact_coefficients(exact.likelihood, theta, problem.loss.q)
            if vertex is None:
                break
            if (value := exact(vertex)[0]) > before:
                theta = vertex
                trace.append(value)
        theta, inverse, gained = ascend(exact, theta, inverse, steps, 1e-10)
        trace += gained
        if trace[-1] - before < _TOLERANCE:
            return theta, trace, True
    return theta, trace, False
