"""What can be wrong with a solution."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqbayes.errors import listing
from mqbayes.estimation.climbing.em import collapsed
from mqbayes.estimation.searching.solve import Solution
from mqbayes.inference.errors.uncertainty import Replicates
from mqbayes.likelihood.cells.losses import Shape
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.parts import Parts

_EMPTY = 0.05  # expected members
_SAME = 0.01  # distance between support points, in scales
_VANISHING, _VANISHED = -4.6, -9.0  # a cell's log scale, less its outcome's
_INACCURATE = 0.1  # standard errors
_FEW = 30  # clusters
FIRST_STAGE = "First stage: "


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
NO_SECOND_STAGE = Trouble(
    "The second stage has no maximum: its scale collapsed on tied values, or the data do not "
    "determine every term at this q. No standard errors are given. Try a q nearer to 0.5.",
    fatal=True,
)


def vanishing(panel: Panel, parts: Parts, below: float = _VANISHING) -> str | None:
    """Where `spread` takes a scale toward zero, if it does."""
    for h, outcome in enumerate(panel.outcomes):
        if (low := parts.log_scales(h, outcome) - parts.log_scale[h] < below).any():
            row = panel.data.index[outcome.rows[low.argmax()]]
            return f"The scale of {outcome.name!r} vanishes in {low.sum():,} row(s), such as {row}"
    return None


def _of_classes(kind: str, points: np.ndarray, members: np.ndarray) -> list[Trouble]:
    advice = f"No standard errors are given. Use fewer {kind}s."
    name = kind[0].upper() + kind[1:]
    empty, troubles = np.flatnonzero(members < _EMPTY), []
    for j in empty:
        troubles.append(Trouble(f"{name} {j + 1} is empty. {advice}", True))
    for a, b in np.transpose(np.triu_indices(len(points), 1)):
        if a not in empty and b not in empty and np.abs(points[a] - points[b]).max() < _SAME:
            message = f"{name}s {a + 1} and {b + 1} are duplicates. {advice}"
            troubles.append(Trouble(message, True))
    if not troubles and len(lone := np.flatnonzero(members < 1.5)):
        troubles.append(
            Trouble(
                f"{name} {', '.join(map(str, lone + 1))} has a single member, so the "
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
    troubles, parts = [], layout.parts(solution.theta)
    if where := vanishing(panel, parts, _VANISHED if solution.converged else _VANISHING):
        message = (
            f"{where}: the model fits them exactly. No standard errors are given. Give spread= "
            "fewer terms, merge rare levels, or fit with priors=mq.Priors()."
        )
        return [Trouble(message, True)]
    if not solution.converged:
        message = "The optimiser did not converge. No standard errors are given. Raise max_iter."
        troubles.append(Trouble(message, True))
    statuses = [ending.status for ending in solution.endings]
    for status, what in (("failed", "failed numerically"), ("collapsed", "had a scale collapse")):
        if status in statuses:
            count = f"{statuses.count(status)} of {len(statuses)}"
            troubles.append(Trouble(f"{count} starts {what}, and were set aside."))
    scales = np.exp(parts.log_scale)[:, None]
    shares = posterior[:, 0].sum(axis=(0, 2))
    for axis in range(len(parts.shape) - 1):
        kind = f"{panel.outcome_names[axis]!r} component" if layout.apart else "component"
        points = parts.points(axis) / scales[parts.outcomes_of(axis)]
        troubles += _of_classes(kind, points, shares[parts.members(axis)].sum(axis=1))
    return troubles + _of_classes("state", parts.levels / scales, posterior.sum(axis=(0, 1, 2)))


def of_extremes(panel: Panel, parts: Parts, shape: Shape, known: Container[str]) -> list[Trouble]:
    """A value within its outcome's range can yet be so far from the fit as to inflate the scale."""
    troubles = []
    for h, outcome in enumerate(panel.outcomes):
        at = np.abs(outcome.y - outcome.x @ outcome.basis.origin).argmax()
        y, x = outcome.basis.standardise(outcome.y[at], outcome.x[at])
        loss = shape.rho(
            (y - parts.by_class(h) @ x) / np.exp(parts.log_scales(h, outcome)[at])
        ).min()
        dominates = loss > max(len(outcome.y) / 4, 20)  # the losses add up to about their number
        if dominates and outcome.name not in known and np.isfinite(outcome.margins()[at]).all():
            message = (
                f"One value of {outcome.name!r}, {outcome.observed[at]:g} in row "
                f"{panel.data.index[outcome.rows[at]]}, dominates its scale and may distort every "
                "estimate. Look for an error or a code for missing, or use scale='mad'."
            )
            troubles.append(Trouble(message))
    return troubles


