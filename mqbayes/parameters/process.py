"""The process that one outcome's errors follow within a unit.

An error is e_t = sigma_t u_t, and u_t = s_t + n_t has a variance of one. The signal s is a
continuous-time AR(1) process with the variance 1 - nu, and the nugget n is independent noise with
the variance nu (Diggle, Biometrics 44, 1988). So corr(u_t, u_s) = (1 - nu) rho ** |t - s|.

Time is counted in typical gaps. Cells are sorted by unit and time, and a unit's first cell has an
infinite gap. The compiled pass and the PyMC graph have filters of their own, which the tests
compare with this class.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqbayes.panel.columns.grouping import rank_in_unit

_LEAST_RHO = 0.05  # At rho = 0 the derivative in rho is infinite for lags below one.


class Signal(NamedTuple):
    """What a unit's errors up to each cell say of the signal there, in the errors' units."""

    values: np.ndarray  # sigma_t E(s_t | u_1 ... u_t)
    explained: np.ndarray  # var(E(s_t | u_1 ... u_t))


class Innovations(NamedTuple):
    """What the earlier errors of a unit do not predict of each later one."""

    values: np.ndarray  # v_t = e_t - E(e_t | earlier errors)
    shares: np.ndarray  # F_t = var(v_t) / var(e_t)


def _by_rank(gaps: np.ndarray) -> Iterator[np.ndarray]:
    """Every unit's first cell, then its second, and so on."""
    rank = rank_in_unit(np.cumsum(np.isinf(gaps)))
    yield from np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])


@dataclass(frozen=True)
class ErrorProcess:
    """By default the errors are independent. Without `log_nu` there is no nugget."""

    log_rho: float = -np.inf
    log_nu: float | None = None

    @property
    def nu(self) -> float:
        return 0.0 if self.log_nu is None else np.exp(self.log_nu)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """(1 - nu) rho ** lag, and one at a lag of zero."""
        return np.where(lags > 0, (1 - self.nu) * np.exp(self.log_rho) ** lags, 1.0)

    def derivatives(self, lags: np.ndarray) -> list[np.ndarray]:
        """The derivative of `correlation` in rho, and in any nu."""
        rho = max(np.exp(self.log_rho), _LEAST_RHO)
        in_rho, in_nu = (1 - self.nu) * lags * rho ** (lags - 1), -(rho**lags) * (lags > 0)
        return [in_rho] if self.log_nu is None else [in_rho, in_nu]

    def covariance(self, times: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """sigma_t sigma_s corr(u_t, u_s), for the cells of one unit."""
        return np.outer(scales, scales) * self.correlation(np.abs(times[:, None] - times))

    def forecast(self, last: Signal, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean phi s and the variance 1 - phi^2 var(s) of u after a gap; phi = rho ** gap."""
        phi = np.exp(gaps * self.log_rho)
        return (phi * last.values.T).T, 1 - phi**2 * last.explained

    def _update(self, u: np.ndarray, means: np.ndarray, shares: np.ndarray) -> Signal:
        """Kalman's step, whose gain is 1 - nu / F."""
        values = u - (self.nu / shares * (u - means).T).T
        return Signal(values, 1 - 2 * self.nu + self.nu**2 / shares)

    def signal(self, errors: np.ndarray, gaps: np.ndarray, scales: np.ndarray) -> Signal:
        """Kalman's filter along the first axis. Without a nugget, the errors are the signal."""
        if self.log_nu is None:
            return Signal(errors, np.ones(len(gaps)))
        u, found = (errors.T / scales).T, Signal(np.zeros(errors.shape), np.zeros(len(gaps)))
        for cells in _by_rank(gaps):
            last = Signal(found.values[cells - 1], found.explained[cells - 1])
            step = self._update(u[cells], *self.forecast(last, gaps[cells]))
            found.values[cells], found.explained[cells] = step
        return found._replace(values=(found.values.T * scales).T)

    def whiten(self, errors: np.ndarray, gaps: np.ndarray, scales: np.ndarray) -> Innovations:
        """The innovations along the first axis. This is linear, so it also filters a design."""
        values, explained = self.signal(errors, gaps, scales)
        last = Signal(np.roll(values.T / scales, 1, axis=-1).T, np.roll(explained, 1))
        means, shares = self.forecast(last, gaps)
        return Innovations(errors - (scales * means.T).T, shares)

    def draw(self, innovations: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The values of u that have these independent innovations, whose variance is one."""
        u, values, explained = np.zeros((3, len(gaps)))
        for cells in _by_rank(gaps):
            last = Signal(values[cells - 1], explained[cells - 1])
            means, shares = self.forecast(last, gaps[cells])
            u[cells] = means + np.sqrt(shares) * innovations[cells]
            values[cells], explained[cells] = self._update(u[cells], means, shares)
        return u
