"""What can be wrong with a solution."""

from dataclasses import dataclass

import numpy as np

from mqbayes.errors import listing
from mqbayes.estimation.em import collapsed
from mqbayes.estimation.solve import Solution
from mqbayes.likelihood.parameters import Layout
from mqbayes.panel.arrays import Panel

_EMPTY = 0.05  # expected members
_SAME = 0.01  # distance between support points, in scales


@dataclass(frozen=True)
class Trouble:
    """A warning. A fatal one leaves the fit without standard errors, and out of a selection."""

    message: str
    fatal: bool = False


SINGULAR = Trouble(
    "The information matrix is singular: the data do not determine every parameter. No standard "
    "errors are given. Try a smaller K, fewer terms or a larger c.",
    fatal=True,
)


def _of_classes(kind: str, points: np.ndarray, members: np.ndarray) -> list[Trouble]:
    advice = f"No standard errors are given. Use fewer {kind}s."
    empty, troubles = np.flatnonzero(members < _EMPTY), []
    for j in empty:
        troubles.append(Trouble(f"{kind.capitalize()} {j + 1} is empty. {advice}", True))
    for a, b in np.transpose(np.triu_indices(len(points), 1)):
        if a not in empty and b not in empty and np.abs(points[a] - points[b]).max() < _SAME:
            message = f"{kind.capitalize()}s {a + 1} and {b + 1} are duplicates. {advice}"
            troubles.append(Trouble(message, True))
    if not troubles and len(lone := np.flatnonzero(members < 1.5)):
        troubles.append(
            Trouble(
                f"{kind.capitalize()} {', '.join(map(str, lone + 1))} has a single member, so the "
                "errors of its support point mean little."
            )
        )
    return troubles


def of_solution(
    panel: Panel, layout: Layout, solution: Solution, posterior: np.ndarray
) -> list[Trouble]:
    """Trouble that shows without the information matrix."""
    if (gone := collapsed(layout, solution.theta)).any():
        message = (
            f"The scale of {listing(np.array(panel.outcome_names)[gone])} collapsed to zero: the "
            "support points fit its tied values exactly, and the likelihood has no maximum. No "
            "standard errors are given. Use a smaller K, or leave that outcome out."
        )
        return [Trouble(message, True)]
    troubles = []
    if not solution.converged:
        message = "The optimiser did not converge. No standard errors are given. Raise max_iter."
        troubles.append(Trouble(message, True))
    statuses = [ending.status for ending in solution.endings]
    for status, what in (("failed", "failed numerically"), ("collapsed", "had a scale collapse")):
        if status in statuses:
            count = f"{statuses.count(status)} of {len(statuses)}"
            troubles.append(Trouble(f"{count} starts {what}, and were set aside."))
    parts = layout.parts(solution.theta)
    scales = np.exp(parts.log_scale)[:, None]
    troubles += _of_classes("component", parts.support / scales, posterior[:, 0].sum(axis=(0, 2)))
    return troubles + _of_classes("state", parts.levels / scales, posterior.sum(axis=(0, 1, 2)))


def of_boundary(layout: Layout, stuck: np.ndarray) -> list[Trouble]:
    """Trouble from the directions in which logits have run off to infinity."""
    troubles = []
    if layout.n_membership > 1 and (np.abs(stuck[layout.mass_at : layout.initial_at]) > 1e-3).any():
        message = (
            "Separation in membership: its covariates rule a component in or out for some units, "
            "so some logits are infinite and have no standard error. Merge levels, drop a "
            "covariate, or fit with priors=mq.Priors()."
        )
        troubles.append(Trouble(message))
    if (np.abs(stuck[layout.initial_at :]) > 1e-3).any():
        message = (
            "Some initial or transition probabilities are zero. They have no standard error, and "
            "the other errors take them as known."
        )
        troubles.append(Trouble(message))
    return troubles
