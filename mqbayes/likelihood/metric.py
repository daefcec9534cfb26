"""A positive definite stand-in for the information, which scales the optimisers' first steps."""

from typing import Any, NamedTuple

import numpy as np

from mqbayes.likelihood import simd
from mqbayes.likelihood.compiled import kernel
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.workspace import NO_EXTRAS, Extras
from mqbayes.parameters.layout import Layout


class Totals(NamedTuple):
    """What the metric needs of the data besides a pass."""

    n_fixed: np.ndarray  # (outcomes,)
    of_scales: np.ndarray  # the diagonal for the log scales and the spread; zero elsewhere
    covariates: np.ndarray  # of membership; one row stands for all if there is only an intercept
    weights: np.ndarray  # of those rows


def requisites(own: Likelihood) -> tuple[Extras, Totals]:
    """Room for the IWLS matrices, and the totals."""
    layout, data = own.layout, own.data
    of_scales, weights = np.zeros(layout.size), data.by_unit(data.tiles.weights)
    of_scales[layout.span("scales")] = 2 * data.weighted_counts
    of_scales[layout.span("spread")] = np.repeat(2 * data.weighted_counts, data.n_spread)
    if layout.n_membership == 1:
        rows = np.ones((1, 1)), weights.sum(keepdims=True)
    else:
        rows = np.ascontiguousarray(data.covariates()), weights
    size = layout.at.scales * np.diff(layout.outcome_at).max()
    extras = NO_EXTRAS._replace(normal=simd.zeros(size, lanes=simd.LANES // 2))
    return extras, Totals(np.array(data.n_fixed), of_scales, *rows)


@kernel
def probabilities(theta: np.ndarray, first: int, end: int, z: np.ndarray) -> np.ndarray:
    """Of a multinomial logit with coefficients `theta[first:end]`, the first category's zero."""
    p, total, top = np.zeros((end - first) // len(z) + 1), 0.0, 0.0
    for j in range(end - first):
        p[1 + j // len(z)] += theta[first + j] * z[j % len(z)]
    for j in range(len(p)):
        top = max(top, p[j])
    for j in range(len(p)):
        p[j] = np.exp(max(p[j] - top, -700.0))
        total += p[j]
    for j in range(len(p)):
        p[j] /= total
    return p


@kernel
def add_logit(
    theta: np.ndarray, first: int, end: int, z: np.ndarray, weight: float, out: np.ndarray
) -> None:
    """Add the information of `weight` draws from that logit."""
    p, n, spread = probabilities(theta, first, end, z), len(z), np.empty(end - first)
    for j in range(end - first):
        spread[j] = p[1 + j // n] * z[j % n]
    for i in range(end - first):
        row, own = out[first + i, first:end], weight * spread[i]
        for j in range(end - first):
            row[j] -= own * spread[j]
        for j in range(n):
            row[i - i % n + j] += own * z[j]


@kernel
def _add_masses(layout: Layout, totals: Totals, theta: np.ndarray, out: np.ndarray) -> None:
    end = layout.at.masses + (layout.k - 1) * layout.n_membership
    for i in range(len(totals.weights)):
        add_logit(theta, layout.at.masses, end, totals.covariates[i], totals.weights[i], out)


@kernel
def _add_normal(
    normal: np.ndarray, starts: np.ndarray, rotations: np.ndarray, n_fixed: np.ndarray, out: Any
) -> None:
    """Sum the IWLS matrices' upper triangles over lanes, and undo the tiles' rotation."""
    stride = len(normal) // starts[-1]
    for h in range(len(n_fixed)):
        at, n, fixed = starts[h], starts[h + 1] - starts[h], n_fixed[h]
        block, turned = np.zeros((n, n)), np.zeros((n, n))
        for i in range(n):
            for j in range(i, n):
                for lane in range(normal.shape[1]):
                    block[i, j] += normal[(at + i) * stride + j, lane]
                block[j, i] = block[i, j]
        for _ in range(2):  # rotate the rows, and transpose
            for i in range(n):
                for j in range(n):
                    turned[i, j] = block[i, j] if i < n - fixed else 0.0
            for i in range(fixed):
                for a in range(fixed):
                    factor = rotations[h, i, a]
                    for j in range(n):
                        turned[n - fixed + i, j] += factor * block[n - fixed + a, j]
            for i in range(n):
                for j in range(n):
                    out[at + j, at + i] = block[j, i] = turned[i, j]


@kernel
def complete_data(
    rotations: np.ndarray,
    layout: Layout,
    visits: np.ndarray,
    normal: np.ndarray,
    totals: Totals,
    theta: np.ndarray,
    metric: np.ndarray,
) -> None:
    """Write the curvature of the function that EM maximises, from what a pass left."""
    metric.fill(0.0)
    _add_normal(normal, layout.outcome_at, rotations, totals.n_fixed, metric)
    normal.fill(0.0)
    for j in range(len(theta)):
        metric[j, j] += totals.of_scales[j]
    _add_masses(layout, totals, theta, metric)
    width = layout.states - 1
    for row in range(layout.states + 1 if width else 0):
        first, uses = layout.at.chain + row * width, 0.0
        for lane in range(simd.LANES):
            uses += visits[row, lane]
        add_logit(theta, first, first + width, np.full(1, 1.0), uses, metric)


def _of_scores(own: Likelihood, theta: np.ndarray) -> np.ndarray:
    """The scores' variance, and one more unit's worth, so that it has full rank.

    Normal effects can leave nearly all of the complete data's information missing.
    """
    weights = own.data.by_unit(own.data.tiles.weights)[:, None]
    scores = own.scores(theta)
    scores = (scores - weights * scores.sum(axis=0) / weights.sum()) / np.sqrt(weights + 1e-12)
    metric, masses = scores.T @ scores + np.eye(scores.shape[1]), own.layout.span("masses")
    metric[masses], metric[:, masses] = 0.0, 0.0
    return metric


def with_metric(
    own: Likelihood, extras: Extras, totals: Totals, theta: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, the gradient and the metric."""
    if own.layout.n_normal:
        _add_masses(own.layout, totals, theta, metric := _of_scores(own, theta))
        return *own(theta), metric
    value, gradient = own(theta, extras)
    left, metric = (own.work.visits, extras.normal), np.empty((len(theta), len(theta)))
    complete_data(own.data.tiles.rotations, own.layout, *left, totals, theta, metric)
    return value, gradient, metric
