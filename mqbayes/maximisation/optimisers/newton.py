"""The last digits: Newton steps on the observed information."""

import numpy as np

from mqbayes.maximisation.objective import Objective
from mqbayes.maximisation.optimisers.em import collapsed
from mqbayes.maximisation.optimisers.quasi_newton import ascend

_STATIONARY = 1e-6
_STRETCH = 40  # BFGS steps between two looks at the curvature
_RETURNS = 3  # So many long steps may bring a logit back from its boundary.
_NO_COUNT = 1e-3  # information about a logit, roughly a count of units, that means a boundary


def directions(objective: Objective, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the parameter space by EM's metric M into two sets of columns.

    The first, B, has B'MB = I. The second holds the directions in which a logit has run off to
    infinity: there a probability sits on its boundary and nothing can be estimated.
    """
    at = objective.layout.at.masses
    values, vectors = np.zeros(len(metric)), np.zeros_like(metric)
    for block in (slice(at), slice(at, None)):
        values[block], vectors[block, block] = np.linalg.eigh(metric[block, block])
    free = (np.arange(len(metric)) < at) | (values > _NO_COUNT)
    return vectors[:, free] / np.sqrt(np.maximum(values[free], 1e-12)), vectors[:, ~free]


def last_digits(
    objective: Objective, theta: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, list[float], np.ndarray]:
    """Newton steps so small that their gain is lost in rounding, and the gradient must judge."""
    trace, (value, gradient) = [], objective(theta)
    for _ in range(8):
        step = inverse @ gradient
        if step @ gradient < 1e-18:
            break
        reached, slope = objective(theta + step)
        if not reached >= value - 1e-14 * abs(value) or slope @ inverse @ slope >= step @ gradient:
            break
        if reached > value:
            trace.append(value := reached)
        theta, gradient = theta + step, slope
    return theta, trace, gradient


def _along_boundary(
    objective: Objective, theta: np.ndarray, stuck: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Send each vanishing probability the rest of the way, or bring it back if it should rise.

    Curvature is no guide out there, and would only shorten the steps in every other direction.
    """
    trace: list[float] = []
    value, gradient = objective(theta) if stuck.size else (0.0, theta)
    for direction in stuck.T:
        slope = direction @ gradient
        for length in (20, 5, 1) if abs(slope) > 1e-10 else ():
            reached, there = objective(trial := theta + np.sign(slope) * length * direction)
            if reached > value:
                theta, value, gradient = trial, reached, there
                trace.append(value)
                break
    return theta, trace


def find_maximum(
    objective: Objective, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, list[float], bool]:
    """As `polish`, but a single component, which has no saddles to fear, tries BFGS alone first."""
    if objective.layout.k > 1:
        return polish(objective, theta, steps)
    metric, trace = objective.with_metric(theta)[2], list[float]()
    free, stuck = directions(objective, metric)
    for _ in range(_RETURNS if objective.layout.n_serial else 0):
        # BFGS would creep toward a correlation of zero. One that comes back is free again.
        theta, gained = _along_boundary(objective, theta, stuck)
        if not gained:
            break
        trace, metric = trace + gained, objective.with_metric(theta)[2]
        free, stuck = directions(objective, metric)
    if objective.layout.n_serial and stuck.size:
        start = free @ np.linalg.solve(free.T @ metric @ free, free.T)
    else:
        start = np.linalg.inv(metric)
    theta, inverse, gained = ascend(objective, theta, start, steps, 1e-11)
    trace += gained
    theta, gained, gradient = last_digits(objective, theta, inverse)
    if gradient @ start @ gradient < 1e-3 * _STATIONARY:
        return theta, trace + gained, True
    theta, more, converged = polish(objective, theta, steps - len(trace))
    return theta, trace + gained + more, converged


def polish(
    objective: Objective, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, list[float], bool]:
    """Finish a climb. Returns the point, the objective after each gain, and whether it is flat."""
    trace: list[float] = []
    for _ in range(steps // _STRETCH + 2):
        value, gradient, metric = objective.with_metric(theta)
        free, stuck = directions(objective, metric)
        if len(trace) >= steps:
            break
        shares, axes = np.linalg.eigh(free.T @ objective.information(theta, gradient) @ free)
        axes, saddle = free @ axes, shares[0] < -1e-4
        if saddle:  # leave it along the direction that curves upward
            trials = [theta + length * axes[:, 0] for length in (-3, 3, -0.3, 0.3)]
            reached, trial = max(((objective(t)[0], t) for t in trials), key=lambda pair: pair[0])
            if reached > value:
                theta = trial
                trace.append(reached)
        theta, gained = _along_boundary(objective, theta, stuck)
        trace += gained
        inverse = axes / np.maximum(np.abs(shares), 1e-4) @ axes.T
        theta, inverse, gained = ascend(objective, theta, inverse, _STRETCH, 1e-9)
        trace += gained
        moving = saddle or len(gained) == _STRETCH
        if collapsed(objective.layout, theta).any():
            return theta, trace, False
        theta, gained, gradient = last_digits(objective, theta, inverse)
        trace += gained
        # The curvature vouches for a maximum only if the point has hardly moved since.
        if not trace or trace[-1] <= value or (not moving and trace[-1] < value + 0.01):
            break
    return theta, trace, bool(np.sum((gradient @ free) ** 2) < _STATIONARY)
