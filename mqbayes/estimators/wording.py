"""Whose tail a result describes, in plain words."""

from collections.abc import Iterable

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import warn
from mqbayes.tails.population import Population
from mqbayes.tails.tail import Tail

NO_FORECAST = (
    "These predictions are of the occasion's tail, which takes a unit's random effects as known. "
    "The band between two levels of q is no forecast interval, and holds too few new values. For "
    "one, fit with tail='next' and loss='quantile'."
)


def tail_of(fit: Estimate) -> Tail | type[Tail]:
    """Without random effects, the occasions of one unit are like those of any other."""
    return Population if fit.tail.is_given_effects and not fit.has_effects else fit.tail


def whose(fit: Estimate) -> str:
    """As in "the tail of a given unit's occasions"."""
    return f"the tail of {tail_of(fit).title}"


def reading(fit: Estimate) -> str:
    """A sentence on how to read the coefficients."""
    return f"At a high q the coefficients say {tail_of(fit).reading}."


def of_several(fits: Iterable[Estimate]) -> str:
    """`whose`, for fits that are shown together."""
    return "; ".join(dict.fromkeys(map(whose, fits)))


def is_no_forecast(fit: Estimate) -> bool:
    """Whether its predictions could be mistaken for the end of a forecast interval."""
    return fit.tail.is_given_effects and fit.has_effects and fit.q != 0.5


def assumed(fit: Estimate) -> list[tuple[str, str]]:
    """The (outcome, term) of each slope that the model takes to be the same at every q."""
    outcomes = enumerate(fit.panel.outcome_names)
    return [(name, term) for h, name in outcomes for term in fit.tail.assumed_terms(fit.panel, h)]


def marked(text: str, fit: Estimate, outcome: str, term: str) -> str:
    """The label of a coefficient's row, with a mark if its slope is assumed."""
    return f"{text} (assumed)" if (outcome, term) in assumed(fit) else text


def warn_of_new_rules(fit: Estimate) -> None:
    """Before a saved fit is fitted again."""
    if fit.corrections:
        warn(
            "This fit was saved under rules that have since been corrected: see its warnings. The "
            "refits follow today's rules, so they describe the fit that you would get now."
        )
