"""The errors of a two-stage estimate, as each cluster's influence on it."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mqbayes.estimators import by_outcome
from mqbayes.estimators.two_stage import SecondStages, TwoStageEstimate
from mqbayes.maximisation.options import SATTERTHWAITE
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.memo import remembered
from mqbayes.standard_errors import joint
from mqbayes.standard_errors.formulas import stacking
from mqbayes.tails.record import Key
from mqbayes.tails.tail import Tail

Influences = dict[tuple[str, float], np.ndarray]  # The key is the tail and q.


def _stack(stages: SecondStages, tails: Sequence[Tail]) -> stacking.Stack:
    """The second stages' equations at their solutions."""
    first = stages.first
    n_cells = min(len(outcome.y) for outcome in first.panel.outcomes)
    levels: dict[Key, dict[float, stacking.Level]] = {}
    for tail, q in product(tails, stages.losses):
        theta = np.append(first.theta, stages.solutions[tail.name, q].theta)
        for record in tail.records.values():
            loss = record.loss_for(stages.losses[q])
            smooth = stacking.differentiable(loss, n_cells, stages.is_robust)
            level = stacking.Level(theta[record.places], loss, smooth)
            levels.setdefault(record.key, {})[q] = level
    return stacking.Stack(
        problem=first.problem,
        tails=tails,
        is_robust=stages.is_robust,
        levels=levels,
        sampling=first.panel.sampling,
        is_jackknife=first.options.is_jackknife,
        smooths_curvature=first.options.errors == SATTERTHWAITE,
        settles_corners=first.panel.spec.rules.settles_corners,
        n_jobs=first.later_jobs,
        progress=first.progress,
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
    blocks = stacking.influences(_stack(stages, tails), posterior, on_first)
    found = {}
    for tail, q in product(tails, stages.losses):
        keys = [(record.key, q) for record in tail.records.values()]
        if all(key in blocks for key in keys):
            found[tail.name, q] = np.hstack([blocks.pop(key) for key in keys])
    return found


def _by_outcome(stages: SecondStages) -> Influences:
    """Each outcome has equations of its own, and the clusters' rows join their influences."""
    start, n_rows = len(stages.first.theta), stages.first.panel.sampling.n_clusters
    found = {key: np.empty((n_rows, len(one.theta))) for key, one in stages.solutions.items()}
    for h, first in enumerate(by_outcome.split(stages.first)):
        kinds = [type(tail) for tail in stages.tails.values()]
        own = SecondStages(first, kinds, list(stages.losses), stages.loss, stages.scale)
        own.tilts = {0: stages.tilts[h]} if h in stages.tilts else {}
        columns = {
            name: np.concatenate(
                [tail.records[h, role].places for _, role in own.tails[name].records]
            )
            - start
            for name, tail in stages.tails.items()
        }
        for (name, q), solution in stages.solutions.items():
            own.solutions[name, q] = solution._replace(theta=solution.theta[columns[name]])
        influences = second_stage_influences(own)
        found = {key: rows for key, rows in found.items() if key in influences}
        for (name, q), rows in found.items():
            rows[:, columns[name]] = influences[name, q]
    return found


@remembered
def second_stage_influences(stages: SecondStages) -> Influences:
    """Each cluster's influence on every second stage whose equations are not singular."""
    stages.solve()
    if stages.first.options.by_outcome:
        return _by_outcome(stages)
    groups: dict[tuple[bool, ...], list[Tail]] = {}
    for tail in stages.tails.values():
        if stages.loss == "huber" or tail.has_density(stages.first.panel):
            needs = tail.uses_first_stage, any(tail.uses_pass), tail.uses_history
            groups.setdefault(needs, []).append(tail)
    found: Influences = {}
    with one_blas_thread():
        for group in groups.values():
            found |= _of_group(stages, group)
    return found


def influence(fit: TwoStageEstimate) -> np.ndarray | None:
    """Each cluster's influence on the second stage; None if its equations are singular."""
    return second_stage_influences(fit.stages).get((fit.tail.name, fit.q))


@remembered
def root(fit: TwoStageEstimate) -> np.ndarray | None:
    """The second stage's columns of a square root of the covariance; None if that is singular.

    Its rows are those of the first stage's `joint.root`.
    """
    return influence(fit)
