"""The bootstrap over units, or over clusters of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.robust_scale import settle
from mqbayes.estimators.two_stage import SecondStages, TwoStageEstimate
from mqbayes.exceptions import whole
from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.metric import with_metric
from mqbayes.likelihood.rows import Rows, rows_of
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.limits import MAX_REPEATS
from mqbayes.maximisation.labels import align_labels
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.integration import maximise
from mqbayes.maximisation.options import Options
from mqbayes.maximisation.searching.race import race
from mqbayes.maximisation.searching.solve import finish
from mqbayes.maximisation.searching.workers import Workers, workers
from mqbayes.panel.memo import remembered
from mqbayes.panel.sampling import Sampling
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.probabilities import simplex
from mqbayes.standard_errors.uncertainty import Replicates
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.regression import Regression, solve_all
from mqbayes.tails.tail import regressions_of

DEFAULT_REPLICATES = 200
_JITTER = 0.1
Regressions = Callable[[FirstStage], list[Regression]]
SecondStart = tuple[Loss, np.ndarray]  # a second stage's loss, and its solution on the data


@dataclass(frozen=True)
class Plan:
    """The arguments of `Fit.bootstrap`, checked."""

    replicates: int = DEFAULT_REPLICATES
    starts: int = 1
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None
    bayesian: bool = False  # Rubin's Dirichlet weights, in place of counts of draws
    shared: bool = False  # whether the other levels of a search will ask for the same

    def __post_init__(self) -> None:
        object.__setattr__(self, "replicates", whole("replicates", self.replicates, 2, MAX_REPEATS))
        object.__setattr__(self, "starts", whole("starts", self.starts, 1, 1000))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0))


def _identified(data: TiledPanel, problem: Problem, theta: np.ndarray) -> bool:
    """False if the resample has lost a rare factor level, or a whole component."""
    if not problem.layout.has_em_step:
        counts = data.by_row(data.tiles.weights)[:, None]
        designs = map(data.design, range(problem.layout.n_outcomes))
        blocks = [np.tensordot(x * counts, x, ((0, 2), (0, 2))) for x in designs]
    else:
        objective = Objective(data, problem, 1.0)
        at = problem.layout.span("coefficients")
        blocks = [with_metric(objective.likelihood, objective.metric_inputs, theta)[2][at, at]]
    return all(values[0] > 1e-9 * values[-1] for values in map(np.linalg.eigvalsh, blocks))


def _refit(
    data: TiledPanel, problem: Problem, points: list[np.ndarray], max_iter: int
) -> np.ndarray | None:
    """The highest maximum that the points lead to, if it is a proper one."""
    if problem.quadrature is not None:  # the estimate's nodes follow the parameters, and serve
        found = [maximise(data, problem, point, max_iter) for point in points]
        theta, _, converged = max(found, key=lambda end: (end[2], end[1][-1]))
    else:
        runs = race(problem, [("estimate", point) for point in points], max_iter, Workers(data))
        if (solution := finish(problem, runs, max_iter, data)) is None:
            return None
        theta, converged = solution.theta, solution.converged
    return theta if converged and _identified(data, problem, theta) else None


def _resampled(
    data: TiledPanel, sampling: Sampling, rows: list[Rows], rng: np.random.Generator, bayesian: bool
) -> tuple[TiledPanel, list[Rows]] | None:
    """The data under a resample's weights, with those for dropout estimated again."""
    factors, before = sampling.draw_clusters(rng, bayesian), sampling.attrition
    weights = data.by_unit(data.tiles.weights) * factors[sampling.clusters]
    if before is not None:
        if (after := before.resampled(factors)) is None:
            return None
        if before.by_row:
            rows = [
                cells._replace(weights=after.of_cells(cells.unit, cells.wave)) for cells in rows
            ]
        else:
            weights *= (after.weights[:, -1] / before.weights[:, -1])[before.kept]
    return data.reweighted(weights), rows


