"""The integral over normal effects as a PyTensor graph: `latent/placement.py` on tensors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.alid_mixture import log_sum_exp
from mqbayes.bayes.cell_densities import CellDensity
from mqbayes.parameters.probabilities import draw_categories


def logp(
    cells: CellDensity,
    rule: tuple[np.ndarray, np.ndarray],
    sites_of: Callable[[Tensor], Tensor],
    value: Tensor,
    masses: Tensor,
    mu: Tensor,
    sigma: Tensor,
    loadings: Tensor,
) -> Tensor:
    """Each unit's log density, when its cells' locations are `mu[k] + loadings @ xi`.

    The sites are (units, cells, 2). Vectors are rows here, so each product is the transpose of its
    namesake in `placement`.
    """
    (z, weights), identity = rule, np.eye(rule[0].shape[1])
    sites = disconnected_grad(sites_of(value))
    value, sigma = value[:, None, :], sigma[..., None, :]
    firmness = sites[:, None, :, 1] / sigma**2
    pull = firmness * (cells.typical(value) - mu)
    if len(weights) > 1:  # else they are zeros, which PyTensor 2 would rewrite for ever
        pull += sites[:, None, :, 0] / sigma
    eta = pull @ loadings
    lower = pt.linalg.cholesky(identity + (loadings.mT * firmness) @ loadings)
    root = pt.linalg.solve_triangular(lower, identity, lower=True, b_ndim=2)
    xi = ((eta @ root.mT)[:, :, None, :] + z) @ root[:, None]  # (units, components, nodes, effects)
    locations = mu[:, :, None] + xi @ loadings.mT[:, None]
    by_cell = cells.logp(value[:, None], locations, sigma[..., None, :])
    log_weights = np.log(weights) + (z**2).sum(axis=1) / 2
    nodes = by_cell.sum(axis=-1) - (xi**2).sum(axis=-1) / 2 + log_weights
    log_determinant = pt.log((root * identity).sum(axis=-1)).sum(axis=-1)
    return log_determinant + log_sum_exp(pt.log(masses) + log_sum_exp(nodes))


def draw(
    cells: CellDensity,
    masses: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    loadings: np.ndarray,
    rng: Any = None,
    size: Any = None,
) -> np.ndarray:
    """Values for fresh units, (units, cells)."""
    n, k, _ = mu.shape
    centres = mu[np.arange(n), draw_categories(np.broadcast_to(masses, (n, k)), rng)]
    effects = np.einsum("ucd,ud->uc", loadings, rng.normal(size=(n, loadings.shape[-1])))
    return cells.draw(centres + effects, sigma, rng)
