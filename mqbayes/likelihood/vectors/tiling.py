"""Standardising a panel and dealing it into tiles."""

import numpy as np

from mqbayes.likelihood.vectors import simd
from mqbayes.likelihood.vectors.rotation import learn_rotation
from mqbayes.likelihood.vectors.simd import LANES
from mqbayes.likelihood.vectors.tiles import ABSENT, OPEN, TiledPanel, Tiles
from mqbayes.limits import check_memory
from mqbayes.panel.arrays import Outcome, Panel

_CHUNK = 50_000  # rows standardised at a time


def _are_twins(a: Outcome, b: Outcome) -> bool:
    return a.x is b.x and np.array_equal(a.counted, b.counted)


def _empty_tiles(panel: Panel, first_row: np.ndarray, n_fixed: tuple[int, ...]) -> Tiles:
    n_outcomes = len(panel.outcomes)
    n_unit_terms = panel.membership.x.shape[1] + panel.random_spread.x.shape[1] - 2
    head, width = n_outcomes + n_unit_terms, n_outcomes
    row_at, head_at, n_constant, spread_at, margins_at = np.zeros((5, n_outcomes), dtype=np.int64)
    gap_at = np.zeros(n_outcomes, dtype=np.int64)
    rotations = np.zeros((n_outcomes, max(n_fixed), max(n_fixed)))
    for h, outcome in enumerate(panel.outcomes):
        if outcome.kind is not None:
            margins_at[h], width = width, width + 2
        if outcome.time_step:
            gap_at[h], width = width, width + 1
        earlier = (j for j in range(h) if _are_twins(panel.outcomes[j], outcome))
        twin = next(earlier, h)
        if twin < h:  # outcomes with the same rows and terms share one design
            for array in (row_at, head_at, n_constant, rotations, spread_at):
                array[h] = array[twin]
            continue
        rotation, constant = learn_rotation(outcome, panel.n_random + panel.n_markov)
        rotations[h, : n_fixed[h], : n_fixed[h]] = rotation
        row_at[h], head_at[h], n_constant[h] = width, head, constant
        head, width = head + constant, width + outcome.x.shape[1] - constant
        spread_at[h], width = width, width + outcome.n_spread

    n_tiles = len(first_row) - 1
    size = n_tiles * head + int(first_row[-1]) * width
    check_memory(size * LANES, "The panel", "Use fewer terms or shorter units.")
    values, weights = simd.zeros(size), simd.zeros(n_tiles)
    places = row_at, head_at, n_constant, rotations, spread_at, margins_at
    return Tiles(values, weights, first_row, head, width, *places)._replace(gap_at=gap_at)


def sites_by_cell(panel: Panel, data: TiledPanel, sites: np.ndarray) -> list[np.ndarray]:
    """A quadrature's sites in the order of each outcome's cells, (cells, 2)."""
    found = (data.places(outcome.unit, outcome.wave) for outcome in panel.outcomes)
    return [sites[rows, h, :, lanes] for h, (rows, lanes) in enumerate(found)]


def tiled_sites(panel: Panel, data: TiledPanel, by_cell: list[np.ndarray]) -> np.ndarray:
    """The inverse of `sites_by_cell`."""
    sites = simd.zeros(int(data.tiles.first_row[-1]), len(by_cell), 2)
    for h, outcome in enumerate(panel.outcomes):
        rows, lanes = data.places(outcome.unit, outcome.wave)
        sites[rows, h, :, lanes] = by_cell[h]
    return sites


def tile(panel: Panel) -> TiledPanel:
    """Lay a panel out for the kernels."""
    counts, n_varying = panel.cell_counts(), panel.n_random + panel.n_markov
    depth = counts.max(axis=0, initial=1)
    if panel.n_markov:
        depth[:] = len(panel.waves)
    order = np.argsort(-depth, kind="stable")
    first_row = np.concatenate([[0], np.cumsum(depth[order][::LANES])])
    n_fixed = tuple(o.x.shape[1] - n_varying for o in panel.outcomes)
    tiles, z = _empty_tiles(panel, first_row, n_fixed), panel.membership.standardised
    n_spread = tuple(outcome.n_spread for outcome in panel.outcomes)
    widths = panel.n_random, panel.n_markov, z.shape[1], n_fixed, n_spread, panel.n_normal
    v = panel.random_spread.standardised[:, 1:]
    data = TiledPanel(tiles, np.argsort(order), *widths, v.shape[1], panel.spec.has_nugget)
    tile_of, lane_of = np.divmod(data.slots, LANES)
    head_of, row_starts = data.head_starts()[tile_of], data.row_starts()

    def write(starts: np.ndarray, lanes: np.ndarray, columns: np.ndarray) -> None:
        tiles.values[starts[:, None] + np.arange(columns.shape[1]), lanes[:, None]] = columns

    counted = [np.bincount(o.unit[o.counted], minlength=panel.n_units) for o in panel.outcomes]
    write(head_of, lane_of, np.column_stack([*counted, z[:, 1:], v]))
    for h, outcome in enumerate(panel.outcomes):
        tiles.values[row_starts + h] = ABSENT
        all_rows, all_lanes = data.places(outcome.unit, outcome.wave)
        if outcome.kind is not None:
            margins = np.minimum(outcome.margins(), OPEN)
            write(row_starts[all_rows] + tiles.margins_at[h], all_lanes, margins)
        if (gaps := outcome.gaps()) is not None:
            tiles.values[row_starts + tiles.gap_at[h]] = OPEN
            tiles.values[row_starts[all_rows] + tiles.gap_at[h], all_lanes] = np.minimum(gaps, OPEN)
        cells = np.flatnonzero(outcome.counted)
        for part in np.split(cells, range(_CHUNK, len(cells), _CHUNK)):
            units, rows, lanes = outcome.unit[part], row_starts[all_rows[part]], all_lanes[part]
            y, x = outcome.basis.standardise(outcome.y[part], outcome.x[part])
            tiles.values[rows + h, lanes] = y
            x[:, n_varying:] = x[:, n_varying:] @ data.rotation(h)
            changing, constant = np.hsplit(x, [x.shape[1] - tiles.n_constant[h]])
            write(rows + tiles.row_at[h], lanes, changing)
            write(head_of[units] + tiles.head_at[h], lanes, constant)
            if (spread := outcome.spread) is not None:
                write(rows + tiles.spread_at[h], lanes, spread.x[part] @ spread.transform[:, 1:])
    return data.reweighted(panel.weights)
