"""Sampling variation, from the sandwich or from the bootstrap.

Both kinds answer one question: for a function of the parameter vector, give a matrix R of
deviations such that R'R is the function's covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mqbayes.maximisation.searching.workers import one_blas_thread

Function = Callable[[np.ndarray], np.ndarray]
_STEP = 1e-4


def jacobian(function: Function, theta: np.ndarray) -> np.ndarray:
    """Central differences, (parameters, values)."""
    steps = _STEP * np.eye(len(theta))
    differences = [function(theta + step) - function(theta - step) for step in steps]
    return np.array(differences) / (2 * _STEP)


@dataclass(frozen=True)
class Sandwich:
    """A covariance of the parameter vector, carried to other quantities by the delta method."""

    theta: np.ndarray
    covariance: np.ndarray

    @cached_property
    def root(self) -> np.ndarray:
        """A matrix R such that R'R is the covariance."""
        with one_blas_thread():
            variances, axes = np.linalg.eigh(self.covariance)
        return (axes * np.sqrt(np.maximum(variances, 0))).T

    def deviations(self, function: Function) -> np.ndarray:
        return self.root @ jacobian(function, self.theta)


@dataclass(frozen=True)
class Replicates:
    """Bootstrap estimates, one to a row; a failed one is a row of NaN."""

    thetas: np.ndarray
    seed: int

    @property
    def usable(self) -> np.ndarray:
        return ~np.isnan(self.thetas[:, 0])

    @property
    def n_failed(self) -> int:
        return int((~self.usable).sum())

    @property
    def covariance(self) -> np.ndarray:
        return np.cov(self.thetas[self.usable].T)

    def deviations(self, function: Function, among: np.ndarray | None = None) -> np.ndarray:
        thetas = self.thetas[self.usable if among is None else among]
        values = np.array([function(theta) for theta in thetas])
        return (values - values.mean(axis=0)) / np.sqrt(len(values) - 1)
