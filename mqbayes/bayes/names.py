"""Labels of the dimensions, shared by the graph and the sampler."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.parameters.quantities import Quantities


def storable(labels: pd.Index) -> np.ndarray:
    """Labels in a type that NetCDF holds: numbers as they are, anything else as text."""
    if labels.inferred_type in ("integer", "floating") and np.array(list(labels)).dtype != object:
        return np.array(list(labels))
    text = [str(label) for label in labels]
    return np.array(text if len(set(text)) == len(text) else [repr(label) for label in labels])


def coordinates(quantities: Quantities) -> dict[str, Any]:
    """Labels of the units, and of every axis of the quantities in a posterior."""
    drawn = quantities.drawn.values()
    axes = {axis: list(labels) for quantity in drawn for axis, labels in quantity.axes.items()}
    return axes | {"unit": storable(quantities.panel.ids)}


def of_outcomes(outcomes: Sequence[str]) -> list[str]:
    """Outcomes as names of variables, which cannot hold a slash or be the name of a dimension."""
    names = [name.replace("/", "\u2215") for name in outcomes]
    axes = {f"{name}_{axis}" for name in names for axis in ("row", "unit")}
    taken = {"chain", "draw", "sample", "unit", "new_row"} | axes
    return [f"{name} (outcome)" if name in taken else name for name in names]
