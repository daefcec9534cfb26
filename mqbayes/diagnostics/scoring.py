"""Gaussian scores of the residuals r under their covariance V. They need only two moments.

With a = V^-1 r, a unit's score is X'a for the mean, and (a'D a - tr(V^-1 D)) / 2 for a direction D.
The information is the average of the observed and the expected (Gilmour, Thompson and Cullis 1995):
with u = D a, it is X'V^-1 X, X'V^-1 u and u'V^-1 u / 2.
"""

from collections.abc import Callable, Hashable
from copy import copy
from typing import NamedTuple

import numpy as np

from mqbayes.diagnostics.directions import Directions
from mqbayes.diagnostics.residuals import Batch
from mqbayes.panel.columns.grouping import sum_by_unit

Design = Callable[[Batch], np.ndarray]
Named = dict[Hashable, Directions]
DirectionsOf = Callable[[Batch], Named]
_MOST_STEPS = 30
_SETTLED = 0.05  # twice the gain of a step, in log-likelihood


class Scores(NamedTuple):
    """Of the mean's coefficients, and then of the directions."""

    by_unit: np.ndarray  # weighted
    information: np.ndarray


class GaussianFit(NamedTuple):
    """A Gaussian maximum."""

    batches: list[Batch]  # with the fitted residuals and covariances
    parameters: np.ndarray  # as changes from the starting point
    scores: Scores

    def influence(self, at: np.ndarray) -> np.ndarray:
        """Each unit's influence on some of the parameters."""
        return self.scores.by_unit @ inverse_of(self.scores.information)[:, at]

    def error_variance(self, h: int) -> float:
        """The mean variance of outcome h's errors."""
        return np.concatenate([batch.noise[batch.h == h] for batch in self.batches]).mean()


def positions(
    batch: Batch, design: Design, directions_of: DirectionsOf
) -> dict[Hashable, np.ndarray]:
    """Where the parameters of each named set of directions lie. Those of the mean come first."""
    at, end = {}, design(batch).shape[2]
    for name, directions in directions_of(batch).items():
        start, end = end, end + directions[1].shape[-1]
        at[name] = np.arange(start, end)
    return at


def scores(
    batches: list[Batch], weights: np.ndarray, design: Design, directions_of: DirectionsOf
) -> Scores:
    """At the batches' present residuals and covariances."""
    units, by_segment, information = [], [], 0.0
    for batch in batches:
        inverse = np.linalg.inv(batch.latent + batch.errors)
        x = design(batch)
        directions = directions_of(batch).values()
        a, weight = (inverse @ batch.residual[..., None])[..., 0], weights[batch.unit]
        columns = np.concatenate([x, *(d.times(a) for d in directions)], axis=2)
        score = (a[:, None] @ columns)[:, 0]
        if directions:
            score[:, x.shape[2] :] -= np.hstack([d.traces(inverse) for d in directions])
        score[:, x.shape[2] :] /= 2
        root = np.linalg.cholesky(inverse).mT * np.sqrt(weight)[:, None, None]
        whitened = (root @ columns).reshape(-1, columns.shape[2])
        part = whitened.T @ whitened
        part[x.shape[2] :, x.shape[2] :] /= 2
        units.append(batch.unit)
        by_segment.append(score * weight[:, None])
        information = information + part
    unit = np.concatenate(units)
    by_unit = sum_by_unit(np.ones(len(unit)), np.vstack(by_segment), unit, len(weights))
    return Scores(by_unit, np.asarray(information))


def inverse_of(information: np.ndarray) -> np.ndarray:
    """Where directions repeat each other, or are empty, any solution serves."""
    sizes = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    sizes[sizes < 1e-9 * sizes.max()] = np.inf
    scaling = np.outer(sizes, sizes)
    return np.linalg.pinv(information / scaling, 1e-9, hermitian=True) / scaling


def _loglik(batches: list[Batch], weights: np.ndarray) -> float:
    """-inf unless every V is positive definite."""
    total = 0.0
    for batch in batches:
        try:
            root = np.linalg.cholesky(covariance := batch.latent + batch.errors)
        except np.linalg.LinAlgError:
            return -np.inf
        a = np.linalg.solve(covariance, batch.residual[..., None])[..., 0]
        by_cell = np.log(np.einsum("ucc->uc", root)) + a * batch.residual / 2
        total -= weights[batch.unit] @ by_cell.sum(axis=1)
    return total


def _moved(batch: Batch, design: Design, directions_of: DirectionsOf, step: np.ndarray) -> Batch:
    moved, x = copy(batch), design(batch)
    at = x.shape[2]
    moved.residual = batch.residual - x @ step[:at]
    for directions in directions_of(batch).values():
        start, at = at, at + directions[1].shape[-1]
        directions.move(moved, step[start:at])
    return moved


def maximise(
    batches: list[Batch], weights: np.ndarray, design: Design, directions_of: DirectionsOf
) -> GaussianFit | None:
    """The Gaussian maximum in some directions, by Fisher scoring. None if it is not reached.

    The working density's variance is not the errors', so the first stage is only a start.
    """
    value, travelled, n = _loglik(batches, weights), 0.0, design(batches[0]).shape[2]
    for _ in range(_MOST_STEPS):
        found = scores(batches, weights, design, directions_of)
        score, apart = found.by_unit.sum(axis=0), found.information.copy()
        apart[:n, n:] = apart[n:, :n] = 0.0  # so that it is positive definite, however far off
        step = inverse_of(apart) @ score
        if step @ score < _SETTLED:
            return GaussianFit(batches, travelled + step, found)
        for length in 0.5 ** np.arange(12):
            trial = [_moved(batch, design, directions_of, length * step) for batch in batches]
            if (reached := _loglik(trial, weights)) > value:
                break
        else:
            return None
        batches, value, travelled = trial, reached, travelled + length * step
    return None
