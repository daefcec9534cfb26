"""What a tail declares. Solving, errors, tests and saving are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.estimation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.panel.basis import Basis
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.regression import Regression
from mqbayes.variance.probes import Point


class Terms(NamedTuple):
    """How one regression's parameters are reported."""

    h: int
    names: list[str]
    basis: Basis
    reporting: np.ndarray  # from the basis's coefficients to those named
    overlap: np.ndarray  # from the formula's standardised coefficients to this regression's
    prefix: str = ""  # of the quantities `coef` and `scale`


class Tail(ABC):
    """An M-quantile regression of some atoms on some columns, for each outcome."""

    name: str
    title: str  # whose tail it is
    reading: str  # and what its coefficients say, at a high q
    is_given_effects = False  # if so, its parameters are shifts of the first stage's coefficients
    is_of_values = False  # if so, its atoms are the outcomes, and only intervals need the pass

    def __init__(self, panel: Panel, problem: Problem, theta: np.ndarray) -> None:
        self.terms = [
            Terms(h, o.design.terms, o.basis, o.design.reporting, np.eye(o.x.shape[1]))
            for h, o in enumerate(panel.outcomes)
        ]
        self.uses_pass = [not self.is_of_values or o.kind is not None for o in panel.outcomes]

    @property
    def size(self) -> int:
        """The number of its parameters: each regression's coefficients, and then its log scale."""
        return sum(len(terms.names) + 1 for terms in self.terms)

    @property
    def uses_first_stage(self) -> bool:
        return any(self.uses_pass)

    def point(self, point: Point) -> Point:
        """With whatever else its scores depend on, for the probes to nudge."""
        return point

    @abstractmethod
    def atoms(self, first: FirstStage, h: int) -> Atoms:
        """The posterior of the quantity whose tail this is, in each cell of outcome h."""

    def regression(
        self, first: FirstStage, h: int, atoms: Atoms, x: np.ndarray, cells: np.ndarray
    ) -> Regression:
        """Of the atoms on the columns x, in some of outcome h's cells."""
        return Regression(
            atoms=atoms,
            x=x,
            cells=cells,
            unit=first.rows[h].unit[cells],
            wave=first.rows[h].wave[cells],
            over_nodes=self.uses_pass[h] and first.is_continuous(h),
            h=h,
            tilt=first.tilt(h) if self.uses_pass[h] else None,
        )

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        """One at a time, for each of `terms`. By default the columns are the formula's."""
        for h, rows in enumerate(first.rows):
            yield self.regression(first, h, self.atoms(first, h), rows.x, np.arange(len(rows.x)))


def regressions_of(tail: Tail, is_robust: bool, first: FirstStage) -> list[Regression]:
    """With the kind of scale that is asked for."""
    return [replace(regression, is_robust=is_robust) for regression in tail.regressions(first)]
