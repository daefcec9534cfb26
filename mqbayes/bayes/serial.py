"""Serially correlated errors in the PyMC graph: the filter of likelihood/cells/serial.py.

A unit's row runs over occasions and then over outcomes, so a cell's predecessor lies `lag` places
before it, where `lag` is the number of outcomes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.padding import Padded


class Filter(NamedTuple):
    """Each field is (units, cells)."""

    phi: Any  # rho ** gap, which is zero where a cell has no predecessor
    shares: Any  # F, the variance of the innovations
    noise_shares: Any  # nu / F


def _occasions(values: Any, lag: int, depth: int) -> list[Any]:
    return [values[..., t * lag : (t + 1) * lag] for t in range(depth)]


def filter_of(padded: Padded) -> Filter:
    """From the parameters of each outcome's process."""
    view, gaps, log_rhos, nus = padded.view, [], [], []
    for outcome, at in zip(padded.outcomes, view.positions.serial, strict=True):
        own = outcome.gaps()
        gaps.append(np.full(len(outcome.y), np.inf) if own is None else own)
        log_rhos.append(-pt.softplus(-view.at(at[:1])).sum())
        nus.append(pt.sigmoid(view.at(at[1:])).sum())
    follows = padded.every([np.isfinite(of_outcome) for of_outcome in gaps])
    log_rho = pt.stack(log_rhos)[np.tile(np.arange(len(gaps)), padded.depth)]
    phi = follows * pt.exp(np.where(follows, padded.every(gaps), 0.0) * log_rho)
    if not view.panel.spec.has_nugget:
        return Filter(phi, 1 - phi**2, pt.zeros_like(phi))
    nu, explained, shares = pt.stack(nus), 0.0, []
    for now in _occasions(phi, len(gaps), padded.depth):
        shares.append(1 - now**2 * explained)
        explained = 1 - 2 * nu + nu**2 / shares[-1]
    noise_shares = [nu / share for share in shares]
    return Filter(phi, pt.concatenate(shares, axis=1), pt.concatenate(noise_shares, axis=1))


class Whitener(NamedTuple):
    """The filter's shape. Without a nugget it needs no recursion, and `depth` is zero."""

    lag: int
    depth: int
    n_loadings: int

    def _before(self, values: Any) -> Any:
        """Each cell's predecessor. First cells get the last ones, which a slope of zero cancels."""
        return (np if isinstance(values, np.ndarray) else pt).roll(values, self.lag, axis=-1)

    def _innovations(self, values: Any, a: Any, b: Any) -> Any:
        """v_t = x_t - a_t x_(t-1) + b_t v_(t-1), for values of shape (units, ..., cells)."""
        differences = values - a * self._before(values)
        if not self.depth:
            return differences
        steps = zip(*(_occasions(x, self.lag, self.depth) for x in (differences, b)), strict=True)
        found = [0.0]
        for difference, slope in steps:
            found.append(difference + slope * found[-1])
        return (np if isinstance(differences, np.ndarray) else pt).concatenate(found[1:], axis=-1)

    def _whitened(self, mu: Any, sigma: Any, *rest: Any) -> tuple[Any, Any, list[Any]]:
        """The slopes a and b, and the filtered parameters of the independent cells."""
        *latent, phi, shares, noise_shares = rest
        a = phi * sigma / self._before(sigma)
        b = a * self._before(noise_shares)
        slopes = a[:, None], b[:, None]
        for j in range(self.n_loadings):
            latent[j] = self._innovations(latent[j].swapaxes(1, 2), *slopes).swapaxes(1, 2)
        return a, b, [self._innovations(mu, *slopes), sigma * shares**0.5, *latent]

    def logp(self, independent: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        """The density of each cell given the earlier ones, from that of `independent` cells."""
        value, masses, *parameters = arguments
        a, b, (mu, *others) = self._whitened(*parameters)
        predicted = value - self._innovations(value, a, b)
        return independent(value, masses, mu + predicted[:, None], *others)

    def draw(
        self,
        independent: Callable[..., np.ndarray],
        *arguments: np.ndarray,
        rng: Any = None,
        size: Any = None,
    ) -> np.ndarray:
        """Draw the filtered values, and undo the filter."""
        masses, *parameters = arguments
        a, b, whitened = self._whitened(*parameters)
        innovations = independent(masses, *whitened, rng=rng)
        values = innovations - b * self._before(innovations)
        for cell in range(self.lag, values.shape[1]):
            values[:, cell] += a[:, cell] * values[:, cell - self.lag]
        return values
