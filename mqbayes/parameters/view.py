"""One parameter vector, with the intermediate results that several quantities share."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.probabilities import softmax

Array: TypeAlias = Any  # of NumPy or of PyTensor


class View:
    """Computes through `xp`, so that the PyMC graph can run the same formulas on tensors."""

    xp: Any = np
    softmax = staticmethod(softmax)

    def __init__(self, panel: Panel, layout: Dimensions, positions: Parts, theta: Array) -> None:
        self.panel, self.layout, self.positions = panel, layout, positions
        self._padded = self.xp.concatenate([theta, np.zeros(1)])

    def at(self, positions: np.ndarray) -> Array:
        """The values at a field of `positions`."""
        return self._padded[positions]

    @cached_property
    def tables(self) -> list[Array]:
        """For each outcome, the classes' coefficients in the user's units."""
        pairs = zip(self.panel.outcomes, self.positions.tables, strict=True)
        return [o.basis.coefficients(self.at(at)) for o, at in pairs]

    @cached_property
    def varying(self) -> Array:
        """The random and Markov coefficients, (classes, outcomes, terms)."""
        end = self.layout.n_random + self.layout.n_markov
        return self.xp.stack([table[:, :end] for table in self.tables], axis=1)

    @cached_property
    def unit_masses(self) -> Array:
        """Masses: (units, components) where they depend on covariates, else (components,)."""
        logits = self.at(self.positions.masses)
        if self.layout.n_membership == 1:
            return self.softmax(logits[:, 0])
        return self.softmax(self.panel.membership.standardised @ logits.T)

    @cached_property
    def masses(self) -> Array:
        """The components' masses, averaged over units."""
        if self.layout.n_membership == 1:
            return self.unit_masses
        return self.panel.weights @ self.unit_masses / self.panel.n_units

    @cached_property
    def widening(self) -> Array:
        """The factor on each unit's normal effects, (units, outcomes)."""
        terms = self.panel.random_spread.standardised[:, 1:]
        return self.xp.exp(self.xp.dot(terms, self.at(self.positions.random_spread).T))

    @cached_property
    def initial(self) -> Array:
        return self.softmax(self.at(self.positions.initial))

    @cached_property
    def transitions(self) -> Array:
        return self.softmax(self.at(self.positions.transitions))

    @cached_property
    def occupancy(self) -> Array:
        """The share of time spent in each state, over the panel's waves."""
        shares = [self.initial]
        for _ in self.panel.waves[1:] if self.layout.states > 1 else ():
            shares.append(shares[-1] @ self.transitions)
        return self.xp.stack(shares).mean(axis=0)

    @cached_property
    def shares(self) -> Array:
        """The share of each class."""
        return self.xp.outer(self.masses, self.occupancy).ravel()

    def mean(self, by_class: Array) -> Array:
        """Over the rows. Working with differences keeps what does not vary exactly constant."""
        return by_class[0] + self.shares @ (by_class - by_class[0])
