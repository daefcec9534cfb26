"""From a panel and options to estimates, by either estimator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import pandas as pd

from mqbayes.estimators import by_outcome, robust_scale
from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.first_stage import first_stages
from mqbayes.estimators.joint import Maximiser, Task
from mqbayes.estimators.two_stage import SecondStages, TwoStageEstimate
from mqbayes.exceptions import InputError, choice, listing
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.options import SATTERTHWAITE, Candidate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import Specification
from mqbayes.rules import TODAY
from mqbayes.tails.kinds import TAILS
from mqbayes.tails.tail import Tail

METHODS = ("joint", "two-stage", by_outcome.METHOD)
Estimates = dict[Candidate, Estimate | None]  # The value is None where every start failed.


def checked_tails(tail: object, method: str | None) -> tuple[list[str], str]:
    """The names of the tails as a list, and the method that they imply."""
    given = list(tail) if isinstance(tail, list | tuple) else [tail]
    names = list(dict.fromkeys(choice("tail", name, list(TAILS)) for name in given))
    if not names:
        raise InputError(f"tail is empty. Choose from {listing(TAILS)}.")
    can_be_joint = all(TAILS[name].is_given_effects for name in names)
    if method is None:
        return names, "joint" if can_be_joint else "two-stage"
    if choice("method", method, METHODS) == "joint" and not can_be_joint:
        raise InputError("The joint estimator has only the occasion's tail. Leave method out.")
    return names, method


def _check_tail(task: Task, candidates: Sequence[Candidate], method: str, tail: type[Tail]) -> None:
    """Refuse a tail that the model does not have, or errors that cannot be computed for it."""
    most_classes = max(math.prod(candidate.sizes) for candidate in candidates)
    if reason := tail.why_undefined(task.panel, most_classes):
        raise InputError(reason)
    is_off_centre = any(candidate.q != 0.5 for candidate in candidates)
    if task.panel.spec.serial and method == "joint" and is_off_centre:
        raise InputError(
            "The joint estimator takes serial=True only at q = 0.5, since at other levels it "
            "would change what the coefficients mean. Use method='two-stage'."
        )
    if task.panel.spec.serial and method == "joint" and task.options.scale == "mad":
        raise InputError(
            "The joint estimator does not combine serial=True with scale='mad', because the "
            "correlation would make up for the scale. Use method='two-stage'."
        )
    if task.options.errors == SATTERTHWAITE and method == "joint" and is_off_centre:
        raise InputError(
            "The joint estimator takes errors='satterthwaite' only at q = 0.5. Use "
            "method='two-stage', or errors='jackknife'."
        )
    if not task.options.is_jackknife or task.options.loss == "huber":
        return
    if method == "joint" or not tail.has_density(task.panel):
        raise InputError(
            "The one-step jackknife needs derivatives, which the quantile loss has only in two "
            "stages with normal effects, and in the tails 'population' and 'next'. Use those, the "
            "Huber loss, or bootstrap()."
        )


def _sharing_a_first_stage(panel: Panel, tails: Sequence[type[Tail]]) -> list[list[type[Tail]]]:
    """Group the tails by their first stage.

    They all share one, unless they take the weights for dropout in different forms.
    """
    groups: dict[tuple[bool, bool], list[type[Tail]]] = {}
    for tail in tails:
        spec = panel.spec.for_tail(tail.name, tail.is_of_values)
        groups.setdefault((spec.dropout_is_off, spec.dropout_by_row), []).append(tail)
    return list(groups.values())


def _in_two_stages(
    task: Task, candidates: Sequence[Candidate], tails: Sequence[type[Tail]], maximise: Maximiser
) -> dict[str, Estimates]:
    """Fit the first stages that some tails share, and solve every second stage on each."""
    levels = sorted({candidate.q for candidate in candidates})
    found: dict[str, Estimates] = {tail.name: dict.fromkeys(candidates) for tail in tails}
    for candidate, first in first_stages(task, tails, candidates, maximise).items():
        if first is None:
            continue
        stages = SecondStages(first, tails, levels, task.options.loss, task.options.scale)
        for name, q in product(stages.tails, levels):
            if candidate._replace(q=q) in found[name]:
                found[name][candidate._replace(q=q)] = TwoStageEstimate(stages, name, q)
    return found


def estimate(
    task: Task,
    candidates: Sequence[Candidate],
    method: str,
    names: Sequence[str],
    maximise: Maximiser,
) -> dict[str, Estimates]:
    """Estimate every model of a grid, for each of the tails that are named."""
    tails = [TAILS[name] for name in names]
    for tail in tails:
        _check_tail(task, candidates, method, tail)
    if method == by_outcome.METHOD:
        task = task.with_options(by_outcome=True)
        by_outcome.check(task, candidates, any(tail.uses_history for tail in tails))
    if task.options.scale == "mad":
        robust_scale.check_levels(task.panel, candidates)
        maximise = partial(robust_scale.maximise_by_mad, maximise, method != "joint")
    if method == "joint":
        return {names[0]: dict(maximise(task, candidates))}
    found: dict[str, Estimates] = {}
    for group in _sharing_a_first_stage(task.panel, tails):
        found |= _in_two_stages(task, candidates, group, maximise)
    return {name: found[name] for name in names}


def task_of(fit: Estimate, spec: Specification, data: pd.DataFrame, n_jobs: int | None) -> Task:
    """The task that gave an estimate, for another panel and under today's rules."""
    options = fit.options
    if isinstance(fit, TwoStageEstimate):
        options = replace(options, loss=fit.stages.loss, scale=fit.stages.scale)
    with one_blas_thread():
        panel = build_panel(replace(spec, rules=TODAY), data)
        return Task(panel, tile(panel), options, n_jobs, False)
