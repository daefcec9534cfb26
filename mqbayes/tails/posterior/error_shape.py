"""Between the stages: learn the shape of one outcome's errors, and correct the posterior for it.

A symmetric working density gives skewed errors the wrong posterior, which biases the second stage.
So the density is tilted, with the first stage's parameters held. The steps' coefficients maximise
the likelihood. The last, of u itself, is a Lagrange multiplier: it keeps the effects' mean where
the first stage put it, so that the tilt changes the errors' shape and not their location.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from mqbayes.likelihood.cells.losses import Shape, quantiles
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.posterior.tilting import SIZE, steps, tilt

_SPACING = 1.3  # The knots are so many SDs of the working density apart.
_GRID = np.linspace(-10, 10, 501)
_STEPS = steps(_GRID)
# For each cell. Without it a sharp edge sends the tilt to infinity, and where very skewed effects
# leave the likelihood nearly flat, the sandwich is many times too wide.
_RIDGE = 1e-3 * np.append(np.ones(SIZE - 1), -1)
_MOST_STEPS = 200


class Tilt(NamedTuple):
    """One outcome's, with its estimating equations."""

    gamma: np.ndarray
    scores: np.ndarray  # (units, SIZE)
    information: np.ndarray | None = None  # of a solution that was reached


def _newton_step(score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """With the multiplier solved out, the rest is a maximum; this step heads for one."""
    last, cross = information[-1, -1], information[:-1, -1]
    values, vectors = np.linalg.eigh(information[:-1, :-1] - np.outer(cross, cross) / last)
    along = (score[:-1] - cross * score[-1] / last) @ vectors
    step = vectors @ (along / np.maximum(np.abs(values), _RIDGE[0]))
    return np.append(step, (score[-1] - cross @ step) / last)


def tilted(
    atoms: Atoms, scales: np.ndarray, shape: Shape, given: Tilt | None
) -> tuple[Atoms, Tilt]:
    """The atoms under the fitted shape, or under a `given` one."""
    unit = _SPACING * float(quantiles(special.ndtr(1.0), *shape[:3]))
    inverse_scales, working = 1 / (unit * scales), -shape.rho(unit * _GRID)
    gamma, information = np.zeros(SIZE) if given is None else given.gamma, None
    for _ in range(_MOST_STEPS):
        found = tilt(atoms, inverse_scales, gamma, given is None)
        density = special.softmax(working + _STEPS @ gamma[:-1])
        expected = np.append(density @ _STEPS, 0) + _RIDGE * gamma
        scores = found.change - np.outer(found.counts, expected)
        scores[:, :-1] += found.before[:, :-1]
        if given is not None:
            information = given.information
            break
        n, lower = found.counts.sum(), found.squares.sum(axis=2)
        slopes = np.diag(_RIDGE) - (lower + np.tril(lower, -1).T) / n
        slopes[:-1, :-1] += np.cov(_STEPS.T, aweights=density, ddof=0)
        step = _newton_step(scores.sum(axis=0) / n, slopes)
        # The root mean square change of the log density.
        length = np.sqrt(np.cov(_STEPS @ step[:-1] + _GRID * step[-1], aweights=np.exp(working)))
        if length < 1e-8:
            information = n * slopes
            break
        gamma = gamma + step / max(1.0, 2 * length)
    return atoms._replace(weights=found.weights), Tilt(gamma, scores, information)
