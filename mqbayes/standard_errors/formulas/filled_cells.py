"""What the absent cells add to the stacked sandwich, beyond their own scores.

The sum of their scores is S = sum_c H_c G_c, where G_cj adds up the scores of the atoms at point j
in the cells of class c, and H_c is a weighted mean of the donors' rows B_d. So S depends on each
donor directly. It also depends on the first stage's parameters, through the predicted mean m and
the predicted SD s of every planned cell:

    dS / dtheta = sum over cells of (dS / dm) (dm / dtheta) + (dS / ds) (ds / dtheta).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mqbayes.likelihood.cells.losses import Shape
from mqbayes.maximisation.objective import STEP
from mqbayes.panel.sampling import Sampling
from mqbayes.standard_errors.formulas import sandwich
from mqbayes.tails.filling.filling import Filling
from mqbayes.tails.filling.predictions import Prediction
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.record import Record


def prediction_slopes(filling: Filling) -> list[np.ndarray]:
    """For each outcome, dm / dtheta and ds / dtheta, as (parameters, 2, planned cells)."""
    base = list(map(np.array, filling.predictor(filling.theta)))
    slopes = [np.empty((len(filling.theta), *one.shape)) for one in base]
    for j, step in enumerate(STEP * np.eye(len(filling.theta))):
        for h, moved in enumerate(filling.predictor(filling.theta + step)):
            slopes[h][j] = (np.array(moved) - base[h]) / STEP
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
        self.binned = self.donors.binned(prediction)
        self.histograms = self.donors.histograms(prediction)
        nudged = Prediction(mean + STEP, sd), Prediction(mean, sd + STEP)
        self.binned_slopes = [(self.donors.binned(one) - self.binned) / STEP for one in nudged]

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

    def _by_donor(self, rows: sparse.csr_array, sums: np.ndarray) -> np.ndarray:
        """For each donor d, the sum over classes of its share in c times rows_d G_c."""
        shares, found = self.donors.shares.tocsc(), np.zeros((rows.shape[0], sums.shape[2]))
        for c, span in enumerate(map(slice, shares.indptr[:-1], shares.indptr[1:])):
            giving = shares.indices[span]
            found[giving] += shares.data[span, None] * (rows[giving] @ sums[c])
        return found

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
        sums, n_seen = self._sums(shape, theta), self.binned.shape[0]
        of_classes = np.einsum("cj,cjs->cs", self.histograms, sums)
        as_donors = self._by_donor(self.binned, sums) - self.donors.shares @ of_classes
        derivative = np.zeros((len(slopes), len(theta)))
        for j, binned_slope in enumerate(self.binned_slopes):
            derivative += slopes[:, j, :n_seen] @ self._by_donor(binned_slope, sums)
            derivative += slopes[:, j, n_seen:] @ self._of_own_prediction(shape, theta, j)
        direct = sandwich.meat_rows(sampling.sum(as_donors, self.unit[:n_seen]), sampling)
        return direct + on_first @ derivative
