"""Reasons to doubt a proper maximum, or its standard errors."""

from collections.abc import Container

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import listing
from mqbayes.maximisation.searching.solve import Solution
from mqbayes.panel.arrays import Panel
from mqbayes.panel.dropout.learning import effective_size
from mqbayes.parameters.layout import Layout

TOO_FEW_UNITS = "That is too few for the sandwich"
USE_JACKKNIFE = "Use errors='jackknife'."
_INACCURATE = 0.1  # standard errors
_FEW = 30  # clusters
_FEW_FOR_A_TAIL = 100  # units: away from q = 0.5 the few most extreme ones decide


def of_extremes(fit: Estimate, known: Container[str]) -> list[str]:
    """A value within its outcome's range can yet be so far from the fit as to inflate the scale."""
    panel, parts, messages = fit.panel, fit.layout.parts(fit.theta), []
    departures = fit.departures()
    for h, outcome in enumerate(panel.outcomes):
        own = (outcome.x[:, : panel.n_random] * departures[outcome.unit, h]).sum(axis=1)
        values = outcome.y - own  # less the unit's normal effects
        at = np.abs(values - outcome.x @ outcome.basis.origin).argmax()
        y, x = outcome.basis.standardise(values[at], outcome.x[at])
        residuals = (y - parts.by_class(h) @ x) / np.exp(parts.log_scales(h, outcome)[at])
        loss = fit.loss.shape().rho(residuals).min()
        # The losses add up to about their number, less one for each effect that was taken off.
        degrees_of_freedom = len(outcome.y) - np.count_nonzero(departures[:, h])
        dominates = loss > max(degrees_of_freedom / 4, 20)
        if dominates and outcome.name not in known and np.isfinite(outcome.margins()[at]).all():
            message = (
                f"One value of {outcome.name!r}, {outcome.observed[at]:g} in row "
                f"{panel.data.index[outcome.rows[at]]}, dominates its scale and may distort every "
                "estimate. Look for an error or a code for missing, or use scale='mad'."
            )
            messages.append(message)
    return messages


def of_sandwich(fit: Estimate) -> list[str]:
    """J comes from the cells on the loss's parabola, and a handful make it far too large."""
    share = fit.loss.shape().curved_share()
    cells = np.array([len(outcome.y) for outcome in fit.panel.outcomes])
    if share > 0.2 or (share * cells > 2 * np.diff(fit.layout.outcome_at)).all():
        return []
    message = (
        "At this q and c so few residuals lie on the curved part of the loss that sandwich errors "
        "can be far too small. Use bootstrap(), or a larger c."
    )
    return [message]


def of_integration(solution: Solution) -> list[str]:
    """The finest rule that could be afforded still disagrees with the next."""
    if solution.integration_error <= _INACCURATE:
        return []
    message = (
        "The integration over the normal effects is not accurate: finer nodes would move a "
        f"parameter by about {solution.integration_error:.2f} of its standard error. Use fewer "
        "random terms, a larger c, or method='two-stage'."
    )
    return [message]


def of_rival(table: pd.DataFrame, other: np.ndarray, where: str) -> list[str]:
    """The sandwich describes one maximum, and knows nothing of the others."""
    moves = ((other - table["estimate"]).abs() / table["se"]).dropna().sort_values(ascending=False)
    if not len(moved := moves[moves > 2]):
        return []
    message = (
        f"{listing(map(':'.join, moved.index), 3)} would move by up to {moved.iloc[0]:.1f} "
        f"standard errors at {where}, so the errors are too small. Try effects='normal' with K = 1."
    )
    return [message]


def of_few_units(panel: Panel, q: float) -> list[str]:
    """Too few units for the sandwich. Under weights for dropout, the last wave's are counted."""
    count, which = float(panel.n_units), f"There are only {panel.n_units} units"
    if (attrition := panel.sampling.attrition) is not None and attrition.risks:
        count = effective_size(attrition.weights[attrition.stayed, -1])
        which = f"The units that stay to the end are as informative as only {count:.0f} units"
    if count >= (_FEW if q == 0.5 else _FEW_FOR_A_TAIL):
        return []
    return [
        f"{which}. {TOO_FEW_UNITS}: the errors are too small, and tests reject "
        f"too often. {USE_JACKKNIFE}"
    ]


def of_design(panel: Panel, n_params: int, is_jackknife: bool) -> list[str]:
    """Too few clusters for the sandwich or the bootstrap, and strata with a single one."""
    sampling, messages = panel.sampling, []
    sizes = sampling.sum(panel.weights)
    effective = sizes.sum() ** 2 / (sizes**2).sum()  # Kish's: unequal clusters count for less
    is_few = effective < _FEW if sampling.strata is None else sampling.df < _FEW / 2
    if not is_jackknife and (n := len(sampling.occupied)) <= n_params:
        messages.append(
            f"There are only {n} independent units or clusters for {n_params} parameters, so the "
            f"standard errors are unreliable. {USE_JACKKNIFE}"
        )
    elif not is_jackknife and panel.spec.cluster and is_few:
        messages.append(
            f"There are only {n} clusters, as informative as {effective:.0f} of equal size. That "
            f"is too few: the errors are too small, and tests reject too often. {USE_JACKKNIFE}"
        )
    if lone := int((sampling.sizes == 1).sum()):
        messages.append(
            f"{lone} of the strata in {panel.spec.strata!r} have a single cluster. Such a "
            "cluster is compared with the mean of all, which overstates the errors. Merge like "
            "strata."
        )
    return messages


def of_boundary(layout: Layout, stuck: np.ndarray) -> list[str]:
    """About the directions in which logits have diverged to infinity."""
    messages = []
    if layout.n_membership > 1 and (np.abs(stuck[layout.span("masses")]) > 1e-3).any():
        message = (
            "Separation in membership: its covariates rule a component in or out for some units, "
            "so some logits are infinite and have no standard error. Merge levels, drop a "
            "covariate, or fit with priors=mq.Priors()."
        )
        messages.append(message)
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
        messages.append(message)
    return messages
