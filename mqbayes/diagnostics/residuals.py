"""Each unit's residuals from the population mean, with the first stage's covariance.

Units with equally many cells form a batch. A long unit is cut into segments, which are taken as
independent in the scores but not in their variance, so memory grows only with the cells.
"""

from dataclasses import dataclass

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.likelihood.rows import Rows
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.parameters.probabilities import draw_categories
from mqbayes.parameters.process import ErrorProcess
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.moments import Moments, effects_by_unit
from mqbayes.tails.posterior.atoms import Atoms

_SEGMENT = 16  # rows
_BATCH = 20_000  # cells


@dataclass
class Batch:
    """Arrays of (units, cells, ...). The first four are refitted."""

    residual: np.ndarray
    noise: np.ndarray  # the errors' variances
    correlation: np.ndarray  # (units, cells, cells): of the errors
    latent: np.ndarray  # (units, cells, cells): the effects' covariance
    of_chain: np.ndarray  # the chain's part of that
    effects: np.ndarray  # (units, cells, effects): loadings on the time-constant effects
    unit: np.ndarray  # (units,)
    h: np.ndarray
    cell: np.ndarray  # among its outcome's
    rank: np.ndarray  # of its row, within the unit
    wave: np.ndarray
    lags: np.ndarray | None  # (units, cells, cells): typical gaps between an outcome's cells
    serial_root: np.ndarray | None  # Cholesky's factor of the first stage's serial correlation
    processes: list[ErrorProcess]  # The first stage fitted these, one for each outcome.

    @property
    def sigmas(self) -> np.ndarray:
        """sigma_t sigma_s."""
        return np.sqrt(self.noise[:, :, None] * self.noise[:, None, :])

    @property
    def errors(self) -> np.ndarray:
        """Their covariance."""
        return self.sigmas * self.correlation

    def of(self, h: int, by_cell: np.ndarray) -> np.ndarray:
        """Rows of an array over outcome h's cells, with zeros in the other outcomes'."""
        is_its = self.h == h
        rows = np.zeros((*is_its.shape, by_cell.shape[1]))
        rows[is_its] = by_cell.take(self.cell[is_its], axis=0)
        return rows

    def blocks(self, by_outcome: list[np.ndarray]) -> np.ndarray:
        """`of` for every outcome, side by side."""
        return np.concatenate([self.of(h, array) for h, array in enumerate(by_outcome)], axis=2)


def one_draw(atoms: Atoms) -> np.ndarray:
    """One atom for each cell. Cells with one owner share the draw, across outcomes too."""
    weights = atoms.weights.reshape(len(atoms.weights), -1)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    drawn = draw_categories(shares, np.random.default_rng(0))[atoms.owner]
    points = atoms.points.reshape(len(atoms.points), -1)
    return np.einsum("cf,fc->c", atoms.factors, points[:, drawn])


def _completed(fit: Estimate, first: FirstStage, h: int) -> np.ndarray:
    """With each interval's latent value drawn from its posterior, so that it follows the model."""
    if (margins := first.rows[h].margins) is None:
        return first.rows[h].y
    residual, scales = one_draw(first.residuals(h)), first.scales(h)
    lower, upper = (residual - margins[:, 0]) / scales, (residual + margins[:, 1]) / scales
    drawn = fit.loss.draw_between(lower, upper, np.random.default_rng([1, h]).random(len(scales)))
    return first.rows[h].y + drawn * scales - residual


def row_ranks(panel: Panel) -> list[np.ndarray]:
    """For each outcome's cells, the position of their row among the unit's."""
    rows, unit, wave = (
        np.concatenate([getattr(o, n) for o in panel.outcomes]) for n in ("rows", "unit", "wave")
    )
    _, first, row = np.unique(rows, return_index=True, return_inverse=True)
    order = np.lexsort((wave[first], unit[first]))
    ranks, units = np.empty(len(first), int), unit[first][order]
    ranks[order] = np.arange(len(order)) - np.searchsorted(units, units)
    return np.split(ranks[row], np.cumsum([len(o.rows) for o in panel.outcomes])[:-1])


