"""Solving a grid of models. They run in parallel, and then lend their solutions to each other."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers import quantile
from mqbayes.maximisation.optimisers.integration import integrate
from mqbayes.maximisation.optimisers.newton import polish
from mqbayes.maximisation.options import Candidate, Options
from mqbayes.maximisation.searching import starts
from mqbayes.maximisation.searching.checkpoints import Checkpoints
from mqbayes.maximisation.searching.race import Run, leaders, race
from mqbayes.maximisation.searching.solve import Ending, Solution, finish, race_own_starts
from mqbayes.maximisation.searching.workers import Workers
from mqbayes.parameters.layout import vector

Job = Callable[[Workers], Any]
Raced = dict[Candidate, list[Run]]
_EXCHANGES = 4
_WORTH_LENDING = 0.05  # the gain after which a candidate's neighbours try again


def _serially(job: Job, data: TiledPanel) -> Any:
    return job(Workers(data))


def _finish(problem: Problem, runs: list[Run], max_iter: int, workers: Workers) -> Solution | None:
    return finish(problem, runs, max_iter, workers.data)


def _lent_starts(
    candidate: Candidate,
    lenders: dict[Candidate, np.ndarray],
    problems: dict[Candidate, Problem],
    profiles: np.ndarray,
    seed: list[int],
) -> Iterator[starts.Start]:
    rng = np.random.default_rng([*seed, *candidate.sizes])
    for axis in range(len(candidate.sizes)):
        if (smaller := candidate.resized(axis, -1)) in lenders:
            parts = problems[smaller].layout.parts(lenders[smaller])
            yield from starts.grown(parts, axis, profiles, rng)
        if (larger := candidate.resized(axis, 1)) in lenders:
            yield from starts.pruned(problems[larger].layout.parts(lenders[larger]), axis)
    levels = sorted({other.q for other in problems})
    at = levels.index(candidate.q)
    for q in levels[max(at - 1, 0) : at] + levels[at + 1 : at + 2]:
        if (other := candidate._replace(q=q)) in lenders:
            yield "neighbouring q", lenders[other]


def solve_grid(
    workers: Workers,
    problems: dict[Candidate, Problem],
    options: Options,
    checkpoints: Checkpoints,
    raced: Raced | None = None,
) -> dict[Candidate, Solution | None]:
    """Solve every model. A step depends only on earlier ones, so jobs may run in any order."""

    def step(name: str, jobs: dict[Candidate, Job]) -> dict[Candidate, Any]:
        keys = {
            candidate: f"{name.replace(' ', '')}-{candidate.q!r}-{candidate.k}-{candidate.states}"
            for candidate in jobs
        }
        done = {candidate: checkpoints.read(key) for candidate, key in keys.items()}
        # The largest first, so that no core idles at the end.
        todo = sorted((c for c in jobs if done[c] is None), key=lambda c: -math.prod(c.sizes))
        if sum(max(candidate.sizes) > 1 for candidate in todo) > 1:
            results = workers.map([partial(_serially, jobs[candidate]) for candidate in todo], name)
        else:  # one model has nearly all the work, so its starts share the cores
            results = (jobs[candidate](workers) for candidate in todo)
        for candidate, result in zip(todo, results, strict=True):
            checkpoints.write(keys[candidate], result)
            done[candidate] = result
        return done

    profiles, raced = starts.unit_profiles(workers.data), {} if raced is None else raced
    jobs: dict[Candidate, Job] = {
        candidate: partial(
            race_own_starts, problem, options, profiles, candidate.resized(0, -1) in problems
        )
        for candidate, problem in problems.items()
        if candidate not in raced
    }
    raced |= step("starts", jobs)
    runs = {candidate: list(raced[candidate]) for candidate in problems}
    improved = list(problems)
    for number in range(1, _EXCHANGES + 1):
        best = {candidate: leaders(runs[candidate])[0] for candidate in problems}
        lenders = {
            candidate: best[candidate].theta for candidate in improved if best[candidate].rank[0]
        }
        jobs = {}
        for candidate, problem in problems.items():
            lent = list(
                _lent_starts(candidate, lenders, problems, profiles, [options.seed, number])
            )
            if lent and max(candidate.sizes) > 1:
                jobs[candidate] = partial(race, problem, lent, options.max_iter)
        for candidate, more in step(f"neighbours {number}", jobs).items():
            runs[candidate] += more
        improved = [c for c in jobs if leaders(runs[c])[0].value > best[c].value + _WORTH_LENDING]

    jobs = {c: partial(_finish, p, runs[c], options.max_iter) for c, p in problems.items()}
    solutions = step("finishing", jobs)
    for candidate in sorted(problems):
        for axis in range(len(candidate.sizes)):
            _keep_nested(candidate, axis, solutions, problems, options, workers.data)
    return solutions


def _keep_nested(
    candidate: Candidate,
    axis: int,
    solutions: dict[Candidate, Solution | None],
    problems: dict[Candidate, Problem],
    options: Options,
    data: TiledPanel,
) -> None:
    """A model contains every smaller one: where it fits worse, start from that one's maximum."""
    problem, solution = problems[candidate], solutions[candidate]
    line = [candidate.resized(axis, -n) for n in range(1, candidate.sizes[axis])]
    smaller = next((other for other in line if solutions.get(other)), None)
    if smaller is None or problem.penalty.applies or (nested := solutions[smaller]) is None:
        return
    if not nested.converged or (solution is not None and solution.trace[-1] >= nested.trace[-1]):
        return
    parts = problems[smaller].layout.parts(nested.theta)
    for _ in range(candidate.sizes[axis] - smaller.sizes[axis]):
        parts = starts.split(parts, axis, 0, 0.0)
    quadrature, error = None, 0.0
    if problem.layout.n_normal:
        found = integrate(data, problem, vector(parts), options.max_iter)
        theta, trace, converged, quadrature, error = found
    elif problem.loss.smooth:
        theta, gained, converged = polish(Objective(data, problem), vector(parts), options.max_iter)
        trace = [nested.trace[-1], *gained]
    else:
        theta, trace, converged = quantile.exact_em(data, problem, vector(parts), options.max_iter)
    status = "converged" if converged else "iteration limit"
    ending = Ending("split", trace[-1], len(trace) - 1, status)
    endings = [*(solution.endings if solution else []), ending]
    solutions[candidate] = Solution(theta, trace, converged, endings, (), quadrature, error)
