"""Atoms for cells that are intervals: the latent value is averaged over too.

At one value of the effects, the residual follows the first stage's density, cut to the cell. Those
pieces are gathered on an even grid that is laid for each cell, and moves smoothly with it.
"""

import numpy as np

from mqbayes.likelihood.cells import points
from mqbayes.likelihood.cells.losses import Shape
from mqbayes.likelihood.vectors.compiled import kernel
from mqbayes.likelihood.vectors.functions import exp
from mqbayes.likelihood.vectors.simd import LANES, add, get, if_less, maximum, put, splat, total

BINS = 4 * LANES
_WIDE = 7.0  # posterior SDs of the effects that the grid covers


@kernel
def spread_over_cells(
    factors: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
    owner: np.ndarray,
    margins: np.ndarray,
    scales: np.ndarray,
    loss: Shape,
    reach: float,
    grids: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each grid's start and step, (cells, classes, 2), and the weights of its bins.

    `nodes` is (classes, nodes, factors), and `weights` (owners, classes, nodes). The density counts
    as nothing `reach` scales beyond its highest point in the cell.
    """
    standard, groups = points.Point(loss.lower, loss.upper, loss.bend), BINS // LANES
    edges = np.arange(float(BINS)).reshape(groups, LANES)
    u = np.empty(nodes.shape[1])
    density = np.empty_like(edges)
    piece = np.empty_like(edges)
    for cell in range(len(factors)):
        below, above = margins[cell, 0] / scales[cell], margins[cell, 1] / scales[cell]
        for k in range(len(nodes)):
            shares, mass, mean, square = weights[owner[cell], k], 1e-300, 0.0, 0.0
            for g in range(len(u)):
                u[g] = 0.0
                for a in range(factors.shape[1]):
                    u[g] += factors[cell, a] * nodes[k, g, a] / scales[cell]
                mass, mean = mass + shares[g], mean + shares[g] * u[g]
            mean = mean / mass if len(u) > 1 else u[0]
            for g in range(len(u)):
                square += shares[g] * (u[g] - mean) ** 2
            wide = _WIDE * np.sqrt(square / mass) + 1e-9
            start = max(mean - below - wide, min(mean + above - wide, 0.0) - reach)
            end = min(mean + above + wide, max(mean - below + wide, 0.0) + reach)
            step = (end - start) / BINS
            grids[cell, k, 0], grids[cell, k, 1] = start * scales[cell], step * scales[cell]

            top = points.log_density(standard, splat(min(max(start, 0.0), end)))
            for j in range(groups):
                middle = start + step * (get(edges, j) + 0.5)
                put(density, j, exp(maximum(points.log_density(standard, middle) - top, -200.0)))
            for g in range(len(u)):
                # In bins. A piece is at least one wide, so that its weight slides and never jumps.
                low, high = (u[g] - below - start) / step, (u[g] + above - start) / step
                short = max(1.0 - (high - low), 0.0) / 2
                low, high = min(low - short, BINS - 1.0), max(high + short, 1.0)
                area = splat(0.0)
                for j in range(groups):
                    edge = get(edges, j)
                    overlap = if_less(edge + 1.0, high, edge + 1.0, high) - maximum(edge, low)
                    put(piece, j, maximum(overlap, 0.0) * get(density, j))
                    area += get(piece, j)
                share = shares[g] / total(area) if shares[g] > 1e-100 else 0.0
                for j in range(groups):
                    add(out, (cell, k * groups + j), get(piece, j) * share)


@kernel
def latent_values(
    factors: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
    owner: np.ndarray,
    margins: np.ndarray,
    scales: np.ndarray,
    loss: Shape,
    reach: float,
    grids: np.ndarray,
    out: np.ndarray,
) -> None:
    """As `spread_over_cells`, but for the latent value less the typical one, on one grid a cell.

    At a node whose residual is u, a step d from the typical value has the density f(u + d).
    """
    standard, groups = points.Point(loss.lower, loss.upper, loss.bend), BINS // LANES
    middles = np.arange(float(BINS)).reshape(groups, LANES) + 0.5
    u, piece = np.empty((nodes.shape[0], nodes.shape[1])), np.empty_like(middles)
    for cell in range(len(factors)):
        below, above = margins[cell, 0] / scales[cell], margins[cell, 1] / scales[cell]
        shares, mass, mean, square = weights[owner[cell]], 1e-300, 0.0, 0.0
        for k in range(u.shape[0]):
            for g in range(u.shape[1]):
                u[k, g] = 0.0
                for a in range(factors.shape[1]):
                    u[k, g] += factors[cell, a] * nodes[k, g, a] / scales[cell]
                mass, mean = mass + shares[k, g], mean + shares[k, g] * u[k, g]
                square += shares[k, g] * u[k, g] ** 2
        mean = mean / mass
        wide = _WIDE * np.sqrt(max(square / mass - mean**2, 0.0) + 1e-6) + reach
        start = max(-below, min(above, -mean) - wide)
        step = (min(above, max(-below, -mean) + wide) - start) / BINS
        grids[cell, 0, 0], grids[cell, 0, 1] = start * scales[cell], step * scales[cell]
        for k in range(u.shape[0]):
            for g in range(u.shape[1]):
                if shares[k, g] <= 1e-14 * mass:
                    continue
                first, area = u[k, g] + start, splat(0.0)
                top = points.log_density(standard, splat(min(max(first, 0.0), first + step * BINS)))
                for j in range(groups):
                    log_density = points.log_density(standard, first + step * get(middles, j))
                    put(piece, j, exp(maximum(log_density - top, -200.0)))
                    area += get(piece, j)
                for j in range(groups):
                    add(out, (cell, j), get(piece, j) * (shares[k, g] / total(area)))
