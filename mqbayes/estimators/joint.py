"""The joint estimator: a maximum of the working likelihood at each point of a grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mqbayes.estimators.estimate import JointEstimate
from mqbayes.exceptions import InputError
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.labels import sort_labels
from mqbayes.maximisation.optimisers.integration import integrate
from mqbayes.maximisation.options import Candidate, Options
from mqbayes.maximisation.searching.checkpoints import Checkpoints
from mqbayes.maximisation.searching.grid import Raced, solve_grid
from mqbayes.maximisation.searching.race import race
from mqbayes.maximisation.searching.solve import Ending, Solution, finish, race_own_starts
from mqbayes.maximisation.searching.starts import unit_profiles
from mqbayes.maximisation.searching.workers import Workers, one_blas_thread, workers
from mqbayes.panel.arrays import Panel

Maxima = dict[Candidate, JointEstimate | None]  # The value is None where every start failed.


@dataclass(frozen=True)
class Task:
    """A panel, and how to maximise its likelihood."""

    panel: Panel
    data: TiledPanel
    options: Options
    n_jobs: int | None
    progress: bool | None
    checkpoint: Path | None = None

    def on(self, panel: Panel) -> "Task":
        """The same task for another panel."""
        with one_blas_thread():
            return replace(self, panel=panel, data=tile(panel))

    def with_options(self, **changes: object) -> "Task":
        """The same task with some of its options changed."""
        return replace(self, options=replace(self.options, **changes))  # type: ignore[arg-type]

    def estimate(self, candidate: Candidate, solution: Solution) -> JointEstimate:
        """Label a solution, with its components and states in ascending order."""
        theta = sort_labels(
            self.panel, self.data.layout(candidate.k, candidate.states), solution.theta
        )
        solution = replace(solution, theta=theta)
        fit = JointEstimate(self.panel, self.data, candidate, self.options, solution, self.n_jobs)
        fit.progress = self.progress
        return fit


Maximiser = Callable[[Task, Sequence[Candidate]], Maxima]


def _labelled(task: Task, solutions: dict[Candidate, Solution | None]) -> Maxima:
    if not any(solutions.values()):
        raise InputError("Every start failed numerically. Look for extreme values in the outcomes.")
    return {
        candidate: task.estimate(candidate, one) if one else None
        for candidate, one in solutions.items()
    }


def maximise_one(task: Task, candidates: Sequence[Candidate]) -> Maxima:
    """Maximise a single model, running its starts in parallel."""
    [candidate] = candidates
    problem = task.options.problem(task.panel, task.data, candidate)
    with workers(task.data, task.n_jobs, task.progress) as pool:
        runs = race_own_starts(problem, task.options, unit_profiles(task.data), False, pool)
        return _labelled(task, {candidate: finish(problem, runs, task.options.max_iter, task.data)})


def maximise_grid(
    task: Task, candidates: Sequence[Candidate], raced: Raced | None = None
) -> Maxima:
    """Maximise a grid of models. Each also starts from its neighbours' solutions.

    `raced` keeps each model's own starts, for a later grid of the same task that extends this one.
    """
    largest = max(candidates, key=lambda candidate: math.prod(candidate.sizes))
    task.options.problem(task.panel, task.data, largest)  # refused, if at all, before any work
    problems = {
        candidate: task.options.problem(task.panel, task.data, candidate)
        for candidate in candidates
    }
    checkpoints = Checkpoints(
        task.checkpoint, task.data, (task.panel.spec, task.options, candidates)
    )
    with workers(task.data, task.n_jobs, task.progress) as pool:
        return _labelled(task, solve_grid(pool, problems, task.options, checkpoints, raced))


def maximise_from(theta: np.ndarray, task: Task, candidates: Sequence[Candidate]) -> Maxima:
    """Maximise a single model from a point near its maximum."""
    [candidate] = candidates
    max_iter = task.options.max_iter
    problem = task.options.problem(task.panel, task.data, candidate)
    with one_blas_thread():
        if problem.layout.n_normal:
            theta, trace, converged, nodes, error = integrate(task.data, problem, theta, max_iter)
            ending = Ending("estimate", trace[-1], len(trace) - 1, "converged")
            solution = Solution(theta, trace, converged, [ending], (), nodes, error)
            return _labelled(task, {candidate: solution})
        runs = race(problem, [("estimate", theta)], max_iter, Workers(task.data))
        return _labelled(task, {candidate: finish(problem, runs, max_iter, task.data)})
