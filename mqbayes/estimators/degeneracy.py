"""Solutions that are not proper maxima: collapsed scales, and empty or duplicate classes."""

from typing import NamedTuple

import numpy as np

from mqbayes.exceptions import listing
from mqbayes.maximisation.optimisers.em import collapsed
from mqbayes.maximisation.searching.solve import Solution
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.parts import Parts

_EMPTY = 0.05  # expected members
_SAME = 0.01  # distance between support points, in scales
_VANISHING, _VANISHED = -4.6, -9.0  # a cell's log scale, less its outcome's


class Flaw(NamedTuple):
    """A warning. A fatal one leaves the fit without standard errors, and out of a selection."""

    message: str
    is_fatal: bool = False


def vanishing_scale(panel: Panel, parts: Parts, below: float = _VANISHING) -> str | None:
    """Where `spread` takes a scale toward zero, if it does."""
    for h, outcome in enumerate(panel.outcomes):
        if (low := parts.log_scales(h, outcome) - parts.log_scale[h] < below).any():
            row = panel.data.index[outcome.rows[low.argmax()]]
            return f"The scale of {outcome.name!r} vanishes in {low.sum():,} row(s), such as {row}"
    return None


def _of_classes(kind: str, points: np.ndarray, members: np.ndarray) -> list[Flaw]:
    advice = f"No standard errors are given. Use fewer {kind}s."
    name = kind[0].upper() + kind[1:]
    empty, flaws = np.flatnonzero(members < _EMPTY), []
    for j in empty:
        flaws.append(Flaw(f"{name} {j + 1} is empty. {advice}", True))
    for a, b in np.transpose(np.triu_indices(len(points), 1)):
        if a not in empty and b not in empty and np.abs(points[a] - points[b]).max() < _SAME:
            message = f"{name}s {a + 1} and {b + 1} are duplicates. {advice}"
            flaws.append(Flaw(message, True))
    if not flaws and len(lone := np.flatnonzero(members < 1.5)):
        message = (
            f"{name} {', '.join(map(str, lone + 1))} has a single member, so the "
            "errors of its support point mean little."
        )
        flaws.append(Flaw(message))
    return flaws


def flaws_of(panel: Panel, layout: Layout, solution: Solution, posterior: np.ndarray) -> list[Flaw]:
    """The flaws that show without the information matrix."""
    if (gone := collapsed(layout, solution.theta)).any():
        message = (
            f"The scale of {listing(np.array(panel.outcome_names)[gone])} collapsed to zero: the "
            "support points fit its tied values exactly, and the likelihood has no maximum. No "
            "standard errors are given. Use a smaller K, or leave that outcome out."
        )
        return [Flaw(message, True)]
    flaws, parts = [], layout.parts(solution.theta)
    if where := vanishing_scale(panel, parts, _VANISHED if solution.converged else _VANISHING):
        message = (
            f"{where}: the model fits them exactly. No standard errors are given. Give spread= "
            "fewer terms, merge rare levels, or fit with priors=mq.Priors()."
        )
        return [Flaw(message, True)]
    if not solution.converged:
        message = "The optimiser did not converge. No standard errors are given. Raise max_iter."
        flaws.append(Flaw(message, True))
    statuses = [ending.status for ending in solution.endings]
    for status, what in (("failed", "failed numerically"), ("collapsed", "had a scale collapse")):
        if status in statuses:
            count = f"{statuses.count(status)} of {len(statuses)}"
            flaws.append(Flaw(f"{count} starts {what}, and were set aside."))
    scales = np.exp(parts.log_scale)[:, None]
    shares = posterior[:, 0].sum(axis=(0, 2))
    for axis in range(len(parts.shape) - 1):
        kind = f"{panel.outcome_names[axis]!r} component" if layout.apart else "component"
        points = parts.points(axis) / scales[parts.outcomes_of(axis)]
        flaws += _of_classes(kind, points, shares[parts.members(axis)].sum(axis=1))
    return flaws + _of_classes("state", parts.levels / scales, posterior.sum(axis=(0, 1, 2)))
