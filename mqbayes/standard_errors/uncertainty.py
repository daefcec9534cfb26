"""Sampling variation, from the sandwich or from the bootstrap.

Both kinds answer one question: for a function of the parameter vector, give a matrix R of
deviations such that R'R is the function's covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

Function = Callable[[np.ndarray], np.ndarray]
# This gives draws of a function, (draws, values). It also takes a smooth form to differentiate.
Evaluator = Callable[[Function, Function], np.ndarray]
_STEP = 1e-4
_BLOCK = 32


def jacobian(function: Function, theta: np.ndarray) -> np.ndarray:
    """Central differences, (parameters, values)."""
    steps = _STEP * np.eye(len(theta))
    differences = [function(theta + step) - function(theta - step) for step in steps]
    return np.array(differences) / (2 * _STEP)


def triangular(rows: np.ndarray) -> np.ndarray:
    """An upper triangular matrix with the same cross-product: R of the QR decomposition."""
    if not rows.size:
        return np.zeros((min(rows.shape), rows.shape[1]))
    # LAPACK's recursive form is several times as fast as its usual one for a tall matrix.
    factored = lapack.dgeqrt(min(_BLOCK, *rows.shape), rows)[0]
    return np.triu(factored[: rows.shape[1]])


@dataclass(frozen=True)
class Sandwich:
    """A covariance of the parameter vector, carried to other quantities by the delta method."""

    theta: np.ndarray
    root: np.ndarray  # covariance = root' root

    @property
    def covariance(self) -> np.ndarray:
        return self.root.T @ self.root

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
