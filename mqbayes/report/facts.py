"""What was fitted and how, in words."""

from collections.abc import Sequence

import numpy as np

from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.fit_warnings.ties import shares_at_bounds
from mqbayes.panel.arrays import Panel
from mqbayes.panel.outcomes.kinds import Censored, Count, Kind, Score
from mqbayes.panel.schedule.every_wave import can_be_filled
from mqbayes.panel.schedule.planned_rows import count_absent
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.panel.specification import EVERY_TERM, Specification
from mqbayes.parameters.priors import Priors
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Replicates

_SHORT = 20  # rows for each unit; tail effects are still a fifth too flat at eight
_SHRINKS = "In short panels the joint estimator's tail effects shrink toward the median's"
_ASSUMED = (
    "A slope that is marked as assumed is the same for all units in this model, so the unit's tail "
    "cannot show it changing with q. Add the term to random= to estimate that."
)
_SHAPE_MATTERS = (
    "Under Huber's loss the serial correlation also depends on the errors' shape, and in short "
    "panels it can be off by 0.1. A fit with c=inf, or in two stages, is not."
)
_STILL_SEEN = (
    "The unit's tail describes the units still seen. To fill in the rows of those who left, "
    "use fill=True."
)
_WITH_THE_UNITS = (
    "The first stage lets the terms change the distribution of the random effects, as the unit's "
    "tail needs. The occasion's tail shares it. Without 'unit' among the tails, and without '.' in "
    "random_spread= or membership=, the occasion's tail has a simpler first stage, which is also "
    "valid. Its coefficients of unit-level terms then differ."
)
_ON_ITS_OWN = (
    "The first stage gives the random effects of all units one distribution, which is enough for "
    "the occasion's tail. With 'unit' among the tails, the terms may change that distribution. "
    "That is also valid, and the coefficients of unit-level terms then differ."
)
_READING = {
    Score: "are in points of a latent score that is neither rounded nor bounded",
    Count: "are on the log scale: exp(coefficient) multiplies the count's M-quantile",
    Censored: "describe its values as they would be without the bounds",
}


def _reading(kind: Kind) -> str:
    if isinstance(kind, Count) and kind.exposure:
        return f"{_READING[Count]} for each unit of {kind.exposure}"
    return _READING[type(kind)]


def _serial(panel: Panel) -> str:
    errors = "AR(1) errors plus measurement error" if panel.spec.has_nugget else "AR(1) errors"
    fact = f"{errors}; their correlation is given one unit of {panel.spec.time} apart"
    if others := [outcome.name for outcome in panel.outcomes if not outcome.time_step]:
        fact += f". The errors of {', '.join(others)} are independent, as the values are intervals"
    return fact


def _dropout(spec: Specification) -> str:
    assert spec.dropout is not None
    kept = "all rows" if spec.dropout_by_row else "the units that stayed"
    terms = spec.dropout["terms"] or "the formula's terms"
    if spec.rules.dropout_by_group and not spec.dropout["terms"]:
        terms += ", separately for any groups"
    fact = f"{kept}, weighted by the last values and {terms}; delta = {spec.dropout['delta']}"
    if among := spec.dropout.get("among"):
        fact += f" where {among}"
    if tails := spec.dropout.get("tails"):
        fact += f"; for these tails: {', '.join(tails)}"
    return fact


def panel_facts(panel: Panel) -> list[list[str]]:
    """What was fitted, and to how much data."""
    spec = panel.spec
    formulas = [" ".join(formula.split()) for formula in spec.formula]
    facts = [["" if j else "Formula", formula] for j, formula in enumerate(formulas)]
    facts.append(["Units", f"{panel.n_units:,} ({spec.unit}), from {len(panel.data):,} rows"])
    of_effects = ("random", "markov", "membership", "random_spread")
    for option in (*of_effects, "weights", "cluster", "strata"):
        if value := getattr(spec, option):
            design = getattr(panel, option) if value == EVERY_TERM else None
            text = " + ".join(design.names[1:] or ["1"]) if design else value
            facts.append([option.capitalize().replace("_", " "), text])
    if panel.n_normal:
        facts.append(["Effects", "normal"])
    if spec.spread is not None:
        facts.append(["Spread", "every term" if spec.spread == EVERY_TERM else spec.spread])
    if spec.serial:
        facts.append(["Serial", _serial(panel)])
    if spec.has_dropout_weights:
        facts.append(["Dropout", _dropout(spec)])
    if spec.fill:
        leavers = f"{len(schedule_of(panel).leavers):,} units leave early"
        filled = f"{leavers}; {count_absent(panel):,} absent values are filled in"
        facts.append(["" if spec.has_dropout_weights else "Dropout", filled])
    if spec.mundlak:
        facts.append(["Mundlak", f"{', '.join(spec.mundlak)} ({spec.mundlak_form})"])
    if spec.markov_terms:
        shown = [str(wave) for wave in panel.waves]
        shown = shown if len(shown) < 9 else [*shown[:3], "...", shown[-1]]
        facts.append(["Waves", ", ".join(shown)])
    for o in panel.outcomes:
        dropped = "a missing covariate or a zero weight" if spec.weights else "a missing covariate"
        dropped += " or dropout" if spec.has_dropout_weights and not spec.dropout_by_row else ""
        counts = f"{len(o.y):,} used, {o.n_missing:,} missing"
        counts += f", {o.n_dropped:,} dropped for {dropped}"
        counts += f", {len(o.absurd):,} left out as wild" if o.absurd else ""
        facts.append([o.name, counts])
        if o.kind is not None:
            ends = zip(o.kind.coarsening[:2], shares_at_bounds(panel, o), strict=True)
            shares = [
                f"{share:.1%} at {end if isinstance(end, str) else format(end, 'g')}"
                for end, share in ends
                if end not in (-np.inf, np.inf)
            ]
            facts.append(["", "; ".join([str(o.kind), *shares])])
    return facts


