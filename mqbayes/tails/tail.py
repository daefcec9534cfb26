"""What a tail declares. Solving, errors, tests and saving are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.view import View
from mqbayes.tails.filling.filling import Filling
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.record import MAIN, Key, Record
from mqbayes.tails.regression import Regression

ALLOWED_FOR = "This tail does not assume otherwise, and its errors allow for it."
Learned = dict[str, Any]  # It holds plain values and arrays, so that a file can hold it.


class Tail(ABC):
    """An M-quantile regression of some atoms on some columns, for each outcome."""

    name: str
    title: str  # This says whose tail it is.
    reading: str  # This says what its coefficients mean at a high q.
    question: str  # This is the heading of its findings.
    among: str  # This says where its "low", "typical" or "high" {side} is, for some {units}.
    is_given_effects = False  # True if its parameters are shifts of the first stage's coefficients.
    is_of_values = False  # True if its atoms are the outcomes, so that only intervals need a pass.
    is_of_effects = False  # True if its atoms are made of the random effects, which are unobserved.
    uses_history = False  # True if its columns include a summary of the unit's earlier rows.
    consequences: Mapping[str, str] = {}  # For each check, this says what a failure costs.

    @classmethod
    def place(cls, side: str, units: str) -> str:
        """As in "among pupils with low lasting levels"."""
        return cls.among.format(side=side, units=units)

    @classmethod
    def why_undefined(cls, panel: Panel, n_classes: int) -> str | None:
        """Why a model with so many latent classes has no such tail, if it has none."""
        return None

    @classmethod
    def is_filled(cls, panel: Panel) -> bool:
        """Whether `fill=True` puts absent rows into this tail."""
        return False

    @classmethod
    def has_density(cls, panel: Panel) -> bool:
        """Whether its atoms stand for a density, which a sandwich under the quantile loss needs."""
        return cls.is_of_values or panel.n_normal > 0

    def __init__(
        self, panel: Panel, problem: Problem, theta: np.ndarray, c: float, learned: Learned | None
    ) -> None:
        """From the first stage, Huber's constant in the second, and any earlier `learned()`."""
        self.panel, self.problem, self.c = panel, problem, c
        self.uses_pass = [not self.is_of_values or o.kind is not None for o in panel.outcomes]
        self.filling: Filling | None = None
        self.records: dict[tuple[int, str], Record] = {}  # The key is the outcome and the role.
        self._set_records(theta, learned)

    def _set_records(self, theta: np.ndarray, learned: Learned | None) -> None:
        """By default, each outcome has one regression."""
        for h in range(len(self.panel.outcomes)):
            self._add(h, MAIN, is_shift=self.is_given_effects)

    def _add(self, h: int, role: str, **changes: Any) -> None:
        """Add a regression on outcome h's formula, or with some fields of that changed."""
        key, start = Key(self.name, h, role), self.problem.layout.size + self.size
        record = Record.of_formula(key, start, self.panel.outcomes[h])
        self.records[h, role] = replace(record, **changes)

    def learned(self) -> Learned:
        """What it took from the data, beyond the panel's own columns and their standardisation."""
        return {}

    @property
    def size(self) -> int:
        """The number of its parameters."""
        return sum(len(record.places) for record in self.records.values())

    def through_masses(self, view: View) -> np.ndarray | float:
        """What it adds to its reported coefficients, from the first stage's parameters alone."""
        return 0.0

    def tables(self, view: View) -> list[np.ndarray]:
        """For each outcome, the coefficients that predict each latent class's M-quantile.

        Unless the tail is given the effects, all classes have the same.
        """
        tables = view.tables if self.is_given_effects else map(np.zeros_like, view.tables)
        return [table + self.records[h, MAIN].coefficients(view) for h, table in enumerate(tables)]

    @property
    def uses_first_stage(self) -> bool:
        return any(self.uses_pass) or self.filling is not None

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
        self, first: FirstStage, record: Record, atoms: Atoms, x: np.ndarray, cells: np.ndarray
    ) -> Regression:
        """Of the atoms on the columns x, in some of an outcome's cells."""
        h = record.key.h
        return Regression(
            atoms=atoms,
            x=x,
            cells=cells,
            unit=first.rows[h].unit[cells],
            wave=first.rows[h].wave[cells],
            over_nodes=self.uses_pass[h] and first.is_continuous(h),
            record=record,
            tilt=first.tilt(h) if self.uses_pass[h] else None,
        )

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        """One at a time, for each of `records`. By default the columns are the formula's."""
        for h, rows in enumerate(first.rows):
            record, atoms = self.records[h, MAIN], self.atoms(first, h)
            yield self.regression(first, record, atoms, rows.x, np.arange(len(rows.x)))

    def of_seen_cells(self, first: FirstStage) -> Iterator[Regression]:
        """The regressions without any cells that `filling` adds, which have their own errors."""
        return self.regressions(first)


def regressions_of(tail: Tail, is_robust: bool, first: FirstStage) -> list[Regression]:
    """With the kind of scale that is asked for."""
    return [replace(regression, is_robust=is_robust) for regression in tail.regressions(first)]
