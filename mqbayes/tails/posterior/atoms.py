"""The posterior of each cell's residual, as weighted atoms: all that a second stage needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mqbayes.likelihood.cells.losses import Shape, quantiles
from mqbayes.likelihood.latent.quadrature import rule
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.rows import Rows
from mqbayes.likelihood.vectors import simd
from mqbayes.parameters.parts import Parts
from mqbayes.tails.posterior.interval_atoms import BINS, latent_values, spread_over_cells

_ALONG_A_LINE = 90  # nodes in one dimension: a second stage bends more sharply than a first
_REACH = 5.9  # A normal variable lies beyond so many SDs with a probability of 4e-9.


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

    def added_to(self, values: np.ndarray, sign: int = 1) -> "Atoms":
        """The atoms of each cell's value plus, or minus, these."""
        ones = np.ones((1, *self.points.shape[1:]))
        factors = np.column_stack([values, sign * self.factors])
        return self._replace(factors=factors, points=np.concatenate([ones, self.points]))

    def take(self, cells: np.ndarray) -> "Atoms":
        """Those of some cells."""
        return self._replace(factors=self.factors[cells], owner=self.owner[cells])

    def doubled(self, where: np.ndarray) -> "Atoms":
        """The same, with twice the weight in the cells where a mask is true."""
        weights = np.concatenate([self.weights, 2 * self.weights])
        return self._replace(weights=weights, owner=self.owner + len(self.weights) * where)


