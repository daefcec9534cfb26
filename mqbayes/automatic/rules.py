"""A rule for each argument. It reads the design, what the user gave, and the earlier choices."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mqbayes.automatic import covariates
from mqbayes.automatic.study import Study
from mqbayes.estimators import by_outcome
from mqbayes.estimators.fitting import checked_tails
from mqbayes.findings.sentences import joined
from mqbayes.maximisation.options import SATTERTHWAITE
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.panel.lags import lagged_outcomes
from mqbayes.panel.memo import remembered
from mqbayes.standard_errors.formulas.degrees import leverages
from mqbayes.tails.next import Next
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.population import Population
from mqbayes.tails.unit import Unit

Settled = Mapping[str, Any]

# The least numbers of units for the unit's tail, the outer levels, a mixture and the sandwich.
_FOR_LEVELS, _FOR_OUTER_Q, _FOR_A_MIXTURE, _FOR_THE_SANDWICH = 10, 25, 300, 100
_LEAVERS, _SHARE_OF_LEAVERS = 10, 0.05  # From so many leavers on, dropout is weighted for.
_MANY_OUTCOMES = 5  # From so many outcomes on, each has a first stage of its own.
_HEAVY = 0.05  # The sandwich fails if one unit has this share of the information on a contrast.
_FOR_THE_JACKKNIFE = 2000  # Beyond so many units or clusters, it takes too much memory.


class Choice(NamedTuple):
    """The value of one argument."""

    value: Any
    reason: str
    is_notable: bool = False  # True if a reader must see the reason beside the findings.
    tag: str = ""  # See `Decision`.


ONE_OR_TWO = Choice([1, 2], "The criterion decides whether the units fall into two classes.")
BY_OUTCOME = Choice(
    by_outcome.METHOD,
    "With so many outcomes, each has a first stage of its own. That gives up latent classes, and "
    "the correlations of the outcomes' random effects. Tests across outcomes stay valid.",
)
UP_TO_THREE = Choice([1, 2, 3], "Two classes fitted better than one, so three were tried too.")


@remembered
def _covariates(study: Study) -> list[covariates.Covariates]:
    return [covariates.Covariates(study.panel, outcome) for outcome in study.panel.outcomes]


def _has_effects(settled: Settled) -> bool:
    return bool(settled.get("random", "1") or settled.get("markov"))


def random(study: Study, settled: Settled) -> Choice:
    """An intercept, and a slope on time where units are seen often enough."""
    if settled.get("markov"):
        return Choice(None, "The Markov chain holds the random effects.")
    if not study.has_enough_with(2, 0.05) and settled.get("effects") != "normal":
        return Choice(None, "Too few units have two rows to tell their levels from their errors.")
    if (trend := covariates.trend(_covariates(study))) is None:
        return Choice("1", "Units differ in level. The formula has no straight trend in time.")
    if not study.has_enough_with(4, 0.25) or study.n_units < _FOR_LEVELS:
        return Choice("1", "Units differ in level. Too few have the four rows that a slope needs.")
    reason = f"Units may differ in level and in trend, and {study.units_with(4):,} have four rows."
    return Choice(f"1 + {trend}", reason)


def effects(study: Study, settled: Settled) -> Choice:
    """Normal, unless the rest of the model rules that out."""
    if not _has_effects(settled):
        return Choice("discrete", "There are no random effects.")
    if settled.get("markov") or isinstance(settled.get("k"), Mapping):
        return Choice("discrete", "A Markov chain, or a k for each outcome, needs these.")
    return Choice("normal", "A few discrete points would distort the tails of units' levels.")


def tail(study: Study, settled: Settled) -> Choice:
    """Each of the three tails that the data can tell apart."""
    if settled.get("method") == "joint":
        return Choice([Occasion.name], "The joint estimator has only this tail.")
    if not _has_effects(settled):
        reason = "Without random effects or repeated rows, there is only the population's tail."
        return Choice([Population.name], reason, True)
    if study.n_units < _FOR_LEVELS:
        reason = f"The unit's tail is left out, because there are only {study.n_units} units."
        return Choice([Occasion.name, Population.name], reason, True)
    reason = "A covariate can move units, their occasions and the population in different ways."
    return Choice([Unit.name, Occasion.name, Population.name], reason)


def q(study: Study, settled: Settled) -> Choice:
    """Five levels, or three in a very small study."""
    if study.n_units < _FOR_OUTER_Q:
        reason = f"With only {study.n_units} units, q = 0.1 and 0.9 would rest on one or two."
        return Choice([0.25, 0.5, 0.75], f"{reason} They are left out.", True)
    return Choice([0.1, 0.25, 0.5, 0.75, 0.9], "These span both tails and the middle.")


def _is_for_many_outcomes(study: Study, settled: Settled) -> bool:
    """Whether each outcome can have a first stage of its own, and there are enough to need it."""
    outcomes, tails = study.panel.outcomes, checked_tails(settled["tail"], None)[0]
    if len(outcomes) < _MANY_OUTCOMES or settled["effects"] != "normal" or Next.name in tails:
        return False
    is_plain = settled.get("k", 1) in (1, [1]) and settled.get("scale", "ml") == "ml"
    return is_plain and not settled.get("membership") and all(o.kind is None for o in outcomes)


def k(study: Study, settled: Settled) -> Choice:
    """One or two normal components. `fitting` adds a third if two win."""
    if settled["effects"] != "normal":
        return Choice(None, "The search uses its default range for discrete effects.")
    if settled.get("method") == by_outcome.METHOD:
        return Choice([1], "Classes would need one first stage for all the outcomes.")
    if study.n_units < _FOR_A_MIXTURE and not settled.get("membership"):
        return Choice([1], f"A mixture of normal effects needs about {_FOR_A_MIXTURE} units.")
    return ONE_OR_TWO


def mundlak(study: Study, settled: Settled) -> Choice:
    """Each covariate that varies enough both within and between units."""
    split, kept = covariates.to_split(_covariates(study))
    rest = ""
    if kept:
        rest = f" There is too little change within or between units to split {joined(kept)}."
    if lags := lagged_outcomes(study.panel):
        rest += f" An earlier value of the outcome, such as {lags[0]}, is not split."
    if split:
        reason = "These vary within and between units, so stable traits could confound them."
        return Choice(split, reason + rest)
    return Choice(None, rest.strip() or "No covariate changes within units, except with time.")


def serial(study: Study, settled: Settled) -> Choice:
    """Wherever it can be estimated: it costs little if the errors are independent."""
    if settled.get("markov") or settled.get("method") == "joint":
        return Choice(False, "It does not combine with a Markov chain or the joint estimator.")
    if study.why_untimed:
        reason = f"{study.why_untimed} Errors are therefore taken as independent within a unit."
        return Choice(False, reason, study.has_enough_with(3, 0.1))
    if not _has_effects(settled) or not study.has_enough_with(3, 0.1):
        return Choice(False, "It needs random effects, and enough units with three rows.")
    if all(outcome.kind is not None for outcome in study.panel.outcomes):
        return Choice(False, "It is not available for scores, counts and censored outcomes.")
    if lagged_outcomes(study.panel):
        return Choice(False, "An earlier value of the outcome already describes how it persists.")
    reason = (
        f"Errors usually persist, and {study.units_with(3):,} units have three rows to show it."
    )
    return Choice(True, reason)


def fill(study: Study, settled: Settled) -> Choice:
    """Wherever the schedule is known, and random effects can predict the absent rows."""
    tails = checked_tails(settled["tail"], settled.get("method"))[0]
    if not {Unit.name, Population.name} & set(tails):
        return Choice(False, "Only the unit's and the population's tails need it.")
    if settled.get("markov") or not _has_effects(settled):
        return Choice(False, "It needs random effects, and no Markov chain.")
    if study.panel.spec.time is None:
        return Choice(False, "It needs a time, to know which rows are absent.")
    if reason := study.schedule.why_unfilled:
        return Choice(False, f"The results describe the rows that were seen. {reason}", True)
    if lagged_outcomes(study.panel):
        return Choice(False, "An absent row's earlier value of the outcome would be unknown.")
    absent = study.schedule.absent
    assert absent is not None
    counts = (
        f"{study.n_leavers:,} of {study.n_units:,} units leave early, and {len(absent.time):,} "
        "planned rows are absent."
    )
    return Choice(True, f"{counts} Any absent value is predicted from its unit's earlier ones.")


def dropout(study: Study, settled: Settled) -> Choice:
    """Weights for the population's tail, where it cannot be filled."""
    count = f"{study.n_leavers:,} of {study.n_units:,} units leave early."
    if Population.name not in checked_tails(settled["tail"], settled.get("method"))[0]:
        return Choice(None, "Only the population's tail needs weights.")
    if settled["fill"]:
        return Choice(None, f"{count} Absent rows are filled in, so no weights are needed.")
    if study.why_untimed or not study.schedule.shares_waves or not study.has_enough_with(2, 0.05):
        return Choice(None, "Weights need waves that the units share, in a known order.")
    if study.n_leavers < max(_LEAVERS, _SHARE_OF_LEAVERS * study.n_units):
        return Choice(None, f"{count} That is too few to need weights.")
    reason = f"{count} For the population's tail, those who stay are weighted to stand for them."
    return Choice(Dropout(tails=[Population.name]), reason)