def _of_chain(moments: Moments, loadings: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """For waves s <= t, l_s' C_s P^(t - s) l_t. A batch's cells are in the order of time."""
    n, size = moments.n_states, wave.shape[1]
    out = np.zeros((len(wave), size, size))
    for a in range(size if n else 0):
        left = np.einsum("us,ust->ut", loadings[:, a], moments.covariances[wave[:, a], -n:, -n:])
        moves = moments.moves[wave[:, a:] - wave[:, a, None], -n:, -n:]
        out[:, a, a:] = out[:, a:, a] = np.einsum("us,ucst,uct->uc", left, moves, loadings[:, a:])
    return out


def _lags(times: np.ndarray, h: np.ndarray) -> np.ndarray:
    """|t - s| for two cells of one outcome. It is infinite if their errors are independent."""
    is_linked = (h[:, :, None] == h[:, None]) & ~np.isnan(times)[:, None]
    lags = np.where(is_linked, np.abs(times[:, :, None] - times[:, None]), np.inf)
    return np.where(np.eye(h.shape[1], dtype=bool), 0.0, lags)


def serial_correlation(
    processes: list[ErrorProcess], h: np.ndarray, lags: np.ndarray | None
) -> np.ndarray:
    """The errors' correlation matrices, for cells that belong to the outcomes h."""
    if lags is None:
        return np.eye(h.shape[1])[None]
    each = (process.correlation(lags) * (h == g)[..., None] for g, process in enumerate(processes))
    return sum(each, np.zeros(lags.shape))


def _times(outcome: Outcome) -> np.ndarray:
    """In typical gaps; NaN without serial correlation."""
    if outcome.time is None:
        return np.full(len(outcome.y), np.nan)
    return outcome.time / outcome.time_step


def batches(fit: Estimate) -> tuple[list[Batch], list[Rows]]:
    """Of a likelihood's maximum, and its standardised rows."""
    panel, has_chain = fit.panel, fit.states > 1
    first = FirstStage(fit.problem, fit.arguments(), None)
    moments = Moments(fit.problem, fit.theta, len(panel.waves) if has_chain else 1)
    means, covariances = effects_by_unit(panel, moments.parts)
    widening, d, columns = moments.parts.widening(panel), means.shape[1], []
    for h, (rows, rank) in enumerate(zip(first.rows, row_ranks(panel), strict=True)):
        wave = rows.wave if has_chain else np.zeros_like(rows.wave)
        loadings = moments.loadings(h, rows.x)
        shift = np.einsum("cd,cd->c", loadings[:, :d], means[rows.unit] - moments.centre.ravel())
        residual = _completed(fit, first, h) - moments.mean(h, rows.x, wave) - shift
        where = rows.unit, np.full(len(rank), h), np.arange(len(rank)), rank, wave
        fields = *where, residual, moments.noise(h, rows.z), loadings, _times(panel.outcomes[h])
        columns.append([field[panel.outcomes[h].counted] for field in fields])
    joined = map(np.concatenate, zip(*columns, strict=True))
    unit, outcome, cell, rank, wave, residual, noise, loadings, time = joined
    processes = [moments.parts.process(h) for h in range(len(panel.outcomes))]
    order = np.lexsort((outcome, rank, unit))
    segment = rank[order] // _SEGMENT
    starts = np.flatnonzero(np.diff(unit[order], prepend=-1) | np.diff(segment, prepend=0))
    sizes, found = np.diff(starts, append=len(order)), []
    for size in np.unique(sizes):
        every = order[starts[sizes == size, None] + np.arange(size)]
        for at in np.array_split(every, -(-every.size // _BATCH)):
            units, w = unit[at[:, 0]], loadings[at, :d]
            of_chain = _of_chain(moments, loadings[at, d:], wave[at])
            lags = _lags(time[at], outcome[at]) if fit.layout.n_serial else None
            correlation = serial_correlation(processes, outcome[at], lags)
            has_root = lags is not None and len(processes) > 1  # Only pairs of outcomes need it.
            found.append(
                Batch(
                    residual=residual[at],
                    noise=noise[at],
                    correlation=correlation,
                    latent=w @ covariances[units] @ w.mT + of_chain,
                    of_chain=of_chain,
                    effects=w * widening[units[:, None], outcome[at]][..., None],
                    unit=units,
                    h=outcome[at],
                    cell=cell[at],
                    rank=rank[at],
                    wave=wave[at],
                    lags=lags,
                    serial_root=np.linalg.cholesky(correlation) if has_root else None,
                    processes=processes,
                )
            )
    return found, first.rows
