"""From a panel and options to results, by either estimator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mqbayes.errors import InputError, choice
from mqbayes.estimation.grid import solve_grid
from mqbayes.estimation.journal import Journal
from mqbayes.estimation.labels import sort_labels
from mqbayes.estimation.objective import Problem
from mqbayes.estimation.options import Cell, Options
from mqbayes.estimation.solve import Solution, finish, race_own_starts
from mqbayes.estimation.starts import unit_profiles
from mqbayes.estimation.workers import one_blas_thread, workers
from mqbayes.inference import trouble
from mqbayes.inference.joint import Joint
from mqbayes.inference.record import Record
from mqbayes.inference.result import Result
from mqbayes.inference.two_stage import Stages, TwoStage
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.likelihood.tiling import tile
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import EVERY_TERM
from mqbayes.parameters.priors import Priors

METHODS = ("joint", "two-stage")
Maxima = dict[Cell, Joint | None]  # None where every start failed
_ALL_FAILED = "Every start failed numerically. Look for extreme values in the outcomes."
_SCALES_ONLY = replace(Priors.flat(), scale=1.0)


@dataclass(frozen=True)
class Task:
    """A panel, and how to maximise its likelihood."""

    panel: Panel
    data: TiledPanel
    options: Options
    n_jobs: int | None
    progress: bool | None
    checkpoint: Path | None = None


Maximiser = Callable[[Task, Sequence[Cell]], Maxima]


def _maxima(task: Task, solutions: dict[Cell, Solution | None]) -> Maxima:
    def maximum(cell: Cell, solution: Solution) -> Joint:
        theta = sort_labels(task.panel, task.data.layout(cell.k, cell.states), solution.theta)
        solution = replace(solution, theta=theta)
        return Joint(Record(task.panel, task.data, cell, task.options, solution))

    if not any(solutions.values()):
        raise InputError(_ALL_FAILED)
    return {cell: maximum(cell, found) if found else None for cell, found in solutions.items()}


def alone(task: Task, cells: Sequence[Cell]) -> Maxima:
    """Maximise one cell, with its starts in parallel."""
    [cell], options = cells, task.options
    problem = options.problem(task.panel, task.data, cell)
    with workers(task.data, task.n_jobs, task.progress) as pool:
        runs = race_own_starts(pool, problem, options, unit_profiles(task.data))
        return _maxima(task, {cell: finish(problem, runs, options.max_iter, task.data)})


def together(task: Task, cells: Sequence[Cell]) -> Maxima:
    """Maximise a grid of cells, which lend each other starts."""
    largest = max(cells, key=lambda cell: math.prod(cell.sizes))
    task.options.problem(task.panel, task.data, largest)  # refused, if at all, before any work
    problems = {cell: task.options.problem(task.panel, task.data, cell) for cell in cells}
    journal = Journal(task.checkpoint, task.data, (task.panel.spec, task.options, cells))
    with workers(task.data, task.n_jobs, task.progress) as pool:
        return _maxima(task, solve_grid(pool, problems, task.options, journal))


def problem_of(task: Task, cell: Cell) -> Problem:
    """A cell's problem, complete with the quadrature that a fit of normal effects settles on."""
    if task.panel.n_normal and (joint := alone(task, [cell])[cell]):
        return joint.estimate.problem
    return task.options.problem(task.panel, task.data, cell)


def _first_stages(task: Task, cells: Sequence[Cell], maximise: Maximiser) -> Maxima:
    priors, spec = task.options.priors, task.panel.spec
    if priors is not None and priors.terms:
        raise InputError(
            "Priors on named terms do not combine with method='two-stage': they would reach the "
            "first stage only, and not the coefficients at q. Use method='joint'."
        )
    task = replace(task, options=replace(task.options, loss="huber"))
    if spec.spread is not None:
        return maximise(task, cells)
    with one_blas_thread():
        panel = build_panel(replace(spec, spread=EVERY_TERM), task.panel.data)
        task = replace(task, panel=panel, data=tile(panel))
    maxima = maximise(task, cells)
    # The user did not ask for this spread, so a rare factor level in it must not spoil the fit.
    estimates = [joint.estimate for joint in maxima.values() if joint]
    if priors is None and any(trouble.vanishing(panel, e.layout.parts(e.theta)) for e in estimates):
        return maximise(replace(task, options=replace(task.options, priors=_SCALES_ONLY)), cells)
    return maxima


def results(
    task: Task, cells: Sequence[Cell], method: str, maximise: Maximiser
) -> dict[Cell, Result | None]:
    """Estimate every cell."""
    if choice("method", method, METHODS) == "joint":
        return {c: Result(joint) if joint else None for c, joint in maximise(task, cells).items()}
    levels = sorted({cell.q for cell in cells})
    firsts = _first_stages(task, sorted({cell._replace(q=0.5) for cell in cells}), maximise)
    stages = {
        cell[1:]: first and Stages(first, task.options.loss, levels, n_jobs=task.n_jobs)
        for cell, first in firsts.items()
    }
    return {c: Result(TwoStage(own, c.q)) if (own := stages[c[1:]]) else None for c in cells}
