"""Many starts, raced: all take a few steps, and only those still in reach of the lead go on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.cholesky import invert
from mqbayes.maximisation.optimisers.em import collapsed, run_em
from mqbayes.maximisation.optimisers.integration import adapted, first_rule, improved, is_exact
from mqbayes.maximisation.optimisers.quasi_newton import ascend
from mqbayes.maximisation.searching.starts import Start
from mqbayes.maximisation.searching.workers import Workers

ROUNDING = 0.25  # of the quantile loss's corner during the race, in units of the scale
_EM_STEPS = 2
_TOLERANCE = 1e-3  # enough to rank maxima; the winner is finished to the last digit
# Steps in each leg, and the share of the starts that may go on after it. Those that are left
# after the last run to convergence.
_LEGS = ((8, 1 / 2), (8, 1 / 4), (12, 1 / 8), (20, 1 / 16))
_FEWEST = 3
_LONG_LEG = 300  # steps after which a run of normal effects must have the lead within reach
_SMALL = 50_000  # cells times classes below which every start is cheap enough to finish
_LARGE = 500_000  # the same, above which normal effects are raced under a coarse rule
_SUBSAMPLE = 2000  # A Gaussian mixture with twice so many units is raced on about so many.


@dataclass(frozen=True)
class Run:
    """Where one start has got to."""

    origin: str
    theta: np.ndarray
    trace: list[float] = field(default_factory=list)
    status: str = "running"
    inverse: np.ndarray | None = None  # BFGS's memory
    coarse: Quadrature | None = None  # the rule that its trace is under, if that is a coarse one

    @property
    def value(self) -> float:
        return self.trace[-1] if self.trace and self.status != "failed" else -math.inf

    @property
    def rank(self) -> tuple[bool, float]:
        """A collapsed scale has no bound on its likelihood, so any proper solution beats it."""
        return self.status not in ("collapsed", "failed"), self.value


def _further(objective: Objective, run: Run, steps: float, max_iter: int) -> Run:
    """EM to find the basin, then BFGS, which starts from EM's curvature."""
    theta, trace, inverse = run.theta, run.trace, run.inverse
    try:
        with np.errstate(all="ignore"):
            if inverse is None and not objective.layout.has_em_step:
                value, _, metric = objective.with_metric(theta)
                trace, inverse = [value], np.linalg.inv(metric)
            elif inverse is None:
                theta, trace, metric = run_em(objective, theta, min(_EM_STEPS, max_iter))
                inverse = invert(metric)
            allowed = int(min(steps, max_iter + 1 - len(trace)))
            theta, inverse, gained = ascend(objective, theta, inverse, allowed, _TOLERANCE)
    except np.linalg.LinAlgError:
        return replace(run, status="failed")
    trace = trace + gained
    if not math.isfinite(trace[-1]):
        status = "failed"
    elif collapsed(objective.layout, theta).any():
        status = "collapsed"
    elif len(gained) < allowed:
        status = "converged"
    else:
        status = "running" if len(trace) <= max_iter else "iteration limit"
    return replace(run, theta=theta, trace=trace, status=status, inverse=inverse)


def advance(
    problem: Problem, steps: float, max_iter: int, runs: list[Run], data: TiledPanel
) -> list[Run]:
    """Take runs further, one after another."""
    if problem.layout.n_normal:  # each has its own nodes
        objectives = (Objective(data, adapted(data, problem, run.theta), ROUNDING) for run in runs)
        return [_further(o, run, steps, max_iter) for o, run in zip(objectives, runs, strict=True)]
    objective = Objective(data, problem, ROUNDING)
    return [_further(objective, run, steps, max_iter) for run in runs]


def _advance_coarsely(
    problem: Problem, steps: float, max_iter: int, runs: list[Run], data: TiledPanel
) -> list[Run]:
    """As `advance`, with few nodes, which each run carries from one leg to the next."""
    found = []
    for run in runs:
        if run.coarse is None:
            nodes = adapted(data, problem, run.theta, is_coarse=True).quadrature
        else:
            nodes = improved(data, problem, run.coarse, run.theta, 2)
        objective = Objective(data, replace(problem, quadrature=nodes), ROUNDING)
        found.append(_further(objective, replace(run, coarse=nodes), steps, max_iter))
    return found


def _under_full_rule(problem: Problem, runs: list[Run], data: TiledPanel) -> list[Run]:
    """Correct the runs' values for the coarse rule's error. Those that had converged go on."""
    found = []
    for run in runs:
        assert run.coarse is not None
        nodes = replace(run.coarse, per_axis=first_rule(problem.layout.n_normal))
        value = Objective(data, replace(problem, quadrature=nodes), ROUNDING)(run.theta)[0]
        trace = [earlier + value - run.value for earlier in run.trace]
        status = "running" if run.status == "converged" else run.status
        found.append(replace(run, trace=trace, status=status))
    return found