def of_sandwich(panel: Panel, layout: Layout, shape: Shape) -> list[Trouble]:
    """J comes from the cells on the loss's parabola, and a handful make it far too large."""
    share, cells = shape.curved_share(), np.array([len(o.y) for o in panel.outcomes])
    if share > 0.2 or (share * cells > 2 * np.diff(layout.outcome_at)).all():
        return []
    message = (
        "At this q and c so few residuals lie on the curved part of the loss that sandwich errors "
        "can be far too small. Use bootstrap(), or a larger c."
    )
    return [Trouble(message)]


NO_LEVELS = (
    "With one component of discrete effects, all units have the same lasting level, so it has no "
    "tail. Use effects='normal', or a larger k."
)


def of_levels(layout: Layout, is_smooth: bool) -> list[Trouble]:
    """Under discrete effects, the units' levels take only a few values."""
    if layout.n_normal:
        return []
    if (count := layout.k * layout.states) == 1:
        return [Trouble(NO_LEVELS, fatal=True)]
    message = (
        f"The units' levels take only {count} values, so a quantile of them sits on one, and its "
        "effects stay at the first stage's until they jump. Use effects='normal', or Huber's loss."
    )
    return [Trouble(message)] * (not is_smooth)


def of_integration(solution: Solution) -> list[Trouble]:
    """The finest rule that could be afforded still disagrees with the next."""
    if solution.integration_error <= _INACCURATE:
        return []
    message = (
        "The integration over the normal effects is not accurate: finer nodes would move a "
        f"parameter by about {solution.integration_error:.2f} of its standard error. Use fewer "
        "random terms, a larger c, or method='two-stage'."
    )
    return [Trouble(message)]


def of_rival(table: pd.DataFrame, other: np.ndarray, where: str) -> list[Trouble]:
    """The sandwich describes one maximum, and knows nothing of the others."""
    moves = ((other - table["estimate"]).abs() / table["se"]).dropna().sort_values(ascending=False)
    if not len(moved := moves[moves > 2]):
        return []
    message = (
        f"{listing(map(':'.join, moved.index), 3)} would move by up to {moved.iloc[0]:.1f} "
        f"standard errors at {where}, so the errors are too small. Try effects='normal' with K = 1."
    )
    return [Trouble(message)]


def of_design(panel: Panel, n_params: int, is_jackknife: bool) -> list[Trouble]:
    """Too few clusters for the sandwich or the bootstrap, and strata with a single one."""
    sampling, messages = panel.sampling, []
    sizes = sampling.sum(panel.weights)
    effective = sizes.sum() ** 2 / (sizes**2).sum()  # Kish's: unequal clusters count for less
    is_few = effective < _FEW if sampling.strata is None else sampling.df < _FEW / 2
    advice = "Use errors='jackknife'."
    if not is_jackknife and (n := len(sampling.occupied)) <= n_params:
        messages.append(
            f"There are only {n} independent units or clusters for {n_params} parameters, so the "
            f"standard errors are unreliable. {advice}"
        )
    elif not is_jackknife and panel.spec.cluster and is_few:
        messages.append(
            f"There are only {n} clusters, as informative as {effective:.0f} of equal size. That "
            f"is too few: the errors are too small, and tests reject too often. {advice}"
        )
    if lone := int((sampling.sizes == 1).sum()):
        messages.append(
            f"{lone} of the strata in {panel.spec.strata!r} have a single cluster. Such a "
            "cluster is compared with the mean of all, which overstates the errors. Merge like "
            "strata."
        )
    return [Trouble(message) for message in messages]


def of_bootstrap(layout: Layout, replicates: Replicates) -> list[Trouble]:
    """Replicates that failed, or that all came out alike."""
    messages, at = [], layout.at.scales
    if replicates.n_failed:
        messages.append(
            f"{replicates.n_failed} of {len(replicates.thetas)} bootstrap replicates failed to "
            "converge or lost a component or a factor level. The errors leave them out."
        )
    if (
        replicates.usable.sum() > 2 * at
        and np.linalg.eigvalsh(replicates.covariance[:at, :at])[0] < 1e-14
    ):
        messages.append(
            "Some estimates are the same in every bootstrap replicate, as happens with tied "
            "outcomes or a term that one unit determines. Their errors mean nothing."
        )
    return [Trouble(message) for message in messages]


def of_boundary(layout: Layout, stuck: np.ndarray) -> list[Trouble]:
    """Trouble from the directions in which logits have run off to infinity."""
    troubles = []
    if layout.n_membership > 1 and (np.abs(stuck[layout.span("masses")]) > 1e-3).any():
        message = (
            "Separation in membership: its covariates rule a component in or out for some units, "
            "so some logits are infinite and have no standard error. Merge levels, drop a "
            "covariate, or fit with priors=mq.Priors()."
        )
        troubles.append(Trouble(message))
    block, what = (
        ("masses", "masses of the table")
        if layout.apart
        else ("chain", "initial or transition probabilities")
    )
    if (np.abs(stuck[layout.span(block)]) > 1e-3).any():
        message = (
            f"Some {what} are zero. They have no standard error, and the other errors take them "
            "as known."
        )
        troubles.append(Trouble(message))
    return troubles
