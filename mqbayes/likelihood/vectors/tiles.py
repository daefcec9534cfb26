"""The panel in the memory layout of the kernels.

Units of similar length are dealt into tiles of `LANES`, and the tiles lie one after another in a
single array, so a pass reads memory once, in order. A tile is a head followed by its rows:

    head    each outcome's count of cells; terms of membership and of the effects' SD;
            each design's unit-level columns
    row     the outcomes; each design's other columns, which are random, Markov, then fixed,
            and the columns of its scale; for intervals, how far they reach below and above;
            under serial correlation, the time since the outcome's last cell

A missing or padding cell has the outcome `ABSENT`, and zeros in its row's design.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.vectors import simd
from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.simd import LANES
from mqbayes.panel.columns.grouping import rank_in_unit
from mqbayes.parameters.layout import Layout

ABSENT = np.inf
OPEN = 1e30  # the margin of an interval that has no end, and the gap before a first cell


class Tiles(NamedTuple):
    """What the kernels read. The defaults let old pickles, which hold fewer fields, open."""

    values: np.ndarray  # (entries, LANES)
    weights: np.ndarray  # (tiles, LANES): zero for padding
    first_row: np.ndarray  # (tiles + 1,)
    head: int  # entries in a head
    width: int  # entries in a row
    row_at: np.ndarray  # (outcomes,): where each outcome's design starts in a row
    head_at: np.ndarray = np.zeros(0)  # (outcomes,): and in the head
    n_constant: np.ndarray = np.zeros(0)  # (outcomes,): its columns in the head
    rotations: np.ndarray = np.zeros(0)  # (outcomes, fixed terms, fixed terms), padded with zeros
    spread_at: np.ndarray = np.zeros(0)  # (outcomes,): where the scale's columns start in a row
    margins_at: np.ndarray = np.zeros(0)  # (outcomes,): likewise; zero for a continuous outcome
    log_scale_offsets: np.ndarray = np.zeros((0, 0, LANES))  # (rows, outcomes, LANES), of a probe
    log_sd_offsets: np.ndarray = np.zeros(0)  # (outcomes,): of a probe, for the normal effects
    gap_at: np.ndarray = np.zeros(0)  # (outcomes,): where its gap in time lies in a row, or zero


@inline
def start_of(tiles: Tiles, tile: int) -> int:
    """Where a tile's head lies in `values`."""
    return tile * tiles.head + tiles.first_row[tile] * tiles.width


@inline
def depth_of(tiles: Tiles, tile: int) -> int:
    """How many rows a tile has."""
    return tiles.first_row[tile + 1] - tiles.first_row[tile]


@inline
def row_of(tiles: Tiles, tile: int, t: int) -> int:
    """Where a tile's row t lies in `values`."""
    return start_of(tiles, tile) + tiles.head + t * tiles.width