def _replicate(
    problem: Problem,
    theta: np.ndarray,
    seconds: Sequence[SecondStart],
    second_stage_of: Regressions | None,
    plan: Plan,
    options: Options,
    number: int,
    shared: tuple[TiledPanel, Sampling, list[Rows]],
) -> list[np.ndarray]:
    """Refit with each unit weighted by how often it was drawn; no data is copied.

    Returns the likelihood's maximum, and then each second stage's; NaN for one that failed.
    """
    rng = np.random.default_rng([plan.seed, number])
    failed = [np.nan * theta, *(np.nan * start for _, start in seconds)]
    if (resampled := _resampled(*shared, rng, plan.bayesian)) is None:
        return failed
    data, rows = resampled
    # A logit at its boundary has no gradient, and would stay there whatever the resample says.
    inside = theta.copy()
    for block in problem.layout.simplexes():
        shares = simplex(theta[block]) + 1e-3
        inside[block] = np.log(shares[1:] / shares[0])
    others = [inside + rng.normal(0, _JITTER, len(theta)) for _ in range(plan.starts - 1)]
    if options.scale == "mad":
        settled, converged = settle(data, rows, problem, inside, options.max_iter)
        first = settled if converged and _identified(data, problem, settled) else None
    else:
        first = _refit(data, problem, [inside, *others], options.max_iter)
    if first is None:
        return failed
    found = [align_labels(problem.layout, first, theta)]
    if second_stage_of:
        regressions = second_stage_of(FirstStage(problem, Arguments(data, rows, first), {}))
        solved = (solve_all(regressions, loss, start) for loss, start in seconds)
        found += [point if converged else np.nan * point for point, converged in solved]
    return found


def _bootstrap(
    first: Estimate,
    seconds: Sequence[SecondStart],
    plan: Plan,
    second_stage_of: Regressions | None = None,
) -> list[Replicates]:
    """Replicates of a maximum or, given second stages, of both stages for each of them.

    One seed draws the same resamples for every model of a panel.
    """
    problem, theta = first.problem, first.theta
    job = partial(_replicate, problem, theta, seconds, second_stage_of, plan, first.options)
    needs_rows = seconds or first.options.scale == "mad"
    shared = first.data, first.panel.sampling, rows_of(first.panel) if needs_rows else []
    with workers(shared, plan.n_jobs, plan.progress) as pool:
        rows = list(pool.map([partial(job, n) for n in range(plan.replicates)], "bootstrap"))
    thetas, *later = (np.array(column) for column in zip(*rows, strict=True))
    stacked = [
        np.where(np.isnan(block[:, :1]), np.nan, np.hstack([thetas, block])) for block in later
    ]
    return [Replicates(block, plan.seed) for block in stacked or [thetas]]


@remembered
def _of_second_stages(
    stages: SecondStages, name: str, levels: tuple[float, ...], plan: Plan
) -> dict[float, Replicates]:
    """Each resample's first stage is fitted once, for all the levels."""
    stages.solve()
    seconds = [(stages.losses[q], stages.solutions[name, q].theta) for q in levels]
    second_stage_of = partial(regressions_of, stages.tails[name], stages.is_robust)
    return dict(zip(levels, _bootstrap(stages.first, seconds, plan, second_stage_of), strict=True))


def resample(fit: Estimate, plan: Plan) -> Replicates:
    """Estimate again on each resample."""
    if not isinstance(fit, TwoStageEstimate):
        return _bootstrap(fit, (), plan)[0]
    levels = tuple(fit.stages.losses) if plan.shared else (fit.q,)
    return _of_second_stages(fit.stages, fit.tail.name, levels, plan)[fit.q]


def warnings(layout: Layout, replicates: Replicates) -> list[str]:
    """About replicates that failed, or that all came out alike."""
    messages, at = [], layout.at.scales
    if replicates.n_failed:
        messages.append(
            f"{replicates.n_failed} of {len(replicates.thetas)} bootstrap replicates failed to "
            "converge or lost a component or a factor level. The errors leave them out."
        )
    is_enough = replicates.usable.sum() > 2 * at
    if is_enough and np.linalg.eigvalsh(replicates.covariance[:at, :at])[0] < 1e-14:
        messages.append(
            "Some estimates are the same in every bootstrap replicate, as happens with tied "
            "outcomes or a term that one unit determines. Their errors mean nothing."
        )
    return messages
