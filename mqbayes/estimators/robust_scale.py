"""A likelihood's maximum at robust scales.

Putting the MAD straight into the E-step would let the likelihood fall. So an outer loop sets the
scales, and each inner one maximises over everything else.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.joint import Maxima, Maximiser, Task
from mqbayes.exceptions import InputError
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.rows import Rows, rows_of
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.newton import last_digits
from mqbayes.maximisation.optimisers.quasi_newton import ascend
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel import robust
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.tails import mad
from mqbayes.tails.posterior.atoms import Atoms, Posterior, innovations

_LEAST_LOG_SCALE = -7.0  # in robust SDs; below it the MAD counts as zero


def scale_positions(layout: Layout) -> list[np.ndarray]:
    """For each outcome, where its log scale and that scale's slopes lie in the vector."""
    at = layout.positions()
    return [np.append(level, slopes) for level, slopes in zip(at.log_scale, at.spread, strict=True)]


def _residuals(rows: list[Rows], likelihood: Likelihood, theta: np.ndarray) -> list[Atoms]:
    """For each outcome, the posterior of the independent errors to which the loss applies."""
    posterior, parts = Posterior(likelihood, theta), likelihood.layout.parts(theta)
    return [innovations(posterior.residuals(h, r), parts, h, r) for h, r in enumerate(rows)]


def scale_scores(
    rows: list[Rows], likelihood: Likelihood, theta: np.ndarray, rounding: float
) -> list[np.ndarray]:
    """For each outcome, its cells' scores in the MAD's equations, (cells, 1 + slopes)."""
    found, places = [], scale_positions(likelihood.layout)
    for cells, atoms, at in zip(rows, _residuals(rows, likelihood, theta), places, strict=True):
        design = np.column_stack([np.ones(len(cells.z)), cells.z])
        found.append(design * mad.scores(atoms, 0.0, design @ theta[at], rounding)[:, None])
    return found


def settle(
    data: TiledPanel, rows: list[Rows], problem: Problem, theta: np.ndarray, max_iter: int
) -> tuple[np.ndarray, bool]:
    """From near a maximum to the point where the scales are the residuals' MAD."""
    objective, places = Objective(data, problem), scale_positions(problem.layout)
    held, theta = np.concatenate(places), theta.copy()
    free = np.ix_(*[np.setdiff1d(np.arange(len(theta)), held)] * 2)
    inverse = np.zeros((len(theta), len(theta)))  # its zeros hold the scales still
    inverse[free] = np.linalg.inv(objective.with_metric(theta)[2][free])

    def update(scales: np.ndarray) -> np.ndarray:
        nonlocal inverse, theta
        theta[held] = scales
        theta, inverse, _ = ascend(objective, theta, inverse, max_iter, 1e-9)
        theta = last_digits(objective, theta, inverse)[0]
        found = zip(rows, _residuals(rows, objective.likelihood, theta), places, strict=True)
        steps = [mad.step(atoms, 0.0, cells.z, theta[at]) for cells, atoms, at in found]
        return np.concatenate(steps)

    converged = mad.fixed_point(update, theta[held])
    return theta, converged


def check_levels(panel: Panel, candidates: Sequence[Candidate]) -> None:
    """Refuse a level of q at which so many values are tied that the MAD is zero."""
    for outcome in filter(robust.is_mostly_tied, panel.outcomes):
        for q in {candidate.q for candidate in candidates}:
            robust.check_beyond_ties(outcome, q)


def _at_mad(task: Task, rows: list[Rows], fit: JointEstimate, has_ties: bool) -> JointEstimate:
    """Move a maximum of the likelihood to the point where the scales are the MAD."""
    theta, converged = settle(task.data, rows, fit.problem, fit.theta, task.options.max_iter)
    log_scales = fit.layout.parts(theta).log_scale
    for name, log_scale in zip(task.panel.outcome_names, log_scales, strict=True):
        if has_ties and not log_scale > _LEAST_LOG_SCALE:
            raise robust.mad_is_zero(name, fit.q)
    solution = replace(fit.solution, theta=theta, converged=converged, rivals=())
    return task.estimate(fit.candidate, solution)


def maximise_by_mad(
    maximise: Maximiser, is_first_stage: bool, task: Task, candidates: Sequence[Candidate]
) -> Maxima:
    """Find the maxima without the gross outliers, and then let the MAD set their scales.

    Huber's loss bounds an outlier's influence on fixed coefficients, so without random effects the
    outliers are put back. It does not keep them from claiming a component, or from inflating the
    variance of the effects.
    """
    if task.options.loss != "huber" or task.options.c == math.inf or task.data.has_intervals:
        raise InputError(
            "scale='mad' sets the corner of Huber's loss for continuous outcomes. It does not "
            "combine with c=inf or outcomes=, and with the quantile loss only in two stages."
        )
    with one_blas_thread():
        whole = robust.with_robust_bases(task.panel)
        task = task.on(robust.without_gross(whole, keeps_tail=not is_first_stage))
        has_ties = any(map(robust.is_mostly_tied, task.panel.outcomes))
        # Only the second stage has a MAD if ties make it zero at q = 0.5, or the first is Gaussian.
        if is_first_stage and (has_ties or task.options.first_c == math.inf):
            return maximise(task.with_options(scale="ml"), candidates)
        estimates = maximise(task, candidates)
        if not whole.n_normal and all(max(candidate.sizes) == 1 for candidate in candidates):
            task = task.on(whole)
        rows = rows_of(task.panel)
        return {
            candidate: fit and _at_mad(task, rows, fit, has_ties)
            for candidate, fit in estimates.items()
        }
