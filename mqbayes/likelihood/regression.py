"""The regression's part of a pass over one tile: losses forward, scores backward.

Nothing here knows how classes get their probabilities. `dims` is (states, random terms, Markov
terms); it is passed apart from the layout so that the commonest case compiles with constants.
"""

from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.compiled import inline
from mqbayes.likelihood.losses import Shape
from mqbayes.likelihood.read_ahead import fetch
from mqbayes.likelihood.simd import Lanes, add, clip, get, if_less, put, splat
from mqbayes.likelihood.tiles import ABSENT, Tiles, start_of
from mqbayes.likelihood.workspace import Workspace
from mqbayes.parameters.layout import Layout

Dims = tuple[int, int, int]
_STRETCH = 4  # fixed columns between two requests to memory; a power of two


class Equation(NamedTuple):
    """One outcome: where its coefficients start, and its loss for residuals not yet scaled."""

    support: int
    levels: int
    fixed: int
    constant: int  # the fixed coefficients of unit-level columns, which come last
    end: int
    lower: float
    upper: float
    bend: float


@inline
def equation(
    tiles: Tiles, h: int, layout: Layout, dims: Dims, loss: Shape, work: Workspace
) -> Equation:
    """Outcome h's equation."""
    states, n_random, n_markov = dims
    support, end, scale = layout.outcome_at[h], layout.outcome_at[h + 1], work.scale[h]
    levels, precision = support + layout.k * n_random, 1.0 / (scale * scale)
    return Equation(
        support,
        levels,
        levels + states * n_markov,
        end - tiles.n_constant[h],
        end,
        loss.lower * precision,
        loss.upper * precision,
        loss.bend * scale,
    )


@inline
def _subtract(y: Lanes, tiles: Tiles, column: int, work: Workspace, at: int, n: int) -> Lanes:
    for j in range(n):
        y -= get(tiles.values, column + j) * work.theta[np.uint64(at + j)]
    return y


@inline
def _accumulate(pull: Lanes, tiles: Tiles, column: int, work: Workspace, at: int, n: int) -> None:
    for j in range(n):
        add(work.gradient, at + j, pull * get(tiles.values, column + j))


@inline
def _subtract_many(y: Lanes, tiles: Tiles, column: int, work: Workspace, at: int, n: int) -> Lanes:
    j = 0
    while j + _STRETCH <= n:
        fetch(work, 2)
        y = _subtract(y, tiles, column + j, work, at + j, _STRETCH)
        j += _STRETCH
    return _subtract(y, tiles, column + j, work, at + j, n & (_STRETCH - 1))


@inline
def _accumulate_many(
    pull: Lanes, tiles: Tiles, column: int, work: Workspace, at: int, n: int
) -> None:
    j = 0
    while j + _STRETCH <= n:
        fetch(work, 3)
        _accumulate(pull, tiles, column + j, work, at + j, _STRETCH)
        j += _STRETCH
    _accumulate(pull, tiles, column + j, work, at + j, n & (_STRETCH - 1))


@inline
def residual(
    shared: Lanes, tiles: Tiles, w: int, work: Workspace, own: int, level: int, dims: Dims
) -> Lanes:
    """A class's residual, given where its support point and level lie, and the row's design.

    Working it out again is quicker than storing it for every class.
    """
    _, n_random, n_markov = dims
    shared = _subtract(shared, tiles, w, work, own, n_random)
    return _subtract(shared, tiles, w + n_random, work, level, n_markov)


@inline
def losses(
    tiles: Tiles, tile: int, layout: Layout, dims: Dims, loss: Shape, work: Workspace
) -> None:
    """Fill `work.shared` and `work.density`."""
    states, n_random, n_markov = dims
    head = start_of(tiles, tile)
    for h in range(len(tiles.row_at)):
        eq, z = equation(tiles, h, layout, dims, loss, work), head + tiles.head_at[h]
        offset = _subtract_many(splat(0.0), tiles, z, work, eq.constant, eq.end - eq.constant)
        for t in range(tiles.first_row[tile + 1] - tiles.first_row[tile]):
            row, block = head + tiles.head + t * tiles.width, t if states > 1 else 0
            w, y = row + tiles.row_at[h], get(tiles.values, row + h)
            x, is_first = w + n_random + n_markov, h == 0 and block == t
            shared = _subtract_many(y, tiles, x, work, eq.fixed, eq.constant - eq.fixed)
            shared = if_less(y, ABSENT, shared + offset, 0.0)
            put(work.shared, (t, h), shared)
            for k in range(layout.k):
                for s in range(states):
                    fetch(work, 1)
                    own, level = eq.support + k * n_random, eq.levels + s * n_markov
                    r = residual(shared, tiles, w, work, own, level, dims)
                    psi = clip(r, eq.bend)
                    slope = psi * if_less(0.0, r, eq.upper, eq.lower)
                    so_far = splat(0.0) if is_first else get(work.density, (block, k * states + s))
                    put(work.density, (block, k * states + s), so_far + slope * (0.5 * psi - r))


@inline
def scores(
    tiles: Tiles, tile: int, layout: Layout, dims: Dims, loss: Shape, work: Workspace
) -> None:
    """Add the scores of coefficients and log scales, by Fisher's identity."""
    states, n_random, n_markov = dims
    head = start_of(tiles, tile)
    for h in range(len(tiles.row_at)):
        eq, z = equation(tiles, h, layout, dims, loss, work), head + tiles.head_at[h]
        spread, unit_pull = splat(0.0), splat(0.0)
        for t in range(tiles.first_row[tile + 1] - tiles.first_row[tile]):
            w, block = head + tiles.head + t * tiles.width + tiles.row_at[h], t if states > 1 else 0
            shared, row_pull = get(work.shared, (t, h)), splat(0.0)
            for k in range(layout.k):
                for s in range(states):
                    fetch(work, 1)
                    own, level = eq.support + k * n_random, eq.levels + s * n_markov
                    r = residual(shared, tiles, w, work, own, level, dims)
                    slope = clip(r, eq.bend) * if_less(0.0, r, eq.upper, eq.lower)
                    pull = get(work.posterior, (block, k * states + s)) * slope
                    spread += pull * r
                    row_pull += pull
                    _accumulate(pull, tiles, w, work, own, n_random)
                    _accumulate(pull, tiles, w + n_random, work, level, n_markov)
            x = w + n_random + n_markov
            _accumulate_many(row_pull, tiles, x, work, eq.fixed, eq.constant - eq.fixed)
            unit_pull += row_pull
        _accumulate_many(unit_pull, tiles, z, work, eq.constant, eq.end - eq.constant)
        cells = get(tiles.values, head + h) * get(tiles.weights, tile)
        add(work.gradient, layout.at.scales + h, spread - cells)
