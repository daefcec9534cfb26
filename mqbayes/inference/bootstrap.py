"""The bootstrap over units, or over clusters of them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mqbayes.errors import whole
from mqbayes.estimation.labels import align_labels
from mqbayes.estimation.objective import Problem
from mqbayes.estimation.race import race
from mqbayes.estimation.solve import finish
from mqbayes.estimation.workers import Workers
from mqbayes.inference.uncertainty import Replicates
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.limits import MAX_REPEATS
from mqbayes.parameters.probabilities import simplex

DEFAULT_REPLICATES = 200
_JITTER = 0.1


@dataclass(frozen=True)
class Plan:
    """The arguments of `Fit.bootstrap`, checked."""

    replicates: int = DEFAULT_REPLICATES
    starts: int = 1
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "replicates", whole("replicates", self.replicates, 2, MAX_REPEATS))
        object.__setattr__(self, "starts", whole("starts", self.starts, 1, 1000))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0))


def _replicate(
    problem: Problem,
    theta: np.ndarray,
    starts: int,
    max_iter: int,
    seed: list[int],
    shared: tuple[TiledPanel, np.ndarray],
) -> np.ndarray:
    """Refit with each unit weighted by how often it was drawn; no data is copied."""
    (data, clusters), rng, layout = shared, np.random.default_rng(seed), problem.layout
    n = clusters.max() + 1
    weights = data.by_unit(data.tiles.weights) * rng.multinomial(n, np.full(n, 1 / n))[clusters]
    data = data.reweighted(weights)
    # A logit at its boundary has no gradient, and would stay there whatever the resample says.
    inside = theta.copy()
    for block in layout.simplexes():
        shares = simplex(theta[block]) + 1e-3
        inside[block] = np.log(shares[1:] / shares[0])
    points = [inside] + [inside + rng.normal(0, _JITTER, len(theta)) for _ in range(starts - 1)]
    runs = race(Workers(data), problem, [("estimate", point) for point in points], max_iter)
    solution = finish(problem, runs, max_iter, data)
    if solution is None or not solution.converged or not _identified(data, problem, solution.theta):
        return np.full(len(theta), np.nan)
    return align_labels(layout, solution.theta, theta)


def _identified(data: TiledPanel, problem: Problem, theta: np.ndarray) -> bool:
    """False if the resample has lost a rare factor level, or a whole component."""
    metric = Likelihood(data, problem.layout, problem.loss.shape(1.0)).with_metric(theta)[2]
    at = problem.layout.at.scales
    values = np.linalg.eigvalsh(metric[:at, :at])
    return bool(values[0] > 1e-9 * values[-1])


def bootstrap(
    workers: Workers,
    problem: Problem,
    theta: np.ndarray,
    plan: Plan,
    max_iter: int,
) -> Replicates:
    """Run the replicates. One seed draws the same resamples for every model of a panel."""
    job = partial(_replicate, problem, theta, plan.starts, max_iter)
    jobs = [partial(job, [plan.seed, number]) for number in range(plan.replicates)]
    return Replicates(np.array(list(workers.map(jobs, "bootstrap"))), plan.seed)
