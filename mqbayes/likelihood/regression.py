"""The regression's part of a pass over one tile: losses forward, scores backward.

Nothing here knows how classes get their probabilities. `dims` is (states, random terms, Markov
terms); it is passed apart from the layout so that the commonest case compiles with constants.
"""

import numpy as np

from mqbayes.likelihood.compiled import inline
from mqbayes.likelihood.losses import Shape
from mqbayes.likelihood.parameters import Layout
from mqbayes.likelihood.simd import Lanes, add, clip, get, if_less, maximum, put, splat
from mqbayes.likelihood.tiles import Tiles
from mqbayes.likelihood.workspace import Workspace

Dims = tuple[int, int, int]


@inline
def _positions(layout: Layout, h: int, dims: Dims) -> tuple[int, int, int, int]:
    """Where outcome h's support, levels and fixed coefficients start; how many are fixed."""
    states, n_random, n_markov = dims
    support = layout.outcome_at[h]
    levels = support + layout.k * n_random
    fixed = levels + states * n_markov
    return support, levels, fixed, layout.outcome_at[h + 1] - fixed


@inline
def _residual(
    y: Lanes, values: np.ndarray, row: int, column: int, theta: np.ndarray, at: int, n: int
) -> Lanes:
    for j in range(n):
        y -= get(values, (row, column + j)) * theta[np.uint64(at + j)]
    return y


@inline
def _accumulate(
    out: np.ndarray, at: int, n: int, factor: Lanes, values: np.ndarray, row: int, column: int
) -> None:
    for j in range(n):
        add(out, at + j, factor * get(values, (row, column + j)))


@inline
def losses(
    tiles: Tiles,
    tile: int,
    layout: Layout,
    dims: Dims,
    loss: Shape,
    theta: np.ndarray,
    work: Workspace,
) -> None:
    """Fill `work.u` and `work.density`. The fixed part is subtracted once, for all classes."""
    states, n_random, n_markov = dims
    values, first = tiles.values, tiles.first_row[tile]
    for t in range(tiles.first_row[tile + 1] - first):
        row, block = first + t, t if states > 1 else 0
        if block == t:
            for j in range(layout.k * states):
                put(work.density, (block, j), 0.0)
        for h in range(len(tiles.design_at)):
            support, levels, fixed, n_fixed = _positions(layout, h, dims)
            w, inverse_scale = tiles.design_at[h], work.inverse_scale[h]
            v, x = w + n_random, w + n_random + n_markov
            shared = _residual(get(values, (row, h)), values, row, x, theta, fixed, n_fixed)
            for k in range(layout.k):
                own = _residual(shared, values, row, w, theta, support + k * n_random, n_random)
                for s in range(states):
                    u = _residual(own, values, row, v, theta, levels + s * n_markov, n_markov)
                    u *= inverse_scale
                    psi = clip(u, loss.bend)
                    slope = psi * if_less(0.0, u, loss.upper, loss.lower)
                    put(work.u, (t, h, k * states + s), u)
                    add(work.density, (block, k * states + s), slope * (0.5 * psi - u))


@inline
def scores(
    tiles: Tiles, tile: int, layout: Layout, dims: Dims, loss: Shape, work: Workspace
) -> None:
    """Add the scores of coefficients and log scales, by Fisher's identity."""
    states, n_random, n_markov = dims
    values, first, out = tiles.values, tiles.first_row[tile], work.gradient
    for h in range(len(tiles.design_at)):
        support, levels, fixed, n_fixed = _positions(layout, h, dims)
        w, inverse_scale = tiles.design_at[h], work.inverse_scale[h]
        v, x = w + n_random, w + n_random + n_markov
        spread = splat(0.0)
        for t in range(tiles.first_row[tile + 1] - first):
            row, block = first + t, t if states > 1 else 0
            shared = splat(0.0)
            for k in range(layout.k):
                for s in range(states):
                    u = get(work.u, (t, h, k * states + s))
                    side = if_less(0.0, u, loss.upper, loss.lower)
                    pull = get(work.posterior, (block, k * states + s)) * side * clip(u, loss.bend)
                    spread += pull * u
                    pull *= inverse_scale
                    shared += pull
                    _accumulate(out, support + k * n_random, n_random, pull, values, row, w)
                    _accumulate(out, levels + s * n_markov, n_markov, pull, values, row, v)
            _accumulate(out, fixed, n_fixed, shared, values, row, x)
        cells = get(tiles.counts, (tile, h)) * get(tiles.weights, tile)
        add(out, layout.scale_at + h, spread - cells)


@inline
def normal_equations(
    tiles: Tiles, tile: int, layout: Layout, loss: Shape, work: Workspace, out: np.ndarray
) -> None:
    """Add the upper triangle of each outcome's IWLS matrix, X'WX and the classes' small blocks.

    `out` is (outcomes, width * width, LANES), with a row of `width` for each coefficient.
    """
    dims = states, n_random, n_markov = layout.states, layout.n_random, layout.n_markov
    values, first, n_varying = tiles.values, tiles.first_row[tile], n_random + n_markov
    width = int(np.sqrt(out.shape[1]))
    for h in range(len(tiles.design_at)):
        support, levels, fixed, n_fixed = _positions(layout, h, dims)
        levels, fixed = levels - support, fixed - support
        w, block_of, precision = tiles.design_at[h], out[h], work.inverse_scale[h] ** 2
        for t in range(tiles.first_row[tile + 1] - first):
            row, block = first + t, t if states > 1 else 0
            shared = splat(0.0)
            for j in range(layout.k * states):
                u = get(work.u, (t, h, j))
                size = maximum(u, 0.0 - u)
                weight = get(work.posterior, (block, j)) * precision
                weight *= if_less(0.0, u, loss.upper, loss.lower)
                weight *= if_less(loss.bend, size, loss.bend / size, 1.0)  # psi(u) / u
                shared += weight
                own, level = j // states * n_random, levels + j % states * n_markov
                for a in range(n_varying):
                    at = (own + a if a < n_random else level + a - n_random) * width
                    factor = weight * get(values, (row, w + a))
                    _accumulate(block_of, at + own, n_random, factor, values, row, w)
                    _accumulate(block_of, at + level, n_markov, factor, values, row, w + n_random)
                    _accumulate(block_of, at + fixed, n_fixed, factor, values, row, w + n_varying)
            for a in range(n_fixed):
                x = w + n_varying + a
                at = (fixed + a) * (width + 1)
                factor = shared * get(values, (row, x))
                _accumulate(block_of, at, n_fixed - a, factor, values, row, x)
