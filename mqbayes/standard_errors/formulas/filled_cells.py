"""What the absent cells add to the stacked sandwich, beyond their own scores.

The sum of their scores is S = sum_c H_c G_c, where G_cj adds up the scores of the atoms at point j
in the cells of class c, and H_c is a weighted mean of the donors' rows B_d. So S depends on each
donor directly. It also depends on the first stage's parameters, through the predicted mean m and
the predicted SD s of every planned cell:

    dS / dtheta = sum over cells of (dS / dm) (dm / dtheta) + (dS / ds) (ds / dtheta).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from mqbayes.likelihood.cells.losses import Shape
from mqbayes.maximisation.objective import STEP
from mqbayes.maximisation.searching.workers import workers
from mqbayes.panel.sampling import Sampling
from mqbayes.standard_errors.formulas import sandwich
from mqbayes.tails.filling.filling import Filling
from mqbayes.tails.filling.predictions import Prediction
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.record import Record


def _nudged(j: int, filling: Filling) -> list[Prediction]:
    theta = filling.theta.copy()
    theta[j] += STEP
    return filling.predictor(theta)


def prediction_slopes(filling: Filling, n_jobs: int | None) -> list[np.ndarray]:
    """For each outcome, dm / dtheta and ds / dtheta, as (parameters, 2, planned cells)."""
    base, size = list(map(np.array, filling.predictor(filling.theta))), len(filling.theta)
    slopes = [np.empty((size, *one.shape)) for one in base]
    with workers(filling, n_jobs, False, is_local=True) as pool:
        for j, moved in enumerate(pool.map([partial(_nudged, j) for j in range(size)])):
            for h, prediction in enumerate(moved):
                slopes[h][j] = (np.array(prediction) - base[h]) / STEP
    return slopes


class FilledCells:
    """The absent cells of one regression, with their donors."""

    def __init__(
        self, filling: Filling, first: FirstStage, record: Record, is_robust: bool
    ) -> None:
        h = record.key.h
        prediction = mean, sd = filling.predictor(filling.theta)[h]
        self.unit, self.donors = filling.predictor.rows[h].unit, filling.donors(first, h)
        absent = filling.regression(record, self.donors, prediction)
        self.absent = replace(absent, is_robust=is_robust)
        binned = self.donors.binned(prediction)
        self.histograms = self.donors.histograms(prediction)
        nudged = Prediction(mean + STEP, sd), Prediction(mean, sd + STEP)
        slopes = [(self.donors.binned(one) - binned) / STEP for one in nudged]
        self.in_classes, *self.slopes_in_classes = map(self._in_classes, [binned, *slopes])

    def _in_classes(self, rows: sparse.csr_array) -> sparse.csr_array:
        """(donors, classes times grid): each donor's row, times its share in each class."""
        shares, n_points = self.donors.shares.tocoo(), rows.shape[1]
        pairs = rows[shares.row].tocoo()
        columns = shares.col[pairs.row] * n_points + pairs.col
        entries = shares.data[pairs.row] * pairs.data, (shares.row[pairs.row], columns)
        return sparse.csr_array(entries, (rows.shape[0], shares.shape[1] * n_points))

    def _sums(self, shape: Shape, theta: np.ndarray) -> np.ndarray:
        """G, of shape (classes, grid, scores)."""
        absent, classes = self.absent, self.donors.classes.of_absent
        of_location, of_scale = absent.atom_scores(shape, theta)
        weights, sums = self.donors.unit_weights[absent.unit], []
        for span in map(slice, classes.indptr[:-1], classes.indptr[1:]):
            cells = classes.indices[span]
            shares = classes.data[span] * weights[cells]
            of_coefficients = of_location[cells].T @ (absent.x[cells] * shares[:, None])
            sums.append(np.column_stack([of_coefficients, shares @ of_scale[cells]]))
        return np.array(sums)

    def _of_own_prediction(self, shape: Shape, theta: np.ndarray, j: int) -> np.ndarray:
        """dS / dm (j = 0) or dS / ds (j = 1), for each absent cell."""
        absent, atoms = self.absent, self.absent.atoms
        moved = replace(absent, atoms=atoms._replace(factors=atoms.factors + STEP * np.eye(2)[j]))
        location, scale = (
            moved.cell_scores(shape, theta) - absent.cell_scores(shape, theta)
        ) / STEP
        return np.column_stack([absent.x * location[:, None], scale])

    def carried(
        self,
        shape: Shape,
        theta: np.ndarray,
        slopes: np.ndarray,
        on_first: np.ndarray,
        sampling: Sampling,
    ) -> np.ndarray:
        """What each cluster does to S, as a donor and through its influence on the first stage."""
        sums, n_seen = self._sums(shape, theta), self.in_classes.shape[0]
        of_classes = np.einsum("cj,cjs->cs", self.histograms, sums)
        sums = sums.reshape(-1, len(theta))
        as_donors = self.in_classes @ sums - self.donors.shares @ of_classes
        derivative = np.zeros((len(slopes), len(theta)))
        for j, slope_in_classes in enumerate(self.slopes_in_classes):
            derivative += slopes[:, j, :n_seen] @ (slope_in_classes @ sums)
            derivative += slopes[:, j, n_seen:] @ self._of_own_prediction(shape, theta, j)
        direct = sandwich.meat_rows(sampling.sum(as_donors, self.unit[:n_seen]), sampling)
        return direct + on_first @ derivative
