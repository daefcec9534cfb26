"""One pass over the data: the log-likelihood, its gradient and, on request, more."""

from typing import NamedTuple

import numpy as np

from mqbayes.likelihood import chain, mixture, normal_equations, read_ahead, regression
from mqbayes.likelihood.compiled import inline, kernel
from mqbayes.likelihood.losses import Shape
from mqbayes.likelihood.rotation import rotate
from mqbayes.likelihood.simd import LANES, Lanes, add, get, put
from mqbayes.likelihood.tiles import Tiles, start_of
from mqbayes.likelihood.workspace import Workspace
from mqbayes.parameters.layout import Layout


class Extras(NamedTuple):
    """Optional results of a pass. An array of length zero is not asked for.

    Scores and matrices are in the tiles' rotated coordinates.
    """

    loglik: np.ndarray  # (tiles, LANES), weighted
    scores: np.ndarray  # (tiles, parameters, LANES), weighted
    posterior: np.ndarray  # (tiles, blocks, classes, LANES), weighted
    normal: np.ndarray  # the IWLS matrices, as `normal_equations` lays them out


NO_EXTRAS = Extras(*(np.zeros((0,) * n + (LANES,)) for n in (1, 2, 3, 1)))


@inline
def _tile(
    tiles: Tiles,
    tile: int,
    layout: Layout,
    dims: regression.Dims,
    loss: Shape,
    work: Workspace,
    normal: np.ndarray,
) -> Lanes:
    """The E-step and the scores for one tile; returns its log densities without constants."""
    depth, has_chain = tiles.first_row[tile + 1] - tiles.first_row[tile], dims[0] > 1
    regression.losses(tiles, tile, layout, dims, loss, work)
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
    if len(normal):
        normal_equations.add_tile(tiles, tile, layout, dims, loss, work, normal)
    return mixed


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
    n_outcomes = len(tiles.row_at)
    for h in range(n_outcomes):
        work.scale[h] = np.exp(theta[layout.at.scales + h])
    chain.probabilities(layout, theta, work)
    work.gradient.fill(0.0)
    work.visits.fill(0.0)
    rotate(tiles.rotations, layout, theta, work.theta, False)
    dims = (layout.states, layout.n_random, layout.n_markov)
    sums = np.zeros((2, LANES))  # Kahan's: the line search compares totals to their last digits

    for tile in range(len(tiles.weights)):
        read_ahead.aim(tiles, tile, work)
        if tile == 0 or layout.n_membership > 1:
            mixture.masses(tiles, tile, layout, work)
        if dims == (1, 1, 0):
            loglik = _tile(tiles, tile, layout, (1, 1, 0), loss, work, extras.normal)
        else:
            loglik = _tile(tiles, tile, layout, dims, loss, work, extras.normal)
        for h in range(n_outcomes):
            cells = get(tiles.values, start_of(tiles, tile) + h)
            loglik -= cells * (theta[layout.at.scales + h] + loss.log_norm)
        loglik *= get(tiles.weights, tile)
        before, corrected = get(sums, 0), loglik - get(sums, 1)
        add(sums, 0, corrected)
        put(sums, 1, (get(sums, 0) - before) - corrected)

        if len(extras.loglik):
            put(extras.loglik, tile, loglik)
        if len(extras.posterior):
            for t in range(work.posterior.shape[0]):
                for j in range(work.posterior.shape[1]):
                    put(extras.posterior, (tile, t, j), get(work.posterior, (t, j)))
        if len(extras.scores):
            for j in range(layout.at.end):
                put(extras.scores, (tile, j), get(work.gradient, j))
                put(work.gradient, j, 0.0)

    total, rotated = 0.0, np.zeros(layout.at.end)
    for lane in range(LANES):
        total += sums[0, lane]
        for j in range(layout.at.end):
            rotated[j] += work.gradient[j, lane]
    rotate(tiles.rotations, layout, rotated, gradient, True)
    return total
