"""Rules for integrating over a standard normal vector."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import fft, special

_NEGLIGIBLE = 1e-9  # weight
_MOST_HERMITE = 10  # nodes on an axis


@dataclass(frozen=True)
class Quadrature:
    """How one panel's normal effects are integrated out: a rule, and where its nodes go.

    A site is a parabola that stands in for a cell's loss: its slope at a standardised residual u is
    `sites[..., 0, :] + sites[..., 1, :] * u`. With these the model is a linear mixed one, whose
    posterior centres and scales each unit's nodes at any value of the parameters.
    """

    per_axis: int
    sites: np.ndarray  # (rows, outcomes, 2, LANES)


def _axis(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes, weights, and squared distances from the centre that reach one where nodes can end.

    Gauss-Hermite is best for a few nodes. More are needed only for a posterior with a sharp bend
    and a long exponential tail, which an even grid suits better once a sinh has stretched its ends.
    """
    if count <= _MOST_HERMITE:
        nodes, weights = special.roots_hermitenorm(count)
        return nodes, weights, np.log(weights / weights.sum()) / np.log(_NEGLIGIBLE)
    even = np.linspace(-1, 1, count)
    reach = np.arcsinh(0.75 * np.sqrt(count))
    nodes = 3 * np.sinh(reach * even)
    return nodes, np.cosh(reach * even) * np.exp(-(nodes**2) / 2), (even / 1.05) ** 2


@lru_cache(maxsize=32)
def rule(dimensions: int, per_axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights: a product rule without its corners, turned away from the axes.

    A cell's loss bends along one direction, which is often an axis. Seen along an axis the product
    has only `per_axis` distinct nodes; turned, it has them all, and is exact for the same
    polynomials. Saved fits depend on these values.
    """
    nodes, weights, distances = _axis(per_axis)
    at = np.array(list(product(range(per_axis), repeat=dimensions)))
    at = at[distances[at].sum(axis=1) < 1]
    weights = weights[at].prod(axis=1)
    turn = fft.dct(np.eye(dimensions), type=4, norm="ortho")
    return nodes[at] @ turn, weights / weights.sum()
