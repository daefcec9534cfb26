"""The observed information J: minus the derivative of the summed scores."""

from functools import partial

import numpy as np

from mqbayes.estimation.objective import STEP, Objective, Problem
from mqbayes.estimation.searching.workers import workers
from mqbayes.variance.probes import Point, Probe, probes_of


def _scores(problem: Problem, point: Point) -> np.ndarray:
    return Objective(point.tiled(), problem).likelihood.scores(point.theta)


def _along(problem: Problem, probe: Probe, shared: tuple[Point, np.ndarray]) -> np.ndarray:
    """The probe's part of the rows of J at its positions."""
    point, base = shared
    changes = _scores(problem, probe.nudged(point))
    changes -= base
    return -probe.loadings(point).T @ changes / STEP


def observed_information(problem: Problem, point: Point, n_jobs: int | None) -> np.ndarray:
    """J = -sum_i ds_i / dtheta by probes, with the priors' curvature. It has about seven digits."""
    probes = probes_of(problem.layout, point)
    information = np.zeros((problem.layout.size,) * 2)
    with workers((point, _scores(problem, point)), n_jobs, False) as pool:
        parts = pool.map([partial(_along, problem, probe) for probe in probes])
        for probe, part in zip(probes, parts, strict=True):
            information[probe.positions] += part
    Objective(point.data, problem).add_prior_curvature(point.theta, information)
    return (information + information.T) / 2
