"""BFGS ascent, compiled whole so that threads can run it without the GIL."""

import numpy as np

from mqbayes.likelihood.passes import Pass, evaluate
from mqbayes.likelihood.vectors.compiled import inline, kernel
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.maximisation.objective import Objective
from mqbayes.maximisation.optimisers.em import MIN_LOG_SCALE
from mqbayes.maximisation.penalty import Penalty, add_penalty

_LONGEST_STEP = 3.0  # in any standardised coordinate


@inline
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def _multiply(symmetric: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(out)):
        factor = vector[i]
        for j in range(len(out)):
            out[j] += symmetric[i, j] * factor


@inline
def _update(inverse: np.ndarray, step: np.ndarray, change: np.ndarray, image: np.ndarray) -> None:
    """The BFGS update of an inverse Hessian, skipped where the objective is not concave."""
    curvature = _dot(step, change)
    if not curvature > 1e-14:
        return
    _multiply(inverse, change, image)
    half = 0.5 * (1 + _dot(change, image) / curvature)
    for i in range(len(step)):
        image[i] = (half * step[i] - image[i]) / curvature
    for i in range(len(step)):
        a, b = step[i], image[i]
        for j in range(len(step)):
            inverse[i, j] += a * image[j] + b * step[j]


@inline
def _objective(bound: Pass, penalty: Penalty, at: int, theta: np.ndarray, out: np.ndarray) -> float:
    return evaluate(bound, theta, out) + add_penalty(penalty, at, theta, out)


@kernel
def _ascend(
    bound: Pass,
    penalty: Penalty,
    scales: tuple[int, int],  # where the log scales lie
    theta: np.ndarray,
    inverse: np.ndarray,
    trace: np.ndarray,
    tolerance: float,
    room: np.ndarray,
) -> int:
    gradient, trial_gradient, trial = room[0], room[1], room[2]
    direction, step, image = room[3], room[4], room[5]
    value = _objective(bound, penalty, scales[0], theta, gradient)
    for iteration in range(len(trace)):
        _multiply(inverse, gradient, direction)
        slope, reach = _dot(gradient, direction), 0.0
        for j in range(len(theta)):
            reach = max(reach, abs(direction[j]))
        for j in range(scales[0], scales[1]):
            slope = 0.0 if theta[j] < MIN_LOG_SCALE else slope
        if not slope > tolerance:
            return iteration

        # Lengthen the step while the objective is still steep; shorten it until it rises.
        longest = _LONGEST_STEP / reach
        length, shortened = min(1.0, longest), False
        for _ in range(25):
            for j in range(len(theta)):
                trial[j] = theta[j] + length * direction[j]
            reached = _objective(bound, penalty, scales[0], trial, trial_gradient)
            if not reached - value >= 1e-4 * length * slope:
                peak = 0.5 * length * slope / (length * slope - (reached - value))
                length, shortened = length * (min(peak, 0.5) if peak > 0.1 else 0.1), True
                if length * slope < 1e-16 * abs(value):
                    return iteration
            elif shortened or length >= longest or _dot(trial_gradient, direction) < 0.9 * slope:
                break
            else:
                length = min(4 * length, longest)
        else:
            return iteration

        for j in range(len(theta)):
            step[j], direction[j] = trial[j] - theta[j], gradient[j] - trial_gradient[j]
            theta[j], gradient[j] = trial[j], trial_gradient[j]
        _update(inverse, step, direction, image)
        trace[iteration] = value = reached
    return len(trace)


def ascend(
    objective: Objective, theta: np.ndarray, inverse: np.ndarray, steps: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """Climb until the scaled gradient g'Hg is below `tolerance`, or for `steps` steps.

    `inverse` is the first guess at H, minus the inverse Hessian. Returns the point, the improved
    guess, and the objective after each step, which never falls.
    """
    theta, inverse, trace = theta.copy(), np.array(inverse, order="C"), np.empty(steps)
    at, room = objective.layout.at, np.empty((6, len(theta)))
    model = Reference(objective.likelihood.bound()), objective.penalty, (at.scales, at.masses)
    taken = _ascend(*model, theta, inverse, trace, tolerance, room)
    return theta, inverse, trace[:taken].tolist()
