"""The frozen panel that every higher layer reads."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.panel.basis import Basis
from mqbayes.panel.columns.grouping import rank_in_unit
from mqbayes.panel.design import Design
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.inverses import logarithm
from mqbayes.panel.outcomes.coarsening import Coarsening
from mqbayes.panel.outcomes.kinds import Kind
from mqbayes.panel.sampling import Sampling
from mqbayes.panel.specification import Specification
from mqbayes.panel.unit_design import UnitDesign


@dataclass(frozen=True)
class SpreadDesign:
    """The design of an outcome's log scale, on its cells. The first column is the constant."""

    design: Design
    x: np.ndarray
    transform: np.ndarray

    @cached_property
    def standardised(self) -> np.ndarray:
        """The other columns, centred and orthonormal."""
        return self.x @ self.transform[:, 1:]


@dataclass(frozen=True)
class Outcome:
    """The observed cells of one outcome, sorted by unit and wave."""

    expression: Expression
    states: dict[str, Any]  # what a transform of the outcome learned
    rows: np.ndarray  # positions in the panel's data
    unit: np.ndarray
    wave: np.ndarray
    y: np.ndarray  # on the latent scale; for an interval, a typical value
    x: np.ndarray
    design: Design
    basis: Basis
    n_missing: int  # rows without the outcome
    n_dropped: int  # rows with the outcome, but without a covariate or with zero weight
    spread: SpreadDesign | None = None
    kind: Kind | None = None
    observed: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the values as recorded
    coarsening: Coarsening = Coarsening()
    gross_limit: float | None = None  # in robust SDs; see `robust.py`
    absurd_limit: float | None = None
    gross: np.ndarray | None = None  # a mask of the cells that the likelihood leaves out
    absurd: tuple[int, ...] = ()  # rows of the data whose cells are not used at all
    time: np.ndarray | None = None  # of each cell, if the errors are serially correlated
    time_step: float = 0.0  # and the typical gap between a unit's cells; otherwise zero

    @property
    def name(self) -> str:
        return self.expression.text

    @property
    def log_base(self) -> float | None:
        """If its coefficients are logs of ratios, the natural log of their base."""
        if self.kind is not None and self.coarsening.is_log:
            return 1.0
        found = logarithm(self.expression)
        return found[0] if found else None

    @property
    def n_spread(self) -> int:
        """Slopes of the log scale."""
        return 0 if self.spread is None else self.spread.x.shape[1] - 1

    @property
    def counted(self) -> np.ndarray:
        """A mask of the cells that are in the likelihood."""
        return np.ones(len(self.y), dtype=bool) if self.gross is None else ~self.gross

    def margins(self) -> np.ndarray:
        """How far each cell reaches below and above `y`, standardised: (cells, 2), maybe inf."""
        lower, upper = self.coarsening.bounds(self.observed)
        return np.column_stack([self.y - lower, upper - self.y]) / self.basis.scale

    def gaps(self) -> np.ndarray | None:
        """The time since the unit's last cell, in typical gaps, if errors are serially correlated.

        It is infinite for a first cell, and on either side of one that the likelihood leaves out.
        """
        if self.time is None:
            return None
        follows = (np.diff(self.unit, prepend=-1) == 0) & self.counted & np.roll(self.counted, 1)
        return np.where(follows, np.diff(self.time, prepend=0.0) / self.time_step, np.inf)

    def rank(self) -> np.ndarray:
        """Each cell's position among the cells of its unit."""
        return rank_in_unit(self.unit)


@dataclass(frozen=True)
class Panel:
    """A specification applied to a table."""

    spec: Specification
    data: pd.DataFrame  # a copy of the columns used, with the user's rows and index
    ids: pd.Index
    waves: pd.Index
    outcomes: tuple[Outcome, ...]
    weights: np.ndarray  # one per unit, with mean one
    sampling: Sampling
    membership: UnitDesign
    random_spread: UnitDesign
    warnings: tuple[str, ...] = ()  # beyond those that `data_warnings.py` finds

    @property
    def n_units(self) -> int:
        return len(self.ids)

    @property
    def n_random(self) -> int:
        return self.outcomes[0].design.n_random

    @property
    def n_markov(self) -> int:
        return self.outcomes[0].design.n_markov

    @property
    def n_normal(self) -> int:
        """The dimension of a unit's normal effects, over all outcomes; zero for discrete ones."""
        return len(self.outcomes) * self.n_random if self.spec.effects == "normal" else 0

    @property
    def outcome_names(self) -> list[str]:
        return [outcome.name for outcome in self.outcomes]

    @property
    def scale_units(self) -> np.ndarray:
        """What one standardised unit of each outcome is in the user's units."""
        return np.array([outcome.basis.scale for outcome in self.outcomes])

    def cell_counts(self) -> np.ndarray:
        """Observed cells, (outcomes, units)."""
        return np.array([np.bincount(o.unit, minlength=self.n_units) for o in self.outcomes])

    def row_weights(self, outcome: Outcome) -> np.ndarray | None:
        """Each cell's weight for dropout, where a tail takes these by row."""
        attrition = self.sampling.attrition
        if attrition is None or not attrition.by_row:
            return None
        return attrition.of_cells(outcome.unit, outcome.wave)

    def cell_weights(self, outcome: Outcome) -> np.ndarray:
        """What each cell counts for in an average."""
        by_row = self.row_weights(outcome)
        return self.weights[outcome.unit] * (1.0 if by_row is None else by_row)

    def log_jacobians(self) -> np.ndarray:
        """What each unit's weighted log-likelihood gains on the way back to the user's units."""
        # An interval has a probability, and not a density, so its units do not matter.
        exact = [
            o.unit[~o.margins().any(axis=1)] if o.kind else o.unit[o.counted] for o in self.outcomes
        ]
        counts = np.array([np.bincount(units, minlength=self.n_units) for units in exact])
        return -self.weights * (np.log(self.scale_units) @ counts)

    def complete_rows(self) -> np.ndarray:
        """Mask of the rows whose unit has every outcome as often as the best-observed unit."""
        cells = self.cell_counts()
        complete = self.ids[(cells == cells.max(axis=1, keepdims=True)).all(axis=0)]
        return self.data[self.spec.unit].isin(complete).to_numpy()
