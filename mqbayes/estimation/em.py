"""The paper's EM algorithm. On small data a step takes microseconds, so it is compiled whole."""

from typing import Any

import numpy as np

from mqbayes.estimation.cholesky import solve
from mqbayes.estimation.objective import Objective
from mqbayes.estimation.penalty import Penalty, add_curvature, add_penalty
from mqbayes.likelihood.compiled import kernel
from mqbayes.likelihood.metric import Totals, complete_data, probabilities
from mqbayes.likelihood.passes import run_pass
from mqbayes.likelihood.tiles import Tiles
from mqbayes.likelihood.workspace import NO_EXTRAS, Extras, Workspace
from mqbayes.parameters.layout import Layout

MIN_LOG_SCALE = -14.0  # below this, a millionth of the residuals' spread, a scale has collapsed


@kernel
def probability_step(
    theta: np.ndarray, first: int, end: int, gradient: np.ndarray, metric: np.ndarray, step: Any
) -> None:
    """Write the step of some logits to probabilities proportional to their expected counts."""
    # The score is counts - total * p, and the metric is total times one draw's information.
    p, trace, of_one, of_first = probabilities(theta, first, end, np.full(1, 1.0)), 0.0, 0.0, 0.0
    for j in range(first, end):
        trace += metric[j, j]
        of_one += p[1 + j - first] * (1 - p[1 + j - first])
        of_first -= gradient[j]
    total = trace / max(of_one, 1e-300)
    reference = max(total * p[0] + of_first, 1e-12)
    for j in range(first, end):
        step[j] = np.log(max(total * p[1 + j - first] + gradient[j], 1e-12) / reference) - theta[j]


@kernel
def m_step(
    layout: Layout, simplexes: np.ndarray, theta: np.ndarray, gradient: np.ndarray, metric: Any
) -> np.ndarray:
    """The change in the parameters: IWLS coefficients, ML scales, and mean posterior weights."""
    # The normal equations X'WX b = X'Wy, written for the change in b, have the score on the right.
    step = solve(metric, gradient)
    for h in range(len(layout.outcome_at) - 1):
        at, explained = layout.at.scales + h, 0.0
        for j in range(layout.outcome_at[h], layout.outcome_at[h + 1]):
            explained += gradient[j] * step[j]
        variance_ratio = 1 + (gradient[at] - explained) / (metric[at, at] / 2)
        step[at] = 0.5 * np.log(max(variance_ratio, 1e-4))
    for block in range(len(simplexes)):
        probability_step(theta, simplexes[block, 0], simplexes[block, 1], gradient, metric, step)
    return step


@kernel
def _iterate(
    tiles: Tiles,
    layout: Layout,
    loss: Any,
    work: Workspace,
    extras: tuple[Extras, Extras],  # with the IWLS matrices, and without
    totals: Totals,
    penalty: Penalty,
    simplexes: np.ndarray,
    theta: np.ndarray,
    metric: np.ndarray,
    trace: np.ndarray,
) -> int:
    n, scales = len(theta), layout.at.scales
    gradient, step, trial = np.empty(n), np.zeros(n), np.empty(n)
    for iteration in range(len(trace)):
        for halvings in range(12):
            for j in range(n):
                trial[j] = theta[j] + step[j] / (1 << halvings)
            # The metric costs several passes, and after the last step nothing is solved with it.
            is_last = iteration > 0 and iteration == len(trace) - 1
            value = run_pass(tiles, layout, loss, trial, work, extras[int(is_last)], gradient)
            if not is_last:
                normal = extras[0].normal
                complete_data(tiles.rotations, layout, work.visits, normal, totals, trial, metric)
                add_curvature(penalty, scales, trial, metric)
            value += add_penalty(penalty, scales, trial, gradient)
            if not iteration or value >= trace[iteration - 1]:
                break
        else:
            return iteration
        trace[iteration], is_over = value, iteration > 0 and value == trace[iteration - 1]
        for j in range(n):
            theta[j] = trial[j]
            is_over |= scales <= j < layout.at.masses and theta[j] < MIN_LOG_SCALE
        if is_over or iteration == len(trace) - 1:
            break
        step = m_step(layout, simplexes, theta, gradient, metric)
    return iteration + 1


def run_em(
    objective: Objective, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, list[float], np.ndarray]:
    """Take up to `steps` EM steps; return the point, the objective's trace and the last metric.

    An IWLS step can overshoot when residuals change sign under an asymmetric loss, so a step
    that lowers the objective is halved until it does not.
    """
    own, (extras, totals) = objective.likelihood, objective.requisites
    simplexes = np.array([(b.start, b.stop) for b in own.layout.simplexes()], int).reshape(-1, 2)
    theta, metric, trace = theta.copy(), np.empty((len(theta), len(theta))), np.empty(steps + 1)
    model = (own.data.tiles, own.layout, own.cells, own.work, (extras, NO_EXTRAS), totals)
    taken = _iterate(*model, objective.penalty, simplexes, theta, metric, trace)
    return theta, trace[:taken].tolist(), metric


def collapsed(layout: Layout, theta: np.ndarray) -> np.ndarray:
    """Which outcomes' scales are on their way to zero."""
    return theta[layout.span("scales")] < MIN_LOG_SCALE
