"""What a check finds."""

import math
from typing import NamedTuple

import numpy as np

from mqbayes.panel.sampling import Sampling
from mqbayes.standard_errors.formulas import sandwich


class Departure(NamedTuple):
    """An estimate of how far the data depart from one assumption."""

    check: str
    outcome: str
    term: str
    estimate: float
    se: float
    size: float  # free of units, for judging whether it matters
    why_not: str = ""  # if the data cannot support the check


def not_checked(check: str, outcome: str, why: str, term: str = "") -> Departure:
    """A check that cannot be made."""
    return Departure(check, outcome, term, math.nan, math.nan, math.nan, why)


def standard_error(influence: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The sandwich errors of some estimates, from each unit's influence, (units, estimates)."""
    by_cluster = sandwich.centred(sampling.sum(influence), sampling)
    return np.linalg.norm(sandwich.meat_rows(by_cluster, sampling), axis=0)
