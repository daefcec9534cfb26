"""The observed information J: minus the derivative of the summed scores."""

from functools import partial

import numpy as np

from mqbayes.likelihood.arguments import Arguments
from mqbayes.maximisation.objective import STEP, Objective, Problem
from mqbayes.maximisation.searching.workers import workers
from mqbayes.standard_errors.formulas.probes import Probe, probes_of


def _scores(problem: Problem, arguments: Arguments) -> np.ndarray:
    return Objective(arguments.tiled(), problem).likelihood.scores(arguments.theta)


def _along(problem: Problem, probe: Probe, shared: tuple[Arguments, np.ndarray]) -> np.ndarray:
    """The probe's part of the rows of J at its positions."""
    arguments, base = shared
    changes = _scores(problem, probe.nudged(arguments))
    changes -= base
    return -probe.loadings(arguments).T @ changes / STEP


def observed_information(problem: Problem, arguments: Arguments, n_jobs: int | None) -> np.ndarray:
    """J = -sum_i ds_i / dtheta by probes, with the priors' curvature. It has about seven digits."""
    probes = probes_of(problem.layout, arguments)
    information = np.zeros((problem.layout.size,) * 2)
    with workers((arguments, _scores(problem, arguments)), n_jobs, False) as pool:
        parts = pool.map([partial(_along, problem, probe) for probe in probes])
        for probe, part in zip(probes, parts, strict=True):
            information[probe.positions] += part
    Objective(arguments.data, problem).add_prior_curvature(arguments.theta, information)
    return (information + information.T) / 2
