"""The serial correlation of each outcome's errors, and any nugget.

The parameters are the logits of nu, and of the signal's correlation one typical gap apart, so that
the units of time never reach the optimiser. Zero lies on the boundary, as it does for a mass.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Block, Fields, Quantity, Values
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.priors import Normal, Prior, Priors
from mqbayes.parameters.view import Array, View

_PRIOR_SD = 1.5  # With this SD of a logit, times `Priors.scale`, rho or nu is nearly uniform.


def _time_steps(panel: Panel) -> np.ndarray:
    return np.array([o.time_step for o in panel.outcomes if o.time_step])


def positions_of(positions: Parts, name: str) -> np.ndarray:
    """Where the logits behind "nugget", or behind a correlation, lie in the vector."""
    return np.array([at[int(name == "nugget")] for at in positions.serial if len(at)], dtype=int)


def _probabilities(name: str, steps: np.ndarray | float, view: View) -> Array:
    """expit(logit) ** (1 / steps)."""
    logits = view.at(positions_of(view.positions, name))
    return view.xp.exp(-view.xp.logaddexp(0.0, -logits) / steps)


class Serial(Block):
    name = "serial"

    def size(self, layout: Dimensions) -> int:
        return layout.n_serial

    def unpack(self, layout: Dimensions, values: np.ndarray) -> Fields:
        return {"serial": tuple(np.split(values, layout.serial_at[1:-1]))}

    def pack(self, parts: Parts) -> np.ndarray:
        return np.concatenate(parts.serial)

    def prior(self, priors: Priors, panel: Panel, layout: Dimensions) -> Iterator[Prior]:
        precision = np.eye(layout.n_serial) / (_PRIOR_SD * priors.scale) ** 2
        yield Normal("serial_std", np.zeros(len(precision)), precision, math.isfinite(priors.scale))

    def quantities(self, panel: Panel, layout: Dimensions) -> Iterator[Quantity]:
        if panel.spec.serial:
            index = pd.Index([o.name for o in panel.outcomes if o.time_step], name="outcome")
            axes = {"serial_outcome": list(index)} if len(index) else {}
            value = partial(_probabilities, "serial_corr", _time_steps(panel))
            yield Quantity("serial_corr", index.copy, value, axes)
            yield Quantity("typical_corr", index.copy, partial(_probabilities, "typical_corr", 1.0))
            if panel.spec.has_nugget:
                yield Quantity("nugget", index.copy, partial(_probabilities, "nugget", 1.0), axes)

    def restore(self, panel: Panel, layout: Dimensions, values: Values) -> Fields:
        shares = [values["serial_corr"] ** _time_steps(panel)]
        shares += [values["nugget"]] if panel.spec.has_nugget else []
        return self.unpack(layout, special.logit(np.maximum(shares, 1e-300).T.ravel()))
