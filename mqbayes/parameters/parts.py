"""The parameter vector taken apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mqbayes.panel.arrays import Outcome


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

    def with_components(self, order: Sequence[int] | np.ndarray) -> "Parts":
        """Reorder, drop or repeat components."""
        return replace(self, support=self.support[order], masses=self.masses[order])

    def with_states(self, order: Sequence[int] | np.ndarray) -> "Parts":
        """Reorder, drop or repeat states."""
        return replace(
            self,
            levels=self.levels[order],
            initial=self.initial[order],
            transitions=self.transitions[order][:, order],
        )

    def log_scales(self, h: int, outcome: Outcome) -> np.ndarray:
        """The log scale in each cell of outcome h."""
        if outcome.spread is None:
            return np.full(len(outcome.y), self.log_scale[h])
        return self.log_scale[h] + outcome.spread.standardised @ self.spread[h]

    @cached_property
    def tables(self) -> list[np.ndarray]:
        """`by_class` for every outcome, of parts that will not change."""
        return [self.by_class(h) for h in range(len(self.fixed))]

    def by_class(self, h: int) -> np.ndarray:
        """Outcome h's coefficients for each (component, state), in its design's column order."""
        k, states = len(self.support), len(self.levels)
        return np.hstack(
            [
                np.repeat(self.support[:, h], states, axis=0),
                np.tile(self.levels[:, h], (k, 1)),
                np.tile(self.fixed[h], (k * states, 1)),
            ]
        )
