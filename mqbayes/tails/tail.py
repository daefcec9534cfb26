"""What a tail declares. Solving, errors, tests and saving are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.panel.basis import Basis
from mqbayes.parameters.layout import Layout
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.regression import Regression, as_asked

ALLOWED_FOR = "This tail does not assume otherwise, and its errors allow for it."


class Terms(NamedTuple):
    """How one regression's parameters are reported."""

    h: int
    names: list[str]
    basis: Basis
    reporting: np.ndarray  # from the basis's coefficients to those named
    overlap: np.ndarray  # from the formula's standardised coefficients to this regression's
    prefix: str = ""  # of the quantities `coef` and `scale`
    is_shift: bool = False  # of the first stage's coefficients
    added: tuple[np.ndarray, ...] = ()  # positions of parameters that are added to its coefficients
    loss_for: Callable[[Loss], Loss] = as_asked  # as in `Regression`
    is_apart: bool = False  # if so, it does not use the first stage, although its tail does


class Tail(ABC):
    """An M-quantile regression of some atoms on some columns, for each outcome."""

    name: str
    title: str  # whose tail it is
    reading: str  # and what its coefficients say, at a high q
    question: str  # the heading of its findings
    among: str  # where its "low", "middle" or "high" {side} is, for some {units}
    is_given_effects = False  # if so, its parameters are shifts of the first stage's coefficients
    is_of_values = False  # if so, its atoms are the outcomes, and only intervals need the pass
    is_of_effects = False  # if so, its atoms are made of the random effects, and are never observed
    uses_history = False  # if so, its columns include a summary of the unit's earlier rows
    consequences: Mapping[str, str] = {}  # by check: what a failure does to this tail

    @classmethod
    def place(cls, side: str, units: str) -> str:
        """As in "among pupils with low lasting levels"."""
        return cls.among.format(side=side, units=units)

    @classmethod
    def why_undefined(cls, panel: Panel, n_classes: int) -> str | None:
        """Why a model with so many latent classes has no such tail, if it has none."""
        return None

    @classmethod
    def has_density(cls, panel: Panel) -> bool:
        """Whether its atoms stand for a density, which a sandwich under the quantile loss needs."""
        return cls.is_of_values or panel.n_normal > 0

    def __init__(self, panel: Panel, problem: Problem, theta: np.ndarray, c: float) -> None:
        """From the first stage and its parameters, and Huber's constant in the second stage."""
        self.terms = [
            Terms(
                h,
                o.design.terms,
                o.basis,
                o.design.reporting,
                np.eye(o.x.shape[1]),
                "",
                self.is_given_effects,
            )
            for h, o in enumerate(panel.outcomes)
        ]
        self.uses_pass = [not self.is_of_values or o.kind is not None for o in panel.outcomes]

    @property
    def size(self) -> int:
        """The number of its parameters: each regression's coefficients, and then its log scale."""
        return sum(len(terms.names) + 1 for terms in self.terms)

    @property
    def places(self) -> list[np.ndarray]:
        """Where each regression's parameters lie among them."""
        ends = np.cumsum([len(terms.names) + 1 for terms in self.terms])
        return np.split(np.arange(self.size), ends[:-1])

    @property
    def uses_first_stage(self) -> bool:
        return any(self.uses_pass)

    def has_error_shapes(self, first: FirstStage) -> bool:
        """False if the shape of some errors that it needs was sought, and not found."""
        tilts = [first.tilt(h) for h, is_used in enumerate(self.uses_pass) if is_used]
        return all(tilt is None or tilt.information is not None for tilt in tilts)

    def warnings(self, layout: Layout, loss: Loss) -> list[str]:
        """What a user of this tail should know about such a model."""
        return []

    @classmethod
    def assumed_terms(cls, panel: Panel, h: int) -> list[str]:
        """The terms of outcome h whose slope the model takes to be the same at every q."""
        return []

    def arguments(self, arguments: Arguments) -> Arguments:
        """With whatever else its scores depend on, for the probes to nudge."""
        return arguments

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
