"""The log prior as a function of the parameter vector."""

from typing import NamedTuple

import numpy as np

from mqbayes.likelihood.compiled import kernel
from mqbayes.likelihood.metric import add_logit
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.priors import Dirichlet, HalfNormal, Normal, Priors
from mqbayes.parameters.quantities import placed_priors


class Penalty(NamedTuple):
    """Normal on the vector, half-normal on the scales and Dirichlet on probabilities.

    It has no Jacobian term, so the maximum is the mode in the model's own parameters.
    """

    centre: np.ndarray
    precision: np.ndarray
    scale_precision: np.ndarray  # (outcomes,)
    simplexes: np.ndarray  # (blocks, 2): the first and the end position of each one's logits
    counts: np.ndarray  # (blocks,): the concentration less one

    @classmethod
    def none(cls) -> "Penalty":
        """Flat priors."""
        empty = np.zeros(0)
        return cls(empty, np.zeros((0, 0)), empty, np.zeros((0, 2), dtype=int), empty)

    @property
    def applies(self) -> bool:
        return len(self.centre) > 0


def penalty_of(priors: Priors | None, panel: Panel, layout: Layout) -> Penalty:
    """The log prior density in standardised coordinates, up to a constant."""
    if priors is None:
        return Penalty.none()
    centre, precision = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    simplexes, counts = [], []
    for at, prior in placed_priors(priors, panel, layout):
        match prior:
            case Normal():
                centre[at], precision[at, at] = prior.centre, prior.precision
            case HalfNormal():
                scale_precision = prior.precision
            case Dirichlet(shape=(*_, n)):
                simplexes += [(a, a + n - 1) for a in range(at.start, at.stop, n - 1)]
                counts += [prior.concentration - 1] * (prior.size // (n - 1))
    blocks = np.array(simplexes, dtype=int).reshape(-1, 2)
    return Penalty(centre, precision, scale_precision, blocks, np.array(counts, dtype=float))


@kernel
def add_penalty(penalty: Penalty, scale_at: int, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log prior, and add its gradient."""
    value = 0.0
    for i in range(len(penalty.centre)):
        pull = 0.0
        for j in range(len(theta)):
            pull += penalty.precision[i, j] * (theta[j] - penalty.centre[j])
        value -= 0.5 * pull * (theta[i] - penalty.centre[i])
        gradient[i] -= pull
    for h in range(len(penalty.scale_precision)):
        square = penalty.scale_precision[h] * np.exp(2 * theta[scale_at + h])
        value -= 0.5 * square
        gradient[scale_at + h] -= square
    for block in range(len(penalty.counts)):
        first, end = penalty.simplexes[block, 0], penalty.simplexes[block, 1]
        count, n, total = penalty.counts[block], end - first + 1, 1.0
        for j in range(first, end):
            total += np.exp(theta[j])
        value -= count * n * np.log(total)
        for j in range(first, end):
            value += count * theta[j]
            gradient[j] += count * (1 - n * np.exp(theta[j]) / total)
    return value


@kernel
def add_curvature(penalty: Penalty, scale_at: int, theta: np.ndarray, out: np.ndarray) -> None:
    """Add minus the log prior's Hessian, and a ridge that leaves an emptied component in place."""
    for i in range(len(penalty.centre)):
        for j in range(len(theta)):
            out[i, j] += penalty.precision[i, j]
    for at in range(scale_at, scale_at + len(penalty.scale_precision)):
        out[at, at] += 2 * penalty.scale_precision[at - scale_at] * np.exp(2 * theta[at])
    for block in range(len(penalty.counts)):
        first, end = penalty.simplexes[block, 0], penalty.simplexes[block, 1]
        draws = penalty.counts[block] * (end - first + 1)
        add_logit(theta, first, end, np.full(1, 1.0), draws, out)
    for j in range(len(theta)):
        out[j, j] += 1e-12 * out[j, j] + 1e-9