def grouped(array: np.ndarray) -> np.ndarray:
    """The last axis, of atoms, in groups of `LANES`."""
    out = np.zeros((len(array), -(-array.shape[1] // simd.LANES) * simd.LANES))
    out[:, : array.shape[1]] = array
    return out.reshape(len(array), -1, simd.LANES)


def stacked(first: Atoms, second: Atoms) -> Atoms:
    """The cells of one set of atoms and then those of another. Each keeps its own factors."""
    n_groups = max(first.points.shape[1], second.points.shape[1])

    def joined(*arrays: np.ndarray) -> np.ndarray:
        padded = [np.pad(a, ((0, 0), (0, n_groups - a.shape[1]), (0, 0))) for a in arrays]
        return np.concatenate(padded)

    return Atoms(
        factors=linalg.block_diag(first.factors, second.factors),
        points=joined(first.points, second.points),
        weights=joined(first.weights, second.weights),
        owner=np.append(first.owner, second.owner + len(first.weights)),
        sizes=(1, n_groups * simd.LANES),
    )


def _by_class(array: np.ndarray, sizes: tuple[int, int]) -> np.ndarray:
    """A view of grouped atoms without their padding, (..., classes, atoms in each)."""
    k, count = sizes
    return array.reshape(len(array), -1)[:, : k * count].reshape(-1, k, count)


def over_cells(
    atoms: Atoms, margins: np.ndarray, scales: np.ndarray, shape: Shape, of_values: bool = False
) -> Atoms:
    """From the residuals of an interval's typical value to those of the latent one.

    With `of_values`, to the latent value itself, less the typical one.
    """
    k, n = atoms.sizes[0], len(margins)
    nodes = np.ascontiguousarray(_by_class(atoms.points, atoms.sizes).transpose(1, 2, 0))
    weights = np.ascontiguousarray(_by_class(atoms.weights, atoms.sizes))
    fill, n_grids = (latent_values, 1) if of_values else (spread_over_cells, k)
    grids = np.empty((n, n_grids, 2))
    out = np.zeros((n, n_grids * BINS // simd.LANES, simd.LANES))
    reach = -float(quantiles(np.array(1e-6), *shape[:3]))
    fill(atoms.factors, nodes, weights, atoms.owner, margins, scales, shape, reach, grids, out)
    points = np.kron(np.eye(n_grids), [np.ones(BINS), np.arange(BINS) + 0.5])
    return Atoms(grids.reshape(n, -1), grouped(points), out, np.arange(n), (n_grids, BINS))


def exactly(values: np.ndarray, unit_weights: np.ndarray, unit: np.ndarray) -> Atoms:
    """A single atom in each cell."""
    points, weights = grouped(np.ones((1, 1))), grouped(unit_weights[:, None])
    return Atoms(values[:, None], points, weights, unit, (1, 1))


def _normal_nodes() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for one standard normal variable, without those of negligible weight."""
    z, weights = rule(1, _ALONG_A_LINE)
    is_kept = np.abs(z[:, 0]) < _REACH
    return z[is_kept], weights[is_kept] / weights[is_kept].sum()


class Posterior:
    """Of each unit's random effects under the parameters theta, as weighted points.

    Discrete effects have a point for each class, and normal ones for each component and node.
    """

    def __init__(self, likelihood: Likelihood, theta: np.ndarray) -> None:
        self.layout = layout = likelihood.layout
        self.n_units = len(likelihood.data.slots)
        self.tables = layout.parts(theta).tables
        if layout.n_normal:
            self._set_nodes(likelihood, theta)
        else:
            posterior = likelihood.data.by_unit(likelihood.tiled_posterior(theta))
            self.weights = grouped(posterior.reshape(-1, layout.k * layout.states))

    def _set_nodes(self, likelihood: Likelihood, theta: np.ndarray) -> None:
        """Where the posterior is normal, a cell's w'b is one normal variable, and a line serves."""
        layout, k = self.layout, self.layout.k
        if layout.n_normal == 1 and (used := likelihood.quadrature) and used.per_axis > 1:
            finer = replace(used, per_axis=max(used.per_axis, _ALONG_A_LINE))
            likelihood = Likelihood(likelihood.data, layout, likelihood.shape, finer)
        nodes = likelihood.unit_nodes(theta)
        self.is_normal = len(nodes.points) == 1
        z, given = _normal_nodes() if self.is_normal else (nodes.points, nodes.weights)
        self.sizes = k, len(z)
        self.points = grouped(np.vstack([np.repeat(np.eye(k), len(z), axis=1), np.tile(-z.T, k)]))
        self.weights = np.zeros((len(nodes.shares), *self.points.shape[1:]))
        np.multiply(nodes.shares[:, :, None], given, out=_by_class(self.weights, self.sizes))
        self.frames = np.concatenate([nodes.centres, nodes.axes], axis=2)

    def _of_classes(self, rows: Rows, table: np.ndarray) -> Atoms:
        n = self.layout.n_random + self.layout.n_markov  # the columns with a class's own values
        shared = rows.y - rows.offset - rows.x[:, n:] @ table[0, n:]
        factors = np.ascontiguousarray(np.column_stack([shared, rows.x[:, :n]]))
        points = grouped(np.vstack([np.ones(len(table)), -table[:, :n].T]))
        blocks = len(self.weights) // self.n_units
        owner = rows.unit * blocks + rows.wave if blocks > 1 else rows.unit
        return Atoms(factors, points, self.weights, owner, (len(table), 1))

    def _of_nodes(self, h: int, rows: Rows, table: np.ndarray) -> Atoms:
        """In component k, node z gives the residual (y - x'beta_k - w'centre_k) - (w'axes) z."""
        n, k = self.layout.n_random, self.layout.k
        effects = self.frames[:, h * n : (h + 1) * n].take(rows.unit, axis=0)
        factors = np.einsum("ca,cab->cb", rows.x[:, :n], effects)
        factors[:, :k] = (rows.y - rows.offset)[:, None] - rows.x @ table.T - factors[:, :k]
        if self.is_normal:
            side = np.sign(rows.x[:, 0]) if n == 1 else 1  # so that a unit's cells share z
            sd = side * np.linalg.norm(factors[:, k:], axis=1)
            factors = np.column_stack([factors[:, :k], sd])
        factors = np.ascontiguousarray(factors)
        return Atoms(factors, self.points, self.weights, rows.unit, self.sizes)

    def residuals(self, h: int, rows: Rows) -> Atoms:
        """Of y - x'beta - w'b in some rows of outcome h. Their design may stop after w."""
        table = self.tables[h][:, : rows.x.shape[1]]
        if self.layout.n_normal:
            return self._of_nodes(h, rows, table)
        return self._of_classes(rows, table)


def innovations(atoms: Atoms, parts: Parts, h: int, rows: Rows) -> Atoms:
    """From the errors to their innovations, each scaled to have its error's variance."""
    if rows.gaps is None:
        return atoms
    scales = np.exp(rows.z @ parts.spread[h] + rows.log_scale_offset)
    factors, shares = parts.process(h).whiten(atoms.factors, rows.gaps, scales)
    return atoms._replace(factors=np.ascontiguousarray(factors / np.sqrt(shares)[:, None]))
