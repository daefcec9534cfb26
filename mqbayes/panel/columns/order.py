"""Whether the order of a column of times is known."""

import re

import pandas as pd

from mqbayes.exceptions import InputError, listing
from mqbayes.rules import Rules


def _count_upward(names: list[str]) -> bool:
    """Whether names such as "wave 1" and "wave 2" differ only in one number, which rises."""
    parts = [re.fullmatch(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)", name) for name in names]
    matches = [part for part in parts if part]
    if len(matches) < len(names) or len({(part[1], part[3]) for part in matches}) > 1:
        return False
    numbers = [float(part[2]) for part in matches]
    return numbers == sorted(numbers)


def has_order(time: pd.Series) -> bool:
    """False for text, and for a factor whose levels are merely in the order of the alphabet."""
    if not isinstance(time.dtype, pd.CategoricalDtype):
        return time.dtype != object or bool(time.isna().all())
    levels = list(time.dtype.categories)
    if time.dtype.ordered or not all(isinstance(level, str) for level in levels):
        return True
    is_alphabetical = levels in (sorted(levels), sorted(levels, key=str.casefold))
    return not is_alphabetical or _count_upward(levels)


def why_unordered(time: pd.Series, user: str) -> str | None:
    """What to tell whoever asked for something that needs the order; None if it is known."""
    if has_order(time):
        return None
    kind = "text" if time.dtype == object else "text in the order of the alphabet"
    return (
        f"{user} needs the order of {time.name!r}, which is {kind} "
        f"({listing(time.dropna().unique(), 3)}). Use numbers, dates or an ordered Categorical."
    )


def check_order(time: pd.Series, user: str, rules: Rules) -> None:
    """Refuse an unknown order."""
    is_checked = rules.refuses_alphabetical_time or time.dtype == object
    if is_checked and (reason := why_unordered(time, user)):
        raise InputError(reason)
