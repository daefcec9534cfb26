"""The paper's EM algorithm. On small data a step takes microseconds, so it is compiled whole."""

import math
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.metric import Metric, complete_data, probabilities
from mqbayes.likelihood.passes import Pass, evaluate
from mqbayes.likelihood.vectors.compiled import inline, kernel
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.likelihood.workspace import NO_EXTRAS
from mqbayes.maximisation.objective import Objective
from mqbayes.maximisation.optimisers.cholesky import Factor, solve
from mqbayes.maximisation.penalty import Penalty, add_curvature, add_penalty
from mqbayes.parameters.layout import Layout

MIN_LOG_SCALE = -14.0  # below this, a millionth of the residuals' spread, a scale has collapsed


class Em(NamedTuple):
    """A run of EM: its model, its state, and room."""

    with_matrices: Pass  # it also fills the IWLS matrices
    plain: Pass
    metric_inputs: Metric
    penalty: Penalty
    simplexes: np.ndarray  # (blocks, 2): the first and the end position of each one's logits
    scales_at: int
    theta: np.ndarray
    trace: np.ndarray
    metric: np.ndarray
    gradient: np.ndarray
    step: np.ndarray
    trial: np.ndarray
    factor: Factor


@inline
def probability_step(em: Em, first: int, end: int) -> None:
    """Write the step of some logits to probabilities proportional to their expected counts."""
    # The score is counts - total * p, and the metric is total times one draw's information.
    p, intercept = em.metric_inputs.scratch[0], em.metric_inputs.scratch[2, :1]
    probabilities(em.theta, first, end, intercept, p)
    information, of_one_draw, first_score = 0.0, 0.0, 0.0
    for j in range(first, end):
        information += em.metric[j, j]
        of_one_draw += p[1 + j - first] * (1 - p[1 + j - first])
        first_score -= em.gradient[j]
    total = information / max(of_one_draw, 1e-300)
    first_count = max(total * p[0] + first_score, 1e-12)
    for j in range(first, end):
        count = max(total * p[1 + j - first] + em.gradient[j], 1e-12)
        em.step[j] = math.log(count / first_count) - em.theta[j]


@inline
def m_step(em: Em) -> None:
    """Write the change in the parameters: IWLS coefficients, ML scales, mean posterior weights."""
    # The normal equations X'WX b = X'Wy, written for the change in b, have the score on the right.
    solve(em.metric, em.gradient, em.factor, em.step)
    outcome_at = em.metric_inputs.outcome_at
    for h in range(len(outcome_at) - 1):
        at, explained = em.scales_at + h, 0.0
        for j in range(outcome_at[h], outcome_at[h + 1]):
            explained += em.gradient[j] * em.step[j]
        variance_ratio = 1 + (em.gradient[at] - explained) / (em.metric[at, at] / 2)
        em.step[at] = 0.5 * math.log(max(variance_ratio, 1e-4))
    for block in range(len(em.simplexes)):
        probability_step(em, em.simplexes[block, 0], em.simplexes[block, 1])


@inline
def e_step(em: Em, with_metric: bool) -> float:
    """The objective at `em.trial`. Writes its gradient, and the curvature of EM's function."""
    value = evaluate(em.with_matrices if with_metric else em.plain, em.trial, em.gradient)
    if with_metric:
        complete_data(em.metric_inputs, em.trial, em.metric)
        add_curvature(em.penalty, em.scales_at, em.trial, em.metric_inputs.scratch, em.metric)
    return value + add_penalty(em.penalty, em.scales_at, em.trial, em.gradient)


@kernel
def _iterate(em: Em) -> int:
    theta, trace = em.theta, em.trace
    for iteration in range(len(trace)):
        for halvings in range(12):
            for j in range(len(theta)):
                em.trial[j] = theta[j] + em.step[j] / (1 << halvings)
            # The metric costs several passes, and after the last step nothing is solved with it.
            value = e_step(em, iteration == 0 or iteration < len(trace) - 1)
            if not iteration or value >= trace[iteration - 1]:
                break
        else:
            return iteration
        trace[iteration], is_over = value, iteration > 0 and value == trace[iteration - 1]
        for j in range(len(theta)):
            theta[j] = em.trial[j]
            is_over |= em.scales_at <= j < em.metric_inputs.masses_at and theta[j] < MIN_LOG_SCALE
        if is_over or iteration == len(trace) - 1:
            break
        m_step(em)
    return iteration + 1


def run_em(
    objective: Objective, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, list[float], np.ndarray]:
    """Take up to `steps` EM steps; return the point, the objective's trace and the last metric.

    An IWLS step can overshoot when residuals change sign under an asymmetric loss, so a step
    that lowers the objective is halved until it does not.
    """
    layout, metric_inputs, n = objective.layout, objective.metric_inputs.fields, len(theta)
    matrices = Reference(NO_EXTRAS._replace(normal=metric_inputs.normal))
    em = Em(
        with_matrices=objective.likelihood.bound(matrices),
        plain=objective.likelihood.bound(),
        metric_inputs=metric_inputs,
        penalty=objective.penalty.fields,
        simplexes=np.array([(b.start, b.stop) for b in layout.simplexes()], int).reshape(-1, 2),
        scales_at=layout.at.scales,
        theta=theta.copy(),
        trace=np.empty(steps + 1),
        metric=np.empty((n, n)),
        gradient=np.empty(n),
        step=np.zeros(n),
        trial=np.empty(n),
        factor=Factor.of_size(n),
    )
    taken = _iterate(Reference(em))
    return em.theta, em.trace[:taken].tolist(), em.metric


def collapsed(layout: Layout, theta: np.ndarray) -> np.ndarray:
    """Which outcomes' scales are on their way to zero."""
    return theta[layout.span("scales")] < MIN_LOG_SCALE
