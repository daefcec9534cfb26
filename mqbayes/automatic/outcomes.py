"""Advice on outcomes that look like counts, or pile up at a bound.

A kind changes the scale of the coefficients, so it is never chosen for the user.
"""

import numpy as np

from mqbayes.automatic.rules import Choice
from mqbayes.panel.arrays import Outcome, Panel

_PILE = 0.1  # the share of values at an end from which it looks like a floor or a ceiling
_SKEWED = 2.0  # that of an exponential distribution


def _looks_like_a_count(y: np.ndarray) -> bool:
    """Whole numbers from zero with a long upper tail, which no maximum of a score cuts off."""
    if y.min() != 0 or np.any(y != np.round(y)) or np.sum(y == y.max()) > 2:
        return False
    skewness = np.mean((y - y.mean()) ** 3) / y.std() ** 3
    return bool(skewness > _SKEWED)


def _advice(outcome: Outcome) -> str | None:
    name, y = outcome.name, outcome.y
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2:
        return f"{name} has only two values, and so has no tails. A logistic model would suit it."
    if _looks_like_a_count(y):
        return f"{name} looks like a count. Consider outcomes={{{name!r}: mq.Count()}}."
    end = 0 if counts[0] >= counts[-1] else -1
    if counts[end] < max(_PILE * len(y), 5):
        return None
    kind = f"mq.Censored({'upper' if end else 'lower'}={values[end]:g})"
    if np.all(y == np.round(y)):
        kind = f"mq.Score({values[0]:g}, {values[-1]:g})"
    return (
        f"{counts[end] / len(y):.0%} of {name} equals {values[end]:g}, which flattens that tail. "
        f"Consider outcomes={{{name!r}: {kind}}}."
    )


def advice(panel: Panel) -> Choice:
    """For a user who has declared no kinds."""
    if found := list(filter(None, map(_advice, panel.outcomes))):
        return Choice(None, " ".join(found), True)
    return Choice(None, "No outcome piles up at a floor or a ceiling.")
