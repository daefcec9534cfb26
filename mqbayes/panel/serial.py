"""The times of the cells whose errors are serially correlated."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError
from mqbayes.panel.arrays import Outcome
from mqbayes.panel.columns.clocks import elapsed
from mqbayes.panel.specification import Specification

_FEWEST = 10  # So many cells must have enough earlier ones in their unit.


def with_times(spec: Specification, data: pd.DataFrame, outcome: Outcome) -> Outcome:
    """With the time of each cell, and the median gap between a unit's cells.

    An outcome whose cells are intervals is left as it is, and so keeps independent errors.
    """
    time = elapsed(data, data, spec)[outcome.rows]
    if outcome.kind is not None:
        return outcome
    needed = 3 if spec.effects == "normal" else 2
    if spec.has_nugget and (outcome.rank() >= needed).sum() < _FEWEST:
        raise InputError(
            f"serial='nugget' needs units with {needed + 1} rows or more, to tell measurement "
            f"error from errors that persist, and {outcome.name!r} has too few such rows. Use "
            "serial=True."
        )
    if (outcome.rank() >= needed - 1).sum() < _FEWEST:
        raise InputError(
            f"serial=True needs units with {needed} rows or more, to tell serial correlation from "
            f"lasting levels, and {outcome.name!r} has too few such rows. Leave serial= out."
        )
    gaps = np.diff(time)[np.diff(outcome.unit) == 0]
    return replace(outcome, time=time, time_step=float(np.median(gaps)))
