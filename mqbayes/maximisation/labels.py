"""Labels of components and states, which the likelihood leaves arbitrary."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout, vector


def sort_labels(panel: Panel, layout: Layout, theta: np.ndarray) -> np.ndarray:
    """Order by the first random, or Markov, coefficient of the first outcome that an axis has."""
    parts = layout.parts(theta)
    for axis in (axis for axis, n in enumerate(parts.shape) if n > 1):
        h = parts.outcomes_of(axis).start or 0
        table = panel.outcomes[h].basis.coefficients(parts.by_class(h))
        table = table.reshape(layout.k, layout.states, -1)
        is_states = parts.is_states(axis)
        keys = table[0, :, layout.n_random] if is_states else table[parts.members(axis)[:, 0], 0, 0]
        parts = parts.reordered(axis, np.argsort(keys, kind="stable"))
    return vector(parts)


def align_signs(layout: Layout, theta: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Give each column of the normal effects' root the sign that it has in the reference."""
    if not layout.n_normal:
        return theta.copy()
    parts = layout.parts(theta)
    agreement = (parts.root * layout.parts(reference).root).sum(axis=0)
    return vector(replace(parts, root=np.where(agreement < 0, -parts.root, parts.root)))


def align_labels(layout: Layout, theta: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Relabel so that support points lie closest to the reference's.

    The match uses every outcome and term at once, each in units of its scale, so components that
    tie on one outcome are still told apart.
    """
    parts = layout.parts(align_signs(layout, theta, reference))
    target = layout.parts(reference)
    for axis in range(len(parts.shape)):
        scales = np.exp(target.log_scale)[parts.outcomes_of(axis), None]
        gaps = (target.points(axis)[:, None] - parts.points(axis)) / scales
        parts = parts.reordered(axis, optimize.linear_sum_assignment((gaps**2).sum(axis=(2, 3)))[1])
    return vector(parts)
