"""From a panel and options to results, by either estimator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mqbayes.errors import InputError, choice, listing
from mqbayes.estimation.climbing.integration import integrate
from mqbayes.estimation.labels import sort_labels
from mqbayes.estimation.objective import Problem
from mqbayes.estimation.options import Cell, Options
from mqbayes.estimation.searching.grid import solve_grid
from mqbayes.estimation.searching.journal import Journal
from mqbayes.estimation.searching.race import race
from mqbayes.estimation.searching.solve import Ending, Solution, finish, race_own_starts
from mqbayes.estimation.searching.starts import unit_profiles
from mqbayes.estimation.searching.workers import Workers, one_blas_thread, workers
from mqbayes.inference.checks import trouble
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.estimators.joint import Joint
from mqbayes.inference.estimators.robust_scale import settle
from mqbayes.inference.estimators.two_stage import Question, Stages, TwoStage, has_sandwich
from mqbayes.inference.record import Record
from mqbayes.inference.result import Result
from mqbayes.likelihood.rows import rows_of
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.panel import robust
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import EVERY_TERM, Specification
from mqbayes.parameters.priors import Priors
from mqbayes.tails.kinds import TAILS

METHODS = ("joint", "two-stage")
Maxima = dict[Cell, Joint | None]  # None where every start failed
Results = dict[Cell, Result | None]
_FAR = 4.0  # a log SD, from the mean of all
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


def from_point(theta: np.ndarray, task: Task, cells: Sequence[Cell]) -> Maxima:
    """Maximise one cell from a point near its maximum."""
    [cell], max_iter = cells, task.options.max_iter
    problem = task.options.problem(task.panel, task.data, cell)
    with one_blas_thread():
        if problem.layout.n_normal:
            found = integrate(task.data, problem, theta, max_iter)
            ending = Ending("estimate", found.trace[-1], len(found.trace) - 1, "converged")
            solution = Solution(*found[:3], [ending], (), *found[3:])
            return _maxima(task, {cell: solution})
        runs = race(Workers(task.data), problem, [("estimate", theta)], max_iter)
        return _maxima(task, {cell: finish(problem, runs, max_iter, task.data)})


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


def problem_of(task: Task, cell: Cell) -> tuple[Problem, np.ndarray]:
    """A cell's problem. Normal effects are fitted, for their quadrature and the point it suits."""
    if task.panel.n_normal and (joint := alone(task, [cell])[cell]):
        return joint.estimate.problem, joint.estimate.theta
    return task.options.problem(task.panel, task.data, cell), np.zeros(0)


def _with_defaults(
    spec: Specification, tails: Sequence[str], cells: Sequence[Cell]
) -> Specification:
    """What the user left out, and a first stage needs.

    A posterior shrinks toward its prior. So the prior must let covariates change the spread of the
    errors and, for the unit's tail, the distribution of the effects.
    """
    defaults: dict[str, Any] = {"spread": EVERY_TERM}
    if "unit" in tails and spec.effects == "normal":
        defaults["random_spread"] = EVERY_TERM
    if "unit" in tails and any(isinstance(cell.k, int) and cell.k > 1 for cell in cells):
        defaults["membership"] = EVERY_TERM
    if spec.dropout:
        spec = replace(spec, dropout_by_row=TAILS[tails[0]].is_of_values)
    return replace(
        spec, **{name: value for name, value in defaults.items() if getattr(spec, name) is None}
    )


def _has_run_off(fit: Estimate) -> bool:
    """Whether a scale, or the SD of the effects, is on its way to zero for some units."""
    parts = fit.layout.parts(fit.theta)
    log_sds = np.log(parts.widening(fit.panel))
    return bool(trouble.vanishing(fit.panel, parts)) or np.abs(log_sds).max() > _FAR


