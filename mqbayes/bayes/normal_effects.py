"""The integral over normal effects as a PyTensor graph: `likelihood/placement.py` on tensors."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.alid_mixture import log_sum_exp
from mqbayes.bayes.cells import Cells
from mqbayes.parameters.probabilities import draw_categories

Matrix = dict[tuple[int, int], Tensor]  # entry by entry, each with a value for every unit


def _inverse_root(precision: Matrix, d: int) -> Matrix:
    """The upper triangular C with C C' = inv(precision), written out, since d is small."""
    lower: Matrix = {}
    root: Matrix = {}
    for j in range(d):
        for i in range(j + 1):
            rest = precision[j, i] - sum(lower[j, n] * lower[i, n] for n in range(i))
            lower[j, i] = pt.sqrt(rest) if i == j else rest * root[i, i]
        root[j, j] = 1 / lower[j, j]
        for i in range(j):
            root[i, j] = -sum(root[i, n] * lower[j, n] for n in range(i, j)) * root[j, j]
    return root


def logp(
    cells: Cells,
    rule: tuple[np.ndarray, np.ndarray],
    sites: np.ndarray,
    value: Tensor,
    masses: Tensor,
    mu: Tensor,
    sigma: Tensor,
    loadings: Tensor,
) -> Tensor:
    """Each unit's log density, when its cells' locations are `mu[k] + loadings @ xi`.

    `sites` is (units, cells, 2). Arrays below are (units, components, nodes, cells).
    """
    (z, weights), d = rule, rule[0].shape[1]
    slope, curvature = sites[:, None, None, :, 0], sites[:, None, None, :, 1]
    value, mu, sigma = value[:, None, None, :], mu[:, :, None, :], sigma[..., None, None, :]
    a = [loadings[:, None, None, :, j] for j in range(d)]
    firmness = curvature / sigma**2
    pull = slope / sigma + firmness * (cells.typical(value) - mu)
    summed = partial(pt.sum, axis=-1, keepdims=True)
    pairs = [(j, i) for j in range(d) for i in range(j + 1)]
    root = _inverse_root(
        {(j, i): float(i == j) + summed(firmness * a[i] * a[j]) for j, i in pairs}, d
    )
    eta = [summed(pull * a_j) for a_j in a]
    t = [z[:, [j]] + sum(root[i, j] * eta[i] for i in range(j + 1)) for j in range(d)]
    xi = [sum(root[i, j] * t[j] for j in range(i, d)) for i in range(d)]
    own = summed(cells.logp(value, mu + sum(a[j] * xi[j] for j in range(d)), sigma))
    nodes = own + sum(pt.log(root[j, j]) - xi[j] ** 2 / 2 for j in range(d))
    log_weights = np.log(weights) + (z**2).sum(axis=1) / 2
    return log_sum_exp(pt.log(masses) + log_sum_exp(nodes[..., 0] + log_weights))


def draw_locations(
    masses: np.ndarray, mu: np.ndarray, loadings: np.ndarray, rng: Any
) -> np.ndarray:
    """The cells' locations for fresh units, (units, cells)."""
    n, k, _ = mu.shape
    own = mu[np.arange(n), draw_categories(np.broadcast_to(masses, (n, k)), rng)]
    return own + np.einsum("ucd,ud->uc", loadings, rng.normal(size=(n, loadings.shape[-1])))
