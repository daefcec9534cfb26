"""The atoms of absent cells: a prediction plus the residuals of cells that are like it.

Cell i has the atoms m_i + s_i z_j on a fixed grid z, where m and s are its predicted mean and SD.
Their weights are sum_c a_ic H_cj, where a_ic is its share in class c, and H_c is the weighted
histogram of that class's standardised residuals (y - m) / s. A residual is divided between the
two points of the grid beside it, so that H is continuous in the first stage's parameters.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.panel.schedule.planned_rows import absent_cells
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.tails.filling import matching
from mqbayes.tails.filling.predictions import CellPredictor, Prediction
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms, grouped
from mqbayes.tails.record import Record
from mqbayes.tails.regression import Regression

GRID = np.linspace(-8, 8, 64)
_QUANTILES = 8  # So many quantiles of its latent value stand for a donor that is an interval.


def _binned(residuals: np.ndarray) -> sparse.csr_array:
    """(donors, grid): the share of each donor at each point, from (donors, its equal parts)."""
    position = (np.clip(residuals, GRID[0], GRID[-1]) - GRID[0]) / (GRID[1] - GRID[0])
    below = np.minimum(position.astype(np.int32), len(GRID) - 2)
    above, (n_donors, n_parts) = position - below, residuals.shape
    shares, points = np.hstack([1 - above, above]) / n_parts, np.hstack([below, below + 1])
    starts = 2 * n_parts * np.arange(n_donors + 1, dtype=np.int32)
    return sparse.csr_array((shares.ravel(), points.ravel(), starts), (n_donors, len(GRID)))


def _latent_quantiles(atoms: Atoms) -> np.ndarray:
    """(cells, `_QUANTILES`), from atoms that rise within each cell."""
    values, weights = atoms.expanded()
    below = np.cumsum(weights, axis=1)
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    at = np.column_stack([(below < level * below[:, -1:]).sum(axis=1) for level in levels])
    return np.take_along_axis(values, at, axis=1)


class Donors:
    """One outcome's observed cells, under one set of weights."""

    def __init__(self, first: FirstStage, h: int, classes: matching.DonorClasses) -> None:
        rows, data = first.rows[h], first.arguments.data
        self.classes, self.unit_weights = classes, data.by_unit(data.tiles.weights)
        self.values = rows.y[:, None]
        if rows.margins is not None:
            self.values = _latent_quantiles(first.values(h, rows.y))
        weighted = sparse.diags_array(self.unit_weights[rows.unit]) @ classes.of_donors
        sizes = np.maximum(weighted.sum(axis=0), 1e-300)
        self.shares = sparse.csr_array(
            weighted @ sparse.diags_array(1 / sizes)
        )  # Columns sum to 1.

    def binned(self, prediction: Prediction) -> sparse.csr_array:
        """Their standardised residuals on the grid."""
        mean, sd = (part[: len(self.values), None] for part in prediction)
        return _binned((self.values - mean) / sd)

    def histograms(self, prediction: Prediction) -> np.ndarray:
        """H, of shape (classes, grid)."""
        return (self.shares.T @ self.binned(prediction)).toarray()


class Filling:
    """The absent cells of a panel. Their classes stay those of the estimate theta."""

    def __init__(self, panel: Panel, problem: Problem, theta: np.ndarray) -> None:
        self.panel, self.problem, self.theta = panel, problem, theta
        self.absent = absent_cells(panel)
        self.outcomes = [h for h, cells in enumerate(self.absent) if len(cells.unit)]

    @cached_property
    def predictor(self) -> CellPredictor:
        return CellPredictor(self.panel, self.problem)

    @cached_property
    def _classes(self) -> dict[int, matching.DonorClasses]:
        schedule, predictions, found = schedule_of(self.panel), self.predictor(self.theta), {}
        for h in self.outcomes:
            outcome, rows = self.panel.outcomes[h], self.predictor.rows[h]
            # A floor is at one value of the outcome, so the standardisation's own fit is put back.
            origin = np.append(*(x @ outcome.basis.origin for x in (outcome.x, self.absent[h].x)))
            predicted = predictions[h].mean + origin / outcome.basis.scale
            nested = list(matching.strata(self.panel, rows.unit, self.predictor.times[h]))
            is_later = ~schedule.is_first[schedule.visits_of(outcome)]
            found[h] = matching.classes(nested, predicted, is_later, len(outcome.y))
        return found

    def donors(self, first: FirstStage, h: int) -> Donors:
        return Donors(first, h, self._classes[h])

    def _atoms(self, h: int, donors: Donors, prediction: Prediction) -> Atoms:
        """Those of outcome h's absent cells."""
        weights = donors.classes.of_absent @ donors.histograms(prediction)
        weights *= donors.unit_weights[self.absent[h].unit, None]
        factors = np.column_stack(prediction)[len(donors.values) :]
        points = grouped(np.array([np.ones(len(GRID)), GRID]))
        return Atoms(factors, points, grouped(weights), np.arange(len(weights)), (1, len(GRID)))

    def regression(self, record: Record, donors: Donors, prediction: Prediction) -> Regression:
        """The part of an outcome's regression that its absent cells make."""
        h = record.key.h
        absent, x = self.absent[h], self.predictor.rows[h].x[len(donors.values) :]
        atoms = self._atoms(h, donors, prediction)
        return Regression(atoms, x, absent.source, absent.unit, absent.wave, True, record, None)
