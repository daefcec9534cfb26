"""Everything that the blocks report, as labelled functions of the parameter vector."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, unknown
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Quantity, Values
from mqbayes.parameters.layout import BLOCKS, Layout, vector
from mqbayes.parameters.priors import Prior, Priors
from mqbayes.parameters.view import View

_NEEDS = {
    "membership_coef": "membership=",
    "spread_coef": "spread=",
    "random_spread_coef": "random_spread=",
    "no_history_coef": "tail='next'",
    "late_entry_coef": "tail='next', and 100 units or more that enter late",
    "mass_table": "a k for each outcome",
    "serial_corr": "serial=True",
    "typical_corr": "serial=True",
    "nugget": "serial='nugget'",
    "normal_cov": "effects='normal'",
    **dict.fromkeys(("state_support", "initial", "transitions"), "markov="),
}


class Quantities:
    """Named blocks of estimates in the user's units."""

    def __init__(self, panel: Panel, layout: Layout) -> None:
        self.panel, self.layout, self.positions = panel, layout, layout.positions()
        self.size = layout.size
        self.all = {q.name: q for block in BLOCKS for q in block.quantities(panel, layout)}
        self.drawn = {name: quantity for name, quantity in self.all.items() if quantity.axes}

    def _find(self, name: str) -> Quantity:
        if name in self.all:
            return self.all[name]
        if name in _NEEDS:
            raise InputError(f"Only a model with {_NEEDS[name]} has {name}.")
        raise unknown("block of estimates", name, self.all)

    def labels(self, name: str) -> pd.Index:
        """The index of a quantity."""
        return self._find(name).labels()

    def view(self, theta: np.ndarray) -> View:
        """A vector with its intermediate results."""
        return View(self.panel, self.layout, self.positions, theta)

    def __call__(self, theta: np.ndarray, name: str) -> np.ndarray:
        """A quantity in its natural shape; flattened, it matches its labels."""
        return self._find(name).value(self.view(theta))

    def tables(self, theta: np.ndarray) -> list[np.ndarray]:
        """For each outcome, the coefficients that predict each class's M-quantile."""
        return self.view(theta).tables

    def direction(self, h: int, axis: np.ndarray) -> np.ndarray:
        """The change in the vector that moves outcome h's standardised coefficients by `axis`."""
        direction = np.zeros(self.size)
        direction[self.positions.tables[h]] = axis
        return direction

    def vector(self, values: Values) -> np.ndarray:
        """The parameter vector behind the `drawn` quantities."""
        layout = self.layout
        parts = layout.parts(np.zeros(layout.size))
        for block in BLOCKS:
            if block.size(layout):
                parts = replace(parts, **block.restore(self.panel, layout, values))
        return vector(parts)


def placed_priors(priors: Priors, panel: Panel, layout: Layout) -> list[tuple[slice, Prior]]:
    """The distributions that cover the whole vector, each with its stretch of it."""
    placed, at = [], 0
    for block in BLOCKS:
        for prior in block.prior(priors, panel, layout) if block.size(layout) else ():
            placed.append((slice(at, at := at + prior.size), prior))
    return placed