@dataclass(frozen=True)
class TiledPanel:
    """Tiles, and the way back from lanes to units. This is all that a worker needs."""

    tiles: Tiles
    slots: np.ndarray  # (units,): tile * LANES + lane
    n_random: int
    n_markov: int
    n_membership: int
    n_fixed: tuple[int, ...]
    n_spread: tuple[int, ...]
    n_normal: int
    n_random_spread: int = 0
    has_nugget: bool = False
    # True if independent errors go through the serial filter too, so that one kernel serves both.
    always_filters: bool = False

    def layout(self, k: int | tuple[int, ...], states: int = 1) -> Layout:
        """The parameter layout for k components and some states."""
        widths = self.n_random, self.n_markov, self.n_membership, self.n_fixed, self.n_spread
        n_serial = (self.tiles.gap_at > 0) * (2 if self.has_nugget else 1)
        return Layout.of(k, states, *widths, self.n_normal, self.n_random_spread, n_serial)

    @property
    def has_intervals(self) -> bool:
        return bool(self.tiles.margins_at.any())

    def head_starts(self) -> np.ndarray:
        """Where each tile's head lies in `tiles.values`."""
        first_row = self.tiles.first_row[:-1]
        return np.arange(len(first_row)) * self.tiles.head + first_row * self.tiles.width

    def row_starts(self) -> np.ndarray:
        """Where each row lies in `tiles.values`."""
        heads = self.by_row(np.arange(1, len(self.tiles.first_row)))
        return heads * self.tiles.head + np.arange(len(heads)) * self.tiles.width

    def _read(self, starts: np.ndarray, n: int) -> np.ndarray:
        return self.tiles.values[starts[:, None] + np.arange(n)]

    def counts(self) -> np.ndarray:
        """Observed cells, (tiles, outcomes, LANES)."""
        return self._read(self.head_starts(), len(self.n_fixed))

    @cached_property
    def weighted_counts(self) -> np.ndarray:
        """Each outcome's cells, counted with their units' weights."""
        return np.einsum("thl,tl->h", self.counts(), self.tiles.weights)

    def covariates(self) -> np.ndarray:
        """The standardised design of the masses, (units, membership terms)."""
        stored = self._read(self.head_starts() + len(self.n_fixed), self.n_membership - 1)
        return np.column_stack([np.ones(len(self.slots)), self.by_unit(stored)])

    def random_spread_terms(self) -> np.ndarray:
        """The standardised terms of the effects' log SD, (units, terms)."""
        starts = self.head_starts() + len(self.n_fixed) + self.n_membership - 1
        return self.by_unit(self._read(starts, self.n_random_spread))

    def outcome(self, h: int) -> np.ndarray:
        """Outcome h, standardised, (rows, LANES); zero where absent."""
        y = self.tiles.values[self.row_starts() + h]
        return np.where(y < ABSENT, y, 0.0)

    def random_design(self, h: int) -> np.ndarray:
        """The random columns of `design(h)`."""
        return self._read(self.row_starts() + self.tiles.row_at[h], self.n_random)

    def spread_design(self, h: int) -> np.ndarray:
        """The standardised design of outcome h's log scale, (rows, slopes, LANES)."""
        return self._read(self.row_starts() + self.tiles.spread_at[h], self.n_spread[h])

    def design(self, h: int) -> np.ndarray:
        """Outcome h's standardised design, (rows, terms, LANES); zero where absent."""
        tiles, rows, n_varying = self.tiles, self.row_starts(), self.n_random + self.n_markov
        n_changing = n_varying + self.n_fixed[h] - tiles.n_constant[h]
        changing = self._read(rows + tiles.row_at[h], n_changing)
        heads = self.by_row(self.head_starts())
        constant = self._read(heads + tiles.head_at[h], tiles.n_constant[h])
        constant *= tiles.values[rows + h, None] < ABSENT
        design = np.concatenate([changing, constant], axis=1)
        design[:, n_varying:] = self.rotation(h) @ design[:, n_varying:]
        return design

    def rotation(self, h: int) -> np.ndarray:
        """The matrix that takes outcome h's fixed coefficients from the tiles' coordinates."""
        return self.tiles.rotations[h, : self.n_fixed[h], : self.n_fixed[h]]

    def by_row(self, array: np.ndarray) -> np.ndarray:
        """Turn (tiles, ...) into (rows, ...)."""
        return np.repeat(array, np.diff(self.tiles.first_row), axis=0)

    def by_unit(self, array: np.ndarray) -> np.ndarray:
        """Turn (tiles, ..., LANES) into (units, ...)."""
        return array[self.slots // LANES, ..., self.slots % LANES]

    def places(self, unit: np.ndarray, wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the lane of each of an outcome's cells, which are sorted by unit and wave."""
        tile, lane = np.divmod(self.slots[unit], LANES)
        return self.tiles.first_row[tile] + (wave if self.n_markov else rank_in_unit(unit)), lane

    def thinned(self, step: int) -> "TiledPanel":
        """Every so many tiles, whose units are weighted to stand for all."""
        tiles, kept = self.tiles, np.arange(0, len(self.tiles.weights), step)
        depths = np.diff(tiles.first_row)
        is_kept = np.repeat(np.arange(len(depths)) % step == 0, tiles.head + depths * tiles.width)
        values, weights = simd.zeros(int(is_kept.sum())), simd.zeros(len(kept))
        values[:], weights[:] = tiles.values[is_kept], tiles.weights[kept]
        weights *= tiles.weights.sum() / weights.sum()
        first_row = np.append(0, np.cumsum(depths[kept]))
        tile, lane = np.divmod(self.slots[self.slots // LANES % step == 0], LANES)
        tiles = tiles._replace(values=values, weights=weights, first_row=first_row)
        return replace(self, tiles=tiles, slots=tile // step * LANES + lane)

    def reweighted(self, weights: np.ndarray) -> "TiledPanel":
        """The same data, shared and not copied, with other unit weights."""
        lanes = simd.zeros(len(self.tiles.weights))
        lanes.flat[self.slots] = weights
        return replace(self, tiles=self.tiles._replace(weights=lanes))
