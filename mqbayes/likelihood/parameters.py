"""The parameter vector: unconstrained, and in the standardised coordinates of the panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Parts:
    """The parameter vector taken apart. Probabilities are held as logits of any origin."""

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

    def vector(self) -> np.ndarray:
        """Put the vector together again; the first category is the origin of each logit."""
        locations = [
            piece.ravel()
            for h, fixed in enumerate(self.fixed)
            for piece in (self.support[:, h], self.levels[:, h], fixed)
        ]
        return np.concatenate(
            [
                *locations,
                self.log_scale,
                (self.masses[1:] - self.masses[0]).ravel(),
                self.initial[1:] - self.initial[0],
                (self.transitions[:, 1:] - self.transitions[:, :1]).ravel(),
            ]
        )


class Layout(NamedTuple):
    """Where each parameter lies in the vector.

    For each outcome come its support points, its states' levels and its fixed coefficients;
    then the log scales, and the logits of masses, initial states and transitions.
    """

    k: int
    states: int
    n_random: int
    n_markov: int
    n_membership: int
    outcome_at: np.ndarray  # (outcomes + 1,)
    scale_at: int
    mass_at: int
    initial_at: int
    transition_at: int
    size: int

    @classmethod
    def of(
        cls,
        k: int,
        states: int,
        n_random: int,
        n_markov: int,
        n_membership: int,
        n_fixed: Sequence[int],
    ) -> "Layout":
        """Lay out a model of the given dimensions."""
        outcome_at = np.cumsum([0, *(k * n_random + states * n_markov + n for n in n_fixed)])
        scale_at = int(outcome_at[-1])
        mass_at = scale_at + len(n_fixed)
        initial_at = mass_at + (k - 1) * n_membership
        transition_at = initial_at + states - 1
        size = transition_at + states * (states - 1)
        widths = (k, states, n_random, n_markov, n_membership)
        return cls(*widths, outcome_at, scale_at, mass_at, initial_at, transition_at, size)

    @property
    def n_outcomes(self) -> int:
        return len(self.outcome_at) - 1

    def simplexes(self) -> list[slice]:
        """The logits of each vector of probabilities that does not depend on covariates."""
        width = self.states - 1
        blocks = [slice(at, at + width) for at in range(self.initial_at, self.size, width or 1)]
        if self.n_membership == 1 and self.k > 1:
            blocks.insert(0, slice(self.mass_at, self.initial_at))
        return blocks

    def parts(self, theta: np.ndarray) -> Parts:
        """Take a vector apart."""
        blocks = [theta[a:b] for a, b in zip(self.outcome_at, self.outcome_at[1:], strict=False)]
        first = self.k * self.n_random
        second = first + self.states * self.n_markov
        masses = np.zeros((self.k, self.n_membership))
        masses[1:].flat[:] = theta[self.mass_at : self.initial_at]
        chain = np.zeros((self.states + 1, self.states))
        chain[:, 1:].flat[:] = theta[self.initial_at :]
        return Parts(
            np.stack([b[:first].reshape(self.k, -1) for b in blocks], axis=1),
            np.stack([b[first:second].reshape(self.states, -1) for b in blocks], axis=1),
            tuple(b[second:] for b in blocks),
            theta[self.scale_at : self.mass_at],
            masses,
            chain[0],
            chain[1:],
        )

    def class_positions(self, h: int) -> np.ndarray:
        """Positions in the vector of the entries of `Parts.by_class(h)`."""
        return self.parts(np.arange(self.size, dtype=float)).by_class(h).astype(int)


def softmax(logits: np.ndarray) -> np.ndarray:
    """Probabilities along the last axis."""
    odds = np.exp(np.maximum(logits - logits.max(axis=-1, keepdims=True), -700))  # never quite zero
    return odds / odds.sum(axis=-1, keepdims=True)


def simplex(logits: np.ndarray) -> np.ndarray:
    """Probabilities from the logits of all categories but the first."""
    return softmax(np.concatenate([[0.0], logits]))


def draw_categories(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One category for each row of probabilities."""
    below = probabilities.cumsum(axis=1)[:, :-1]
    return (rng.random((len(probabilities), 1)) > below).sum(axis=1)