def errors(study: Study, settled: Settled) -> Choice:
    """The jackknife for a small study, and wherever a few units carry an estimate.

    Only the units that stay count, and under weights for dropout each counts as half.
    """
    name = "clusters" if settled.get("cluster") else "units"
    stayers = (study.n_units - study.n_leavers) / (2 if settled.get("dropout") else 1)
    size, outcomes = min(study.effective_clusters, stayers), range(len(study.panel.outcomes))
    jackknife = "jackknife" if settled.get("method") == "joint" else SATTERTHWAITE
    if size < _FOR_THE_SANDWICH:
        reason = f"The data count for about {size:.0f} {name}, which is too few for the sandwich."
        return Choice(jackknife, reason)
    is_affordable = study.panel.sampling.n_clusters <= _FOR_THE_JACKKNIFE
    if is_affordable and any(leverages(study.panel, h).reach(_HEAVY) for h in outcomes):
        return Choice(jackknife, f"Some estimates rest on too few {name} for the sandwich.")
    return Choice("sandwich", f"There are enough independent {name}.")


RULES: list[Callable[[Study, Settled], Choice]] = [
    random,
    effects,
    tail,
    q,
    k,
    mundlak,
    serial,
    fill,
    dropout,
    errors,
]


def choose(study: Study, fixed: Mapping[str, Choice]) -> dict[str, Choice]:
    """Apply the rule of each argument that is not `fixed`."""
    choices = dict(fixed)
    if "fill" in fixed and not fixed["fill"].value and not fixed["fill"].tag:
        choices.setdefault(
            "dropout", Choice(None, "With fill=False, the units still seen are described.")
        )
    for rule in RULES:
        settled = {name: choice.value for name, choice in choices.items()}
        if rule is k and "method" not in choices and _is_for_many_outcomes(study, settled):
            choices["method"], settled["method"] = BY_OUTCOME, BY_OUTCOME.value
        if rule.__name__ not in choices:
            choices[rule.__name__] = rule(study, settled)
    has_slopes = choices["random"].value not in (None, "1")
    if choices["mundlak"].value and has_slopes and not {"mundlak", "mundlak_form"} & fixed.keys():
        reason = "The units' means predict their levels only, so each term keeps one meaning."
        choices["mundlak_form"] = Choice("intercept", reason)
    return {rule.__name__: choices[rule.__name__] for rule in RULES} | choices
