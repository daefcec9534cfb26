"""The search that the choices describe, with a step back to a simpler model where it fails.

A model is given up only if it cannot be fitted. Its checks and its estimates play no part.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from mqbayes.automatic import call, nugget, rules
from mqbayes.automatic.rules import Choice
from mqbayes.automatic.study import Study
from mqbayes.estimators.joint import Maxima, Maximiser, Task, maximise_grid
from mqbayes.exceptions import InputError
from mqbayes.findings.account import STEP_BACK
from mqbayes.fit_warnings.collect import FIRST_STAGE, of_data, warnings_of
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.grid import Raced
from mqbayes.panel.columns.frames import Frame
from mqbayes.results.search import Search
from mqbayes.results.tails import Tails
from mqbayes.standard_errors import joint
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.population import Population

# In the order in which they are given up: an argument, its simpler value, and what is lost.
_STEPS_BACK: list[tuple[str, Any, str]] = [
    ("dropout", None, "weights for dropout, so the population's tail describes those still seen"),
    ("random", "1", "random slopes, so units differ in level only"),
    ("k", [1], "a mixture, so the random effects have one component"),
    ("serial", False, "serial correlation, so errors are taken as independent within a unit"),
    ("fill", False, "filling, so absent rows are not predicted"),
    ("mundlak", None, "Mundlak terms, so changes within and differences between units are mixed"),
    ("errors", "sandwich", "the jackknife, so the standard errors may be too small"),
    ("tail", [Occasion.name, Population.name], "the unit's tail"),
]


class Fitted(NamedTuple):
    """A result with the choices that led to it."""

    tails: Tails[Search]
    choices: dict[str, Choice]


def _maximising_once() -> Maximiser:
    """A maximiser that keeps its work, so that a look at a first stage is not paid for twice."""
    known: dict[str, Maxima] = {}
    raced: dict[str, Raced] = {}

    def maximise(task: Task, candidates: Sequence[Candidate]) -> Maxima:
        model = repr((task.panel.spec, task.options, task.panel.outcome_names))
        if (grid := model + repr(candidates)) not in known:
            known[grid] = maximise_grid(task, candidates, raced.setdefault(model, {}))
        return known[grid]

    return maximise


def _search(data: Frame, choices: dict[str, Choice], common: Mapping[str, Any]) -> Fitted:
    arguments = {name: choice.value for name, choice in choices.items()} | dict(common)
    options = {name: arguments.get(name, one.default) for name, one in call.OF_SEARCH.items()}
    model, maximise = call.quiet_model(data, arguments), _maximising_once()
    if choices["k"] == rules.ONE_OR_TWO:
        # The first stage alone decides K, so one tail at one level is enough to see it.
        look = options | {"q": 0.5, "tail": options["tail"][0]}
        if any(one.k == 2 for one in model._search(look, maximise)._selection.chosen.values()):
            choices, options["k"] = choices | {"k": rules.UP_TO_THREE}, rules.UP_TO_THREE.value
    return Fitted(model._search(options, maximise), choices)


def _why_no_errors(search: Search) -> str | None:
    """Why no level has standard errors, if none has. Levels that drift are no failure."""
    for fit in search._selection.selected():
        estimate = fit.estimate
        if estimate.tail.is_of_effects and joint.confounded_with_drift(estimate.first):
            return None
        if not estimate.degenerate and (not estimate.has_sandwich or fit.uncertainty is not None):
            return None
    fits = [fit for fit in search._selection.fits.values() if fit]
    of_fit = [
        text for fit in fits[:1] for text in warnings_of(fit) if text not in of_data(fit.estimate)
    ]
    return of_fit[0].removeprefix(FIRST_STAGE) if of_fit else "No maximum was found."


def _step_back(value: Any, loss: str, cause: str) -> Choice:
    """`cause` is the first message about the full model. Its advice is no longer needed."""
    first_sentence = re.split(r"(?<=[.]) (?=[A-Z])", cause)[0]
    reason = f"The model goes without {loss}. The fuller model failed: {first_sentence}"
    return Choice(value, reason, True, STEP_BACK)


def _simpler(
    study: Study, given: Mapping[str, Choice], chosen: Mapping[str, Choice], cause: str
) -> Iterator[dict[str, Choice]]:
    """Give up each choice alone, then more and more of them together, and last the effects."""
    steps = {
        name: _step_back(value, loss, cause)
        for name, value, loss in _STEPS_BACK
        if name not in given and chosen[name].value not in (value, None)
    }
    if len(chosen["tail"].value) < 3:  # The unit's tail is not among them.
        steps.pop("tail", None)
    if "fill" in steps and "dropout" not in given:  # Weights may take its place, and fail too.
        steps["dropout"] = _step_back(*_STEPS_BACK[0][1:], cause)
    alone = [name for name in steps if chosen[name].value is not None]
    for name in alone:
        yield rules.choose(study, {**given, name: steps[name]})
    for count in range(2, len(steps) + 1):
        yield rules.choose(study, {**given, **dict(islice(steps.items(), count))})
    if "random" not in given and chosen["random"].value:
        no_effects = {"random": _step_back(None, "random effects", cause)}
        plain = {name: steps[name] for name in steps.keys() & {"dropout", "mundlak", "errors"}}
        yield rules.choose(study, {**given, **no_effects})
        yield rules.choose(study, {**given, **plain, **no_effects})


class _Attempts:
    """Searches on one table, which remember how they failed."""

    def __init__(self, data: Frame, common: Mapping[str, Any]) -> None:
        self.data, self.common = data, common
        self.flawed: list[Fitted] = []
        self.errors: list[InputError] = []
        self.cause = ""

    def __call__(self, choices: dict[str, Choice]) -> Fitted | None:
        """The result, if every tail has standard errors."""
        try:
            fitted = _search(self.data, choices, self.common)
            self.cause = next(filter(None, map(_why_no_errors, fitted.tails.values())), "")
        except InputError as error:
            self.errors.append(error)
            self.cause = str(error)
            return None
        if self.cause:
            self.flawed.append(fitted)
        return None if self.cause else fitted


def _has_lost_levels(fitted: Fitted) -> bool:
    fits = [fit for search in fitted.tails.values() for fit in search._selection.selected()]
    return any(joint.confounded_with_drift(fit.estimate.first) for fit in fits)


def fit(
    data: Frame, study: Study, given: Mapping[str, Choice], common: Mapping[str, Any]
) -> Fitted:
    """The first model that gives standard errors for every tail, or else the first that fits.

    `common` has the arguments that are no choices. If nothing fits, the cause lies in what the user
    gave, and so the error is that of the model with the fewest choices of ours.
    """
    chosen, attempt = rules.choose(study, given), _Attempts(data, common)
    if "serial" not in given and chosen["serial"].value:
        arguments = {name: choice.value for name, choice in chosen.items()} | dict(common)
        chosen["serial"] = nugget.choice(study, data, arguments) or chosen["serial"]
    if chosen["serial"] == nugget.NUGGET:
        if (fitted := _Attempts(data, common)(chosen)) and not _has_lost_levels(fitted):
            return fitted
        chosen["serial"] = nugget.LEVELS_DRIFT
    if fitted := attempt(chosen):
        return fitted
    for choices in _simpler(study, given, chosen, attempt.cause):
        if fitted := attempt(choices):
            return fitted
    if attempt.flawed:
        return attempt.flawed[0]
    raise attempt.errors[-1]
