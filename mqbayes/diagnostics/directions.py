"""Directions D in which a batch's covariance V might be wrong.

Each class holds several, in the form that makes D a and tr(V^-1 D) cheap.
"""

from typing import NamedTuple

import numpy as np

from mqbayes.diagnostics.residuals import Batch


class Products(NamedTuple):
    """D_j = l_j r_j' + r_j l_j', for columns of (units, cells, directions)."""

    left: np.ndarray
    right: np.ndarray

    def times(self, a: np.ndarray) -> np.ndarray:
        return self.left * (a[:, None] @ self.right) + self.right * (a[:, None] @ self.left)

    def traces(self, inverse: np.ndarray) -> np.ndarray:
        return 2 * np.einsum("ucj,ucj->uj", self.left, inverse @ self.right)

    def move(self, batch: Batch, step: np.ndarray) -> None:
        half = self.left * step @ self.right.mT
        batch.latent = batch.latent + half + half.mT


class Multiples(NamedTuple):
    """D_j = v_j M, for a matrix M (units, cells, cells) and factors v (units, directions)."""

    matrix: np.ndarray
    factors: np.ndarray

    def times(self, a: np.ndarray) -> np.ndarray:
        return (self.matrix @ a[..., None]) * self.factors[:, None]

    def traces(self, inverse: np.ndarray) -> np.ndarray:
        return np.einsum("uab,uab->u", inverse, self.matrix)[:, None] * self.factors

    def move(self, batch: Batch, step: np.ndarray) -> None:
        batch.latent = batch.latent + self.matrix * (self.factors @ step)[:, None, None]


class Correlations(Multiples):
    """Those that are correlations of errors, and no part of the effects."""

    def move(self, batch: Batch, step: np.ndarray) -> None:
        batch.correlation = batch.correlation + self.matrix / batch.sigmas * step[0]


class Noises(NamedTuple):
    """Slopes of the errors' log variance on z (units, cells, directions).

    With E the errors' covariance and Z = diag(z_j), D_j = (Z E + E Z) / 2.
    """

    errors: np.ndarray
    z: np.ndarray

    def times(self, a: np.ndarray) -> np.ndarray:
        return (self.errors @ a[..., None] * self.z + self.errors @ (a[..., None] * self.z)) / 2

    def traces(self, inverse: np.ndarray) -> np.ndarray:
        return ((inverse * self.errors).sum(axis=2)[:, None] @ self.z)[:, 0]

    def move(self, batch: Batch, step: np.ndarray) -> None:
        batch.noise = batch.noise * np.exp(np.clip(self.z @ step, -3, 3))


Directions = Products | Multiples | Noises


def _pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values[:, :, None], values[:, None, :]


def _alone(matrix: np.ndarray) -> Multiples:
    return Multiples(matrix, np.ones((len(matrix), 1)))


def _between(batch: Batch, h: int, g: int) -> np.ndarray:
    """Mask of the pairs of cells of which one is outcome h's and the other g's."""
    a, b = _pairs(batch.h)
    return ((a == h) & (b == g)) | ((a == g) & (b == h))


def of_effects(batch: Batch) -> Products:
    """The upper triangle of the effects' covariance; the diagonal's entries are halved."""
    a, b = np.triu_indices(batch.effects.shape[2])
    return Products(batch.effects[..., a], batch.effects[..., b])


def of_chain(batch: Batch, h: int, g: int) -> Multiples:
    """The size of the chain's covariance between two outcomes."""
    return _alone(batch.of_chain * _between(batch, h, g))


def of_persistence(batch: Batch) -> Multiples:
    """How fast it fades."""
    return _alone(batch.of_chain * np.abs(np.subtract(*_pairs(batch.wave))))


def same_occasion(batch: Batch, h: int, g: int) -> Multiples:
    """sigma_h sigma_g for two outcomes in a row.

    Under serial correlation it is their innovations v that go together, and the errors are A v.
    """
    pattern = _between(batch, h, g) & np.equal(*_pairs(batch.rank))
    if (a := batch.serial_root) is not None:
        pattern = a @ pattern @ a.mT
    return Correlations(*_alone(batch.sigmas * pattern))


def of_process(batch: Batch, h: int) -> list[Multiples]:
    """The derivative of outcome h's errors' covariance in each parameter of their process."""
    assert batch.lags is not None
    derivatives = batch.processes[h].derivatives(np.where(_between(batch, h, h), batch.lags, 0.0))
    return [Correlations(*_alone(batch.sigmas * derivative)) for derivative in derivatives]


def serial(batch: Batch, h: int) -> Multiples:
    """sigma_t sigma_s for an outcome's neighbouring cells."""
    are_neighbours = np.abs(np.subtract(*_pairs(batch.cell))) == 1
    return _alone(batch.sigmas * (_between(batch, h, h) & are_neighbours))


def slope_variances(batch: Batch, h: int, w: np.ndarray) -> Products:
    """w_t w_s for each column of w: the variance of a random slope."""
    columns = batch.of(h, w)
    return Products(columns / 2, columns)


def slope_covariances(batch: Batch, h: int, w: np.ndarray) -> Products:
    """w_t + w_s for each column of w: the covariance of that slope with the intercept."""
    columns = batch.of(h, w)
    return Products(columns, np.broadcast_to((batch.h == h)[..., None], columns.shape))


def random_spread(batch: Batch, h: int, v: np.ndarray) -> Multiples:
    """Slopes on v of the log SD of outcome h's effects."""
    indicator = (batch.h == h).astype(float)
    return Multiples(batch.latent * np.add(*_pairs(indicator)), v[batch.unit])
