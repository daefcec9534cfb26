"""All the warnings of one fit: about its data, about the computation, and about its terms."""

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.two_stage import TwoStageEstimate
from mqbayes.exceptions import listing
from mqbayes.fit_warnings import reliability, ties, undetermined
from mqbayes.fit_warnings.feasible import followable
from mqbayes.panel import data_warnings
from mqbayes.standard_errors import bootstrap, joint, two_stage
from mqbayes.standard_errors.result import Result

FIRST_STAGE = "First stage: "
_SINGULAR = (
    "The information matrix is singular: the data do not determine every parameter. No standard "
    "errors are given. Try a smaller K, fewer terms or a larger c."
)
_NO_SECOND_STAGE = (
    "The second stage has no maximum: its scale collapsed on tied values, or the data do not "
    "determine every term at this q. No standard errors are given. Try a q nearer to 0.5."
)
_PRIOR_ON_FIRST_STAGE = (
    "Priors(coef=) reaches only the first stage, and not the coefficients at q, so it moves the "
    "tails unevenly or not at all. For a prior on the coefficients, fit without it and call "
    "sample(priors=mq.Priors(terms=...))."
)
DRIFT = "the data cannot tell lasting levels from errors that drift slowly"
_DRIFT = (
    f"For {{}}, {DRIFT}: the levels' "
    "variance may be zero, or the errors persist through the whole follow-up. These numbers are "
    "therefore no estimate of the unit's tail, and have no standard errors. The other tails are "
    "still good."
)


def _wild_values(fit: Estimate) -> dict[str, str]:
    return data_warnings.of_values(fit.panel, fit.options.scale == "mad")


def of_data(fit: Estimate) -> list[str]:
    """About the rules, the formula and the data, whatever the level of q."""
    found = [*data_warnings.of_specification(fit.panel), *_wild_values(fit).values()]
    return [*fit.corrections, *followable(fit, found)]


def of_instability(result: Result, other: np.ndarray, where: str) -> list[str]:
    """A warning if some of the `other` coefficients lie over two errors from this fit's."""
    if result.replicates is None and not result.estimate.has_sandwich:
        return []  # A warning is no reason to start a bootstrap.
    return reliability.of_rival(result.table(), other, where)


def _of_joint_errors(result: Result) -> list[str]:
    fit = result.estimate
    if result.replicates is not None:
        return bootstrap.warnings(fit.layout, result.replicates)
    if not fit.has_sandwich:
        return []
    if joint.root(fit.first) is None:
        return [_SINGULAR]
    if fit.layout.n_normal or fit.data.has_intervals:
        return []
    return reliability.of_sandwich(fit)


def _of_joint(result: Result) -> list[str]:
    """About a maximum of the likelihood. A second stage inherits these from its first."""
    fit = result.estimate.first
    found = [flaw.message for flaw in fit.flaws]
    found += ties.of_locking(fit)  # That is also the usual cause of duplicates, and of a collapse.
    if not fit.degenerate:
        if fit.options.scale == "ml":
            found += reliability.of_extremes(fit, _wild_values(fit))
        if not fit.panel.spec.membership_is_implied:  # The user asked for no such logits.
            found += reliability.of_boundary(fit.layout, joint.directions(fit).on_boundary)
        found += reliability.of_integration(fit.solution)
        found += _of_joint_errors(result)
    elif not fit.converged and fit.layout.n_membership > 1:  # Separation may be the cause.
        found += reliability.of_boundary(fit.layout, joint.directions(fit).on_boundary)
    found += reliability.of_design(fit.panel, fit.n_params, result.is_jackknife)
    # A tail reports more than the coefficients within classes that it added itself.
    for theta in () if fit.panel.spec.membership_is_implied else fit.solution.rivals:
        other = fit.quantities(theta, "coef")
        if unstable := of_instability(result, other, "another maximum that fits almost as well"):
            return found + unstable
    return found


def _of_two_stage_errors(result: Result, fit: TwoStageEstimate) -> list[str]:
    if result.replicates is not None:
        return bootstrap.warnings(fit.layout, result.replicates)
    if not fit.has_sandwich or (fit.tail.uses_first_stage and joint.root(fit.first) is None):
        return []
    if two_stage.root(fit) is None:
        return [_SINGULAR]
    has_point_masses = fit.tail.is_of_values or not fit.layout.n_normal
    if fit.loss.smooth and has_point_masses and not fit.data.has_intervals:
        return reliability.of_sandwich(fit)
    return []


def _of_two_stages(result: Result, fit: TwoStageEstimate) -> list[str]:
    tail = fit.tail
    if tail.uses_first_stage:
        found = [FIRST_STAGE + message for message in _of_joint(result.first)]
    else:
        found = reliability.of_design(fit.panel, tail.size, result.is_jackknife)
    if fit.options.priors is not None and "coef" in fit.options.priors._own_widths:
        found.append(_PRIOR_ON_FIRST_STAGE)
    undefined = tail.why_undefined(fit.panel, fit.k * fit.states)
    found += [undefined] if undefined else tail.warnings(fit.layout, fit.loss)
    if tail.is_of_effects and (names := joint.confounded_with_drift(fit.first)):
        return [*found, _DRIFT.format(listing(names))]
    if fit.degenerate:
        is_explained = undefined or fit.first.degenerate
        return found if is_explained else [*found, _NO_SECOND_STAGE]
    found += ties.of_locking(fit) if tail.is_given_effects else ties.of_steps(fit)
    return found + _of_two_stage_errors(result, fit)


def warnings_of(result: Result) -> list[str]:
    """Everything that is wrong with a fit."""
    fit = result.estimate
    found = of_data(fit)
    found += _of_two_stages(result, fit) if isinstance(fit, TwoStageEstimate) else _of_joint(result)
    is_said = any(reliability.USE_JACKKNIFE in message for message in found)
    if result.error_kind == "sandwich" and not is_said and not fit.degenerate:
        found += reliability.of_few_units(fit.panel, fit.q)
    if not fit.tail.is_of_effects:
        found += ties.of_bounds(fit.panel, fit.q)
    found += undetermined.of_rare_terms(fit, result.has_own_df)
    found += undetermined.of_terms(fit) + undetermined.of_variances(fit.panel)
    return followable(fit, found)
