"""Covariates that are earlier values of an outcome."""

import numpy as np

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.memo import remembered

_MATCHING = 0.95  # A lag equals the value before in this share of the rows where that changed.
_FEWEST = 5  # There must be so many such rows.


def _is_lag(values: np.ndarray, of: np.ndarray, outcome: Outcome) -> bool:
    """Whether a changing column holds the unit's previous value of another."""
    follows = np.diff(outcome.unit) == 0
    has_moved = follows & (np.diff(of) != 0)
    if has_moved.sum() < _FEWEST or not np.diff(values)[follows].any():
        return False
    is_next = np.diff(outcome.wave)[has_moved] <= np.median(np.diff(outcome.wave)[has_moved])
    return np.isclose(values[1:], of[:-1], rtol=1e-5)[has_moved][is_next].mean() >= _MATCHING


@remembered
def lagged_outcomes(panel: Panel) -> list[str]:
    """The columns of the formulas that are an outcome, or its column, one row earlier."""
    numbers, found = panel.data.select_dtypes("number"), list[str]()
    for outcome in panel.outcomes if panel.spec.time else ():
        rows = numbers.iloc[outcome.rows]
        own = [rows[name].to_numpy(float) for name in outcome.expression.columns if name in rows]
        for name in rows.columns.intersection(outcome.design.encoder.columns):
            values = rows[name].to_numpy(float)
            if any(_is_lag(values, of, outcome) for of in [outcome.observed, *own]):
                found.append(name)
    return list(dict.fromkeys(found))
