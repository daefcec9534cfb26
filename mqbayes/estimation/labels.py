"""Labels of components and states, which the likelihood leaves arbitrary."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout, vector


def sort_labels(panel: Panel, layout: Layout, theta: np.ndarray) -> np.ndarray:
    """Order by the first outcome's first random, or Markov, coefficient in the user's units."""
    parts = layout.parts(theta)
    table = panel.outcomes[0].basis.coefficients(parts.by_class(0))
    table = table.reshape(layout.k, layout.states, -1)
    if layout.k > 1:
        parts = parts.with_components(np.argsort(table[:, 0, 0], kind="stable"))
    if layout.states > 1:
        parts = parts.with_states(np.argsort(table[0, :, layout.n_random], kind="stable"))
    return vector(parts)


def align_signs(layout: Layout, theta: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Give each column of the normal effects' root the sign that it has in the reference."""
    parts = layout.parts(theta)
    agreement = (parts.root * layout.parts(reference).root).sum(axis=0)
    return vector(replace(parts, root=np.where(agreement < 0, -parts.root, parts.root)))


def align_labels(layout: Layout, theta: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Relabel so that support points lie closest to the reference's.

    The match uses every outcome and term at once, each in units of its scale, so components that
    tie on one outcome are still told apart.
    """
    parts, target = layout.parts(align_signs(layout, theta, reference)), layout.parts(reference)

    def match(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
        gaps = (targets[:, None] - points) / np.exp(target.log_scale)[:, None]
        return optimize.linear_sum_assignment((gaps**2).sum(axis=(2, 3)))[1]

    parts = parts.with_components(match(parts.support, target.support))
    return vector(parts.with_states(match(parts.levels, target.levels)))
