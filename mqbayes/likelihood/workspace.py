"""Scratch arrays for one pass. Each thread has its own."""

from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.simd import zeros
from mqbayes.likelihood.tiles import Tiles
from mqbayes.limits import check_memory
from mqbayes.parameters.layout import Layout


class Workspace(NamedTuple):
    """A class is a (component, state). A block is an occasion under a chain, else the unit."""

    shared: np.ndarray  # (rows, outcomes): the outcome less its fixed part; zero where absent
    density: np.ndarray  # (blocks, classes): minus the summed loss
    posterior: np.ndarray  # (blocks, classes): weight times posterior probability
    evidence: np.ndarray  # (components,): a unit's log density, then its weighted posterior
    log_mass: np.ndarray  # (components,)
    mass: np.ndarray  # (components,)
    forward: np.ndarray  # (blocks, classes): filtered probabilities
    backward: np.ndarray  # (2, states)
    visits: np.ndarray  # (states + 1,): expected uses of each row of `chain`
    gradient: np.ndarray  # (parameters,), kept apart by lane
    column_sums: np.ndarray  # (coefficients,): zero between tiles
    theta: np.ndarray  # plain (parameters,), rotated as the tiles are
    chain: np.ndarray  # plain (states + 1, states): initial probabilities, then transitions
    scale: np.ndarray  # plain (outcomes,)
    cursor: np.ndarray  # three whole numbers, for `read_ahead`


def workspace(tiles: Tiles, layout: Layout) -> Workspace:
    """Allocate for the deepest tile, which is the first."""
    depth, k, states = int(tiles.first_row[1]), layout.k, layout.states
    blocks = depth if states > 1 else 1
    size = (depth * layout.n_outcomes + 3 * blocks * k * states) * tiles.weights.shape[1]
    check_memory(size, "The longest unit", "Use fewer components or states.")
    return Workspace(
        zeros(depth, layout.n_outcomes),
        zeros(blocks, k * states),
        zeros(blocks, k * states),
        zeros(k),
        zeros(k),
        zeros(k),
        zeros(blocks, k * states),
        zeros(2, states),
        zeros(states + 1),
        zeros(layout.size),
        zeros(layout.at.scales),
        np.zeros(layout.size),
        np.zeros((states + 1, states)),
        np.zeros(layout.n_outcomes),
        np.zeros(3, dtype=np.int64),
    )
