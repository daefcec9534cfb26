"""A second stage's parameters, which follow the first stage's in the vector.

For each outcome they are the shifts of its standardised coefficients, and then a log scale.
"""

from dataclasses import replace

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Values
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.quantities import Quantities
from mqbayes.parameters.view import View

_OWN = ("coef", "scale")  # every other quantity is the first stage's


def second_size(panel: Panel) -> int:
    """The number of a second stage's parameters."""
    return sum(outcome.x.shape[1] + 1 for outcome in panel.outcomes)


class ShiftedQuantities(Quantities):
    """Those of a two-stage fit."""

    def __init__(self, panel: Panel, layout: Layout) -> None:
        super().__init__(panel, layout)
        widths = [outcome.x.shape[1] + 1 for outcome in panel.outcomes]
        self._places = np.split(layout.size + np.arange(sum(widths)), np.cumsum(widths)[:-1])
        self.size += sum(widths)
        self._first = {name: self.all[name] for name in _OWN}
        for name, value in zip(_OWN, (self._coef, self._scale), strict=True):
            self.all[name] = self.drawn[name] = replace(self.all[name], value=value)
            self.drawn[f"first_stage_{name}"] = self._first[name]

    def _shifts(self, view: View) -> list[np.ndarray]:
        pairs = zip(self.panel.outcomes, self._places, strict=True)
        return [o.basis.scale * o.basis.transform @ view.at(at[:-1]) for o, at in pairs]

    def _coef(self, view: View) -> np.ndarray:
        pairs = zip(self._shifts(view), self.panel.outcomes, strict=True)
        shifts = np.concatenate([o.design.reporting @ shift for shift, o in pairs])
        return self._first["coef"].value(view) + shifts

    def _scale(self, view: View) -> np.ndarray:
        return np.exp([view.at(at[-1]) for at in self._places]) * self.panel.scale_units

    def tables(self, theta: np.ndarray) -> list[np.ndarray]:
        view = self.view(theta)
        return [table + shift for table, shift in zip(view.tables, self._shifts(view), strict=True)]

    def vector(self, values: Values) -> np.ndarray:
        pieces = [super().vector({**values, **{n: values[f"first_stage_{n}"] for n in _OWN}})]
        shifts, at = values["coef"] - values["first_stage_coef"], 0
        for outcome, scale in zip(self.panel.outcomes, values["scale"], strict=True):
            basis, reporting = outcome.basis, outcome.design.reporting
            shift = np.linalg.solve(reporting, shifts[at : (at := at + len(reporting))])
            pieces += [basis.standardised(basis.origin + shift), np.log([scale / basis.scale])]
        return np.concatenate(pieces)