def _first_stages(
    task: Task, tails: Sequence[str], cells: Sequence[Cell], maximise: Maximiser
) -> Maxima:
    priors, spec = task.options.priors, _with_defaults(task.panel.spec, tails, cells)
    if priors is not None and priors.terms:
        raise InputError(
            "Priors on named terms do not combine with method='two-stage': they would reach the "
            "first stage only, and not the coefficients at q. Use method='joint'."
        )
    task = replace(task, options=replace(task.options, loss="huber"))
    if spec == task.panel.spec:
        return maximise(task, cells)
    with one_blas_thread():
        panel = build_panel(spec, task.panel.data)
        task = replace(task, panel=panel, data=tile(panel))
    maxima = maximise(task, cells)
    # The user did not ask for these terms, so a rare factor level among them must not spoil the
    # fit.
    if priors is None and any(_has_run_off(joint.estimate) for joint in maxima.values() if joint):
        return maximise(replace(task, options=replace(task.options, priors=_SCALES_ONLY)), cells)
    return maxima


def checked_tails(tail: Any, method: str | None) -> tuple[list[str], str]:
    """The tails as a list, and the method that they imply."""
    given = list(tail) if isinstance(tail, list | tuple) else [tail]
    tails = list(dict.fromkeys(choice("tail", name, list(TAILS)) for name in given))
    if not tails:
        raise InputError(f"tail is empty. Choose from {listing(TAILS)}.")
    if method is None:
        return tails, "joint" if tails == ["occasion"] else "two-stage"
    if choice("method", method, METHODS) == "joint" and tails != ["occasion"]:
        raise InputError("The joint estimator has only the occasion's tail. Leave method out.")
    return tails, method


def _check(task: Task, cells: Sequence[Cell], method: str, tail: str) -> None:
    panel, options = task.panel, task.options
    if tail == "next" and panel.spec.time is None:
        raise InputError(
            "tail='next' needs time= in the model: the column that orders a unit's rows."
        )
    if tail == "unit" and not panel.n_normal and max(max(cell.sizes) for cell in cells) == 1:
        raise InputError(trouble.NO_LEVELS)
    is_smooth = options.loss == "huber" or (
        method != "joint" and has_sandwich(Question(tail, options.loss, options.scale), panel)
    )
    if options.errors == "jackknife" and not is_smooth:
        raise InputError(
            "The one-step jackknife needs derivatives, which the quantile loss has only in two "
            "stages with normal effects, and in the tails 'population' and 'next'. Use those, the "
            "Huber loss, or bootstrap()."
        )


def results(
    task: Task, cells: Sequence[Cell], method: str, tails: Sequence[str], maximise: Maximiser
) -> dict[str, Results]:
    """Estimate every cell, for each tail."""
    for tail in tails:
        _check(task, cells, method, tail)
    for outcome in filter(
        robust.is_mostly_tied, task.panel.outcomes * (task.options.scale == "mad")
    ):
        for q in {cell.q for cell in cells}:
            robust.check_beyond_ties(outcome, q)
    maximise = partial(_robustly, maximise=maximise, is_first=method != "joint")
    if method == "joint":
        return {
            "occasion": {
                c: Result(joint) if joint else None for c, joint in maximise(task, cells).items()
            }
        }
    middles = sorted({cell._replace(q=0.5) for cell in cells})
    found: dict[str, Results] = {}
    # Under dropout, the tails of values keep the units that left, and so have their own first
    # stage.
    by_row = [tail for tail in tails if task.panel.spec.dropout and TAILS[tail].is_of_values]
    for group in filter(None, ([tail for tail in tails if tail not in by_row], by_row)):
        firsts = _first_stages(task, group, middles, maximise)
        found |= {tail: _of_tail(task, cells, firsts, tail) for tail in group}
    return {tail: found[tail] for tail in tails}


def _of_tail(task: Task, cells: Sequence[Cell], firsts: Maxima, tail: str) -> Results:
    question = Question(tail, task.options.loss, task.options.scale)
    levels = sorted({cell.q for cell in cells})
    stages = {
        c: Stages(first, question, levels, task.n_jobs) if first else None
        for c, first in firsts.items()
    }
    shared = {cell: stages[cell._replace(q=0.5)] for cell in cells}
    return {cell: Result(TwoStage(its, cell.q)) if its else None for cell, its in shared.items()}


def task_of(result: Result, panel: Panel, n_jobs: int | None) -> Task:
    """What gave a result, for another panel."""
    options = result.estimate.record.options
    if isinstance(estimator := result.estimator, TwoStage):
        options = replace(
            options, loss=estimator.stages.question.loss, scale=estimator.stages.question.scale
        )
    return Task(panel, tile(panel), options, n_jobs, False)
