"""What a departure does to the tail that was asked for, and what to change."""

from mqbayes.diagnostics import remedies
from mqbayes.diagnostics.calibration import FITTED
from mqbayes.diagnostics.departure import Departure
from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.wording import tail_of
from mqbayes.tails.tail import ALLOWED_FOR

NO_SIGN, TOO_SMALL, NOT_CHECKED = "No sign of it.", "Real, but too small to matter.", "Not checked."
WEAK = "Weak evidence of it, such as a few of so many checks give by chance."
_SIGNIFICANT, _SUGGESTIVE = 0.01, 0.05  # a table has many rows
# The `size` from which a departure matters.
_MATTERS = {
    "serial": 0.1,  # a correlation
    "same_occasion": 0.1,  # a correlation
    "random_slope": 0.2,  # the slope's SD times the term's, in SDs of the errors
    "random_spread": 0.1,  # the change in the log SD for one SD of the term
    "endogeneity": 0.02,  # the move of the coefficient times the term's SD, in SDs of the outcome
    "dropout": 0.02,  # the change in the chance of leaving for one SD of the value
    "calibration": 0.05,  # in SDs of the outcome about its terms
}


def matters(text: str) -> bool:
    """Whether a piece of advice is that of a failed check."""
    return text not in (NO_SIGN, WEAK, TOO_SMALL) and not text.startswith(NOT_CHECKED)


def _serial(departure: Departure, fit: Estimate, consequence: str) -> str:
    outcome = fit.panel.outcomes[fit.panel.outcome_names.index(departure.outcome)]
    finding, remedy = "Neighbouring errors are correlated.", remedies.serial(fit, outcome)
    if outcome.time_step:
        finding = "The errors' correlation does not fade as the model's process says."
        remedy = remedies.nugget(fit)
    elif departure.estimate < 0:
        remedy = "The correlation is negative, so serial=True cannot help."
    sentences = [finding, consequence, remedy]
    if consequence != ALLOWED_FOR:
        sentences.append("A random slope on time looks alike in few waves.")
        sentences.append("tail='population' and tail='next' are safe.")
    elif not fit.tail.uses_history:
        sentences[-1] = "For the unit's and the occasion's tails, see serial=True."
    return " ".join(filter(None, sentences))


def _endogeneity(departure: Departure, fit: Estimate) -> str:
    outcome = fit.panel.outcomes[fit.panel.outcome_names.index(departure.outcome)]
    encoder = outcome.design.encoder
    terms = [*fit.panel.spec.mundlak, encoder.owners[encoder.names.index(departure.term)].label]
    return (
        "The unit's mean of this term predicts its level, so the coefficient mixes the change "
        f"within units with the difference between them. Split them with mundlak={terms}."
    )


def _random_slope(departure: Departure, fit: Estimate, consequence: str) -> str:
    outcome = fit.panel.outcomes[fit.panel.outcome_names.index(departure.outcome)]
    return (
        f"Units differ in this slope. {consequence} "
        f"{remedies.random_slope(fit, outcome, departure.term)} If it follows time, serial "
        "correlation looks alike in few waves."
    )


def _random_spread(fit: Estimate, consequence: str) -> str:
    argument = "membership=, or to random_spread= with normal effects"
    if fit.layout.n_normal:
        argument = "random_spread="
    return f"This term changes how far units differ. {consequence} Add it to {argument}."


def _dropout(slope: float, fit: Estimate, consequence: str) -> str:
    if consequence == ALLOWED_FOR:
        consequence = "That can bias trends, as the likelihood is only a working one."
    side = "high" if slope > 0 else "low"
    return f"Units with {side} values leave more often. {consequence} {remedies.dropout(fit)}"


def advice(departure: Departure, pvalue: float, fit: Estimate) -> str:
    """For a researcher."""
    if departure.why_not:
        return f"{NOT_CHECKED} {departure.why_not}"
    if not pvalue < _SUGGESTIVE or not departure.size:
        return NO_SIGN
    if pvalue >= _SIGNIFICANT:
        return WEAK
    if departure.size < _MATTERS[departure.check]:
        return TOO_SMALL
    consequence = tail_of(fit).consequences.get(departure.check, ALLOWED_FOR)
    match departure.check:
        case "serial":
            return _serial(departure, fit, consequence)
        case "endogeneity":
            return _endogeneity(departure, fit)
        case "random_slope":
            return _random_slope(departure, fit, consequence)
        case "random_spread":
            return _random_spread(fit, consequence)
        case "same_occasion":
            return (
                "The outcomes' errors go together on the day, and random_corr takes that for a "
                "link between lasting levels. Read stable_corr instead. Coefficients change little."
            )
        case "dropout":
            return _dropout(departure.estimate, fit, consequence)
    remedy = (
        "an interaction, or a transformed outcome"
        if departure.term == FITTED
        else remedies.curve(fit, departure.term)
    )
    return (
        f"This tail bends where the formula is straight, so it is off in some rows. Try {remedy}."
    )
