"""Changes to a model that its data can support. No remedy is offered that would be refused."""

from dataclasses import replace

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError
from mqbayes.limits import MAX_NORMAL_EFFECTS
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.dropout.declared import Dropout, described
from mqbayes.panel.memo import remembered
from mqbayes.panel.term_groups import term_groups
from mqbayes.rules import TODAY

_SPLINE_DF = 4


@remembered
def _refusal(panel: Panel, argument: str, value: object) -> str | None:
    """Why the model cannot be built with one argument changed, if it cannot."""
    value = described(value) if isinstance(value, Dropout) else value
    try:
        build_panel(replace(panel.spec, rules=TODAY, **{argument: value}), panel.data)  # type: ignore[arg-type]
    except InputError as error:
        return str(error)
    return None


def serial(fit: Estimate, outcome: Outcome) -> str:
    """For errors that persist."""
    if outcome.kind is not None:
        return "serial=True cannot help an outcome whose values are declared as intervals."
    if fit.panel.n_markov:
        return "Try more states."
    if reason := _refusal(fit.panel, "serial", True):
        return f"These data cannot support it in the model: {reason}"
    if fit.method == "joint" and (fit.q != 0.5 or fit.options.scale == "mad"):
        return "Give the model serial=True, and fit it with method='two-stage'."
    return "Give the model serial=True."


def nugget(fit: Estimate) -> str:
    """For errors that an AR(1) process does not describe."""
    if fit.panel.spec.has_nugget or _refusal(fit.panel, "serial", "nugget"):
        return ""
    return "If they include measurement error, try serial='nugget'."


def dropout(fit: Estimate) -> str:
    """For units that leave according to their last values."""
    if _refusal(fit.panel, "dropout", Dropout()):
        return "Weights cannot help here: they need shared waves, and stayers like the leavers."
    if fit.tail.is_of_effects or fit.tail.is_filled(fit.panel):
        return "If it may depend on the unseen values, see sensitivity()."
    return "Give the model dropout=mq.Dropout(), and see sensitivity()."


def random_slope(fit: Estimate, outcome: Outcome, coefficient: str) -> str:
    """For a slope that differs between units. A factor brings all its columns with it."""
    panel = fit.panel
    groups = [group for group in term_groups(outcome.design) if coefficient in group.names]
    if not groups:
        return "It is a Mundlak product, which cannot be random."
    random = f"{panel.spec.random or '0'} + {groups[0].term.label}"
    count = panel.n_random + len(groups[0].columns)
    is_too_large = panel.n_normal and count * len(panel.outcomes) > MAX_NORMAL_EFFECTS
    if (
        is_too_large
        or count >= np.bincount(outcome.unit).max()
        or _refusal(panel, "random", random)
    ):
        return "These data cannot support it as one more random term."
    return f"Add it to random=, as in random={random!r}."


def curve(fit: Estimate, column: str) -> str:
    """A spline needs more distinct values than it has columns."""
    name = column if column.isidentifier() else f"`{column}`"
    if fit.panel.data[column].nunique() > 2 * _SPLINE_DF:
        return f"a curve, as in bs({name}, df={_SPLINE_DF}) in place of {name}"
    return f"a factor, as in C({name}) in place of {name}"
