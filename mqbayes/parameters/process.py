"""The process that one outcome's errors follow within a unit.

An error is e_t = sigma_t u_t, where u has a variance of one and corr(u_t, u_s) = rho ** |t - s|.
Time is counted in typical gaps. Cells are sorted by unit and time, and a unit's first cell has an
infinite gap. The compiled pass and the PyMC graph have filters of their own, which the tests
compare with this class.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqbayes.panel.columns.grouping import rank_in_unit

_LEAST_RHO = 0.05  # At rho = 0 the derivative in rho is infinite for lags below one.


class Innovations(NamedTuple):
    """What the earlier errors of a unit do not predict of each later one."""

    values: np.ndarray  # v_t = e_t - E(e_t | earlier errors)
    shares: np.ndarray  # var(v_t) / var(e_t)


@dataclass(frozen=True)
class ErrorProcess:
    """A continuous-time AR(1) process. By default rho is zero, so the errors are independent."""

    log_rho: float = -np.inf

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """rho ** lag."""
        return np.exp(self.log_rho) ** lags

    def derivatives(self, lags: np.ndarray) -> list[np.ndarray]:
        """The derivative of `correlation` in each parameter of the process."""
        rho = max(np.exp(self.log_rho), _LEAST_RHO)
        return [lags * rho ** (lags - 1)]

    def covariance(self, times: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """sigma_t sigma_s rho ** |t - s|, for the cells of one unit."""
        return np.outer(scales, scales) * self.correlation(np.abs(times[:, None] - times))

    def forecast(self, last: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean phi u and the variance 1 - phi^2 of u after a gap, where phi = rho ** gap."""
        phi = np.exp(gaps * self.log_rho)
        return (phi * last.T).T, 1 - phi**2

    def whiten(self, errors: np.ndarray, gaps: np.ndarray, scales: np.ndarray) -> Innovations:
        """The innovations along the first axis. This is linear, so it also filters a design."""
        means, variances = self.forecast(np.roll(errors.T / scales, 1, axis=-1).T, gaps)
        return Innovations(errors - (scales * means.T).T, variances)

    def draw(self, innovations: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The values of u that have these independent innovations, whose variance is one."""
        rank, u = rank_in_unit(np.cumsum(np.isinf(gaps))), np.zeros(len(gaps))
        for position in range(rank.max() + 1):
            cells = np.flatnonzero(rank == position)
            means, variances = self.forecast(u[cells - 1], gaps[cells])
            u[cells] = means + np.sqrt(variances) * innovations[cells]
        return u
