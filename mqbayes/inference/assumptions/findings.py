"""What a check finds."""

import math
from typing import NamedTuple


class Finding(NamedTuple):
    """One row of the table."""

    check: str
    outcome: str
    term: str
    estimate: float
    se: float
    size: float  # free of units, for judging whether it matters
    why_not: str = ""  # if the data cannot support the check


def unsupported(check: str, outcome: str, why: str, term: str = "") -> Finding:
    """A check that cannot be made."""
    return Finding(check, outcome, term, math.nan, math.nan, math.nan, why)
