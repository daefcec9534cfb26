"""What a departure does to the tail that was asked for, and what to change."""

from mqbayes.inference.assumptions.calibration import FITTED
from mqbayes.inference.assumptions.findings import Finding
from mqbayes.inference.estimate import Estimate

NO_SIGN, TOO_SMALL, NOT_CHECKED = "No sign of it.", "Real, but too small to matter.", "Not checked."
_SIGNIFICANT = 0.01  # a table has many rows
# The `size` from which a departure matters.
_MATTERS = {
    "serial": 0.1,  # a correlation
    "same_occasion": 0.1,  # a correlation
    "random_slope": 0.2,  # the slope's SD times the term's, in SDs of the errors
    "random_spread": 0.1,  # the change in the log SD for one SD of the term
    "dropout": 0.02,  # the change in the chance of leaving for one SD of the value
    "calibration": 0.05,  # in SDs of the outcome about its terms
}
_SAFE = "This tail does not assume otherwise, and its errors allow for it."


def _serial(tail: str) -> str:
    effect = {
        "occasion": "Part of an occasion passes for the unit's level, so tail effects shrink a "
        "little.",
        "unit": "Part of the occasions passes for the lasting level, so this tail takes on some of "
        "theirs.",
    }
    if tail not in effect:
        return f"Neighbouring errors are correlated. {_SAFE}"
    return (
        f"Neighbouring errors are correlated. {effect[tail]} A random slope on time looks alike in "
        "few waves, so try it in random= too. tail='population' and tail='next' are safe."
    )


def _random_slope(finding: Finding, tail: str) -> str:
    term = (
        finding.term.removeprefix("within(").removesuffix(")")
        if finding.term.startswith("within(")
        else finding.term
    )
    effect = {
        "occasion": "Left out, that shows as a false tail effect of the term.",
        "unit": "Left out, that is missing from the units' levels, and their tail is too flat in "
        "it.",
        "population": _SAFE,
        "next": "Forecasts stay calibrated, but could be sharper.",
    }
    return (
        f"Units differ in this slope. {effect[tail]} Add it to random=, as in random='1 + "
        f"{term.split('[')[0]}'. If it follows time, serial correlation looks alike in few waves."
    )


def _random_spread(tail: str, fit: Estimate) -> str:
    argument = (
        "random_spread="
        if fit.layout.n_normal
        else "membership=, or to random_spread= with normal effects"
    )
    effect = {
        "occasion": "The occasion's tail hardly shows that: look at tail='unit'.",
        "unit": "Left out, that makes its effect in this tail too flat.",
    }
    return (
        f"This term changes how far units differ. {effect.get(tail, _SAFE)} Add it to {argument}."
    )


def advice(finding: Finding, pvalue: float, fit: Estimate) -> str:
    """For a researcher."""
    if finding.why_not:
        return f"{NOT_CHECKED} {finding.why_not}"
    if not pvalue < _SIGNIFICANT or not finding.size:
        return NO_SIGN
    if finding.size < _MATTERS[finding.check]:
        return TOO_SMALL
    tail = fit.tail.name if fit.has_effects or not fit.tail.is_given_effects else "population"
    match finding.check:
        case "serial":
            return _serial(tail)
        case "random_slope":
            return _random_slope(finding, tail)
        case "random_spread":
            return _random_spread(tail, fit)
        case "same_occasion":
            return (
                "The outcomes' errors go together on the day, and random_corr takes that for a "
                "link between lasting levels. Read stable_corr instead. Coefficients change little."
            )
        case "dropout":
            moved = (
                "Trends in this tail are biased."
                if tail == "population"
                else "That can bias trends, as the likelihood is only a working one."
            )
            return (
                f"Units with {'high' if finding.estimate > 0 else 'low'} values leave more often. "
                f"{moved} Give the model dropout=mq.Dropout(), and see sensitivity()."
            )
    remedy = (
        "an interaction, or a transformed outcome"
        if finding.term == FITTED
        else f"a curve, as in bs({finding.term}, df=4)"
    )
    return (
        f"This tail bends where the formula is straight, so it is off in some rows. Try {remedy}."
    )
