"""The parameter vector taken apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.parameters.process import ErrorProcess


@dataclass(frozen=True)
class Parts:
    """Each block fills some of these fields. Probabilities are held as logits of any origin."""

    support: np.ndarray  # (components, outcomes, random terms)
    levels: np.ndarray  # (states, outcomes, Markov terms)
    fixed: tuple[np.ndarray, ...]  # for each outcome, (fixed terms,)
    log_scale: np.ndarray  # (outcomes,)
    masses: np.ndarray  # (components, membership terms)
    initial: np.ndarray  # (states,)
    transitions: np.ndarray  # (from, to)
    spread: tuple[np.ndarray, ...]  # for each outcome, the slopes of its log scale
    root: np.ndarray  # lower triangular; root @ root.T is the covariance of the normal effects
    random_spread: np.ndarray  # (outcomes, terms): the slopes of their log SD
    serial: tuple[np.ndarray, ...]  # for each outcome, the logits of any rho and nu
    # Where each outcome has components of its own, their numbers. A component above is then a cell
    # of their table, in C order, and repeats the support points of its row and its column.
    counts: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes along which classes have labels: of the components, and last of the states."""
        return *(self.counts or (len(self.support),)), len(self.levels)

    def is_states(self, axis: int) -> bool:
        return axis == len(self.shape) - 1

    def outcomes_of(self, axis: int) -> slice:
        """The outcomes whose coefficients change along an axis."""
        return slice(axis, axis + 1) if self.counts and not self.is_states(axis) else slice(None)

    def members(self, axis: int) -> np.ndarray:
        """For each label on an axis of the components, the components that have it."""
        numbers = np.arange(len(self.support)).reshape(self.shape[:-1])
        return np.moveaxis(numbers, axis, 0).reshape(self.shape[axis], -1)

    def points(self, axis: int) -> np.ndarray:
        """The coefficients of each label on an axis, (labels, its outcomes, terms)."""
        if self.is_states(axis):
            return self.levels
        return self.support[self.members(axis)[:, 0], self.outcomes_of(axis)]

    def set_points(self, axis: int, points: np.ndarray) -> None:
        """Overwrite them."""
        if self.is_states(axis):
            self.levels[:] = points
        else:
            self.support[self.members(axis), self.outcomes_of(axis)] = points[:, None]

    def reordered(self, axis: int, order: Sequence[int] | np.ndarray) -> "Parts":
        """A copy with the labels on an axis reordered, dropped or repeated."""
        if self.is_states(axis):
            initial, transitions = self.initial[order], self.transitions[order][:, order]
            levels = self.levels[order]
            return replace(self, levels=levels, initial=initial, transitions=transitions)
        kept = np.arange(len(self.support)).reshape(self.shape[:-1]).take(order, axis)
        counts, rows = kept.shape if self.counts else (), kept.ravel()
        return replace(self, support=self.support[rows], masses=self.masses[rows], counts=counts)

    def log_scales(self, h: int, outcome: Outcome) -> np.ndarray:
        """The log scale in each cell of outcome h."""
        if outcome.spread is None:
            return np.full(len(outcome.y), self.log_scale[h])
        return self.log_scale[h] + outcome.spread.standardised @ self.spread[h]

    def process(self, h: int) -> ErrorProcess:
        """The process of outcome h's errors."""
        return ErrorProcess(*special.log_expit(self.serial[h]))

    def widening(self, panel: Panel) -> np.ndarray:
        """The factor exp(v'lambda) on each unit's normal effects, (units, outcomes)."""
        return np.exp(panel.random_spread.standardised[:, 1:] @ self.random_spread.T)

    @cached_property
    def tables(self) -> list[np.ndarray]:
        """`by_class` for every outcome, of parts that will not change."""
        return [self.by_class(h) for h in range(len(self.fixed))]

    def by_class(self, h: int) -> np.ndarray:
        """Outcome h's coefficients for each (component, state), in its design's column order."""
        k, states = len(self.support), len(self.levels)
        support = np.repeat(self.support[:, h], states, axis=0)
        levels = np.tile(self.levels[:, h], (k, 1))
        fixed = np.tile(self.fixed[h], (k * states, 1))
        return np.hstack([support, levels, fixed])
