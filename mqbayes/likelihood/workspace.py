"""Scratch arrays for one pass. Each thread has its own."""

from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.parameters import Layout
from mqbayes.likelihood.simd import zeros
from mqbayes.likelihood.tiles import Tiles
from mqbayes.limits import check_memory


class Workspace(NamedTuple):
    """A class is a (component, state). A block is an occasion under a chain, else the unit."""

    u: np.ndarray  # (rows, outcomes, classes): standardised residuals
    density: np.ndarray  # (blocks, classes): minus the summed loss
    posterior: np.ndarray  # (blocks, classes): weight times posterior probability
    evidence: np.ndarray  # (components,): a unit's log density, then its weighted posterior
    log_mass: np.ndarray  # (components,)
    mass: np.ndarray  # (components,)
    forward: np.ndarray  # (blocks, classes): filtered probabilities
    backward: np.ndarray  # (2, states)
    visits: np.ndarray  # (states + 1,): expected uses of each row of `chain`
    gradient: np.ndarray  # (parameters,), kept apart by lane
    chain: np.ndarray  # plain (states + 1, states): initial probabilities, then transitions
    inverse_scale: np.ndarray  # plain (outcomes,)


def workspace(tiles: Tiles, layout: Layout) -> Workspace:
    """Allocate for the deepest tile, which is the first."""
    depth, k, states = int(tiles.first_row[1]), layout.k, layout.states
    blocks = depth if states > 1 else 1
    size = (depth * layout.n_outcomes + 3 * blocks) * k * states * tiles.weights.shape[1]
    check_memory(size, "The longest unit", "Use fewer components or states.")
    return Workspace(
        zeros(depth, layout.n_outcomes, k * states),
        zeros(blocks, k * states),
        zeros(blocks, k * states),
        zeros(k),
        zeros(k),
        zeros(k),
        zeros(blocks, k * states),
        zeros(2, states),
        zeros(states + 1),
        zeros(layout.size),
        np.zeros((states + 1, states)),
        np.zeros(layout.n_outcomes),
    )
