"""The parameter vector taken apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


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
