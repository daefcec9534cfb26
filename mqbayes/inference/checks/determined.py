"""Terms that one unit or cluster determines. Its residuals say nothing of how far off it is."""

from typing import NamedTuple

import numpy as np

from mqbayes.errors import listing
from mqbayes.inference.checks.trouble import Trouble
from mqbayes.inference.estimate import Estimate
from mqbayes.panel.arrays import Outcome, Panel, Spread
from mqbayes.panel.memo import remembered


class Determined(NamedTuple):
    """A direction of the parameter vector, the terms that it moves, and the cluster behind it."""

    direction: np.ndarray
    terms: list[str]
    cluster: object


@remembered
def _lone(panel: Panel, h: int, of_spread: bool) -> list[tuple[int, np.ndarray]]:
    """Directions of an orthonormal design that have no length outside one cluster."""
    outcome, found = panel.outcomes[h], []
    x = (
        outcome.spread.x @ outcome.spread.transform
        if of_spread and outcome.spread
        else outcome.x @ outcome.basis.transform
    )
    clusters = panel.sampling.clusters[outcome.unit]
    leverage = np.bincount(clusters, np.einsum("ij,ij->i", x, x)) / len(x)
    for cluster in np.flatnonzero(leverage > 1 - 1e-8).tolist():
        others = x[clusters != cluster]
        sizes, axes = np.linalg.eigh(others.T @ others / len(x))
        found += [(cluster, axis) for axis in axes.T[sizes < 1e-10]]
    return found


def _moved(regression: Outcome | Spread, change: np.ndarray) -> list[str]:
    sizes = np.abs(change) * np.linalg.norm(regression.x, axis=0)
    return [
        regression.design.names[j]
        for j in regression.design.display
        if sizes[j] > 1e-6 * sizes.max()
    ]


def find(fit: Estimate) -> list[Determined]:
    """Among the terms of the formulas, and of the spread."""
    found, at, sampling = [], fit.quantities.positions, fit.panel.sampling
    for h, outcome in enumerate(fit.panel.outcomes):
        designs: list[tuple[Outcome | Spread, np.ndarray, np.ndarray, str]]
        designs = [(outcome, outcome.basis.transform, at.tables[h], outcome.name)]
        if outcome.spread and fit.method == "joint":
            places = np.append(at.log_scale[h], at.spread[h])
            designs.append(
                (outcome.spread, outcome.spread.transform, places, f"log scale of {outcome.name}")
            )
        for regression, transform, places, name in designs:
            for cluster, axis in _lone(fit.panel, h, regression is not outcome):
                direction = np.zeros(len(fit.theta))
                direction[places] = axis
                terms = [f"{name}:{term}" for term in _moved(regression, transform @ axis)]
                found.append(Determined(direction, terms, sampling.names[cluster]))
    return found


def troubles(fit: Estimate, found: list[Determined]) -> list[Trouble]:
    """One warning for them all."""
    if not found:
        return []
    spec, terms = fit.panel.spec, dict.fromkeys(term for lone in found for term in lone.terms)
    message = (
        f"A single {'cluster' if spec.cluster else 'unit'} ({spec.cluster or spec.unit} = "
        f"{listing(dict.fromkeys(lone.cluster for lone in found), 3)}) determines "
        f"{listing(terms)}. The data cannot show how much that would vary, so it has no "
        "standard error."
    )
    return [Trouble(message)]
