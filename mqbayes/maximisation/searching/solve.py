"""From starts to one finished solution."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers import quantile
from mqbayes.maximisation.optimisers.integration import adapted, integrate
from mqbayes.maximisation.optimisers.newton import polish
from mqbayes.maximisation.options import Options
from mqbayes.maximisation.searching.race import Run, leaders, race
from mqbayes.maximisation.searching.starts import default_count, own_starts
from mqbayes.maximisation.searching.workers import Workers

_FINALISTS = 3  # under the quantile loss, whose rounded form can rank close maxima otherwise
_MOST_RIVALS = 8
_NEAR = 10.0  # of log-likelihood, which a working density exaggerates


class Ending(NamedTuple):
    """How one start ended. `value` is the log-likelihood of the standardised outcomes."""

    origin: str
    value: float
    steps: int
    status: str


@dataclass(frozen=True)
class Solution:
    """The best maximum found, and the way to it."""

    theta: np.ndarray
    trace: list[float]
    converged: bool
    endings: list[Ending]
    rivals: tuple[np.ndarray, ...] = ()  # other maxima that are nearly as high
    quadrature: Quadrature | None = None  # of normal effects
    integration_error: float = 0.0  # in standard errors


def race_own_starts(
    problem: Problem, options: Options, profiles: np.ndarray, has_neighbours: bool, workers: Workers
) -> list[Run]:
    """Race the starts that need no other solution."""
    count = options.starts or default_count(problem.layout, has_neighbours)
    starts = own_starts(problem.layout, profiles, count, options.seed)
    return race(problem, starts, options.max_iter, workers)


def finish(problem: Problem, runs: list[Run], max_iter: int, data: TiledPanel) -> Solution | None:
    """Take the best run to the maximum. None if every run failed."""
    finalists = [run for run in leaders(runs, _FINALISTS) if run.status != "failed"]
    if not finalists:
        return None
    winner, error = finalists[0], 0.0
    if winner.status in ("collapsed", "iteration limit"):
        theta, trace, converged = winner.theta, winner.trace, False
        problem = adapted(data, problem, theta)
    elif problem.layout.n_normal:
        found = integrate(data, problem, winner.theta, max_iter)
        theta, trace, converged, quadrature, error = found
        if problem.loss.smooth:
            trace = [value for value in winner.trace if value < trace[0]] + trace
        problem = replace(problem, quadrature=quadrature)
    elif problem.loss.smooth:
        steps = max_iter + 1 - len(winner.trace)
        theta, gained, converged = polish(Objective(data, problem), winner.theta, steps)
        trace = winner.trace + gained
    else:
        close = [run for run in finalists if run.rank[0] and run.value > winner.value - 2]
        points = [quantile.sharpen(data, problem, run.theta, max_iter) for run in close]
        best = int(np.argmax([Objective(data, problem)(point)[0] for point in points]))
        winner = close[best]
        theta, trace, converged = quantile.exact_em(data, problem, points[best], max_iter)
    objective = Objective(data, problem)

    def ending(run: Run) -> Ending:
        if run.status == "failed":
            value = np.nan
        elif run is not winner and problem.loss.smooth and not problem.penalty.applies:
            value = run.value
        else:
            value = objective.likelihood(theta if run is winner else run.theta)[0]
        return Ending(run.origin, value, max(len(run.trace) - 1, 0), run.status)

    near = [run for run in runs if run.status == "converged" and run.value > winner.value - _NEAR]
    rivals = tuple(run.theta for run in leaders(near, _MOST_RIVALS) if run is not winner)
    endings = [ending(run) for run in runs]
    return Solution(theta, trace, converged, endings, rivals, problem.quadrature, error)
