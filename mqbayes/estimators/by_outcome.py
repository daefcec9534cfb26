"""A first stage for each outcome, whose cost is linear in their number.

Together they are one Gaussian model in which different outcomes' random effects are independent.
So they are held as one estimate, and only its maximum and its errors are found by outcome. The
errors still join the outcomes, because each cluster has one row of influence on them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.joint import Maxima, Maximiser, Task
from mqbayes.exceptions import InputError
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.optimisers.integration import adapted
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.solve import Ending, Solution
from mqbayes.panel.arrays import Panel
from mqbayes.panel.memo import remember, remembered
from mqbayes.panel.schedule.planned_rows import absent_cells
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.parameters.layout import Layout

METHOD = "by-outcome"


def check(task: Task, candidates: Sequence[Candidate], uses_history: bool) -> None:
    """Refuse a model whose outcomes cannot be taken one at a time."""
    is_continuous = all(outcome.kind is None for outcome in task.panel.outcomes)
    is_one_normal = task.panel.n_normal and all(candidate.k == 1 for candidate in candidates)
    if not is_one_normal or not is_continuous or uses_history or task.options.scale == "mad":
        raise InputError(
            f"method={METHOD!r} needs continuous outcomes, effects='normal', k=1 and scale='ml', "
            "and does not give tail='next'. Use method='two-stage'."
        )


@remembered
def _panel_of(panel: Panel, h: int) -> Panel:
    """With one outcome, and the schedule of them all."""
    alone = replace(panel, outcomes=panel.outcomes[h : h + 1])
    if panel.spec.fill:
        remember(schedule_of, alone, schedule_of(panel))
        remember(absent_cells, alone, absent_cells(panel)[h : h + 1])
    return alone


def positions(layout: Layout, h: int) -> np.ndarray:
    """Where the parameters of outcome h's own first stage lie in the vector of them all."""
    at, effects = layout.positions(), slice(h * layout.n_random, (h + 1) * layout.n_random)
    root = at.root[effects, effects][np.tri(layout.n_random, dtype=bool)]
    coefficients = np.arange(*layout.outcome_at[h : h + 2])
    blocks = [at.log_scale[h]], at.spread[h], root, at.random_spread[h], at.serial[h]
    return np.concatenate([coefficients, *blocks]).astype(int)


def _solution(
    task: Task, candidate: Candidate, theta: np.ndarray, value: float, converged: bool
) -> Solution:
    problem = adapted(task.data, task.options.problem(task.panel, task.data, candidate), theta)
    ending = Ending("by outcome", value, 0, "converged" if converged else "iteration limit")
    return Solution(theta, [value], converged, [ending], (), problem.quadrature)


@remembered
def split(fit: JointEstimate) -> list[JointEstimate]:
    """Each outcome's own first stage."""
    options, found = replace(fit.options, by_outcome=False), []
    for h in range(len(fit.panel.outcomes)):
        panel, theta = _panel_of(fit.panel, h), fit.theta[positions(fit.layout, h)]
        task = Task(panel, tile(panel), options, fit.n_jobs, False)
        solution = _solution(task, fit.candidate, theta, np.nan, fit.converged)
        found.append(task.estimate(fit.candidate, solution))
    return found


def joined(task: Task, each: Sequence[JointEstimate]) -> JointEstimate:
    """The inverse of `split`."""
    layout, candidate = task.data.layout(1), each[0].candidate
    theta = np.zeros(layout.size)
    for h, fit in enumerate(each):
        theta[positions(layout, h)] = fit.theta
    value = sum(fit.solution.trace[-1] for fit in each)
    solution = _solution(task, candidate, theta, value, all(fit.converged for fit in each))
    remember(split, fit := task.estimate(candidate, solution), list(each))
    return fit


def maximise_each(maximise: Maximiser, task: Task, candidates: Sequence[Candidate]) -> Maxima:
    """Maximise one model for each outcome."""
    [candidate], each = candidates, []
    for h in range(len(task.panel.outcomes)):
        alone = task.with_options(by_outcome=False).on(_panel_of(task.panel, h))
        each.append(maximise(alone, candidates)[candidate])
    fits = list(filter(None, each))
    return {candidate: joined(task, fits) if len(fits) == len(each) else None}


def influence(
    fit: JointEstimate, of_one: Callable[[JointEstimate], np.ndarray | None]
) -> np.ndarray | None:
    """The clusters' influence on all the parameters, from that on each outcome's."""
    rows = np.zeros((fit.panel.sampling.n_clusters, fit.n_params))
    for h, own in enumerate(split(fit)):
        if (found := of_one(own)) is None:
            return None
        rows[:, positions(fit.layout, h)] = found
    return rows
