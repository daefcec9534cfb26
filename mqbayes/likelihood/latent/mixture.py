"""The time-constant part of the latent structure: masses, constant or a multinomial logit."""

import numpy as np

from mqbayes.likelihood.read_ahead import fetch
from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.functions import exp, log
from mqbayes.likelihood.vectors.simd import Lanes, add, get, maximum, put, splat
from mqbayes.likelihood.vectors.tiles import Tiles, start_of
from mqbayes.likelihood.workspace import Workspace
from mqbayes.parameters.layout import Layout


@inline
def _covariate(tiles: Tiles, tile: int, j: int) -> Lanes:
    """Membership term j. The first is the constant one, and is not stored."""
    return get(tiles.values, start_of(tiles, tile) + len(tiles.row_at) + j - 1)


@inline
def normalise(logs: np.ndarray, out: np.ndarray, total: Lanes, work: Workspace) -> Lanes:
    """Write exp(logs), rescaled to sum to `total`, and return log(sum(exp(logs)))."""
    top = get(logs, 0)
    for k in range(1, len(logs)):
        top = maximum(get(logs, k), top)
    summed = splat(0.0)
    for k in range(len(logs)):
        fetch(work, 4)
        odds = exp(get(logs, k) - top)
        put(out, k, odds)
        summed += odds
    factor = total / summed
    for k in range(len(logs)):
        put(out, k, get(out, k) * factor)
    return top + log(summed)


@inline
def masses(tiles: Tiles, tile: int, layout: Layout, work: Workspace) -> None:
    """Fill `work.mass` and `work.log_mass`."""
    n, theta = layout.n_membership, work.theta
    put(work.log_mass, 0, 0.0)
    for k in range(1, layout.k):
        at = layout.at.masses + (k - 1) * n
        logit = splat(theta[at])
        for j in range(1, n):
            logit += _covariate(tiles, tile, j) * theta[at + j]
        put(work.log_mass, k, logit)
    log_total = normalise(work.log_mass, work.mass, splat(1.0), work)
    for k in range(layout.k):
        put(work.log_mass, k, get(work.log_mass, k) - log_total)


@inline
def mix(tiles: Tiles, tile: int, layout: Layout, work: Workspace) -> Lanes:
    """Sum the components out, and add the scores of the masses.

    Turns `work.evidence` from log densities into weighted posterior probabilities, and returns
    the log of the mixed density.
    """
    weight, n = get(tiles.weights, tile), layout.n_membership
    for k in range(layout.k):
        add(work.evidence, k, get(work.log_mass, k))
    mixed = normalise(work.evidence, work.evidence, weight, work)
    for k in range(1, layout.k):
        surprise = get(work.evidence, k) - weight * get(work.mass, k)
        at = layout.at.masses + (k - 1) * n
        add(work.gradient, at, surprise)
        for j in range(1, n):
            add(work.gradient, at + j, surprise * _covariate(tiles, tile, j))
    return mixed