def errors_fact(fit: Result) -> str:
    """Which standard errors a fit has."""
    estimate, replicates = fit.estimate, fit.uncertainty
    over = estimate.panel.spec.cluster or estimate.panel.spec.unit
    errors = f"{'' if estimate.method == 'joint' else 'stacked '}sandwich, clustered on {over}"
    errors = f"jackknife over {over}" if fit.is_jackknife else errors
    if isinstance(replicates, Replicates):
        errors = f"bootstrap over {over}, {replicates.usable.sum()} replicates"
    if fit.has_own_df:
        return f"{errors}, smoothed; t with Satterthwaite's degrees of freedom"
    errors += f"; t with {fit.df:g} degrees of freedom" if np.isfinite(fit.df) else ""
    return errors


def method_facts(fit: Result) -> list[list[str]]:
    """The loss, the estimator and the errors."""
    estimate = fit.estimate
    loss = f"Huber, c = {estimate.loss.c:g}" if estimate.loss.smooth else "quantile"
    has_priors = estimate.options.priors not in (None, Priors.flat())
    maximum = "posterior mode" if has_priors else "maximum likelihood"
    if estimate.options.penalises_variances and not has_priors:
        maximum = "penalised likelihood"
    maximum = "scale by MAD" if estimate.options.scale == "mad" else maximum
    facts = [
        ["Tail", wording.whose(estimate).removeprefix("the tail of ")],
        ["", wording.reading(estimate)],
        ["Loss", f"{loss}; {maximum if estimate.method == 'joint' else 'two stages'}"],
    ]
    if estimate.method != "joint":
        c = estimate.first.loss.c
        density = "Gaussian" if c == np.inf else f"Huber, c = {c:g}"
        first = f"q = 0.5, {density}; {maximum}"
        facts.append(["First stage", f"{first}. It gives the criteria and effects"])
    return [*facts, ["Errors", errors_fact(fit) if fit.uncertainty else "none"]]


def _describes_stayers(panel: Panel) -> bool:
    """Whether units have unequal numbers of rows, and the absent ones cannot be filled in."""
    can_be = all(can_be_filled(panel, outcome) for outcome in panel.outcomes)
    is_filled = panel.spec.fill or (can_be and panel.spec.rules.fills_units_tail)
    return not is_filled and bool(np.ptp(panel.cell_counts(), axis=1).any())


def _of_first_stage(fits: Sequence[Estimate]) -> list[str]:
    """The occasion's tail has two valid first stages, and which is used depends on the others."""
    for fit in fits:
        if fit.method != "joint" and fit.tail.is_given_effects and fit.has_effects:
            spec = fit.panel.spec
            if EVERY_TERM in (spec.random_spread, spec.membership):
                return [_WITH_THE_UNITS]
            is_plain = spec.random_spread is None and spec.membership is None
            return [_ON_ITS_OWN] if is_plain else []
    return []


def kind_notes(panel: Panel) -> list[str]:
    """On which scale the coefficients of scores, counts and censored outcomes are."""
    return [f"Coefficients of {o.name} {_reading(o.kind)}." for o in panel.outcomes if o.kind]


def notes(fits: Sequence[Result], shows_two_stages: bool = False) -> tuple[str, ...]:
    """What a reader should know, although nothing went wrong."""
    found = kind_notes(fits[0].estimate.panel) if fits else []
    if any(fit.estimate.layout.n_serial and fit.estimate.first.loss.c < np.inf for fit in fits):
        found.append(_SHAPE_MATTERS)
    found += _of_first_stage([fit.estimate for fit in fits])
    of_levels = [fit.estimate for fit in fits if fit.estimate.tail.is_of_effects]
    if any(wording.assumed(estimate) for estimate in of_levels):
        found.append(_ASSUMED)
    if any(_describes_stayers(estimate.panel) for estimate in of_levels):
        found.append(_STILL_SEEN)
    for estimate in (fit.estimate for fit in fits):
        rows = 1 if estimate.states > 1 else np.median(estimate.panel.cell_counts().max(axis=0))
        is_joint_tail = estimate.method == "joint" and estimate.q != 0.5
        if is_joint_tail and estimate.has_effects and rows < _SHORT:
            return *found, _SHRINKS + ("." if shows_two_stages else "; use method='two-stage'.")
    return tuple(found)
