"""The bootstrap over units, or over clusters of them."""

from functools import partial

import numpy as np

from mqbayes.estimation.labels import align_labels
from mqbayes.estimation.objective import Problem
from mqbayes.estimation.race import race
from mqbayes.estimation.solve import finish
from mqbayes.estimation.workers import Workers
from mqbayes.inference.uncertainty import Replicates
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.parameters import simplex
from mqbayes.likelihood.tiles import TiledPanel

_JITTER = 0.1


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
    at = problem.layout.scale_at
    values = np.linalg.eigvalsh(metric[:at, :at])
    return bool(values[0] > 1e-9 * values[-1])


def bootstrap(
    workers: Workers,
    problem: Problem,
    theta: np.ndarray,
    replicates: int,
    starts: int,
    seed: int,
    max_iter: int,
) -> Replicates:
    """Run the replicates. One seed draws the same resamples for every model of a panel."""
    job = partial(_replicate, problem, theta, starts, max_iter)
    jobs = [partial(job, [seed, number]) for number in range(replicates)]
    return Replicates(np.array(list(workers.map(jobs, "bootstrap"))), seed)
