"""Terms whose mean in a unit mostly says how long the unit stayed.

A model of the random effects must not use such a mean. Leaving may depend on earlier outcomes, so
the likelihood would condition on them, and would no longer allow for dropout at random.
"""

import numpy as np
import pandas as pd

from mqbayes.panel.formulas.terms import Term

_STEADY = 0.95  # the share of a column's changes that have one sign, if it runs with time
_SET_AT_ENTRY = 0.95  # the correlation of the units' means with their first values


def _tells_the_stay(column: pd.Series, time: pd.Series, unit: np.ndarray) -> bool:
    """Rows are in order of time. An age that differs mainly at entry says little of the stay."""
    by_unit = column.groupby(unit)
    is_of_wave = column.groupby(time, observed=True).nunique().max() == 1
    is_of_wave = is_of_wave and (column.name == time.name or 2 * time.nunique() <= len(time))
    if column.dtype.kind not in "fiu":
        return bool(is_of_wave)
    if not is_of_wave and not abs(np.sign(by_unit.diff()).mean()) >= _STEADY:
        return False
    first, mean = by_unit.first(), by_unit.mean()
    return not (first.nunique() > 1 and mean.nunique() > 1 and first.corr(mean) >= _SET_AT_ENTRY)


def without_length_of_stay(
    terms: tuple[Term, ...], data: pd.DataFrame, time: str, unit: np.ndarray
) -> tuple[Term, ...]:
    """All the terms if every unit has the same number of rows."""
    if not np.ptp(np.unique(unit, return_counts=True)[1]):
        return terms
    data = data.reset_index(drop=True).sort_values(time, kind="stable")
    names = {name for term in terms for name in term.columns}
    telling = {name for name in names if _tells_the_stay(data[name], data[time], unit[data.index])}
    return tuple(term for term in terms if not telling.intersection(term.columns))
