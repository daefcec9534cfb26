"""Components for each outcome, joined by a table of masses, in one tile.

L = sum_gl mass_gl f_1g f_2l needs each outcome's densities once. Row 0 of `work.posterior` is over
the table's cells, and row 1 + h over outcome h's components.
"""

import numpy as np

from mqbayes.likelihood.cells.losses import Shape
from mqbayes.likelihood.latent import classes
from mqbayes.likelihood.normal_equations import add_tile
from mqbayes.likelihood.regression import Dims
from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.functions import exp, log
from mqbayes.likelihood.vectors.simd import Lanes, add, get, maximum, put, splat
from mqbayes.likelihood.vectors.tiles import Tiles
from mqbayes.likelihood.workspace import ClassTable, Extras, Workspace
from mqbayes.parameters.layout import Layout

_LEAST = -300.0  # of a product of densities, in logs: well clear of slow subnormal numbers


@inline
def _mix(
    table: ClassTable, n_outcomes: int, weight: Lanes, layout: Layout, work: Workspace
) -> Lanes:
    """Sum the table out, and add the scores of its masses."""
    tops, total = splat(0.0), splat(0.0)
    for h in range(n_outcomes):
        top = get(work.density, (1 + h, 0))
        for k in range(1, layout.counts[h]):
            top = maximum(get(work.density, (1 + h, k)), top)
        for k in range(layout.counts[h]):
            gap = maximum(get(work.density, (1 + h, k)) - top, _LEAST / n_outcomes)
            put(work.density, (1 + h, k), exp(gap))
            put(work.posterior, (1 + h, k), 0.0)
        tops += top
    for j in range(layout.k):
        joint = maximum(get(work.mass, j), 1e-150)
        for h in range(n_outcomes):
            joint *= get(work.density, (1 + h, table.labels[np.uint64(j), np.uint64(h)]))
        put(work.posterior, (0, j), joint)
        total += joint
    factor = weight / total
    for j in range(layout.k):
        share = get(work.posterior, (0, j)) * factor
        put(work.posterior, (0, j), share)
        for h in range(n_outcomes):
            add(work.posterior, (1 + h, table.labels[np.uint64(j), np.uint64(h)]), share)
        if j:
            add(work.gradient, layout.at.masses + j - 1, share - weight * get(work.mass, j))
    return tops + log(total)


@inline
def _tile(
    table: ClassTable,
    n_outcomes: int,
    tiles: Tiles,
    tile: int,
    layout: Layout,
    dims: Dims,
    loss: Shape,
    work: Workspace,
) -> Lanes:
    classes.densities(tiles, tile, layout, dims, True, loss, work)
    mixed = _mix(table, n_outcomes, get(tiles.weights, tile), layout, work)
    classes.scores(tiles, tile, layout, dims, True, loss, work)
    return mixed


@inline
def sum_out(
    table: ClassTable,
    tiles: Tiles,
    tile: int,
    layout: Layout,
    loss: Shape,
    work: Workspace,
    extras: Extras,
) -> Lanes:
    """The E-step and the scores for one tile; returns its log densities without constants."""
    dims = (1, layout.n_random, 0)
    if layout.n_random == 1 and len(layout.counts) == 2:  # the commonest case, with constants
        mixed = _tile(table, 2, tiles, tile, layout, (1, 1, 0), loss, work)
    else:
        mixed = _tile(table, len(layout.counts), tiles, tile, layout, dims, loss, work)
    if len(extras.normal):
        add_tile(tiles, tile, layout, dims, True, loss, work, extras.normal)
    return mixed
