"""One square root of the covariance of all the estimates that come from one data set."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.two_stage import TwoStageEstimate
from mqbayes.panel.memo import remember, remembered
from mqbayes.standard_errors import joint, two_stage
from mqbayes.standard_errors.uncertainty import triangular
from mqbayes.storage.container import Entry


@remembered
def _row_labels(first: Estimate) -> pd.Index:
    """The rows of a root are clusters, and weights for dropout may count more in one tail."""
    sampling = first.panel.sampling
    return sampling.names if sampling.strata is None else pd.RangeIndex(sampling.n_clusters)


def describe(blocks: Sequence[tuple[Estimate, Entry]]) -> np.ndarray:
    """The root. Each estimate's entry gets the `columns` of its own parameters, or None.

    Parameters that are the same at every level of q share their columns.
    """
    distinct: dict[bytes, int] = {}
    columns: list[pd.Series] = []
    for fit, entry in blocks:
        rows = two_stage.root(fit) if isinstance(fit, TwoStageEstimate) else joint.root(fit.first)
        if fit is fit.first:
            entry["confounded_with_drift"] = joint.confounded_with_drift(fit.first)
        entry["columns"] = None if rows is None else []
        for column in () if rows is None else rows.T:
            entry["columns"].append(distinct.setdefault(column.tobytes(), len(columns)))
            if len(distinct) > len(columns):
                columns.append(pd.Series(column, _row_labels(fit.first)))
    if not columns:
        return np.zeros((1, 1))
    return triangular(pd.concat(columns, axis=1, sort=False).fillna(0.0).to_numpy())


def restore(fit: Estimate, entry: Entry, roots: Sequence[np.ndarray], m: int | None) -> None:
    """Give an estimate its own columns of root m, if they were saved."""
    if "confounded_with_drift" in entry:
        remember(joint.confounded_with_drift, fit, entry["confounded_with_drift"])
    if m is not None and "columns" in entry:
        rows = None if entry["columns"] is None else roots[m][:, entry["columns"]]
        remember(two_stage.root if isinstance(fit, TwoStageEstimate) else joint.root, fit, rows)
        remember(_row_labels, fit.first, pd.RangeIndex(len(roots[m])))
