"""The sites that place the nodes of normal effects, as a function of the observed values.

`pm.observe` may replace those values, and nodes that suited the old ones would then be far off.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from mqbayes.bayes.padding import Padded
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import sites_by_cell, tile
from mqbayes.maximisation.objective import Problem
from mqbayes.maximisation.optimisers.integration import for_other_units


class Sites(Op):
    """From (units, cells) to (units, cells, 2). Of constant data, PyTensor makes it a constant."""

    def __init__(
        self, padded: Padded, data: TiledPanel, problem: Problem, theta: np.ndarray
    ) -> None:
        assert problem.quadrature is not None
        self.padded, self.problem, self.theta = padded, problem, theta
        self.values = padded.every([outcome.observed for outcome in padded.outcomes])
        self.sites = padded.every(sites_by_cell(padded.view.panel, data, problem.quadrature.sites))

    def __deepcopy__(self, memo: Any) -> "Sites":
        return self

    def make_node(self, value: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(value)], [pt.tensor(shape=self.sites.shape)])

    def _placed(self, values: np.ndarray) -> np.ndarray:
        """At the parameters of the fit."""
        outcomes = []
        for h, outcome in enumerate(self.padded.outcomes):
            observed = self.padded.cells_of(h, values)
            typical = outcome.coarsening.typical(observed)
            outcomes.append(replace(outcome, observed=observed, y=typical))
        data = tile(panel := replace(self.padded.view.panel, outcomes=tuple(outcomes)))
        quadrature = for_other_units(data, self.problem, self.theta).quadrature
        assert quadrature is not None
        return self.padded.every(sites_by_cell(panel, data, quadrature.sites))

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        is_same = np.array_equal(inputs[0], self.values)
        outputs[0][0] = self.sites.copy() if is_same else self._placed(inputs[0])
