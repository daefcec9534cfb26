"""What stands beside a tail's findings: the checks that fail, and what each may cost."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from mqbayes.diagnostics import advice
from mqbayes.diagnostics.calibration import FITTED
from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import joined
from mqbayes.fit_warnings.collect import DRIFT
from mqbayes.hypotheses.curves import Curves
from mqbayes.panel.schedule.every_wave import can_be_filled
from mqbayes.standard_errors.joint import confounded_with_drift

_FAULTS = {
    "serial": "The model does not describe how the errors persist.",
    "same_occasion": "The outcomes' errors go together on the day.",
    "random_slope": "Units differ in a slope that the model takes as fixed.",
    "random_spread": "A term changes how far units differ.",
    "endogeneity": "A term is correlated with the units' lasting levels.",
    "dropout": "Who leaves depends on the last values.",
    "calibration": "The tail bends where the formula is straight.",
}
# What a failure costs any tail. Each tail declares the cost of the other failures.
_COSTS = {
    "endogeneity": "Its coefficient mixes change within units with differences between them.",
    "dropout": "That can bias trends a little, as the likelihood is only a working one.",
    "calibration": "The slopes are then averages, which are off in some rows.",
}
_FILLED = "This tail fills in their rows, which is enough unless unseen values also play a part."
_STILL_SEEN = "This tail describes the units still seen, so its trends may be biased."


class Caution(NamedTuple):
    """Something that a reader must know, in parts, so that a console need not repeat one."""

    what: str
    cause: str = ""
    cost: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def _places(fit: Estimate, labels: Labels, rows: pd.DataFrame) -> str:
    """The terms for which a check fails, under the outcomes that share them."""
    designs = {outcome.name: outcome.design for outcome in fit.panel.outcomes}
    outcomes: dict[str, list[str]] = {}
    for outcome, terms in rows.groupby("outcome", sort=False)["term"]:
        shown = labels.coefficients(designs[str(outcome)])
        named = [shown.get(t, t if t == FITTED else labels.of(t)) for t in terms.unique() if t]
        outcomes.setdefault("; ".join(named), []).append(labels.of(str(outcome)))
    return "; ".join(
        ": ".join(filter(None, [" and ".join(names), terms])) for terms, names in outcomes.items()
    )


def failed_checks(fit: Estimate, checks: pd.DataFrame, labels: Labels) -> Iterator[Caution]:
    """Each check that fails. Those that do this tail's coefficients no harm come last."""
    costs = _COSTS | dict(wording.tail_of(fit).consequences)
    if fit.tail.is_filled(fit.panel):
        costs["dropout"] = _FILLED
    elif fit.tail.is_of_effects:
        is_filled = all(can_be_filled(fit.panel, outcome) for outcome in fit.panel.outcomes)
        costs["dropout"] = _FILLED if is_filled else _STILL_SEEN
    failed = checks[checks["advice"].map(advice.matters)]
    names = list(failed["check"].unique())
    for name in (name for name in names if name in costs):
        places = _places(fit, labels, failed[failed["check"] == name])
        yield Caution(f"The {name} check fails ({places}).", _FAULTS[name], costs[name])
    for name in (name for name in names if name not in costs):
        yield Caution(f"The {name} check fails, without harm here.", _FAULTS[name])


def without_errors(fit: Estimate, curves: Curves | None, labels: Labels) -> list[Caution]:
    """Why this tail has no findings for some outcomes, if it has none."""
    known = set() if curves is None else set(curves.labels[(curves.se > 0).all(axis=0)])
    lacking = [name for name in fit.panel.outcome_names if name not in dict(known)]
    if not lacking:
        return []
    reason = "there are no standard errors, and the warnings say why"
    if fit.tail.is_of_effects and confounded_with_drift(fit.first):
        reason = DRIFT
    outcomes = joined(list(map(labels.of, lacking)))
    return [Caution(f"This tail has no findings for {outcomes}: {reason}.")]


def of_classes(fit: Estimate) -> list[Caution]:
    """A term that predicts the class has only the rest of its association in this tail."""
    if not fit.tail.is_given_effects or fit.layout.n_membership == 1 or fit.k == 1:
        return []
    if fit.panel.spec.membership_is_implied:
        return []
    return [Caution("These differences are within latent classes, and omit those between them.")]
