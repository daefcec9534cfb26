"""Choosing K, and the number of states, for each level of q."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, choice
from mqbayes.estimation.options import Cell
from mqbayes.inference.bootstrap import Plan
from mqbayes.inference.result import Result

CRITERIA = ("bic", "aic", "icl")


class Selection:
    """The fits of a grid, and the choice among them. A cell whose starts all failed is None."""

    def __init__(self, fits: Mapping[Cell, Result | None], criterion: str, min_mass: float) -> None:
        self.fits, self.criterion, self.min_mass = dict(fits), criterion, min_mass
        table = pd.DataFrame([self._row(cell, fit) for cell, fit in self.fits.items()])
        admissible = table[table["admissible"]]
        table["selected"] = table.index.isin(admissible.groupby("q")[criterion].idxmin())
        self.table = table
        cells = list(self.fits)
        self.chosen = {cells[row].q: cells[row] for row in np.flatnonzero(table["selected"])}
        self.levels = sorted({cell.q for cell in cells})
        self.panel = next(fit for fit in fits.values() if fit).estimator.first.record.panel

    def _row(self, cell: Cell, fit: Result | None) -> dict[str, object]:
        names = ("loglik", "n_params", "aic", "bic", "icl", "entropy")
        if fit is None:
            missing = dict.fromkeys([*names, "min_mass"], np.nan)
            return cell._asdict() | missing | {"converged": False, "admissible": False}
        joint = fit.estimator.first
        own = joint.estimate
        view = own.quantities.view(own.theta)
        least = min(view.masses.min(), view.occupancy.min())
        return {
            **cell._asdict(),
            **{name: getattr(own, name) for name in names},
            "min_mass": least,
            "converged": own.converged,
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

    def result(self, cell: Cell) -> Result:
        """The fit of one cell."""
        if (fit := self.fits.get(cell)) is None:
            raise InputError(f"The search has no fit at {cell}: see its table.")
        return fit

    def resampled(self, plan: Plan) -> dict[Cell, Result | None]:
        """All the fits, the chosen ones with bootstrap errors."""
        chosen = zip(self.chosen.values(), self.selected(), strict=True)
        return self.fits | {c: f.with_replicates(f.estimator.resample(plan)) for c, f in chosen}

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
            for axis, name in (("k", "K"), ("states", "the number of states")):
                tried, value = self.table[axis], getattr(self.chosen[q], axis)
                if tried.nunique() > 1 and value > 1 and value in (tried.min(), tried.max()):
                    messages.append(
                        f"At q = {q:g} the choice of {name}, {value}, lies at the edge of the "
                        f"range searched ({tried.min()} to {tried.max()}). Widen the range."
                    )
        return messages + [
            f"At q = {f.estimate.q:g}: {text}" for f in self.selected() for text in f.warnings
        ]


def check_rule(criterion: str, min_mass: float) -> None:
    """Check the options of a selection."""
    choice("criterion", criterion, CRITERIA)
    if not isinstance(min_mass, int | float) or not 0 <= min_mass < 1:
        raise InputError(f"min_mass must be a number from 0 up to 1, not {min_mass!r}.")
