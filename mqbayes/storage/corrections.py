"""The rules that a saved fit may lack: what each one corrected, and which fits it changes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.first_stage import PRIORS_ON_SCALES, takes_penalty
from mqbayes.exceptions import InputError
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.columns.clocks import elapsed
from mqbayes.panel.columns.order import has_order
from mqbayes.panel.memo import remembered
from mqbayes.panel.schedule.every_wave import every_wave
from mqbayes.panel.specification import EVERY_TERM
from mqbayes.rules import TODAY, Rules
from mqbayes.tails.next import Next, has_short_histories


class Correction(NamedTuple):
    """One field of `Rules`."""

    edition: int  # Formats 1 to 5 follow the rule from this edition on. A later rule has zero.
    reason: str  # This completes the sentence "It was saved by a release that ...".
    affects: Callable[[Estimate], bool] | None = (
        None  # By default, it is whether the panel changes.
    )


@remembered
def _contents(panel: Panel, rules: Rules) -> list[Any] | None:
    """All that estimates take from a panel, under some rules. None if those refuse the data.

    Arrays stand as the hashes of their first seven digits.
    """
    try:
        panel = build_panel(replace(panel.spec, rules=rules), panel.data)
    except InputError:
        return None
    arrays = [panel.membership.x, panel.random_spread.x]
    for one in panel.outcomes:
        arrays += [one.x, one.y, panel.cell_weights(one), np.isinf(one.margins())]
    names = [outcome.design.names for outcome in panel.outcomes]
    return [len(panel.waves), names, *(hash(np.float32(array + 0.0).tobytes()) for array in arrays)]


def _changes_panel(panel: Panel, name: str) -> bool:
    saved = _contents(panel, panel.spec.rules)
    with_rule = replace(panel.spec.rules, **{name: True})
    return _contents(panel, TODAY) != saved and _contents(panel, with_rule) != saved


def _uses_first_stage(fit: Estimate) -> bool:
    is_modelled = fit.tail.uses_history or fit.tail.is_filled(fit.panel)
    return not fit.tail.is_of_values or is_modelled or fit.data.has_intervals


def _has_absent_rows(fit: Estimate) -> bool:
    pairs = zip(every_wave(fit.panel), fit.panel.outcomes, strict=True)
    return any(len(rows.x) > len(outcome.x) for rows, outcome in pairs)


def _lacks_penalty(fit: Estimate) -> bool:
    is_for_levels = fit.tail.is_of_effects or fit.panel.spec.random_spread == EVERY_TERM
    has_own_priors = fit.options.priors not in (None, PRIORS_ON_SCALES)
    is_eligible = fit is not fit.first and is_for_levels and not has_own_priors
    return is_eligible and _uses_first_stage(fit) and takes_penalty(fit.first)


def _clocks_differ(panel: Panel) -> bool:
    if panel.data[panel.spec.time].dtype.kind != "M":
        return False
    specs = panel.spec, replace(panel.spec, rules=TODAY)
    saved, today = (np.diff(elapsed(panel.data, panel.data, spec)) for spec in specs)
    return not np.allclose(saved, today, rtol=1e-9, atol=0, equal_nan=True)


def _has_corners(fit: Estimate) -> bool:
    is_continuous = any(outcome.kind is None for outcome in fit.panel.outcomes)
    return fit.tail.is_of_values and is_continuous and not fit.loss.smooth


CORRECTIONS = {
    "reads_backticks": Correction(2, "misread names in backticks, and terms that were repeated"),
    "compares_in_order": Correction(2, "compared an ordered factor's levels by the alphabet"),
    "finds_skipped_dates": Correction(2, "let a Markov chain pass over dates that nobody attended"),
    "names_baselines": Correction(2, "mislabelled a factor whose baseline one outcome lacks"),
    "snaps_to_bounds": Correction(3, "took values that were rounded at a bound to lie inside it"),
    "recodes_random_terms": Correction(3, "miscoded the random effects of a factor"),
    "fills_units_tail": Correction(
        4,
        "took the unit's tail from the rows that were seen, which biased it if units left",
        lambda fit: fit.tail.is_of_effects and _has_absent_rows(fit),
    ),
    "counts_unseen_leavers": Correction(4, "gave no weight to units that left before any outcome"),
    "dropout_by_group": Correction(4, "made leaving depend on the last values alike in all groups"),
    "weights_delta": Correction(5, "measured delta in the sample's SD, and not the population's"),
    "omits_length_of_stay": Correction(
        5,
        "let the random effects depend on a unit's mean time, which says when the unit left",
        lambda fit: _uses_first_stage(fit) and _changes_panel(fit.panel, "omits_length_of_stay"),
    ),
    "refuses_alphabetical_time": Correction(
        5,
        "took times in the order of the alphabet, in which 'Week 10' comes before 'Week 2'",
        lambda fit: (
            _changes_panel(fit.panel, "refuses_alphabetical_time")
            or (fit.tail.uses_history and not has_order(fit.panel.data[fit.panel.spec.time]))
        ),
    ),
    "forecasts_by_horizon": Correction(
        5,
        "forecast every row as if it were one step ahead, and ignored the other outcomes",
        lambda fit: fit.tail.uses_history,
    ),
    "drops_idle_columns": Correction(
        5,
        "forecast from columns that are almost collinear in short histories",
        lambda fit: fit.tail.uses_history and any(map(has_short_histories, fit.panel.outcomes)),
    ),
    "corrects_leverage": Correction(
        6,
        "ignored leverage under weights for dropout, so that the standard errors were too small",
        lambda fit: bool((weights := fit.panel.sampling.attrition) and weights.risks),
    ),
    "penalises_variances": Correction(
        6, "underestimated the SD of the units' levels under serial correlation", _lacks_penalty
    ),
    "settles_corners": Correction(
        6, "let the rounding of zero residuals decide standard errors of quantiles", _has_corners
    ),
    "learns_own_spread": Correction(
        6,
        "learned too little of a unit's own spread from its history",
        lambda fit: fit.tail.uses_history,
    ),
    "allows_for_overfitting": Correction(
        6,
        "overfitted its forecasts, so that their bands held too few new values",
        lambda fit: fit.tail.uses_history and not fit.loss.smooth,
    ),
    "compares_late_entrants": Correction(
        6,
        "compared the first rows of units that entered late with those of all units",
        lambda fit: isinstance(fit.tail, Next) and any(fit.tail.enough_entrants()),
    ),
    "counts_elapsed_hours": Correction(
        0,
        "measured the time between rows by the wall clock, even when the clocks changed",
        lambda fit: (
            (fit.layout.n_serial > 0 or fit.tail.uses_history) and _clocks_differ(fit.panel)
        ),
    ),
    "plans_follow_up": Correction(
        0, "weighted for units that had finished as planned, as if they left"
    ),
    "adds_class_means": Correction(
        0,
        "left out of the occasion's tail what a term does through the latent classes",
        lambda fit: (
            fit is not fit.first
            and fit.tail.is_given_effects
            and fit.panel.spec.membership == EVERY_TERM
            and fit.k > 1
            and fit.layout.n_membership > 1
        ),
    ),
}


def lacking(fit: Estimate) -> tuple[str, ...]:
    """A warning for each rule that a fit was made without, and that would have changed it."""
    return tuple(
        f"This fit is shown as it was saved, by a release that {reason}. That has since been "
        "corrected. Fit it again."
        for name, (_, reason, affects) in CORRECTIONS.items()
        if not getattr(fit.panel.spec.rules, name)
        and (affects(fit) if affects else _changes_panel(fit.panel, name))
    )
