"""Choosing K, and the number of states, for each level of q."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, choice
from mqbayes.estimation.options import Cell
from mqbayes.inference.standard_errors import Inference

CRITERIA = ("bic", "aic", "icl")


class Selection:
    """The fits of a grid, and the choice among them. A cell whose starts all failed is None."""

    def __init__(
        self, fits: Mapping[Cell, Inference | None], criterion: str, min_mass: float
    ) -> None:
        self.fits, self.criterion, self.min_mass = dict(fits), criterion, min_mass
        table = pd.DataFrame([self._row(cell, fit) for cell, fit in self.fits.items()])
        admissible = table[table["admissible"]]
        table["selected"] = table.index.isin(admissible.groupby("q")[criterion].idxmin())
        self.table = table
        cells = list(self.fits)
        self.chosen = {cells[row].q: cells[row] for row in np.flatnonzero(table["selected"])}
        self.levels = sorted({cell.q for cell in cells})

    def _row(self, cell: Cell, fit: Inference | None) -> dict[str, object]:
        names = ("loglik", "n_params", "aic", "bic", "icl", "entropy")
        row = cell._asdict() | {name: getattr(fit, name, np.nan) for name in names}
        if fit is None:
            return row | {"min_mass": np.nan, "converged": False, "admissible": False}
        occupancy = fit._quantities.occupancy(fit._problem.layout.parts(fit._theta))
        least = min(fit.masses.min(), occupancy.min())
        admissible = bool(least >= self.min_mass and not fit._degenerate)
        return row | {"min_mass": least, "converged": fit.converged, "admissible": admissible}

    def nothing_admissible(self, q: float) -> str:
        return (
            f"No solution at q = {q:g} is admissible: each has a mass below {self.min_mass:g}, is "
            "degenerate or did not converge. Include smaller values of k, or lower min_mass."
        )

    def selected(self) -> Sequence[Inference]:
        """The chosen fits, by ascending q."""
        return [fit for cell in self.chosen.values() if (fit := self.fits[cell])]

    def warnings(self) -> list[str]:
        """What the user should know about the choice and the chosen fits."""
        messages = [f"Every start failed at {cell}." for cell, fit in self.fits.items() if not fit]
        if stalled := [str(cell) for cell, fit in self.fits.items() if fit and not fit.converged]:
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
            f"At q = {f.q:g}: {text}" for f in self.selected() for text in f.warnings
        ]


def check_rule(criterion: str, min_mass: float) -> None:
    """Check the options of a selection."""
    choice("criterion", criterion, CRITERIA)
    if not isinstance(min_mass, int | float) or not 0 <= min_mass < 1:
        raise InputError(f"min_mass must be a number from 0 up to 1, not {min_mass!r}.")
