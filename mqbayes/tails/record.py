"""One of a tail's regressions: its columns, and how its parameters are reported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.cells.losses import Loss
from mqbayes.panel.arrays import Outcome
from mqbayes.panel.basis import Basis
from mqbayes.parameters.view import View

MAIN = "main"  # Every outcome has a regression in this role, and its coefficients are `coef`.


class Key(NamedTuple):
    """With a level of q, this identifies a regression among those on one first stage."""

    tail: str
    h: int
    role: str


def as_asked(loss: Loss) -> Loss:
    """Most regressions are fitted under the loss that was asked for."""
    return loss


@dataclass(frozen=True)
class Record:
    """What is the same at every level of q."""

    key: Key
    start: int  # Its parameters start here in the vector, which begins with the first stage's.
    names: list[str]
    basis: Basis
    reporting: np.ndarray  # named coefficients = reporting @ the basis's coefficients
    overlap: np.ndarray  # its standardised coefficients = overlap @ the formula's
    columns: tuple[int, ...] = ()  # A tail that offers more columns than it keeps, keeps these.
    is_shift: bool = False  # True if these coefficients are added to the first stage's.
    added: tuple[np.ndarray, ...] = ()  # The parameters at these positions are added to them.
    loss_for: Callable[[Loss], Loss] = as_asked  # This gives its loss from the one asked for.
    is_apart: bool = False  # True if it does not use the first stage, although its tail does.

    @classmethod
    def of_formula(cls, key: Key, start: int, outcome: Outcome) -> "Record":
        """A regression on the columns of an outcome's formula."""
        design, same = outcome.design, np.eye(outcome.x.shape[1])
        return cls(key, start, design.terms, outcome.basis, design.reporting, same)

    @property
    def places(self) -> np.ndarray:
        """The positions of its coefficients in the vector, and then that of its log scale."""
        return self.start + np.arange(len(self.names) + 1)

    def block(self, name: str) -> str:
        """The name under which it reports "coef", "scale" or "term"."""
        return name if self.key.role == MAIN else f"{self.key.role}_{name}"

    def coefficients(self, view: View) -> np.ndarray:
        """The coefficients of the basis's columns in the user's units, or their shifts."""
        standardised = view.at(self.places[:-1])
        for positions in self.added:
            standardised = standardised + view.at(positions)
        if self.is_shift:
            return self.basis.scale * self.basis.transform @ standardised
        return self.basis.coefficients(standardised)
