"""Satterthwaite's degrees of freedom for the jackknife, from the design alone.

Bell and McCaffrey (Survey Methodology 28, 2002) take the errors e as independent, with equal
variances. The jackknife's variance of a contrast l is then a quadratic form in e, whose matrix has
the eigenvalues of a matrix Gamma over the clusters, and df = tr(Gamma)^2 / tr(Gamma^2).

With orthonormal columns X, write M_g = X_g'X_g, t_g = (I - M_g)^-1 l and v_g = M_g t_g. Then
Gamma_gh = t_g'v_g [g = h] - v_g'v_h.
"""

from functools import cached_property

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.panel.memo import remembered

_BLOCK = 2_000_000  # So many numbers are held for one batch of contrasts.


class Leverages:
    """Those of the clusters, in the weighted design of one outcome."""

    def __init__(self, panel: Panel, h: int) -> None:
        outcome = panel.outcomes[h]
        x = outcome.x @ outcome.basis.transform * np.sqrt(panel.cell_weights(outcome))[:, None]
        self._to_orthonormal = np.linalg.inv(np.linalg.cholesky(x.T @ x))
        self._x, self._unit = x @ self._to_orthonormal.T, outcome.unit
        self._sampling = panel.sampling

    @cached_property
    def _blocks(self) -> np.ndarray:
        """M_g for each cluster."""
        rows = [self._sampling.sum(self._x * column[:, None], self._unit) for column in self._x.T]
        return np.stack(rows, axis=1)

    def reach(self, share: float) -> bool:
        """Whether some cluster holds more than that share of the information on some contrast."""
        traces = self._sampling.sum(np.sum(self._x**2, axis=1), self._unit)
        is_heavy = traces > share
        return bool(is_heavy.any() and np.linalg.eigvalsh(self._blocks[is_heavy]).max() > share)

    @cached_property
    def _inflations(self) -> np.ndarray:
        """(I - M_g)^-1, which leaves out any direction that the cluster alone determines."""
        shares, axes = np.linalg.eigh(self._blocks)
        factors = np.divide(1, 1 - shares, np.zeros_like(shares), where=shares < 1 - 1e-8)
        return axes * factors[:, None] @ axes.mT

    def _of_batch(self, contrasts: np.ndarray) -> np.ndarray:
        t = self._inflations @ contrasts
        v = self._blocks @ t
        lengths = np.sum(v**2, axis=1)
        diagonal = np.sum(t * v, axis=1) - lengths
        cross = v.transpose(2, 1, 0) @ v.transpose(2, 0, 1)
        squares = np.sum(diagonal**2 - lengths**2, axis=0) + np.sum(cross**2, axis=(1, 2))
        return diagonal.sum(axis=0) ** 2 / np.maximum(squares, 1e-300)

    def degrees_of_freedom(self, contrasts: np.ndarray) -> np.ndarray:
        """For each column of weights on the standardised coefficients."""
        contrasts = self._to_orthonormal @ contrasts
        contrasts = contrasts / np.linalg.norm(contrasts, axis=0)
        n_batches = 1 + contrasts.size * self._sampling.n_clusters // _BLOCK
        batches = np.array_split(contrasts, n_batches, axis=1)
        return np.maximum(np.concatenate(list(map(self._of_batch, batches))), 1.0)


@remembered
def leverages(panel: Panel, h: int) -> Leverages:
    """Every fit on a panel shares them."""
    return Leverages(panel, h)


def degrees_of_freedom(panel: Panel, contrasts: list[np.ndarray]) -> np.ndarray:
    """For some values, given their slopes in each outcome's coefficients, (coefficients, values).

    A value that involves several outcomes gets the least of theirs.
    """
    sizes = np.nan_to_num([np.linalg.norm(slopes, axis=0) for slopes in contrasts])
    df = np.full(sizes.shape[1], float(panel.sampling.df))
    for h, slopes in enumerate(contrasts):
        if (is_used := sizes[h] > 1e-6 * sizes.max(axis=0)).any():
            own = leverages(panel, h).degrees_of_freedom(slopes[:, is_used])
            df[is_used] = np.minimum(df[is_used], own)
    return df


@remembered
def of_coefficients(panel: Panel, h: int) -> np.ndarray:
    """For the coefficients that outcome h reports."""
    outcome = panel.outcomes[h]
    contrasts = (outcome.design.reporting @ outcome.basis.transform).T
    return np.minimum(leverages(panel, h).degrees_of_freedom(contrasts), panel.sampling.df)
