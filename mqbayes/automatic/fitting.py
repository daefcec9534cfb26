"""The search that the choices describe, with a step back to a simpler model where it fails.

A model is given up only if it cannot be fitted. Its checks and its estimates play no part.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from mqbayes.automatic import call, rules
from mqbayes.automatic.rules import Choice
from mqbayes.automatic.study import Study
from mqbayes.estimators.joint import Maxima, Maximiser, Task, maximise_grid
from mqbayes.exceptions import FitWarning, InputError
from mqbayes.maximisation.options import Candidate
from mqbayes.model import Model
from mqbayes.panel.columns.frames import Frame
from mqbayes.results.search import Search
from mqbayes.results.tails import Tails
from mqbayes.standard_errors import joint
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.population import Population

# In the order in which they are given up: an argument, its simpler value, and what is lost.
_STEPS_BACK: list[tuple[str, Any, str]] = [
    ("dropout", None, "weights for dropout, so the population's tail describes those who stay"),
    ("random", "1", "random slopes, so units differ in level only"),
    ("k", [1], "a mixture, so the random effects have one component"),
    ("serial", False, "serial correlation, so errors are taken as independent within a unit"),
    ("mundlak", None, "Mundlak terms, so changes within and differences between units are mixed"),
    ("errors", "sandwich", "the jackknife, so the standard errors may be too small"),
    ("tail", [Occasion.name, Population.name], "the unit's tail, so it is left out"),
]
_NO_EFFECTS = Choice(None, "The data could not support random effects.", True)


class Fitted(NamedTuple):
    """A result with the choices that led to it."""

    tails: Tails[Search]
    choices: dict[str, Choice]


def quiet_model(data: Frame, arguments: Mapping[str, Any]) -> Model:
    """From those of the arguments that `Model` takes. Only the final result issues warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return Model(data=data, **{n: v for n, v in arguments.items() if n in call.OF_MODEL})


def _maximising_once() -> Maximiser:
    """A maximiser that keeps its maxima, so that a look at a first stage is not paid for twice."""
    known: dict[str, Maxima] = {}

    def maximise(task: Task, candidates: Sequence[Candidate]) -> Maxima:
        problem = repr((task.panel.spec, task.options, candidates))
        if problem not in known:
            known[problem] = maximise_grid(task, candidates)
        return known[problem]

    return maximise


def _search(data: Frame, choices: dict[str, Choice], common: Mapping[str, Any]) -> Fitted:
    arguments = {name: choice.value for name, choice in choices.items()} | dict(common)
    options = {name: arguments.get(name, one.default) for name, one in call.OF_SEARCH.items()}
    model, maximise = quiet_model(data, arguments), _maximising_once()
    if choices["k"] == rules.ONE_OR_TWO:
        # The first stage alone decides K, so one tail at one level is enough to see it.
        look = options | {"q": 0.5, "tail": options["tail"][0]}
        if any(one.k == 2 for one in model._search(look, maximise)._selection.chosen.values()):
            choices, options["k"] = choices | {"k": rules.UP_TO_THREE}, rules.UP_TO_THREE.value
    return Fitted(model._search(options, maximise), choices)


def _has_errors(search: Search) -> bool:
    """At some level. Levels that cannot be told from drift are an answer, and no failure."""
    for fit in search._selection.selected():
        estimate = fit.estimate
        if estimate.tail.is_of_effects and joint.confounded_with_drift(estimate.first):
            return True
        if not estimate.degenerate and (not estimate.has_sandwich or fit.uncertainty is not None):
            return True
    return False


def _simpler(
    study: Study, given: Mapping[str, Choice], chosen: Mapping[str, Choice]
) -> Iterator[dict[str, Choice]]:
    """Give up each choice alone, then more and more of them together, and last the effects."""
    steps = {
        name: Choice(value, f"The data could not support {loss}.", True)
        for name, value, loss in _STEPS_BACK
        if name not in given and chosen[name].value not in (value, None)
    }
    if len(chosen["tail"].value) < 3:  # the unit's tail is not among them
        steps.pop("tail", None)
    for name, step in steps.items():
        yield rules.choose(study, {**given, name: step})
    for count in range(2, len(steps) + 1):
        yield rules.choose(study, {**given, **dict(islice(steps.items(), count))})
    if "random" not in given and chosen["random"].value:
        plain = {name: steps[name] for name in steps.keys() & {"dropout", "mundlak", "errors"}}
        yield rules.choose(study, {**given, "random": _NO_EFFECTS})
        yield rules.choose(study, {**given, **plain, "random": _NO_EFFECTS})


def fit(
    data: Frame, study: Study, given: Mapping[str, Choice], common: Mapping[str, Any]
) -> Fitted:
    """The first model that gives standard errors for every tail, or else the first that fits.

    `common` has the arguments that are no choices. If nothing fits, the cause lies in what the user
    gave, and so the error is that of the model with the fewest choices of ours.
    """
    chosen = rules.choose(study, given)
    flawed: list[Fitted] = []
    for choices in chain([chosen], _simpler(study, given, chosen)):
        try:
            fitted = _search(data, choices, common)
            if all(map(_has_errors, fitted.tails.values())):
                return fitted
            flawed.append(fitted)
        except InputError as error:
            failure = error
    if flawed:
        return flawed[0]
    raise failure
