"""The paper's EM algorithm."""

import numpy as np

from mqbayes.estimation.objective import Objective
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.probabilities import multinomial, simplex

MIN_LOG_SCALE = -14.0  # below this, a millionth of the residuals' spread, a scale has collapsed


def probability_step(logits: np.ndarray, gradient: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """The step to probabilities proportional to their expected counts."""
    p = simplex(logits)
    # The score is counts - total * p, and the metric is total times one draw's information.
    total = np.trace(metric) / max(np.trace(multinomial(p)), 1e-300)
    counts = np.maximum(total * p + np.append(-gradient.sum(), gradient), 1e-12)
    return np.log(counts[1:] / counts[0]) - logits


def m_step(
    layout: Layout, theta: np.ndarray, gradient: np.ndarray, metric: np.ndarray
) -> np.ndarray:
    """The change in the parameters: IWLS coefficients, ML scales, and mean posterior weights."""
    # The normal equations X'WX b = X'Wy, written for the change in b, have the score on the right.
    step = np.linalg.solve(metric, gradient)
    for h in range(layout.n_outcomes):
        block, at = slice(*layout.outcome_at[h : h + 2]), layout.at.scales + h
        explained = gradient[block] @ step[block]
        variance_ratio = 1 + (gradient[at] - explained) / (metric[at, at] / 2)
        step[at] = 0.5 * np.log(max(variance_ratio, 1e-4))
    for block in layout.simplexes():
        step[block] = probability_step(theta[block], gradient[block], metric[block, block])
    return step


def run_em(
    objective: Objective, theta: np.ndarray, steps: int, tolerance: float = 0.0
) -> tuple[np.ndarray, list[float], np.ndarray]:
    """Take up to `steps` EM steps; return the point, the objective's trace and the last metric.

    An IWLS step can overshoot when residuals change sign under an asymmetric loss, so a step
    that lowers the objective is halved until it does not.
    """
    layout = objective.layout
    value, gradient, metric = objective.with_metric(theta)
    trace = [value]
    for remaining in reversed(range(steps)):
        step = m_step(layout, theta, gradient, metric)
        for length in 0.5 ** np.arange(12):
            # The metric costs several passes, and after the last step nothing is solved with it.
            point = theta + length * step
            trial = objective.with_metric(point) if remaining else (*objective(point), metric)
            if trial[0] >= value:
                break
        else:
            break
        theta, (value, gradient, metric) = point, trial
        trace.append(value)
        if value - trace[-2] <= tolerance or collapsed(layout, theta).any():
            break
    return theta, trace, metric


def collapsed(layout: Layout, theta: np.ndarray) -> np.ndarray:
    """Which outcomes' scales are on their way to zero."""
    return theta[layout.span("scales")] < MIN_LOG_SCALE
