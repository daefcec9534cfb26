"""The joint distribution of the coefficients at several levels of q."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.memo import remembered
from mqbayes.standard_errors import rubin
from mqbayes.standard_errors.result import Result, block_jacobian
from mqbayes.standard_errors.uncertainty import Function, Replicates, triangular


def contrast_of(fit: Result, matrix: np.ndarray, block: str) -> Function:
    """Linear combinations of a block, as a function of the parameter vector."""
    return lambda theta: matrix @ fit.estimate.quantities(theta, block)


def joint_deviations(
    fits: Sequence[Result], matrix: np.ndarray | None, block: str
) -> list[np.ndarray]:
    """For each fit a matrix R, such that R_a' R_b is the covariance of two fits' contrasts.

    The fits share their units, so the rows are the clusters' influence, or bootstrap replicates on
    the same resamples. Without a `matrix` of contrasts, each fit gives its whole block.
    """
    sizes = [len(fit.estimate.quantities.labels(block)) for fit in fits]
    pairs = [
        (fit, np.eye(n) if matrix is None else matrix) for fit, n in zip(fits, sizes, strict=True)
    ]
    functions = [contrast_of(fit, own, block) for fit, own in pairs]
    kinds = [fit.uncertainty for fit in fits]
    if any(kind is None for kind in kinds):
        raise InputError("The test needs standard errors at every q: see the fits' warnings.")
    if resampled := [kind for kind in kinds if isinstance(kind, Replicates)]:
        among = np.logical_and.reduce([kind.usable for kind in resampled])
        rows = [kind.deviations(f, among) for kind, f in zip(resampled, functions, strict=True)]
    else:
        rows = [
            fit.influence() @ (block_jacobian(fit.estimate, block) @ own.T) for fit, own in pairs
        ]
    return [fit.blanked(row, f) for fit, row, f in zip(fits, rows, functions, strict=True)]


class Curves(NamedTuple):
    """Each coefficient as a function of q, at the levels that have standard errors."""

    levels: list[float]
    labels: pd.Index  # (outcome, term)
    estimates: np.ndarray  # (levels, coefficients)
    root: np.ndarray  # (rows, levels, coefficients): its cross-products are the covariances
    df: np.ndarray  # (levels, coefficients), of the t reference
    effective_df: np.ndarray  # (levels, coefficients), of the estimated variance itself

    @property
    def se(self) -> np.ndarray:
        """(levels, coefficients); NaN for a coefficient that has none."""
        return np.linalg.norm(self.root, axis=0)

    def combined(self, weights: np.ndarray) -> "Curves":
        """The curves of some weighted sums, one for each row of weights on the coefficients.

        A sum has no error if one of its coefficients has none, and the least of their degrees.
        """
        is_used = weights != 0
        root = np.nan_to_num(self.root) @ weights.T
        root[:, np.isnan(self.root[0]) @ is_used.T] = np.nan
        df = np.column_stack([self.df[:, used].min(axis=1) for used in is_used])
        effective = np.column_stack([self.effective_df[:, used].mean(axis=1) for used in is_used])
        labels = pd.RangeIndex(len(weights))
        return Curves(self.levels, labels, self.estimates @ weights.T, root, df, effective)


def _fewer_rows(deviations: np.ndarray) -> np.ndarray:
    """A triangular matrix with the same cross-product. A column that has a NaN stays NaN."""
    is_known = np.isfinite(deviations).all(axis=0)
    root = triangular(np.where(is_known, deviations, 0.0))
    return np.where(is_known, root, np.nan)


def _satterthwaite(deviations: np.ndarray) -> np.ndarray:
    """The degrees of freedom of each column's sum of squares. They are few if few rows count."""
    squares = np.nan_to_num(deviations) ** 2
    variance = len(squares) * squares.var(axis=0)
    unlimited = np.full(len(variance), np.inf)
    return np.divide(2 * squares.sum(axis=0) ** 2, variance, unlimited, where=variance > 0)


@remembered
def effective_df(fit: Result) -> np.ndarray:
    """The degrees of freedom of each coefficient's variance. They need the clusters' own rows."""
    return _satterthwaite(*joint_deviations([fit], None, "coef"))


def _between_imputations(values: np.ndarray) -> np.ndarray:
    """Rows whose cross-product is (1 + 1/m) B, from each of m imputations' estimates."""
    m = len(values)
    return (values - values.mean(axis=0)).reshape(m, -1) * np.sqrt((1 + 1 / m) / max(m - 1, 1))


def joint_root(by_fit: Sequence[Sequence[Result]]) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of any tails and levels, end to end, and a root of their covariance.

    Each has a fit for every imputation. A coefficient without an error has a column of NaN.
    """
    values, rows = [], []
    for fits in zip(*by_fit, strict=True):
        values.append(np.concatenate([fit.estimate.coef for fit in fits]))
        rows.append(np.hstack(joint_deviations(fits, None, "coef")) / np.sqrt(len(by_fit[0])))
    rows.append(_between_imputations(np.array(values)))
    return np.mean(values, axis=0), _fewer_rows(np.vstack(rows))


def curves_of(by_level: Sequence[Sequence[Result]]) -> Curves | None:
    """From each level's fits, one for each imputation. None if no level has standard errors.

    Imputations are pooled by Rubin's rules: the covariance is W + (1 + 1/m) B.
    """
    by_level = [fits for fits in by_level if all(fit.uncertainty is not None for fit in fits)]
    if not by_level:
        return None
    labels, m = by_level[0][0].estimate.coef.index, len(by_level[0])
    values = np.array([[fit.estimate.coef for fit in fits] for fits in by_level]).swapaxes(0, 1)
    estimates = values.mean(axis=0)
    with one_blas_thread():
        rows = [
            np.hstack(joint_deviations(fits, None, "coef")) / np.sqrt(m)
            for fits in zip(*by_level, strict=True)
        ]
        effective = np.array([effective_df(fits[0]) for fits in by_level])
        if by_level[0][0].replicates is not None:  # Only the resamples that all levels have count.
            effective = _satterthwaite(rows[0]).reshape(estimates.shape)
        df = np.full(estimates.shape, by_level[0][0].block_df("coef"), dtype=float)
        if m > 1:
            rows.append(_between_imputations(values))
            tables = [[fit.table() for fit in fits] for fits in by_level]
            df = np.array([rubin.of_tables(each, 0.95, df.min())["df"] for each in tables])
        root = _fewer_rows(np.vstack(rows)).reshape(-1, *estimates.shape)
    levels = [fits[0].estimate.q for fits in by_level]
    return Curves(levels, labels, estimates, root, df, effective)
