"""A summary of a unit's earlier rows, by Kalman's filter under the first stage's moments.

The filter is the best linear predictor, and is exact for normal effects and errors. It need not be
more than good: the second stage calibrates it on the data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.rows import Rows
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.columns.grouping import rank_in_unit
from mqbayes.parameters.process import Signal
from mqbayes.tails.forecast.past import Ahead, Past
from mqbayes.tails.moments import Moments

FEATURES = ["past(level)", "past(sd)", "past(residual)", "past(abs_residual)"]


class Step(NamedTuple):
    """The filter after one more row of each unit."""

    rows: np.ndarray
    earlier: np.ndarray  # This is the row before each, or -1 if there is none.
    mean: np.ndarray  # m = E(state | rows so far)
    explained: np.ndarray  # var(state) - P, where P = var(state | rows so far)
    surprises: list[np.ndarray]  # (r - l'm) / sqrt(l'P l + noise), for each outcome
    log_density: np.ndarray  # log p(row | earlier rows) + constant


class Filtered:
    """After each known row: the mean of the unit's state, and its explained covariance."""

    def __init__(
        self, problem: Problem, theta: np.ndarray, past: Past, rows: list[Rows], last_wave: int = 0
    ) -> None:
        self.has_chain = problem.layout.states > 1
        self.past, self.wave = past, self._waves(past.place.wave)
        n_waves = max(self.wave.max(initial=0), last_wave if self.has_chain else 0) + 1
        self.moments = moments = Moments(problem, theta, n_waves)
        n, size = len(self.wave), moments.moves.shape[1]
        # A cell that is absent has loadings of zero, and so says nothing.
        loadings = np.zeros((len(rows), n, size))
        residuals, noise = np.zeros((len(rows), n)), np.ones((len(rows), n))
        for h, (cells, at) in enumerate(zip(rows, past.cells, strict=True)):
            loadings[h, at] = moments.loadings(h, cells.x)
            residuals[h, at] = cells.y - cells.offset - moments.mean(h, cells.x, self.wave[at])
            noise[h, at] = moments.noise(h, cells.z, cells.log_scale_offset)
        self._loadings, self._noise, errors = loadings.copy(), noise.copy(), residuals.copy()
        self._signals: dict[int, Signal] = {}  # These are of the residuals, then of the loadings.
        for h, (cells, at) in enumerate(zip(rows, past.cells, strict=True)):
            if cells.gaps is not None:  # Given the state, only the innovations are independent.
                process, sds = moments.parts.process(h), np.sqrt(noise[h, at])
                both = np.column_stack([residuals[h, at], loadings[h, at]])
                self._signals[h] = process.signal(both, cells.gaps, sds)
                loadings[h, at] = process.whiten(loadings[h, at], cells.gaps, sds).values
                residuals[h, at], shares = process.whiten(residuals[h, at], cells.gaps, sds)
                noise[h, at] *= shares
        self._cells = list(zip(loadings, residuals, strict=True))
        self.innovation_variances = noise  # `_noise` has the variances of the errors.
        # The extra last entry stays zero. It is what is known before any row.
        self.mean = np.zeros((n + 1, size))
        self.explained = np.zeros((n + 1, size, size))
        self.surprises = np.zeros((len(rows), n))  # These are (r - l'm) / SD.
        for step in self.steps(list(noise)):
            self.mean[step.rows], self.explained[step.rows] = step.mean, step.explained
            self.surprises[:, step.rows] = step.surprises
        self.residuals = errors - np.einsum("hrs,rs->hr", self._loadings, self.mean[:-1])

    def steps(self, noise: list[np.ndarray]) -> Iterator[Step]:
        """Take up every unit's first row, then its second, and so on.

        `noise` has the variances of each outcome's innovations, by row. A leading axis runs several
        filters at once.
        """
        rank = rank_in_unit(self.past.place.unit)
        by_rank = np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])
        done, mean, explained = np.array([-1]), self.mean[-1:], self.explained[-1:]
        for rows in by_rank:
            earlier = np.where(rank[rows] > 0, rows - 1, -1)
            at = np.searchsorted(done, earlier)
            mean, explained = self._carried(
                mean[..., at, :], explained[..., at, :, :], earlier, self.wave[rows]
            )
            prior = self.moments.covariances[self.wave[rows]]
            surprises, log_density = [], np.zeros(len(rows))
            for (loadings, residuals), variances in zip(self._cells, noise, strict=True):
                cell = loadings[rows], residuals[rows], variances[..., rows]
                mean, explained, error, variance = _update(mean, explained, prior, *cell)
                surprises.append(error / np.sqrt(variance))
                log_density = log_density - (surprises[-1] ** 2 + np.log(variance)) / 2
            yield Step(rows, earlier, mean, explained, surprises, log_density)
            done = rows

    def _waves(self, wave: np.ndarray) -> np.ndarray:
        """Without a chain, the moments are the same at every wave."""
        return wave if self.has_chain else np.zeros_like(wave)

    def _moves(self, row: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """The matrices that carry the state from some rows to later waves."""
        return self.moments.moves[wave - np.append(self.wave, 0)[row]]

    def _carried(
        self, mean: np.ndarray, explained: np.ndarray, row: np.ndarray, wave: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What was known after some rows, at later waves."""
        if not self.has_chain:
            return mean, explained
        moves = self._moves(row, wave)
        return np.einsum("...s,...st->...t", mean, moves), moves.mT @ explained @ moves

    def _loadings_ahead(self, h: int, ahead: Ahead) -> np.ndarray:
        n = self.moments.layout.n_random + self.moments.layout.n_markov
        transform = self.past.outcomes[h].basis.transform[:n, :n]
        return self.moments.loadings(h, ahead.x[:, :n] @ transform)

    def change_in_level(self, h: int, ahead: Ahead, shift: np.ndarray) -> np.ndarray:
        """In the outcome's units, if the mean of the state after each row were shifted."""
        shift = shift[ahead.last_row]
        if self.has_chain:
            shift = np.einsum("rs,rst->rt", shift, self._moves(ahead.last_row, ahead.wave))
        change = np.einsum("rs,rs->r", self._loadings_ahead(h, ahead), shift)
        return self.past.outcomes[h].basis.scale * change

    def features(
        self, h: int, ahead: Ahead, log_scale_offset: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """`FEATURES`, in the outcome's units: the filtered mean of w'b, the predictive SD, and the
        last residual with its absolute value. Under serial correlation, the residual is shrunk
        to the part that is expected to remain."""
        basis = self.past.outcomes[h].basis
        moments = self.moments
        wave = self._waves(ahead.wave)
        row = ahead.last_row
        mean, explained = self._carried(self.mean[row], self.explained[row], row, wave)
        loadings = self._loadings_ahead(h, ahead)
        level, noise = (loadings * mean).sum(axis=1), moments.noise(h, ahead.z, log_scale_offset)
        cells = self.past.cells[h]
        remaining = last = np.append(self.residuals[h, cells], 0.0)[ahead.last_cell]
        if ahead.gaps is not None and len(cells):
            earlier = cells[ahead.last_cell]
            values, so_far = (field[ahead.last_cell] for field in self._signals[h])
            values[:, 0] -= np.einsum("rs,rs->r", values[:, 1:], self.mean[earlier])
            values *= np.sqrt(noise / self._noise[h, earlier])[:, None]
            carried, shares = moments.parts.process(h).forecast(Signal(values, so_far), ahead.gaps)
            remaining, loadings, noise = carried[:, 0], loadings - carried[:, 1:], noise * shares
        unknown = np.einsum("rst,rt->rs", moments.covariances[wave] - explained, loadings)
        variance = (loadings * unknown).sum(axis=1) + noise
        return basis.scale * np.column_stack([level, np.sqrt(variance), remaining, np.abs(last)])


def _update(
    mean: np.ndarray,
    explained: np.ndarray,
    prior: np.ndarray,
    loadings: np.ndarray,
    residual: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Add k (r - l'm) and k l'P, for P = prior - explained and k = P l / (l'P l + noise).

    The last two results are the error of prediction r - l'm, and its variance.
    """
    covariance = np.einsum("...st,...t->...s", prior - explained, loadings)
    variance = np.einsum("...s,...s->...", covariance, loadings) + noise
    gain = covariance / variance[..., None]
    error = residual - np.einsum("...s,...s->...", loadings, mean)
    explained = explained + np.einsum("...s,...t->...st", gain, covariance)
    return mean + gain * error[..., None], explained, error, variance
