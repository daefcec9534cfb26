"""The log-likelihood of one model on one panel, as plain Python methods."""

import ctypes
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.cells.cells import loss_for
from mqbayes.likelihood.cells.losses import Shape
from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.passes import Inputs, Pass, run_pass
from mqbayes.likelihood.vectors import simd
from mqbayes.likelihood.vectors.compiled import address_of
from mqbayes.likelihood.vectors.references import Reference
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.workspace import NO_EXTRAS, workspace
from mqbayes.parameters.layout import Layout

NOTHING_MORE = Reference(NO_EXTRAS)
_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)  # frees the GIL


class UnitNodes(NamedTuple):
    """In component k, node g puts a unit's effects `centres[:, k] + axes @ points[g]` from it."""

    shares: np.ndarray  # (units, components): weight times posterior probability
    weights: np.ndarray  # (units, components, nodes): posterior probabilities, given the component
    centres: np.ndarray  # (units, effects, components)
    axes: np.ndarray  # (units, effects, effects)
    points: np.ndarray  # (nodes, effects)


class Likelihood:
    """The weighted log-likelihood of the standardised outcomes.

    An instance owns scratch space: it is cheap to make, and must not be shared by threads.
    """

    def __init__(
        self, data: TiledPanel, layout: Layout, shape: Shape, quadrature: Quadrature | None = None
    ) -> None:
        self.data, self.layout, self.shape, self.quadrature = data, layout, shape, quadrature
        self.work = workspace(data.tiles, layout, quadrature, data.always_filters)
        self._inputs = Reference(Inputs(data.tiles, layout, loss_for(data, shape), self.work))

    def bound(self, extras: Reference = NOTHING_MORE) -> Pass:
        """The pass, for a kernel to call. It is valid while this object and `extras` live."""
        code = address_of(run_pass, self._inputs, extras)
        return Pass(code, self._inputs.address, extras.address, self.work.point, self.work.slope)

    def __call__(self, theta: np.ndarray, **wanted: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient. `wanted` are fields of `Extras` to fill as well."""
        extras = Reference(NO_EXTRAS._replace(**wanted)) if wanted else NOTHING_MORE
        bound = self.bound(extras)
        bound.point[:] = theta[: self.layout.size]
        return _FROM_PYTHON(bound.code)(bound.inputs, bound.extras), bound.slope.copy()

    def _per_tile(self, theta: np.ndarray, field: str, *shape: int) -> np.ndarray:
        out = simd.zeros(len(self.data.tiles.weights), *shape)
        self(theta, **{field: out})
        return out

    def by_unit(self, theta: np.ndarray) -> np.ndarray:
        """Each unit's weighted log-likelihood."""
        return self.data.by_unit(self._per_tile(theta, "loglik"))

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Each unit's weighted score, (units, parameters)."""
        scores = self.data.by_unit(self._per_tile(theta, "scores", self.layout.size))
        for h, end in enumerate(self.layout.outcome_at[1:]):  # out of the tiles' coordinates
            scores[:, end - self.data.n_fixed[h] : end] @= self.data.rotation(h).T
        return scores

    def tiled_posterior(self, theta: np.ndarray) -> np.ndarray:
        """Weight times posterior probability, (tiles, blocks, classes, LANES)."""
        blocks, classes = self.work.posterior.shape[:2]
        return self._per_tile(theta, "posterior", 1 if self.layout.apart else blocks, classes)

    def posterior(self, theta: np.ndarray) -> np.ndarray:
        """Posterior probabilities, (units, blocks, components, states)."""
        weighted = self.data.by_unit(self.tiled_posterior(theta))
        shares = weighted / weighted.sum(axis=2, keepdims=True)
        return shares.reshape(*shares.shape[:2], self.layout.k, self.layout.states)

    def unit_nodes(self, theta: np.ndarray) -> UnitNodes:
        """The posterior of normal effects."""
        n, k, d = len(self.data.tiles.weights), self.layout.k, self.layout.n_normal
        points = self.work.latent.points
        asked = {
            "posterior": simd.zeros(n, 1, k),
            "node_weights": simd.zeros(n, k, len(points)),
            "node_frames": simd.zeros(n, d, k + d),
        }
        self(theta, **asked)
        shares, weights, frames = (self.data.by_unit(asked.pop(field)) for field in list(asked))
        return UnitNodes(shares[:, 0], weights, frames[..., :k], frames[..., k:], points)

    def departures(self, theta: np.ndarray) -> np.ndarray:
        """Posterior means of normal effects less each support point, (units, K, effects)."""
        nodes = self.unit_nodes(theta)
        mean_node = nodes.weights @ nodes.points
        return nodes.centres.mT + mean_node @ nodes.axes.mT

    def improved_sites(self, theta: np.ndarray) -> np.ndarray:
        """One step toward the sites that place the nodes best at theta."""
        out = simd.zeros(*self.work.latent.sites.shape[:-1])
        self(theta, sites=out)
        return out
