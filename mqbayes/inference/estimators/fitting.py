"""From a panel and options to results, by either estimator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mqbayes.errors import InputError, choice
from mqbayes.estimation.labels import sort_labels
from mqbayes.estimation.objective import Problem
from mqbayes.estimation.options import Cell, Options
from mqbayes.estimation.searching.grid import solve_grid
from mqbayes.estimation.searching.journal import Journal
from mqbayes.estimation.searching.solve import Solution, finish, race_own_starts
from mqbayes.estimation.searching.starts import unit_profiles
from mqbayes.estimation.searching.workers import one_blas_thread, workers
from mqbayes.inference.checks import trouble
from mqbayes.inference.estimators.joint import Joint
from mqbayes.inference.estimators.robust_scale import settle
from mqbayes.inference.estimators.two_stage import Stages, TwoStage
from mqbayes.inference.record import Record
from mqbayes.inference.result import Result
from mqbayes.likelihood.rows import rows_of
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.panel import robust
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import EVERY_TERM
from mqbayes.parameters.priors import Priors

METHODS = ("joint", "two-stage")
Maxima = dict[Cell, Joint | None]  # None where every start failed
_ALL_FAILED = "Every start failed numerically. Look for extreme values in the outcomes."
_NO_MAD = -7.0  # a log scale, in robust SDs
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
        return Joint(Record(task.panel, task.data, cell, task.options, solution), task.n_jobs)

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


def _robustly(task: Task, cells: Sequence[Cell], maximise: Maximiser, is_first: bool) -> Maxima:
    """Find the maxima without the gross cells, and then let the MAD set their scales.

    Huber's loss bounds a cell's pull on fixed coefficients, so without random effects the cells
    come back. It does not keep them from claiming a component, or from inflating the effects'
    variance.
    """
    if task.options.scale == "ml":
        return maximise(task, cells)
    if task.options.loss != "huber" or task.options.c == math.inf or task.data.has_intervals:
        raise InputError(
            "scale='mad' sets the corner of Huber's loss for continuous outcomes. It does not "
            "combine with c=inf or outcomes=, and with the quantile loss only in two stages."
        )
    with one_blas_thread():
        whole = robust.with_robust_bases(task.panel)
        panel = robust.without_gross(whole, keeps_tail=not is_first)
        tied = [outcome for outcome in panel.outcomes if robust.is_mostly_tied(outcome)]
        if tied and is_first:  # at q = 0.5 there is no MAD, so only the second stage has one
            task = replace(task, options=replace(task.options, scale="ml"))
        maxima = maximise(replace(task, panel=panel, data=(data := tile(panel))), cells)
        if task.options.scale == "ml":
            return maxima
        if not panel.n_normal and max(max(cell.sizes) for cell in cells) == 1:
            panel, data = whole, tile(whole)
        rows = rows_of(panel)
        for cell, joint in maxima.items():
            if joint is not None:
                estimate = joint.estimate
                theta, converged = settle(
                    data, rows, estimate.problem, estimate.theta, task.options.max_iter
                )
                for h, log_scale in enumerate(estimate.layout.parts(theta).log_scale):
                    if tied and not log_scale > _NO_MAD:
                        raise robust.mad_is_zero(panel.outcome_names[h], cell.q)
                theta = sort_labels(panel, estimate.layout, theta)
                solution = replace(
                    estimate.record.solution, theta=theta, converged=converged, rivals=()
                )
                maxima[cell] = Joint(Record(panel, data, cell, task.options, solution))
    return maxima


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
    if priors is None and any(
        trouble.vanishing(e.panel, e.layout.parts(e.theta)) for e in estimates
    ):
        return maximise(replace(task, options=replace(task.options, priors=_SCALES_ONLY)), cells)
    return maxima


def results(
    task: Task, cells: Sequence[Cell], method: str, maximise: Maximiser
) -> dict[Cell, Result | None]:
    """Estimate every cell."""
    maximise = partial(_robustly, maximise=maximise, is_first=method != "joint")
    options = task.options
    if (
        options.errors == "jackknife"
        and options.loss == "quantile"
        and (method == "joint" or not task.panel.n_normal)
    ):
        raise InputError(
            "The one-step jackknife needs derivatives, which the quantile loss has only in two "
            "stages with normal effects. Use those, the Huber loss, or bootstrap()."
        )
    if choice("method", method, METHODS) == "joint":
        return {c: Result(joint) if joint else None for c, joint in maximise(task, cells).items()}
    levels = sorted({cell.q for cell in cells})
    firsts = _first_stages(task, sorted({cell._replace(q=0.5) for cell in cells}), maximise)
    stages = {
        cell[1:]: first and Stages(first, options.loss, options.scale, levels, n_jobs=task.n_jobs)
        for cell, first in firsts.items()
    }
    return {c: Result(TwoStage(shared, c.q)) if (shared := stages[c[1:]]) else None for c in cells}
