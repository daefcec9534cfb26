"""The log of each outcome's scale."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Block, Fields, Quantity, Values
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.priors import HalfNormal, Prior, Priors


class Scales(Block):
    name = "scales"

    def size(self, layout: Dimensions) -> int:
        return layout.n_outcomes

    def unpack(self, layout: Dimensions, values: np.ndarray) -> Fields:
        return {"log_scale": values}

    def pack(self, parts: Parts) -> np.ndarray:
        return parts.log_scale

    def prior(self, priors: Priors, panel: Panel, layout: Dimensions) -> Iterator[Prior]:
        ratios = panel.scale_units / [outcome.basis.spread for outcome in panel.outcomes]
        yield HalfNormal("scale_std", "outcome", (ratios / priors.scale) ** 2)

    def quantities(self, panel: Panel, layout: Dimensions) -> Iterator[Quantity]:
        yield Quantity(
            "scale",
            lambda: pd.Index(panel.outcome_names, name="outcome"),
            lambda view: view.xp.exp(view.at(view.positions.log_scale)) * panel.scale_units,
            {"outcome": panel.outcome_names},
        )

    def restore(self, panel: Panel, layout: Dimensions, values: Values) -> Fields:
        return {"log_scale": np.log(values["scale"] / panel.scale_units)}
