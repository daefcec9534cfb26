"""Terms that the data cannot determine: they rest on one cluster, or on cells at a bound."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.panel.arrays import Outcome, Panel, SpreadDesign
from mqbayes.panel.memo import remembered
from mqbayes.panel.separation import null_axes, separating_axes


class Determined(NamedTuple):
    """A direction of the parameter vector, the terms that it moves, and the cluster behind it."""

    direction: np.ndarray
    terms: list[str]
    cluster: object  # None for a group at a bound


@remembered
def _axes(panel: Panel, h: int, of_spread: bool) -> list[tuple[object, np.ndarray]]:
    """Directions of the design with no length outside one cluster, or such a group."""
    outcome, sampling = panel.outcomes[h], panel.sampling
    spread = outcome.spread if of_spread else None
    x = spread.x @ spread.transform if spread else outcome.x @ outcome.basis.transform
    at_bound = separating_axes(outcome, of_spread)
    found: list[tuple[object, np.ndarray]] = [(None, axis) for axis in at_bound]
    clusters = sampling.clusters[outcome.unit]
    leverage = np.bincount(clusters, np.einsum("ij,ij->i", x, x)) / len(x)
    for cluster in np.flatnonzero(leverage > 1 - 1e-8).tolist():
        found += [(sampling.names[cluster], axis) for axis in null_axes(x, clusters != cluster)]
    return found


def _moved(regression: Outcome | SpreadDesign, change: np.ndarray) -> list[str]:
    design = regression.design
    lengths = np.linalg.norm(regression.x @ np.linalg.inv(design.reporting), axis=0)
    sizes = np.abs(design.reporting @ change) * lengths
    return list(compress(design.terms, sizes > 1e-6 * sizes.max()))


@remembered
def find(fit: Estimate) -> list[Determined]:
    """Among the terms of the formulas, and of the spread."""
    found, at = [], fit.quantities.positions
    for h, outcome in enumerate(fit.panel.outcomes):
        for cluster, axis in _axes(fit.panel, h, False):
            terms = _moved(outcome, outcome.basis.transform @ axis)
            named = [f"{outcome.name}:{term}" for term in terms]
            found.append(Determined(fit.quantities.direction(h, axis), named, cluster))
        if (spread := outcome.spread) is None:
            continue
        for cluster, axis in _axes(fit.panel, h, True):
            direction = np.zeros(len(fit.theta))
            direction[np.append(at.log_scale[h], at.spread[h])] = axis
            terms = _moved(spread, spread.transform @ axis) if fit.method == "joint" else []
            named = [f"log scale of {outcome.name}:{term}" for term in terms]
            found.append(Determined(direction, named, cluster))
    return found
