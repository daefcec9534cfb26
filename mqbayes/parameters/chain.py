"""The logits of a Markov chain's initial and transition probabilities, against the first state."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Block, Fields, Quantity, Values, labelled
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.priors import Dirichlet, Prior, Priors


class Chain(Block):
    name = "chain"

    def size(self, layout: Dimensions) -> int:
        return (layout.states + 1) * (layout.states - 1)

    def unpack(self, layout: Dimensions, values: np.ndarray) -> Fields:
        logits = np.zeros((layout.states + 1, layout.states))
        logits[:, 1:].flat[:] = values
        return {"initial": logits[0], "transitions": logits[1:]}

    def pack(self, parts: Parts) -> np.ndarray:
        logits = np.vstack([parts.initial, parts.transitions])
        return (logits[:, 1:] - logits[:, :1]).ravel()

    def prior(self, priors: Priors, panel: Panel, layout: Dimensions) -> Iterator[Prior]:
        n = layout.states
        yield Dirichlet("initial", ("state",), (n,), priors.concentration)
        yield Dirichlet("transitions", ("state", "next_state"), (n, n), priors.concentration)

    def quantities(self, panel: Panel, layout: Dimensions) -> Iterator[Quantity]:
        if not layout.n_markov:
            return
        states, varies = range(1, layout.states + 1), layout.states > 1
        yield Quantity(
            "initial",
            lambda: pd.Index(states, name="state"),
            lambda view: view.initial,
            {"state": states} if varies else {},
        )
        yield Quantity(
            "transitions",
            lambda: labelled(list(product(states, states)), "from", "to"),
            lambda view: view.transitions,
            {"state": states, "next_state": states} if varies else {},
        )

    def restore(self, panel: Panel, layout: Dimensions, values: Values) -> Fields:
        return {name: np.log(values[name]) for name in ("initial", "transitions")}
