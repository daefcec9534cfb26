"""The best linear prediction of each planned cell from its unit's earlier rows.

Later rows are not used. Whether they exist may depend on the cell's own value, so a residual from
them would not have the same distribution in the cells that were seen and in those that were not.

Kalman's filter has a state with the unit's random effects for all outcomes, and then the signal in
each outcome's errors. A cell is mean + loadings @ state + independent noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mqbayes.likelihood.rows import Rows, rows_of
from mqbayes.likelihood.vectors.compiled import kernel
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.panel.schedule.planned_rows import absent_cells
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.tails.moments import effects_by_unit, error_variances


class Prediction(NamedTuple):
    """For an outcome's observed cells and then its absent ones, in standardised coordinates."""

    mean: np.ndarray
    sd: np.ndarray


@kernel
def _filter(
    visits: np.ndarray,
    unit: np.ndarray,
    time: np.ndarray,
    order: np.ndarray,
    loadings: np.ndarray,
    noise: np.ndarray,
    residuals: np.ndarray,
    is_seen: np.ndarray,
    prior_means: np.ndarray,
    prior_covariances: np.ndarray,
    log_rho: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each cell's predicted residual and its variance.

    Visit v is that of `unit[v]` at `time[v]`, and has the cells `order[visits[v]:visits[v + 1]]`.
    """
    size = len(log_rho)
    mean, covariance = np.empty(size), np.empty((size, size))
    phi, cross = np.empty(size), np.empty(size)
    for v in range(len(unit)):
        is_first = v == 0 or unit[v] != unit[v - 1]
        for a in range(size):
            phi[a] = 1.0
            if log_rho[a] != 0.0 and not is_first:
                phi[a] = np.exp(log_rho[a] * (time[v] - time[v - 1]))
        for a in range(size):  # The state decays toward its prior. The effects have phi = 1.
            prior = prior_means[unit[v], a]
            mean[a] = prior if is_first else prior + phi[a] * (mean[a] - prior)
            for b in range(size):
                prior = prior_covariances[unit[v], a, b]
                kept = 0.0 if is_first else phi[a] * phi[b] * (covariance[a, b] - prior)
                covariance[a, b] = prior + kept
        for is_update in (False, True):  # All of a visit's cells are predicted before any is used.
            for j in range(visits[v], visits[v + 1]):
                cell = order[j]
                predicted, variance = 0.0, noise[cell]
                for a in range(size):
                    cross[a] = 0.0
                    for b in range(size):
                        cross[a] += covariance[a, b] * loadings[cell, b]
                    predicted += loadings[cell, a] * mean[a]
                    variance += loadings[cell, a] * cross[a]
                if not is_update:
                    out[0, cell], out[1, cell] = predicted, variance
                elif is_seen[cell]:
                    for a in range(size):
                        gain = cross[a] / variance
                        mean[a] += gain * (residuals[cell] - predicted)
                        for b in range(size):
                            covariance[a, b] -= gain * cross[b]


def planned_rows(panel: Panel) -> tuple[list[Rows], list[np.ndarray]]:
    """Each outcome's observed cells and then its absent ones, whose y is zero; and their times."""
    found, times = [], []
    cells = zip(panel.outcomes, rows_of(panel), absent_cells(panel), strict=True)
    for outcome, seen, absent in cells:
        y = np.append(seen.y, np.zeros(len(absent.unit)))
        x, z = (
            np.vstack([seen.x, absent.x @ outcome.basis.transform]),
            np.vstack([seen.z, absent.z]),
        )
        unit, wave = np.append(seen.unit, absent.unit), np.append(seen.wave, absent.wave)
        found.append(Rows(y, x, unit, wave, z, None))
        times.append(np.append(schedule_of(panel).times[seen.wave], absent.time))
    return found, times


class CellPredictor:
    """The predictions in one panel, as a function of the first stage's parameters.

    An interval enters at its typical value, and a wild value does not enter.
    """

    def __init__(self, panel: Panel, problem: Problem) -> None:
        self.panel, self.problem = panel, problem
        self.rows, self.times = planned_rows(panel)
        pairs = zip(panel.outcomes, self.rows, strict=True)
        masks = [
            np.pad(outcome.counted, (0, len(rows.y) - len(outcome.y))) for outcome, rows in pairs
        ]
        self._is_seen = np.concatenate(masks)
        self._ends = np.cumsum([len(rows.y) for rows in self.rows])
        unit, time = np.concatenate([rows.unit for rows in self.rows]), np.concatenate(self.times)
        order = np.lexsort((time, unit))
        unit, time = unit[order].astype(np.int64), time[order]
        starts = np.flatnonzero(np.diff(unit, prepend=-1) | (np.diff(time, prepend=0) != 0))
        self._visits = np.append(starts, len(order)), unit[starts], time[starts], order
        self._serial = [h for h, outcome in enumerate(panel.outcomes) if outcome.time_step]
        of_effects = linalg.block_diag(*(rows.x[:, : panel.n_random] for rows in self.rows))
        self._loadings = np.pad(of_effects, ((0, 0), (0, len(self._serial))))

    def __call__(self, theta: np.ndarray) -> list[Prediction]:
        parts, n_cells = self.problem.layout.parts(theta), self._ends[-1]
        n_effects, size = len(self.rows) * self.panel.n_random, self._loadings.shape[1]
        means = np.zeros((self.panel.n_units, size))
        covariances = np.zeros((self.panel.n_units, size, size))
        effects = slice(n_effects)
        means[:, effects], covariances[:, effects, effects] = effects_by_unit(self.panel, parts)
        loadings, log_rho = self._loadings.copy(), np.zeros(size)
        fixed, noise, y = np.empty((3, n_cells))
        for h, (rows, end) in enumerate(zip(self.rows, self._ends, strict=True)):
            cells = slice(end - len(rows.y), end)
            fixed[cells] = rows.x @ np.append(np.zeros(self.panel.n_random), parts.fixed[h])
            noise[cells], y[cells] = error_variances(self.problem.loss, parts, h, rows.z), rows.y
            if h in self._serial:
                at, process = n_effects + self._serial.index(h), parts.process(h)
                loadings[cells, at] = np.sqrt(noise[cells])
                noise[cells] *= process.nu
                covariances[:, at, at] = 1 - process.nu
                log_rho[at] = process.log_rho / self.panel.outcomes[h].time_step
        out = np.empty((2, n_cells))
        seen = y - fixed, self._is_seen
        _filter(*self._visits, loadings, noise, *seen, means, covariances, log_rho, out)
        both = np.array([fixed + out[0], np.sqrt(np.maximum(out[1], 1e-300))])
        return [Prediction(*block) for block in np.split(both, self._ends[:-1], axis=1)]
