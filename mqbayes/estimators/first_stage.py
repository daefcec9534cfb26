"""The first stage of the two-stage estimator: a joint fit at q = 0.5, Huber's or Gaussian."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mqbayes.estimators import by_outcome, drift
from mqbayes.estimators.degeneracy import vanishing_scale
from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.joint import Maxima, Maximiser, Task
from mqbayes.exceptions import InputError
from mqbayes.maximisation.optimisers import integration
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import EVERY_TERM, Specification
from mqbayes.parameters.priors import Priors
from mqbayes.tails.tail import Tail

_LARGEST_LOG_SD = 4.0  # |log SD of a unit's effects - the mean of that over units| <= 4
PRIORS_ON_SCALES = replace(Priors.flat(), scale=1.0)


def _specification(
    spec: Specification, tails: Sequence[type[Tail]], candidates: Sequence[Candidate]
) -> Specification:
    """Add the terms that a first stage needs, wherever the user gave none.

    A posterior shrinks toward its prior. So the prior must let covariates change the spread of the
    errors and, for a tail of the effects themselves, the distribution of the effects.
    """
    if spec.spread is None:
        spec = replace(spec, spread=EVERY_TERM)
    if any(tail.is_of_effects for tail in tails):
        if spec.random_spread is None and spec.effects == "normal":
            spec = replace(spec, random_spread=EVERY_TERM)
        has_components = any(
            isinstance(candidate.k, int) and candidate.k > 1 for candidate in candidates
        )
        if spec.membership is None and has_components:
            is_implied = spec.rules.adds_class_means
            spec = replace(spec, membership=EVERY_TERM, membership_is_implied=is_implied)
    return spec.for_tail(tails[0].name, tails[0].is_of_values)


def _needs_squared_loss(task: Task) -> bool:
    """Whether the first stage must be Gaussian, as it must under serial correlation.

    Only the covariances between waves tell persistent errors from lasting levels. A Gaussian fit
    uses nothing else. Huber's also uses the errors' shape, and is biased unless that is its own.
    """
    return task.options.by_outcome or any(outcome.time_step for outcome in task.panel.outcomes)


def _has_diverged(fit: JointEstimate) -> bool:
    """Whether a scale, or the SD of the effects, is on its way to zero for some units."""
    parts = fit.layout.parts(fit.theta)
    if vanishing_scale(fit.panel, parts):
        return True
    if fit.layout.n_random_spread and drift.without_levels(fit):  # Its slopes are arbitrary.
        return True
    return np.abs(np.log(parts.widening(fit.panel))).max() > _LARGEST_LOG_SD


def takes_penalty(fit: JointEstimate) -> bool:
    """Whether its levels' variance competes with serial errors, and is clearly above zero.

    A penalty must not make up levels that the likelihood cannot tell from drift.
    """
    if not (fit.layout.n_serial and fit.layout.n_random_spread):
        return False
    return not fit.options.penalises_variances and not drift.without_levels(fit, se=np.inf)


def _penalised(fit: JointEstimate) -> JointEstimate:
    """Move a maximum of the likelihood to that with a penalty on small variances."""
    options = replace(fit.options, penalises_variances=True)
    task, solution = Task(fit.panel, fit.data, options, fit.n_jobs, fit.progress), fit.solution
    if options.by_outcome:
        return by_outcome.joined(task, list(map(_penalised, by_outcome.split(fit))))
    if fit.converged:
        problem = options.problem(fit.panel, fit.data, fit.candidate)
        problem = replace(problem, quadrature=solution.quadrature)
        with one_blas_thread():
            theta, _, converged = integration.maximise(
                fit.data, problem, fit.theta, options.max_iter
            )
        solution = replace(solution, theta=theta, converged=converged)
    return task.estimate(fit.candidate, solution)


def first_stages(
    task: Task, tails: Sequence[type[Tail]], candidates: Sequence[Candidate], maximise: Maximiser
) -> Maxima:
    """The first stage that some tails share, for each K and each number of states."""
    priors = task.options.priors
    if priors is not None and priors.terms:
        raise InputError(
            "Priors on named terms do not combine with method='two-stage': they would reach the "
            "first stage only, and not the coefficients at q. Fit without them, and give them to "
            "the result's sample(priors=)."
        )
    candidates = sorted({candidate._replace(q=0.5) for candidate in candidates})
    task = task.with_options(loss="huber")
    if _needs_squared_loss(task):
        task = task.with_options(first_c=math.inf)
    if task.options.by_outcome:
        maximise = partial(by_outcome.maximise_each, maximise)
    spec = _specification(task.panel.spec, tails, candidates)
    has_added_terms = spec != task.panel.spec
    if has_added_terms:
        with one_blas_thread():
            task = task.on(build_panel(spec, task.panel.data))
    estimates = maximise(task, candidates)
    if priors is not None:
        return estimates
    # The user did not ask for the added terms, so a rare level among them must not spoil the fit.
    if has_added_terms and any(_has_diverged(fit) for fit in estimates.values() if fit):
        estimates = maximise(task.with_options(priors=PRIORS_ON_SCALES), candidates)
    needs_levels = spec.rules.penalises_variances and any(tail.is_of_effects for tail in tails)
    if needs_levels and all(takes_penalty(fit) for fit in estimates.values() if fit):
        return {candidate: fit and _penalised(fit) for candidate, fit in estimates.items()}
    return estimates
