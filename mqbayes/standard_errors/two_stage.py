"""The errors of a two-stage estimate, as each cluster's influence on it."""

from collections.abc import Sequence

import numpy as np

from mqbayes.estimators.two_stage import SecondStages, TwoStageEstimate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.memo import remembered
from mqbayes.standard_errors import joint
from mqbayes.standard_errors.formulas import stacking
from mqbayes.tails.tail import Tail

Influences = dict[tuple[str, float], np.ndarray]  # by tail and q


def _stack(stages: SecondStages, tails: Sequence[Tail]) -> stacking.Stack:
    """The second stages' equations at their solutions."""
    first = stages.first
    n_cells = min(len(outcome.y) for outcome in first.panel.outcomes)
    levels: list[list[stacking.Level]] = []
    for tail in tails:
        for at, terms in zip(tail.places, tail.terms, strict=True):
            levels.append([])
            for q in stages.losses:
                loss = terms.loss_for(stages.losses[q])
                theta = stages.solutions[tail.name, q].theta[at]
                smooth = stacking.differentiable(loss, n_cells, stages.is_robust)
                levels[-1].append(stacking.Level(theta, loss, smooth))
    return stacking.Stack(
        problem=first.problem,
        tails=tails,
        is_robust=stages.is_robust,
        levels=levels,
        sampling=first.panel.sampling,
        is_jackknife=first.options.errors == "jackknife",
        settles_corners=first.panel.spec.edition > 5,
    )


def _of_group(stages: SecondStages, tails: Sequence[Tail]) -> Influences:
    """For tails whose derivatives come from the same passes over the data."""
    on_first = None
    if tails[0].uses_first_stage and (on_first := joint.influence(stages.first)) is None:
        return {}
    posterior = stages.posterior()
    tails = [tail for tail in tails if tail.has_error_shapes(posterior)]
    if not tails:
        return {}
    stack = _stack(stages, tails)
    by_regression = iter(stacking.influences(stack, posterior, on_first, stages.first.n_jobs))
    found = {}
    for tail in tails:
        of_tail = [next(by_regression) for _ in tail.terms]
        for q in stages.losses:
            blocks = [by_level.pop(0) for by_level in of_tail]  # so that none is held twice
            regular = [block for block in blocks if block is not None]
            if len(regular) == len(blocks):
                found[tail.name, q] = np.hstack(regular)
    return found


@remembered
def second_stage_influences(stages: SecondStages) -> Influences:
    """Each cluster's influence on every second stage whose equations are not singular."""
    groups: dict[tuple[bool, bool], list[Tail]] = {}
    for tail in stages.tails.values():
        if stages.loss == "huber" or tail.has_density(stages.first.panel):
            groups.setdefault((tail.uses_first_stage, tail.uses_history), []).append(tail)
    found: Influences = {}
    with one_blas_thread():
        for group in groups.values():
            found |= _of_group(stages, group)
    return found


def influence(fit: TwoStageEstimate) -> np.ndarray | None:
    """Each cluster's influence on both stages, (clusters, parameters); None if it is singular."""
    on_second = second_stage_influences(fit.stages).get((fit.tail.name, fit.q))
    if on_second is None:
        return None
    on_first = joint.influence(fit.first)
    if on_first is None:  # the tail does without it, and `Result` gives its parts no errors
        on_first = np.zeros((len(on_second), fit.n_params))
    return np.hstack([on_first, on_second])
