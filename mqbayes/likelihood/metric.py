"""A positive definite stand-in for the information, which scales the optimisers' first steps."""

import numpy as np

from mqbayes.likelihood import simd
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.workspace import NO_EXTRAS
from mqbayes.parameters.probabilities import multinomial, softmax


def _complete_data(own: Likelihood, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The curvature of the function that EM maximises."""
    layout = own.layout
    widths = np.diff(layout.outcome_at)
    normal = simd.zeros(layout.at.scales * widths.max(), lanes=simd.LANES // 2)
    value, gradient = own(theta, NO_EXTRAS._replace(normal=normal))

    metric = np.zeros((layout.size, layout.size))
    rows = (normal @ np.ones(normal.shape[1])).reshape(layout.at.scales, -1)
    for at, n in zip(layout.outcome_at, widths, strict=False):
        upper = np.triu(rows[at : at + n, :n])
        metric[at : at + n, at : at + n] = upper + np.triu(upper, 1).T
    own.rotate_back(metric)
    own.rotate_back(metric.T)
    scales, spread, counts = layout.span("scales"), layout.span("spread"), own.data.weighted_counts
    metric[scales, scales] = np.diag(2 * counts)
    metric[spread, spread] = np.diag(np.repeat(2 * counts, own.data.n_spread))
    width = layout.states - 1
    for row in range(layout.states + 1 if width else 0):
        at = slice(layout.at.chain + row * width, layout.at.chain + (row + 1) * width)
        metric[at, at] = own.work.visits[row].sum() * multinomial(own.work.chain[row])
    return value, gradient, metric


def _of_scores(own: Likelihood, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The scores' variance, and one more unit's worth, so that it has full rank.

    Normal effects can leave nearly all of the complete data's information missing.
    """
    weights = own.data.by_unit(own.data.tiles.weights)[:, None]
    scores = own.scores(theta)
    scores = (scores - weights * scores.sum(axis=0) / weights.sum()) / np.sqrt(weights + 1e-12)
    metric, masses = scores.T @ scores + np.eye(scores.shape[1]), own.layout.span("masses")
    metric[masses], metric[:, masses] = 0.0, 0.0
    return *own(theta), metric


def _of_masses(own: Likelihood, theta: np.ndarray) -> np.ndarray:
    layout, tiles = own.layout, own.data.tiles
    if layout.n_membership == 1:
        return tiles.weights.sum() * multinomial(own.work.mass[:, 0])
    z, weights = own.data.covariates(), own.data.by_unit(tiles.weights)
    masses = softmax(z @ layout.parts(theta).masses.T)[:, 1:]
    spread = (masses[:, :, None] * z[:, None, :]).reshape(len(z), -1)
    weighted = spread * weights[:, None]
    metric, own, n = -weighted.T @ spread, weighted.T @ z, layout.n_membership
    for at in range(0, len(metric), n):
        metric[at : at + n, at : at + n] += own[at : at + n]
    return metric


def with_metric(own: Likelihood, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, the gradient and the metric."""
    value, gradient, metric = (_of_scores if own.layout.n_normal else _complete_data)(own, theta)
    masses = own.layout.span("masses")
    metric[masses, masses] = _of_masses(own, theta)
    return value, gradient, metric
