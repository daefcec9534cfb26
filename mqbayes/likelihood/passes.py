"""One pass over the data: the log-likelihood, its gradient and, on request, more."""

from typing import NamedTuple

import numpy as np

from mqbayes.likelihood import chain, mixture, regression
from mqbayes.likelihood.compiled import inline, kernel
from mqbayes.likelihood.losses import Shape
from mqbayes.likelihood.parameters import Layout
from mqbayes.likelihood.simd import LANES, Lanes, add, get, put, splat
from mqbayes.likelihood.tiles import Tiles
from mqbayes.likelihood.workspace import Workspace

_SWEEP = 32_768  # floats, which fit in a second-level cache


class Extras(NamedTuple):
    """Optional results of a pass. An array of length zero is not asked for."""

    loglik: np.ndarray  # (tiles, LANES), weighted
    scores: np.ndarray  # (tiles, parameters, LANES), weighted
    posterior: np.ndarray  # (tiles, blocks, classes, LANES), weighted
    normal: np.ndarray  # (outcomes, width * width, LANES): the IWLS matrices


NO_EXTRAS = Extras(*(np.zeros((0,) * n + (LANES,)) for n in (1, 2, 3, 2)))


@inline
def _tile(
    tiles: Tiles,
    tile: int,
    layout: Layout,
    dims: regression.Dims,
    loss: Shape,
    theta: np.ndarray,
    work: Workspace,
) -> Lanes:
    """The E-step and the scores for one tile; returns its log densities without constants."""
    depth, has_chain = tiles.first_row[tile + 1] - tiles.first_row[tile], dims[0] > 1
    regression.losses(tiles, tile, layout, dims, loss, theta, work)
    if has_chain:
        chain.forward(depth, layout, work)
    else:
        for k in range(layout.k):
            put(work.evidence, k, get(work.density, (0, k)))
    mixed = mixture.mix(tiles, tile, layout, work)
    if has_chain:
        chain.backward(depth, layout, work)
    else:
        for k in range(layout.k):
            put(work.posterior, (0, k), get(work.evidence, k))
    regression.scores(tiles, tile, layout, dims, loss, work)
    return mixed


@inline
def _warm(tiles: Tiles, first: int, work: Workspace) -> int:
    """Read the next rows into the cache in one sweep, and return where they end.

    Memory delivers a plain sweep about three times as fast as the scattered reads of a tile.
    """
    values = tiles.values
    end = min(first + _SWEEP // (values.shape[1] * LANES) + 1, len(values))
    total = splat(0.0)
    for j in range((end - first) * values.shape[1]):
        total += get(values, (first, j))  # j runs on into the following rows
    put(work.backward, (0, 0), total)  # unused, but it keeps the compiler from dropping the loop
    return end


@kernel
def run_pass(
    tiles: Tiles,
    layout: Layout,
    loss: Shape,
    theta: np.ndarray,
    work: Workspace,
    extras: Extras,
    gradient: np.ndarray,
) -> float:
    """Return the standardised outcomes' log-likelihood, and write its gradient."""
    n_outcomes = len(tiles.design_at)
    for h in range(n_outcomes):
        work.inverse_scale[h] = np.exp(-theta[layout.scale_at + h])
    chain.probabilities(layout, theta, work)
    work.gradient.fill(0.0)
    work.visits.fill(0.0)
    gradient.fill(0.0)
    dims = (layout.states, layout.n_random, layout.n_markov)
    warmed = 0
    sums = np.zeros((2, LANES))  # Kahan's: the line search compares totals to their last digits

    for tile in range(len(tiles.weights)):
        if tiles.first_row[tile + 1] > warmed:
            warmed = _warm(tiles, warmed, work)
        if tile == 0 or layout.n_membership > 1:
            mixture.masses(tiles, tile, layout, theta, work)
        if dims == (1, 1, 0):
            loglik = _tile(tiles, tile, layout, (1, 1, 0), loss, theta, work)
        else:
            loglik = _tile(tiles, tile, layout, dims, loss, theta, work)
        for h in range(n_outcomes):
            loglik -= get(tiles.counts, (tile, h)) * (theta[layout.scale_at + h] + loss.log_norm)
        loglik *= get(tiles.weights, tile)
        before, corrected = get(sums, 0), loglik - get(sums, 1)
        add(sums, 0, corrected)
        put(sums, 1, (get(sums, 0) - before) - corrected)

        if len(extras.loglik):
            put(extras.loglik, tile, loglik)
        if len(extras.normal):
            regression.normal_equations(tiles, tile, layout, loss, work, extras.normal)
        if len(extras.posterior):
            for t in range(work.posterior.shape[0]):
                for j in range(work.posterior.shape[1]):
                    put(extras.posterior, (tile, t, j), get(work.posterior, (t, j)))
        if len(extras.scores):
            for j in range(layout.size):
                put(extras.scores, (tile, j), get(work.gradient, j))
                put(work.gradient, j, 0.0)

    total = 0.0
    for lane in range(LANES):
        total += sums[0, lane]
        for j in range(layout.size):
            gradient[j] += work.gradient[j, lane]
    return total