def _advance_thinly(
    problem: Problem, steps: float, max_iter: int, runs: list[Run], data: TiledPanel
) -> list[Run]:
    """As `advance`, on a subsample of the units."""
    return advance(problem, steps, max_iter, runs, data.thinned(len(data.slots) // _SUBSAMPLE))


def _on_all_units(problem: Problem, runs: list[Run], data: TiledPanel) -> list[Run]:
    """Correct the runs' values for the subsample's error. The leading ones go on."""
    ahead, found = leaders([run for run in runs if run.status != "outpaced"], _FEWEST), []
    objective = Objective(data, adapted(data, problem, runs[0].theta), ROUNDING)
    for run in runs:
        if run.status != "failed":
            is_ahead, value = any(run is other for other in ahead), objective(run.theta)[0]
            run = replace(run, trace=[earlier + value - run.value for earlier in run.trace])
            if run.status in ("running", "converged"):
                run = replace(run, status="running" if is_ahead else "outpaced")
        found.append(run)
    return found


def _apply(workers: Workers, job: Callable[..., list[Run]], runs: list[Run], at: list[int]) -> None:
    """Replace some of the runs by what a job makes of them."""
    # On one core the runs share their scratch space, which on small data costs much to make.
    batches = [[i] for i in at] if workers.at_once else [at]
    jobs = [partial(job, [runs[i] for i in batch]) for batch in batches if batch]
    for i, run in zip(at, list(chain(*workers.map(jobs, "starts"))), strict=True):
        runs[i] = run


def _drop_laggards(runs: list[Run], share: float) -> None:
    """A run that is still rising fast is credited with its last steps' gain again."""
    promise = [run.value + _momentum(run) for run in runs]
    for i in np.argsort(promise, kind="stable")[: -max(_FEWEST, round(share * len(runs)))]:
        if runs[i].status == "running":
            runs[i] = replace(runs[i], status="outpaced", inverse=None)


def _drop_crawlers(runs: list[Run], max_iter: int) -> None:
    """Drop the runs that, at their present pace, would never reach the best converged one."""
    lead = max((run.value for run in runs if run.status == "converged"), default=-math.inf)
    for i in _running(runs):
        pace = (runs[i].value - runs[i].trace[-101]) / 100
        if runs[i].value + pace * (max_iter - len(runs[i].trace)) < lead:
            runs[i] = replace(runs[i], status="outpaced", inverse=None)


def _running(runs: list[Run]) -> list[int]:
    return [i for i, run in enumerate(runs) if run.status == "running"]


def race(problem: Problem, starts: Iterable[Start], max_iter: int, workers: Workers) -> list[Run]:
    """Run the starts, and return how each ended, in their order."""
    runs, layout = [Run(origin, theta) for origin, theta in starts], problem.layout
    size = workers.data.counts().sum() * layout.counts.max() * layout.states
    size *= 7 ** min(layout.n_normal, 4)  # nodes, roughly
    has_nodes = layout.n_normal and not is_exact(workers.data, problem.loss)
    leg = _advance_coarsely if has_nodes and problem.loss.smooth and size > _LARGE else advance
    legs = _LEGS if size > _SMALL and len(runs) > _FEWEST else ()
    if legs and layout.n_normal and not has_nodes and len(workers.data.slots) >= 2 * _SUBSAMPLE:
        leg = _advance_thinly
    for steps, share in legs:
        _apply(workers, partial(leg, problem, steps, max_iter), runs, _running(runs))
        _drop_laggards(runs, share)
    if leg is _advance_thinly:
        runs = _on_all_units(problem, runs, workers.data)
    coarse = [i for i, run in enumerate(runs) if run.coarse and run.status != "failed"]
    _apply(workers, partial(_under_full_rule, problem), runs, coarse)
    if layout.n_normal and size > _LARGE:
        _apply(workers, partial(advance, problem, _LONG_LEG, max_iter), runs, _running(runs))
        _drop_crawlers(runs, max_iter)
    _apply(workers, partial(advance, problem, math.inf, max_iter), runs, _running(runs))
    return [replace(run, inverse=None, coarse=None) for run in runs]


def _momentum(run: Run) -> float:
    return run.trace[-1] - run.trace[-6] if run.status == "running" else 0.0


def leaders(runs: list[Run], count: int = 1) -> list[Run]:
    """The best runs that ended at different heights. Of equals, the earliest stands for all."""
    chosen: list[Run] = []
    while runs and len(chosen) < count:
        proper, top = max(run.rank for run in runs)
        level = [run.rank[0] == proper and run.value >= top - 5 * _TOLERANCE for run in runs]
        chosen.append(runs[level.index(True)])
        runs = [run for run, tied in zip(runs, level, strict=True) if not tied]
    return chosen
