"""One pass over the data: the log-likelihood, its gradient and, on request, more."""

from typing import Any

import numpy as np

from mqbayes.likelihood import classes, mixture, normal_effects, read_ahead, spread, table
from mqbayes.likelihood.compiled import kernel, seam
from mqbayes.likelihood.rotation import rotate
from mqbayes.likelihood.simd import LANES, add, get, put
from mqbayes.likelihood.tiles import Tiles, start_of
from mqbayes.likelihood.workspace import Classes, Extras, Nodes, Table, Workspace
from mqbayes.parameters.layout import Layout

# The latent structure: it sums or integrates a tile's effects out, and adds the scores.
_marginalise = seam(
    {Classes: classes.sum_out, Table: table.sum_out, Nodes: normal_effects.integrate}
)


@kernel
def run_pass(
    tiles: Tiles,
    layout: Layout,
    loss: Any,  # in the class that `cells.loss_for` chose
    theta: np.ndarray,
    work: Workspace,
    extras: Extras,
    gradient: np.ndarray,
) -> float:
    """Return the standardised outcomes' log-likelihood, and write its gradient."""
    n_outcomes = len(tiles.row_at)
    for h in range(n_outcomes):
        work.scale[h] = np.exp(theta[layout.at.scales + h])
    work.gradient.fill(0.0)
    work.visits.fill(0.0)
    rotate(tiles.rotations, layout, theta, work.theta, False)
    sums = np.zeros((2, LANES))  # Kahan's: the line search compares totals to their last digits

    for tile in range(len(tiles.weights)):
        read_ahead.aim(tiles, tile, work)
        if tile == 0 or layout.n_membership > 1:
            mixture.masses(tiles, tile, layout, work)
        loglik = spread.narrow(loss, tiles, tile, layout, work)
        loglik += _marginalise(work.latent, tiles, tile, layout, loss, work, extras)
        spread.add_scores(loss, tiles, tile, layout, work)
        for h in range(n_outcomes):
            cells = get(tiles.values, start_of(tiles, tile) + h)
            loglik -= cells * (theta[layout.at.scales + h] + loss.log_norm)
            add(work.gradient, layout.at.scales + h, 0.0 - cells * get(tiles.weights, tile))
        loglik *= get(tiles.weights, tile)
        before, corrected = get(sums, 0), loglik - get(sums, 1)
        add(sums, 0, corrected)
        put(sums, 1, (get(sums, 0) - before) - corrected)

        if len(extras.loglik):
            put(extras.loglik, tile, loglik)
        if len(extras.posterior):
            for t in range(extras.posterior.shape[1]):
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


@kernel
def add_by_owner(tiled: np.ndarray, owners: np.ndarray, out: np.ndarray) -> None:
    """Add (tiles, columns, LANES) into the rows of `out` that `owners` gives for the lanes."""
    for tile in range(len(tiled)):
        for lane in range(LANES):
            row = out[owners[tile, lane]]
            for j in range(len(row)):
                row[j] += tiled[tile, j, lane]
