"""How a term's association with an outcome changes with q, by tests that allow for all levels."""

from typing import NamedTuple

import numpy as np

from mqbayes.hypotheses.curves import Curves
from mqbayes.hypotheses.simultaneous import adjusted_pvalues, critical_values
from mqbayes.hypotheses.wald import Equations

LEVEL = 0.95
# An association that is clear at no level may still change clearly between them. That test is
# strict, so that the two together raise a false finding about 5% of the time.
_CHANGE_ALONE = 0.005


class Band(NamedTuple):
    """One comparison at each level of q, with limits that hold at all of them at once."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def band(curves: Curves, weights: np.ndarray, at: np.ndarray, level: float = LEVEL) -> Band:
    """Of a weighted sum of the coefficients in the positions `at`."""
    at, weights = at[weights != 0], weights[weights != 0]
    estimate, root = curves.estimates[:, at] @ weights, curves.root[:, :, at] @ weights
    se = np.linalg.norm(root, axis=0)
    margin = se * critical_values(root, curves.df[:, at].min(axis=1, initial=np.inf), level)
    return Band(estimate, se, estimate - margin, estimate + margin)


def middle(levels: list[float]) -> int:
    """The position of the level that is nearest to 0.5."""
    return int(np.abs(np.subtract(levels, 0.5)).argmin())


def _is_zero(curves: Curves, at: np.ndarray, over_levels: np.ndarray) -> Equations:
    """The hypothesis that a weighted sum over the levels is zero for each coefficient.

    A joint test inverts an estimated covariance, which in a tail rests on few units. So it has
    Hotelling's reference with the effective degrees of freedom, or it would reject too often.
    """
    gap, deviations = over_levels @ curves.estimates[:, at], over_levels @ curves.root[:, :, at]
    df = curves.df[:, at].min(axis=0)
    if len(at) > 1:
        effective = curves.effective_df[over_levels != 0][:, at].mean(axis=1).min()
        df = np.minimum(df, max(effective, 2 * len(at)))
    return Equations(list(map(str, at)), gap, deviations, len(at), df)


def _is_clear_somewhere(curves: Curves, at: np.ndarray) -> bool:
    """For one coefficient, this is whether its band leaves out zero."""
    if len(at) == 1:
        found = band(curves, np.ones(1), at)
        return bool(np.any((found.lower > 0) | (found.upper < 0)))
    hypotheses = [_is_zero(curves, at, level) for level in np.eye(len(curves.levels))]
    return bool(adjusted_pvalues(hypotheses).min() < 1 - LEVEL)


def _changes(curves: Curves, at: np.ndarray) -> list[Equations]:
    """From the lowest level to the highest, and then over each half of that range."""
    each = np.eye(len(curves.levels))
    low, centre, high = each[0], each[len(each) // 2], each[-1]
    steps = [high - low, centre - low, high - centre] if len(each) > 2 else [high - low]
    return [_is_zero(curves, at, step) for step in steps]


def _direction(changes: list[Equations], is_clear: np.ndarray) -> str:
    """Whether every clear change has one sign, and the whole range shows it too."""
    z = np.array([one.gap / np.linalg.norm(one.deviations, axis=0) for one in changes])
    clear = z[is_clear]
    signs = set(np.sign(clear[np.abs(clear) > 2]))
    signs.add(np.sign(z[0, np.abs(z[0]).argmax()]))
    if len(signs) > 1 or np.abs(z[0]).max() < 2:
        return "other"
    return "widens" if signs == {1} else "narrows"


def pattern(
    curves: Curves, at: np.ndarray, is_assumed: np.ndarray, is_curve: bool, is_clear: bool = False
) -> str:
    """Of the coefficients in the positions `at`, which are tested together.

    Those that the model assumes to be the same at every q are not tested for a change. If
    `is_clear`, another test has shown an association.
    """
    is_clear = is_clear or _is_clear_somewhere(curves, at)
    if is_assumed.all() or len(curves.levels) == 1:
        if not is_clear:
            return "none"
        return "assumed" if is_assumed.all() else "other"
    changes = _changes(curves, at[~is_assumed])
    pvalues = adjusted_pvalues(changes)
    if not is_clear and pvalues.min() >= _CHANGE_ALONE:
        return "none"
    if pvalues.min() >= 1 - LEVEL:
        return "shift"
    return "other" if is_curve else _direction(changes, pvalues < 1 - LEVEL)
