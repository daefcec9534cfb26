"""The posterior of each cell's residual, as weighted atoms: all that a second stage needs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.cells.losses import Shape, quantiles
from mqbayes.likelihood.latent.quadrature import rule
from mqbayes.likelihood.likelihood import Likelihood, UnitNodes
from mqbayes.likelihood.vectors import simd
from mqbayes.likelihood.vectors.tiles import OPEN
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.tails.posterior.interval_atoms import BINS, spread_over_cells

_ALONG_A_LINE = 90  # nodes in one dimension: a second stage bends more sharply than a first


class Rows(NamedTuple):
    """One outcome's cells, standardised."""

    y: np.ndarray
    x: np.ndarray
    unit: np.ndarray
    wave: np.ndarray
    z: np.ndarray  # the design of the log scale, without its constant
    margins: np.ndarray | None  # of intervals


class Atoms(NamedTuple):
    """Cell i has the residual `factors[i] @ points[:, j]` with the weight `weights[owner[i], j]`.

    Atoms are grouped by `LANES`, and padded with weights of zero. Weights include the unit's.
    """

    factors: np.ndarray  # (cells, factors)
    points: np.ndarray  # (factors, groups, LANES)
    weights: np.ndarray  # (owners, groups, LANES)
    owner: np.ndarray  # (cells,)
    sizes: tuple[int, int]  # the classes, and the atoms in each

    def expanded(self) -> tuple[np.ndarray, np.ndarray]:
        """Residuals and weights, each (cells, atoms)."""
        used = np.flatnonzero(self.weights.any(axis=0))
        points, weights = (a.reshape(len(a), -1)[:, used] for a in (self.points, self.weights))
        return self.factors @ points, weights[self.owner]


def rows_of(panel: Panel) -> list[Rows]:
    """Each outcome's cells. Outcomes that share a design share its standardised copy."""
    designs = {id(o.x): o.x @ o.basis.transform for o in panel.outcomes}
    spreads = {id(o.spread.x): o.spread.standardised for o in panel.outcomes if o.spread}

    def rows(own: Outcome) -> Rows:
        y = (own.y - own.x @ own.basis.origin) / own.basis.scale
        z = spreads[id(own.spread.x)] if own.spread else np.zeros((len(y), 0))
        margins = np.minimum(own.margins(), OPEN) if own.kind else None
        return Rows(y, designs[id(own.x)], own.unit, own.wave, z, margins)

    return [*map(rows, panel.outcomes)]


def _grouped(array: np.ndarray) -> np.ndarray:
    out = np.zeros((len(array), -(-array.shape[1] // simd.LANES) * simd.LANES))
    out[:, : array.shape[1]] = array
    return out.reshape(len(array), -1, simd.LANES)


def _of_classes(rows: Rows, table: np.ndarray, weights: np.ndarray, blocks: int, n: int) -> Atoms:
    """One atom for each class. The first n columns of the design have a class's own values."""
    factors = np.column_stack([rows.y - rows.x[:, n:] @ table[0, n:], rows.x[:, :n]])
    points = np.vstack([np.ones(len(table)), -table[:, :n].T])
    owner = rows.unit * blocks + (rows.wave if blocks > 1 else 0)
    return Atoms(np.ascontiguousarray(factors), _grouped(points), weights, owner, (len(table), 1))


def _of_nodes(
    all_rows: Sequence[Rows], tables: list[np.ndarray], nodes: UnitNodes, is_normal: bool
) -> list[Atoms]:
    """One atom for each component and node."""
    n_units, k = nodes.shares.shape
    n = nodes.axes.shape[1] // len(all_rows)
    z, given = rule(1, _ALONG_A_LINE) if is_normal else (nodes.points, nodes.weights)
    weights = _grouped((nodes.shares[:, :, None] * given).reshape(n_units, -1))
    points = _grouped(np.vstack([np.repeat(np.eye(k), len(z), axis=1), np.tile(-z.T, k)]))
    frames, atoms = np.concatenate([nodes.centres, nodes.axes], axis=2), []
    for h, (rows, table) in enumerate(zip(all_rows, tables, strict=True)):
        own = np.einsum("ca,cab->cb", rows.x[:, :n], frames[rows.unit, h * n : (h + 1) * n])
        own[:, :k] = rows.y[:, None] - rows.x @ table.T - own[:, :k]
        if is_normal:
            side = np.sign(rows.x[:, 0]) if n == 1 else 1  # so that a unit's cells share z
            own = np.column_stack([own[:, :k], side * np.linalg.norm(own[:, k:], axis=1)])
        atoms.append(Atoms(np.ascontiguousarray(own), points, weights, rows.unit, (k, len(z))))
    return atoms


def over_cells(atoms: Atoms, margins: np.ndarray, scales: np.ndarray, shape: Shape) -> Atoms:
    """From the atoms of an interval's typical value to those of the latent one."""
    (k, count), n = atoms.sizes, len(margins)
    nodes, weights = (
        a.reshape(len(a), -1)[:, : k * count].reshape(-1, k, count)
        for a in (atoms.points, atoms.weights)
    )
    nodes, weights = np.ascontiguousarray(nodes.transpose(1, 2, 0)), np.ascontiguousarray(weights)
    grids, out = np.empty((n, k, 2)), np.zeros((n, k * BINS // simd.LANES, simd.LANES))
    reach = -float(quantiles(np.array(1e-6), *shape[:3]))
    spread_over_cells(
        atoms.factors, nodes, weights, atoms.owner, margins, scales, shape, reach, grids, out
    )
    points = np.kron(np.eye(k), [np.ones(BINS), np.arange(BINS) + 0.5])
    return Atoms(grids.reshape(n, -1), _grouped(points), out, np.arange(n), (k, BINS))


def atoms_of(rows: Sequence[Rows], likelihood: Likelihood, theta: np.ndarray) -> list[Atoms]:
    """For each outcome, the posterior of y - x'beta - w'b under the parameters theta."""
    layout, data = likelihood.layout, likelihood.data
    tables = layout.parts(theta).tables
    if layout.n_normal:
        if layout.n_normal == 1 and (own := likelihood.quadrature) and own.per_axis > 1:
            finer = replace(own, per_axis=max(own.per_axis, _ALONG_A_LINE))
            likelihood = Likelihood(data, layout, likelihood.shape, finer)
        nodes = likelihood.unit_nodes(theta)
        return _of_nodes(rows, tables, nodes, len(nodes.points) == 1)
    posterior = data.by_unit(likelihood.tiled_posterior(theta))
    weights = _grouped(posterior.reshape(-1, layout.k * layout.states))
    blocks, n = posterior.shape[1], data.n_random + data.n_markov
    pairs = zip(rows, tables, strict=True)
    return [_of_classes(own, table, weights, blocks, n) for own, table in pairs]
