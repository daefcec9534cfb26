"""The posterior of each cell's residual, as weighted atoms: all that a second stage needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood import simd
from mqbayes.likelihood.likelihood import Likelihood, UnitNodes
from mqbayes.likelihood.quadrature import rule
from mqbayes.panel.arrays import Panel

_NORMAL_NODES = 40  # for a residual whose posterior is exactly normal


class Rows(NamedTuple):
    """One outcome's cells, standardised."""

    y: np.ndarray
    x: np.ndarray
    unit: np.ndarray
    wave: np.ndarray


class Atoms(NamedTuple):
    """Cell i has the residual `factors[i] @ points[:, j]` with the weight `weights[owner[i], j]`.

    Atoms are grouped by `LANES`, and padded with weights of zero. Weights include the unit's.
    """

    factors: np.ndarray  # (cells, factors)
    points: np.ndarray  # (factors, groups, LANES)
    weights: np.ndarray  # (owners, groups, LANES)
    owner: np.ndarray  # (cells,)

    def expanded(self) -> tuple[np.ndarray, np.ndarray]:
        """Residuals and weights, each (cells, atoms)."""
        used = np.flatnonzero(self.weights.any(axis=0))
        points, weights = (a.reshape(len(a), -1)[:, used] for a in (self.points, self.weights))
        return self.factors @ points, weights[self.owner]


def rows_of(panel: Panel) -> list[Rows]:
    """Each outcome's cells. Outcomes that share a design share its standardised copy."""
    designs = {id(o.x): o.x @ o.basis.transform for o in panel.outcomes}
    return [
        Rows((o.y - o.x @ o.basis.origin) / o.basis.scale, designs[id(o.x)], o.unit, o.wave)
        for o in panel.outcomes
    ]


def _grouped(array: np.ndarray) -> np.ndarray:
    out = np.zeros((len(array), -(-array.shape[1] // simd.LANES) * simd.LANES))
    out[:, : array.shape[1]] = array
    return out.reshape(len(array), -1, simd.LANES)


def _of_classes(rows: Rows, table: np.ndarray, weights: np.ndarray, blocks: int, n: int) -> Atoms:
    """One atom for each class. The first n columns of the design have a class's own values."""
    factors = np.column_stack([rows.y - rows.x[:, n:] @ table[0, n:], rows.x[:, :n]])
    points = np.vstack([np.ones(len(table)), -table[:, :n].T])
    owner = rows.unit * blocks + (rows.wave if blocks > 1 else 0)
    return Atoms(np.ascontiguousarray(factors), _grouped(points), weights, owner)


def _of_nodes(
    all_rows: Sequence[Rows], tables: list[np.ndarray], nodes: UnitNodes, is_normal: bool
) -> list[Atoms]:
    """One atom for each component and node."""
    n_units, k = nodes.shares.shape
    n = nodes.axes.shape[1] // len(all_rows)
    z, given = rule(1, _NORMAL_NODES) if is_normal else (nodes.points, nodes.weights)
    weights = _grouped((nodes.shares[:, :, None] * given).reshape(n_units, -1))
    points = _grouped(np.vstack([np.repeat(np.eye(k), len(z), axis=1), np.tile(-z.T, k)]))
    frames, atoms = np.concatenate([nodes.centres, nodes.axes], axis=2), []
    for h, (rows, table) in enumerate(zip(all_rows, tables, strict=True)):
        own = np.einsum("ca,cab->cb", rows.x[:, :n], frames[rows.unit, h * n : (h + 1) * n])
        own[:, :k] = rows.y[:, None] - rows.x @ table.T - own[:, :k]
        if is_normal:
            own = np.column_stack([own[:, :k], np.linalg.norm(own[:, k:], axis=1)])
        atoms.append(Atoms(np.ascontiguousarray(own), points, weights, rows.unit))
    return atoms


def atoms_of(rows: Sequence[Rows], likelihood: Likelihood, theta: np.ndarray) -> list[Atoms]:
    """For each outcome, the posterior of y - x'beta - w'b under the parameters theta."""
    layout, data = likelihood.layout, likelihood.data
    tables = layout.parts(theta).tables
    if layout.n_normal:
        nodes = likelihood.unit_nodes(theta)
        return _of_nodes(rows, tables, nodes, len(nodes.points) == 1)
    posterior = data.by_unit(likelihood.tiled_posterior(theta))
    weights, n = _grouped(posterior.reshape(-1, posterior.shape[2])), data.n_random + data.n_markov
    pairs = zip(rows, tables, strict=True)
    return [_of_classes(own, table, weights, posterior.shape[1], n) for own, table in pairs]
