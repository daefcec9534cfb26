"""The panel in the memory layout of the kernels.

Units of similar length are dealt into tiles of `LANES`. A tile's rows lie one after another, so
a pass reads memory once, in order. A missing or padding cell has a zero outcome and a zero
design, hence a zero residual and no loss: no mask is needed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood import simd
from mqbayes.likelihood.parameters import Layout
from mqbayes.likelihood.simd import LANES
from mqbayes.limits import check_memory
from mqbayes.panel.arrays import Panel

_CHUNK = 50_000  # rows standardised at a time


class Tiles(NamedTuple):
    """What the kernels read."""

    values: np.ndarray  # (rows, columns, LANES): the outcomes, then each distinct design
    design_at: np.ndarray  # (outcomes,): the first column of each outcome's design
    first_row: np.ndarray  # (tiles + 1,)
    counts: np.ndarray  # (tiles, outcomes, LANES): observed cells
    weights: np.ndarray  # (tiles, LANES): zero for padding
    covariates: np.ndarray  # (tiles, membership terms, LANES)


@dataclass(frozen=True)
class TiledPanel:
    """Tiles, and the way back from lanes to units. This is all that a worker needs."""

    tiles: Tiles
    slots: np.ndarray  # (units,): tile * LANES + lane
    n_random: int
    n_markov: int
    n_fixed: tuple[int, ...]

    def layout(self, k: int, states: int = 1) -> Layout:
        """The parameter layout for k components and some states."""
        n_membership = self.tiles.covariates.shape[1]
        return Layout.of(k, states, self.n_random, self.n_markov, n_membership, self.n_fixed)

    def design(self, h: int) -> np.ndarray:
        """Outcome h's standardised design, (rows, terms, LANES)."""
        at = self.tiles.design_at[h]
        return self.tiles.values[:, at : at + self.n_random + self.n_markov + self.n_fixed[h]]

    def by_unit(self, array: np.ndarray) -> np.ndarray:
        """Turn (tiles, ..., LANES) into (units, ...)."""
        return array[self.slots // LANES, ..., self.slots % LANES]

    def reweighted(self, weights: np.ndarray) -> "TiledPanel":
        """The same data, shared and not copied, with other unit weights."""
        lanes = np.zeros_like(self.tiles.weights)
        lanes.flat[self.slots] = weights
        return replace(self, tiles=self.tiles._replace(weights=lanes))


def tile(panel: Panel) -> TiledPanel:
    """Standardise a panel and lay it out for the kernels."""
    n_units, n_outcomes = panel.n_units, len(panel.outcomes)
    counts = panel.cell_counts()
    depth = np.full(n_units, len(panel.waves)) if panel.n_markov else counts.max(axis=0, initial=1)
    order = np.argsort(-depth, kind="stable")
    slots = np.argsort(order)
    first_row = np.concatenate([[0], np.cumsum(depth[order][::LANES])])
    n_tiles = len(first_row) - 1

    design_at: dict[int, int] = {}  # outcomes with the same rows and terms share one design
    width = n_outcomes
    for outcome in panel.outcomes:
        if id(outcome.x) not in design_at:
            design_at[id(outcome.x)] = width
            width += outcome.x.shape[1]
    check_memory(first_row[-1] * width * LANES, "The panel", "Use fewer terms or shorter units.")

    values = simd.zeros(first_row[-1], width)
    for h, outcome in enumerate(panel.outcomes):
        place = outcome.wave if panel.n_markov else outcome.rank()
        rows, lanes = first_row[slots[outcome.unit] // LANES] + place, slots[outcome.unit] % LANES
        at = design_at[id(outcome.x)]
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            y, x = outcome.basis.standardise(outcome.y[part], outcome.x[part])
            values[rows[part], h, lanes[part]] = y
            values[rows[part], at : at + x.shape[1], lanes[part]] = x

    def per_unit(array: np.ndarray) -> np.ndarray:
        out = simd.zeros(n_tiles, *array.shape[1:])
        out[slots // LANES, ..., slots % LANES] = array
        return out

    tiles = Tiles(
        values,
        np.array([design_at[id(o.x)] for o in panel.outcomes]),
        first_row,
        per_unit(counts.T),
        per_unit(panel.weights),
        per_unit(panel.membership.standardised),
    )
    n_varying = panel.n_random + panel.n_markov
    n_fixed = tuple(o.x.shape[1] - n_varying for o in panel.outcomes)
    return TiledPanel(tiles, slots, panel.n_random, panel.n_markov, n_fixed)
