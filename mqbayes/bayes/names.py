"""Names of the variables, dimensions and coordinates, shared by the graph and the sampler."""

from typing import Any

import numpy as np
import pandas as pd

from mqbayes.likelihood.parameters import Layout
from mqbayes.panel.arrays import Panel


def dimensions(layout: Layout) -> dict[str, tuple[str, ...]]:
    """The reported variables. Constants, such as the mass of a lone component, are left out."""
    dims: dict[str, tuple[str, ...]] = {"coef": ("term",), "scale": ("outcome",)}
    if layout.k > 1:
        dims |= {"masses": ("component",), "support": ("component", "outcome", "random_term")}
        if layout.n_membership > 1:
            dims["membership_coef"] = ("other_component", "membership_term")
    if layout.states > 1:
        dims["state_support"] = ("state", "outcome", "markov_term")
        dims |= {"initial": ("state",), "transitions": ("state", "next_state")}
    return dims


def storable(labels: pd.Index) -> np.ndarray:
    """Labels in a type that NetCDF holds: numbers as they are, anything else as text."""
    if labels.inferred_type in ("integer", "floating") and np.array(list(labels)).dtype != object:
        return np.array(list(labels))
    text = [str(label) for label in labels]
    return np.array(text if len(set(text)) == len(text) else [repr(label) for label in labels])


def coordinates(panel: Panel, layout: Layout) -> dict[str, Any]:
    """Labels of every dimension. A coefficient is called "outcome:term"."""
    names, split = panel.outcomes[0].design.names, layout.n_random
    components, states = np.arange(1, layout.k + 1), np.arange(1, layout.states + 1)
    return {
        "term": [f"{o.name}:{o.design.names[j]}" for o in panel.outcomes for j in o.design.display],
        "outcome": panel.outcome_names,
        "unit": storable(panel.ids),
        "component": components,
        "other_component": components[1:],
        "state": states,
        "next_state": states,
        "random_term": names[:split],
        "markov_term": names[split : split + layout.n_markov],
        "membership_term": panel.membership.encoder.names,
    }
