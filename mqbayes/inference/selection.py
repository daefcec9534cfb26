"""Choosing K, and the number of states, for each level of q."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, choice
from mqbayes.estimation.options import Cell
from mqbayes.inference.checks.trouble import FIRST_STAGE
from mqbayes.inference.errors.bootstrap import Plan
from mqbayes.inference.estimators.two_stage import TwoStage
from mqbayes.inference.result import Result

CRITERIA = ("bic", "aic", "icl")
_CLEARLY_WORSE = 0.1  # of log-likelihood for each unit: such a K has merged real classes


class Selection:
    """The fits of a grid, and the choice among them. A cell whose starts all failed is None."""

    def __init__(self, fits: Mapping[Cell, Result | None], criterion: str, min_mass: float) -> None:
        self.fits, self.criterion, self.min_mass = dict(fits), criterion, min_mass
        estimator = next(filter(None, fits.values())).estimator
        self.panel = estimator.first.record.panel
        self.method = "joint" if estimator is estimator.first else "two-stage"
        self.tail = (
            estimator.stages.question.tail if isinstance(estimator, TwoStage) else "occasion"
        )
        apart = estimator.first.estimate.layout.apart
        # The table's columns for a cell's sizes.
        self.axes = [
            *([f"k_{name}" for name in self.panel.outcome_names] if apart else "k"),
            "states",
        ]
        table = pd.DataFrame([self._row(cell, fit) for cell, fit in self.fits.items()])
        admissible = table[table["admissible"]]
        table["selected"] = table.index.isin(admissible.groupby("q")[criterion].idxmin())
        self.table = table
        cells = list(self.fits)
        self.chosen = {cells[row].q: cells[row] for row in np.flatnonzero(table["selected"])}
        self.levels = sorted({cell.q for cell in cells})

    @property
    def maxima(self) -> pd.DataFrame:
        """The table with a row for each maximum: in two stages, all levels share those at 0.5."""
        if self.method == "joint":
            return self.table
        return self.table[self.table["q"] == self.levels[0]].assign(q=0.5)

    def _row(self, cell: Cell, fit: Result | None) -> dict[str, object]:
        names = ("loglik", "n_params", "aic", "bic", "icl", "entropy")
        place = dict(zip(["q", *self.axes], [cell.q, *cell.sizes], strict=True))
        if fit is None:
            missing = dict.fromkeys([*names, "min_mass"], np.nan)
            return place | missing | {"converged": False, "admissible": False}
        joint = fit.estimator.first
        estimate = joint.estimate
        view = estimate.quantities.view(estimate.theta)
        least = min(estimate.masses.min(), view.occupancy.min())
        return {
            **place,
            **{name: getattr(estimate, name) for name in names},
            "min_mass": least,
            "converged": estimate.converged,
            "admissible": bool(least >= self.min_mass and not joint.degenerate),
        }

    def nothing_admissible(self, q: float) -> str:
        return (
            f"No solution at q = {q:g} is admissible: each has a mass below {self.min_mass:g}, is "
            "degenerate or did not converge. Include smaller values of k, or lower min_mass."
        )

    @property
    def rule(self) -> dict[str, Any]:
        return {"criterion": self.criterion, "min_mass": self.min_mass}

    def level(self, q: float | None) -> float:
        """The level that q means; it may be left out if there is only one."""
        for level in self.levels:
            if (
                len(self.levels) == 1
                if q is None
                else isinstance(q, Real) and abs(float(q) - level) < 1e-7
            ):
                return level
        raise InputError(f"Choose q from the levels searched, {self.levels}, not {q!r}.")

    def choice(self, q: float | None) -> Cell:
        """The chosen cell at one level."""
        if (q := self.level(q)) not in self.chosen:
            raise InputError(self.nothing_admissible(q))
        return self.chosen[q]

    def at(self, levels: Sequence[float] | None = None) -> list[Result]:
        """The chosen fits at some levels, or at all; each must have one."""
        wanted = self.levels if levels is None else pd.Series(levels).drop_duplicates()
        return [self.result(self.choice(q)) for q in wanted]

    def result(self, cell: Cell) -> Result:
        """The fit of one cell."""
        if (fit := self.fits.get(cell)) is None:
            raise InputError(f"The search has no fit at {cell}: see its table.")
        return fit

    def resampled(self, plan: Plan) -> dict[Cell, Result | None]:
        """All the fits, the chosen ones with bootstrap errors."""
        chosen = zip(self.chosen.values(), self.selected(), strict=True)
        return self.fits | {
            c: f.with_replicates(f.estimator.resample(replace(plan, shared=True)))
            for c, f in chosen
        }

    def selected(self) -> Sequence[Result]:
        """The chosen fits, by ascending q."""
        return [self.result(cell) for cell in self.chosen.values()]

    def warnings(self) -> list[str]:
        """What the user should know about the choice and the chosen fits."""
        messages = [f"Every start failed at {cell}." for cell, fit in self.fits.items() if not fit]
        if stalled := [
            str(cell) for cell, fit in self.fits.items() if fit and not fit.estimate.converged
        ]:
            messages.append(f"No convergence, and so no candidate, at {'; '.join(stalled)}.")
        for q in self.levels:
            if q not in self.chosen:
                messages.append(self.nothing_admissible(q))
                continue
            for axis, value in zip(self.axes, self.chosen[q].sizes, strict=True):
                tried = self.table[axis]
                name = {"k": "K", "states": "the number of states"}.get(axis, axis)
                if tried.nunique() > 1 and value > 1 and value in (tried.min(), tried.max()):
                    messages.append(
                        f"At q = {q:g} the choice of {name}, {value}, lies at the edge of the "
                        f"range searched ({tried.min()} to {tried.max()}). Widen the range."
                    )
        for fit in self.selected():
            for text in fit.warnings + self._of_neighbours(fit):
                is_shared = text.startswith(FIRST_STAGE) or text in fit.estimator.first.remarks
                messages.append(text if is_shared else f"At q = {fit.estimate.q:g}: {text}")
        return list(dict.fromkeys(messages))

    def _of_neighbours(self, fit: Result) -> list[str]:
        """Whether the coefficients survive a component or two more or fewer."""
        cell, joint = fit.estimate.cell, fit.estimator.first
        if not fit.estimate.tail.is_given_effects:  # the others do not report those coefficients
            return []
        prefix, maximum = ("", fit) if joint is fit.estimator else (FIRST_STAGE, Result(joint))
        for change, axis in product((1, -1, 2, -2), range(len(cell.sizes) - 1)):
            other = self.fits.get(cell.resized(axis, change))
            if other is None or (rival := other.estimator.first).degenerate:
                continue
            loss = (joint.estimate.loglik - rival.estimate.loglik) / joint.estimate.n_units
            found = maximum.unstable(
                rival.estimate.coef.to_numpy(), f"K = {rival.record.cell.k_text}"
            )
            if found and loss < _CLEARLY_WORSE:
                return [prefix + text for text in found]
        return []


def check_rule(criterion: str, min_mass: float) -> None:
    """Check the options of a selection."""
    choice("criterion", criterion, CRITERIA)
    if not isinstance(min_mass, int | float) or not 0 <= min_mass < 1:
        raise InputError(f"min_mass must be a number from 0 up to 1, not {min_mass!r}.")
