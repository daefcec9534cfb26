"""The options of a fit or a search, checked."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from mqbayes.exceptions import InputError, choice, positive, probability, unknown, whole
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.limits import MAX_PARAMETERS, MAX_REPEATS, check_parameters
from mqbayes.maximisation.objective import Problem
from mqbayes.maximisation.optimisers.integration import check_effects
from mqbayes.maximisation.penalty import (
    held_finite,
    penalty_of,
    with_independent_outcomes,
    with_log_variances,
)
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.priors import Priors, check_for_optimiser

MAX_ITER = 3000
SATTERTHWAITE = "satterthwaite"


class Candidate(NamedTuple):
    """One of the models that a search compares."""

    q: float
    k: Any  # a whole number, or a tuple with one for each outcome
    states: int

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of labels on each axis, as in `Parts.shape`."""
        return *(self.k if isinstance(self.k, tuple) else (self.k,)), self.states

    @property
    def k_text(self) -> str:
        return " x ".join(map(str, self.sizes[:-1]))

    def resized(self, axis: int, change: int) -> "Candidate":
        """The candidate with more or fewer labels on one axis."""
        *k, states = (n + change if j == axis else n for j, n in enumerate(self.sizes))
        return Candidate(self.q, tuple(k) if isinstance(self.k, tuple) else k[0], states)

    def __str__(self) -> str:
        text = f"q = {self.q:g}, K = {self.k_text}"
        return f"{text}, {self.states} states" if self.states > 1 else text


@dataclass(frozen=True)
class Options:
    """What all candidates of a search have in common."""

    c: float
    loss: str
    starts: int | None = None
    seed: int = 0
    priors: Priors | None = None
    max_iter: int = MAX_ITER
    scale: str = "ml"
    errors: str = "sandwich"
    first_c: float | None = None  # the constant of a first stage, where that is not c
    penalises_variances: bool = False  # see `with_log_variances`
    by_outcome: bool = False  # True if each outcome has a first stage of its own.

    def __post_init__(self) -> None:
        checked = {
            "c": positive("c", math.inf if self.c == "inf" else self.c),
            "loss": choice("loss", self.loss, ("huber", "quantile")),
            "starts": None if self.starts is None else whole("starts", self.starts, 1, MAX_REPEATS),
            "seed": whole("seed", self.seed, 0),
            "max_iter": whole("max_iter", self.max_iter, 1, 10**7),
            "scale": choice("scale", self.scale, ("ml", "mad")),
            "errors": choice("errors", self.errors, ("sandwich", "jackknife", SATTERTHWAITE)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.priors is not None:
            check_for_optimiser(self.priors)

    @property
    def is_jackknife(self) -> bool:
        """Whether the errors are from the one-step jackknife, in either of its forms."""
        return self.errors != "sandwich"

    def problem(self, panel: Panel, data: TiledPanel, candidate: Candidate) -> Problem:
        """The maximisation for one candidate."""
        layout = data.layout(candidate.k, candidate.states)
        fewer = [
            way for way, n in (("a smaller K", layout.k), ("fewer states", layout.states)) if n > 1
        ]
        advice = f"Use {' or '.join([*fewer, 'fewer terms'])}."
        check_parameters(layout.size, f"The model with {candidate}", advice)
        loss = Loss(candidate.q, self.first_c or self.c, self.loss)
        check_effects(data, loss)
        priors = None if self.priors == Priors.flat() else self.priors
        penalty = held_finite(penalty_of(priors, panel, layout), panel, layout)
        if self.penalises_variances:
            penalty = with_log_variances(penalty, panel, layout)
        if self.by_outcome:
            penalty = with_independent_outcomes(penalty, layout)
        return Problem(loss, layout, penalty)


def _by_outcome(panel: Panel, k: Mapping[str, Any]) -> list[Any]:
    """The entries of a `k` for each outcome, in the outcomes' order."""
    names, spec = panel.outcome_names, panel.spec
    for name in k.keys() - names:
        raise unknown("outcome in k", name, names)
    if len(k) < max(len(names), 2):
        raise InputError("A k for each outcome needs two outcomes or more, and must name them all.")
    for option, used in (
        ("markov=", panel.n_markov),
        ("effects='normal'", panel.n_normal),
        ("membership=", spec.membership),
    ):
        if used:
            raise InputError(f"A k for each outcome does not combine with {option}. Give one k.")
    return [k[name] for name in names]


def checked_candidate(panel: Panel, q: Any, k: Any, states: Any) -> Candidate:
    """Check one choice of q, K and the number of states against the model."""
    # Through text, so that 0.1 + 0.2 and a float32 both give the level that was meant.
    q = probability("q", float(f"{probability('q', q):.{6 if isinstance(q, np.float32) else 13}g}"))
    if isinstance(k, Mapping):
        k = tuple(whole("k", n) for n in _by_outcome(panel, k))
    else:
        k = whole("k", k)
    if (count := math.prod(Candidate(q, k, 1).sizes)) > panel.n_units:
        raise InputError(f"K = {count:,} is above the number of units, {panel.n_units:,}. Lower k.")
    if count > 1 and not panel.n_random:
        raise InputError(f"k = {k} needs time-constant random terms: give random= to the model.")
    if states is None and panel.n_markov:
        raise InputError("A model with markov= needs states=, the number of states.")
    states = 1 if states is None else whole("states", states, 1, MAX_PARAMETERS)
    if states > 1 and not panel.n_markov:
        raise InputError(f"states = {states} needs markov= in the model, such as markov='1'.")
    return Candidate(q, k, states)


def checked_candidates(panel: Panel, q: Any, k: Any, states: Any) -> list[Candidate]:
    """The grid, in ascending order. Each argument is a value or a collection of them."""
    apart = isinstance(k, Mapping)
    sizes = [_values("k", given) for given in (_by_outcome(panel, k) if apart else [k])]
    axes = [_values("q", q), _values("states", states), *sizes]
    if (count := math.prod(map(len, axes))) > MAX_REPEATS:
        raise InputError(
            f"The search has {count:,} fits; the limit is {MAX_REPEATS:,}. Give fewer values."
        )
    candidates = set()
    for level, n_states, *size in product(*(axis[::-1] for axis in axes)):  # the largest first
        counts = dict(zip(panel.outcome_names, size, strict=True)) if apart else size[0]
        candidates.add(checked_candidate(panel, level, counts, n_states))
    return sorted(candidates)


def _values(name: str, values: Any) -> Any:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    values = list(islice(values, MAX_REPEATS + 1))
    if len(values) > MAX_REPEATS:
        raise InputError(
            f"{name} has a number of values above the limit of {MAX_REPEATS:,}. Give fewer."
        )
    if not len(values):
        raise InputError(f"{name} is empty. Give at least one value.")
    return values
