"""The sizes of a model, which its blocks of parameters are laid out from."""

from typing import Any, NamedTuple

import numpy as np


class Dimensions(NamedTuple):
    """A model's dimensions, and the start of each block, as in `at.scales`. Kernels read it too."""

    k: int  # where outcomes have their own components, the cells of their table
    states: int
    n_random: int
    n_markov: int
    n_membership: int
    outcome_at: np.ndarray  # (outcomes + 1,): where each outcome's coefficients start
    spread_at: np.ndarray  # (outcomes + 1,): and its slopes, within the block of the spread
    n_normal: int
    counts: np.ndarray  # (outcomes,): each one's support points
    apart: bool  # whether each has its own
    n_random_spread: int = 0  # slopes of the log SD of each outcome's normal effects
    serial_at: Any = None  # (outcomes + 1,): where each one's process starts, within that block
    at: Any = None

    @property
    def size(self) -> int:
        return self.at.end

    @property
    def n_outcomes(self) -> int:
        return len(self.outcome_at) - 1

    @property
    def n_serial(self) -> int:
        """The number of parameters of the errors' processes."""
        return int(self.serial_at[-1])

    @property
    def has_em_step(self) -> bool:
        """Whether the M-step is a weighted least squares, as it is in the paper's model."""
        return not self.n_normal and not self.n_serial

    @property
    def table(self) -> tuple[int, ...]:
        """The shape of the table of masses; empty if the outcomes share their components."""
        return tuple(self.counts.tolist()) if self.apart else ()

    def span(self, name: str) -> slice:
        """The block of that name."""
        j = self.at._fields.index(name)
        return slice(self.at[j], self.at[j + 1])

    def simplexes(self) -> list[slice]:
        """The logits of each vector of probabilities that does not depend on covariates.

        A serial correlation or a nugget counts as one, since it too lies between zero and one.
        """
        width, chain = self.states - 1, self.span("chain")
        blocks = [slice(at, at + width) for at in range(chain.start, chain.stop, width or 1)]
        if self.n_membership == 1 and self.k > 1:
            blocks.insert(0, self.span("masses"))
        return blocks + [slice(at, at + 1) for at in range(self.at.serial, self.at.end)]

    def class_positions(self, h: int) -> np.ndarray:
        """Where outcome h's coefficients lie in the vector: (classes, terms), as its design."""
        support_at, end = self.outcome_at[h : h + 2]
        levels_at = support_at + self.counts[h] * self.n_random
        fixed_at = levels_at + self.states * self.n_markov
        component, state = np.divmod(np.arange(self.k * self.states)[:, None], self.states)
        if self.apart:
            component = np.unravel_index(component, self.table)[h]
        support = support_at + component * self.n_random + np.arange(self.n_random)
        levels = levels_at + state * self.n_markov + np.arange(self.n_markov)
        fixed = np.tile(np.arange(fixed_at, end), (len(state), 1))
        return np.hstack([support, levels, fixed])
