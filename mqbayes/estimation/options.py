"""The options of a fit or a search, checked."""

import math
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

from mqbayes.errors import InputError, choice, positive, probability, whole
from mqbayes.estimation.integration import check_effects
from mqbayes.estimation.objective import Problem
from mqbayes.estimation.penalty import penalty_of
from mqbayes.likelihood.losses import Loss
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.limits import MAX_REPEATS, check_parameters
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.priors import Priors

MAX_ITER = 3000


class Cell(NamedTuple):
    """One point of a search."""

    q: float
    k: int
    states: int

    def __str__(self) -> str:
        return f"q = {self.q:g}, K = {self.k}" + (f", {self.states} states" * (self.states > 1))


@dataclass(frozen=True)
class Options:
    """What all cells of a search have in common."""

    c: float
    loss: str
    starts: int | None = None
    seed: int = 0
    priors: Priors | None = None
    max_iter: int = MAX_ITER

    def __post_init__(self) -> None:
        checked = {
            "c": positive("c", math.inf if self.c == "inf" else self.c),
            "loss": choice("loss", self.loss, ("huber", "quantile")),
            "starts": None if self.starts is None else whole("starts", self.starts, 1, MAX_REPEATS),
            "seed": whole("seed", self.seed, 0),
            "max_iter": whole("max_iter", self.max_iter, 1, 10**7),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def problem(self, panel: Panel, data: TiledPanel, cell: Cell) -> Problem:
        """The maximisation for one cell."""
        layout = data.layout(cell.k, cell.states)
        check_parameters(layout.size, f"The model with {cell}", "Use a smaller K or fewer terms.")
        loss = Loss(cell.q, self.c, self.loss)
        check_effects(layout.n_normal, loss)
        priors = None if self.priors == Priors.flat() else self.priors
        return Problem(loss, layout, penalty_of(priors, panel, layout))


def checked_cell(panel: Panel, q: Any, k: Any, states: Any) -> Cell:
    """Check one choice of q, K and the number of states against the model."""
    q, k = probability("q", q), whole("k", k)
    if k > panel.n_units:
        raise InputError(f"K = {k:,} is above the number of units, {panel.n_units:,}. Lower k.")
    if k > 1 and not panel.n_random:
        raise InputError(f"k = {k} needs time-constant random terms: give random= to the model.")
    if states is None and panel.n_markov:
        raise InputError("A model with markov= needs states=, the number of states.")
    states = 1 if states is None else whole("states", states)
    if states > 1 and not panel.n_markov:
        raise InputError(f"states = {states} needs markov= in the model, such as markov='1'.")
    return Cell(q, k, states)


def checked_cells(panel: Panel, q: Any, k: Any, states: Any) -> list[Cell]:
    """The grid, in ascending order. Each argument is a value or a collection of them."""
    axes = [_values("q", q), _values("k", k), _values("states", states)]
    whole("The number of fits in a search", math.prod(map(len, axes)), 1, MAX_REPEATS)
    return sorted({checked_cell(panel, a, b, c) for a in axes[0] for b in axes[1] for c in axes[2]})


def _values(name: str, values: Any) -> Any:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    values = values if isinstance(values, Sized) else list(values)
    if not len(values):
        raise InputError(f"{name} is empty. Give at least one value.")
    return values
