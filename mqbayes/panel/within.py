"""Terms whose slopes are estimated mainly from changes within units."""

from itertools import compress

import numpy as np

from mqbayes.panel.arrays import Outcome
from mqbayes.panel.columns.grouping import sum_by_unit
from mqbayes.panel.memo import remembered


@remembered
def within_unit_terms(outcome: Outcome) -> list[str]:
    """The terms for which most of the identifying variation is not spanned by the random terms.

    A slope is identified by the part of its term that the other terms do not explain (Frisch and
    Waugh). That part is regressed on the random terms within each unit. The term counts if the
    residual variance is over half of the whole, unless the random terms span the term itself, as
    they do a treatment's arm.
    """
    design, unit, n = outcome.design, outcome.unit, outcome.design.n_random
    x = outcome.x @ outcome.basis.transform
    parts = x @ (design.reporting @ outcome.basis.transform).T  # each is X (X'X)^-1 e_j
    w, n_units = x[:, :n], unit.max() + 1
    squares = np.stack([sum_by_unit(column, w, unit, n_units) for column in w.T], axis=1)
    inverses = np.linalg.pinv(squares, 1e-9, hermitian=True)
    df = len(x) - np.linalg.matrix_rank(squares, rtol=1e-9, hermitian=True).sum()

    def share_within(columns: np.ndarray) -> np.ndarray:
        crosses = np.stack([sum_by_unit(column, columns, unit, n_units) for column in w.T], axis=1)
        explained, total = (
            np.sum(crosses * (inverses @ crosses), (0, 1)),
            np.sum(columns**2, axis=0),
        )
        return (total - explained) / max(df, 1) / (total / len(x))

    own = outcome.x @ np.linalg.inv(design.reporting)
    is_within = (share_within(parts) > 0.5) & (share_within(own) > 1e-12)
    return [term for term in compress(design.terms, is_within) if term != "Intercept"]
