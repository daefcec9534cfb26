"""The log-likelihood of one model on one panel, as plain Python methods."""

import numpy as np

from mqbayes.likelihood import simd
from mqbayes.likelihood.losses import Shape
from mqbayes.likelihood.passes import NO_EXTRAS, Extras, run_pass
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.likelihood.workspace import workspace
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.probabilities import multinomial, softmax


class Likelihood:
    """The weighted log-likelihood of the standardised outcomes.

    An instance owns scratch space: it is cheap to make, and must not be shared by threads.
    """

    def __init__(self, data: TiledPanel, layout: Layout, shape: Shape) -> None:
        self.data, self.layout, self.shape = data, layout, shape
        self.work = workspace(data.tiles, layout)

    def __call__(self, theta: np.ndarray, extras: Extras = NO_EXTRAS) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        gradient = np.empty(self.layout.size)
        arguments = (self.data.tiles, self.layout, self.shape, theta, self.work)
        return run_pass(*arguments, extras, gradient), gradient

    def _per_tile(self, theta: np.ndarray, field: str, *shape: int) -> np.ndarray:
        out = simd.zeros(len(self.data.tiles.weights), *shape)
        self(theta, NO_EXTRAS._replace(**{field: out}))
        return out

    def by_unit(self, theta: np.ndarray) -> np.ndarray:
        """Each unit's weighted log-likelihood."""
        return self.data.by_unit(self._per_tile(theta, "loglik"))

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Each unit's weighted score, (units, parameters)."""
        scores = self.data.by_unit(self._per_tile(theta, "scores", self.layout.size))
        self._rotate_back(scores)
        return scores

    def _rotate_back(self, array: np.ndarray) -> None:
        """Take the last axis, of parameters, out of the tiles' coordinates."""
        for h, end in enumerate(self.layout.outcome_at[1:]):
            array[..., end - self.data.n_fixed[h] : end] @= self.data.rotation(h).T

    def tiled_posterior(self, theta: np.ndarray) -> np.ndarray:
        """Weight times posterior probability, (tiles, blocks, classes, LANES)."""
        return self._per_tile(theta, "posterior", *self.work.posterior.shape[:2])

    def posterior(self, theta: np.ndarray) -> np.ndarray:
        """Posterior probabilities, (units, blocks, components, states)."""
        weighted = self.data.by_unit(self.tiled_posterior(theta))
        shares = weighted / weighted.sum(axis=2, keepdims=True)
        return shares.reshape(*shares.shape[:2], self.layout.k, self.layout.states)

    def with_metric(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient, and the curvature of the function that EM maximises."""
        layout = self.layout
        widths = np.diff(layout.outcome_at)
        normal = simd.zeros(layout.at.scales * widths.max(), lanes=simd.LANES // 2)
        value, gradient = self(theta, NO_EXTRAS._replace(normal=normal))

        metric = np.zeros((layout.size, layout.size))
        rows = (normal @ np.ones(normal.shape[1])).reshape(layout.at.scales, -1)
        for h, (at, n) in enumerate(zip(layout.outcome_at, widths, strict=False)):
            upper = np.triu(rows[at : at + n, :n])
            metric[at : at + n, at : at + n] = upper + np.triu(upper, 1).T
            metric[layout.at.scales + h, layout.at.scales + h] = 2 * self.data.weighted_counts[h]
        self._rotate_back(metric)
        self._rotate_back(metric.T)
        masses = layout.span("masses")
        metric[masses, masses] = self._mass_metric(theta)
        width = layout.states - 1
        for row in range(layout.states + 1 if width else 0):
            at = slice(layout.at.chain + row * width, layout.at.chain + (row + 1) * width)
            metric[at, at] = self.work.visits[row].sum() * multinomial(self.work.chain[row])
        return value, gradient, metric

    def _mass_metric(self, theta: np.ndarray) -> np.ndarray:
        layout, tiles = self.layout, self.data.tiles
        if layout.n_membership == 1:
            return tiles.weights.sum() * multinomial(self.work.mass[:, 0])
        z, weights = self.data.covariates(), self.data.by_unit(tiles.weights)
        masses = softmax(z @ layout.parts(theta).masses.T)[:, 1:]
        spread = (masses[:, :, None] * z[:, None, :]).reshape(len(z), -1)
        weighted = spread * weights[:, None]
        metric, own, n = -weighted.T @ spread, weighted.T @ z, layout.n_membership
        for at in range(0, len(metric), n):
            metric[at : at + n, at : at + n] += own[at : at + n]
        return metric
