"""One pass over the data: the log-likelihood, its gradient and, on request, more."""

import math
from typing import Any, NamedTuple

import numpy as np

from mqbayes.likelihood import read_ahead
from mqbayes.likelihood.cells import serial, spread
from mqbayes.likelihood.latent import classes, mixture, normal_effects, table
from mqbayes.likelihood.vectors.compiled import addressed_kernel, call_at, inline, seam
from mqbayes.likelihood.vectors.rotation import rotate
from mqbayes.likelihood.vectors.simd import LANES, Lanes, add, get, put
from mqbayes.likelihood.vectors.tiles import Tiles, start_of
from mqbayes.likelihood.workspace import Classes, ClassTable, Extras, Nodes, Workspace
from mqbayes.parameters.layout import Layout

# The latent structure: it sums or integrates a tile's effects out, and adds the scores.
_marginalise = seam(
    {Classes: classes.sum_out, ClassTable: table.sum_out, Nodes: normal_effects.integrate}
)


class Inputs(NamedTuple):
    """All that a pass reads, and its scratch space."""

    tiles: Tiles
    layout: Layout
    loss: Any  # in the class that `cells.loss_for` chose
    work: Workspace


class Pass(NamedTuple):
    """A compiled pass with its arguments, as addresses. It has one type for every kind of model,
    so the optimisers that call it are compiled once."""

    code: int
    inputs: int
    extras: int
    point: np.ndarray
    slope: np.ndarray


@inline
def evaluate(bound: Pass, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Run a pass from another kernel: return the log-likelihood, and write its gradient."""
    for j in range(len(gradient)):
        bound.point[j] = theta[j]
    value = call_at(bound.code, bound.inputs, bound.extras)
    for j in range(len(gradient)):
        gradient[j] = bound.slope[j]
    return value


@inline
def _begin(tiles: Tiles, layout: Layout, work: Workspace) -> None:
    rotate(tiles.rotations, layout, work.point, work.theta, False)
    for h in range(len(work.scale)):
        work.scale[h] = math.exp(work.point[layout.at.scales + h])
    for j in range(layout.at.end):
        put(work.gradient, j, 0.0)
    for row in range(len(work.visits)):
        put(work.visits, row, 0.0)
    put(work.total, 0, 0.0)
    put(work.total, 1, 0.0)


@inline
def _add_to_total(loglik: Lanes, work: Workspace) -> None:
    """Kahan's sum: the line search compares totals to their last digits."""
    before, corrected = get(work.total, 0), loglik - get(work.total, 1)
    add(work.total, 0, corrected)
    put(work.total, 1, (get(work.total, 0) - before) - corrected)


@inline
def _export(loglik: Lanes, tile: int, work: Workspace, extras: Extras) -> None:
    if len(extras.loglik):
        put(extras.loglik, tile, loglik)
    if len(extras.posterior):
        for t in range(extras.posterior.shape[1]):
            for j in range(work.posterior.shape[1]):
                put(extras.posterior, (tile, t, j), get(work.posterior, (t, j)))
    if len(extras.scores):
        for j in range(len(work.gradient)):
            put(extras.scores, (tile, j), get(work.gradient, j))
            put(work.gradient, j, 0.0)


@inline
def _sum_lanes(array: np.ndarray, row: int) -> float:
    """In the lanes' order, so that the sum rounds alike on any processor."""
    total = 0.0
    for lane in range(LANES):
        total += array[row, lane]
    return total


@addressed_kernel
def run_pass(inputs: Inputs, extras: Extras) -> float:
    """The standardised outcomes' log-likelihood at `work.point`. Writes `work.slope`."""
    tiles, layout, loss, work = inputs.tiles, inputs.layout, inputs.loss, inputs.work
    _begin(tiles, layout, work)
    for tile in range(len(tiles.weights)):
        read_ahead.aim(tiles, tile, work)
        if tile == 0 or layout.n_membership > 1:
            mixture.masses(tiles, tile, layout, work)
        loglik = spread.set_scales(loss, tiles, tile, layout, work)
        loglik += serial.apply(work.serial, tiles, tile, layout, loss, work)
        loglik += _marginalise(work.latent, tiles, tile, layout, loss, work, extras)
        serial.add_scores(work.serial, tiles, tile, layout, loss, work)
        spread.add_scores(loss, tiles, tile, layout, work)
        for h in range(len(work.scale)):  # each cell's -log(sigma B)
            n_cells = get(tiles.values, start_of(tiles, tile) + h)
            loglik -= n_cells * (work.theta[layout.at.scales + h] + loss.log_norm)
            add(work.gradient, layout.at.scales + h, 0.0 - n_cells * get(tiles.weights, tile))
        loglik *= get(tiles.weights, tile)
        _add_to_total(loglik, work)
        _export(loglik, tile, work, extras)
    for j in range(layout.at.end):
        work.theta[j] = _sum_lanes(work.gradient, j)
    rotate(tiles.rotations, layout, work.theta, work.slope, True)
    return _sum_lanes(work.total, 0)
