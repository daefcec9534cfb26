"""The slopes lambda of the log SD of normal effects (Hedeker, Mermelstein and Demirtas 2008).

A unit's effects for one outcome are multiplied by exp(v'lambda). The terms v are centred, so the
covariance block describes a unit with the mean terms.
"""

import math
from collections.abc import Iterator

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Block, Fields, Quantity, Values, joined, labelled
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.priors import Normal, Prior, Priors

_PRIOR_SD = 0.5  # of an orthonormal term's slope, in units of `Priors.scale`


class RandomSpread(Block):
    name = "random_spread"

    def size(self, layout: Dimensions) -> int:
        return layout.n_outcomes * layout.n_random_spread

    def unpack(self, layout: Dimensions, values: np.ndarray) -> Fields:
        return {"random_spread": values.reshape(layout.n_outcomes, layout.n_random_spread)}

    def pack(self, parts: Parts) -> np.ndarray:
        return parts.random_spread.ravel()

    def prior(self, priors: Priors, panel: Panel, layout: Dimensions) -> Iterator[Prior]:
        precision = np.eye(self.size(layout)) / (_PRIOR_SD * priors.scale) ** 2
        proper = math.isfinite(priors.scale)
        yield Normal("random_spread_std", np.zeros(len(precision)), precision, proper)

    def quantities(self, panel: Panel, layout: Dimensions) -> Iterator[Quantity]:
        design = panel.random_spread
        if terms := [(name, term) for name in panel.outcome_names for term in design.names[1:]]:
            yield Quantity(
                "random_spread_coef",
                lambda: labelled(terms, "outcome", "term"),
                lambda view: (
                    view.at(view.positions.random_spread) @ design.transform[1:, 1:].T
                ).ravel(),
                {"random_spread_term": joined(terms)},
            )

    def restore(self, panel: Panel, layout: Dimensions, values: Values) -> Fields:
        slopes = values["random_spread_coef"].reshape(layout.n_outcomes, -1)
        return {"random_spread": np.linalg.solve(panel.random_spread.transform[1:, 1:], slopes.T).T}
