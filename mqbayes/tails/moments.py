"""The means and covariances that a first stage gives its cells, in standardised coordinates.

Whatever the effects, a cell is mean + loadings @ state + noise. A unit's state has mean zero. It
holds its random coefficients for all outcomes and, under a chain, an indicator for each state.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg

from mqbayes.likelihood.cells.losses import Loss
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.probabilities import softmax


@lru_cache
def _variance(loss: Loss) -> float:
    """Of the working density with a scale of one."""
    return float(loss.quantiles((np.arange(20_000) + 0.5) / 20_000).var())


def error_variances(loss: Loss, parts: Parts, h: int, z: np.ndarray) -> np.ndarray:
    """The variance of outcome h's errors, given the design of the log scale."""
    return _variance(loss) * np.exp(2 * (parts.log_scale[h] + z @ parts.spread[h]))


def _of_indicators(shares: np.ndarray) -> np.ndarray:
    return shares[..., None] * (np.eye(shares.shape[-1]) - shares[..., None, :])


def effects_by_unit(panel: Panel, parts: Parts) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of each unit's time-constant effects, given its covariates."""
    masses = softmax(panel.membership.standardised @ parts.masses.T)
    points = parts.support.reshape(len(parts.support), -1)
    means = masses @ points
    second_moments = np.tensordot(masses, points[:, :, None] * points[:, None], 1)
    covariances = second_moments - means[:, None] * means[..., None]
    if panel.n_normal:
        factors = np.repeat(parts.widening(panel), panel.n_random, axis=1)
        covariances += parts.root @ parts.root.T * factors[:, None] * factors[..., None]
    return means, covariances


class Moments:
    """For a unit with the mean terms of membership and of the effects' SD."""

    def __init__(self, problem: Problem, theta: np.ndarray, n_waves: int) -> None:
        self.layout, self.loss = problem.layout, problem.loss
        self.parts = parts = self.layout.parts(theta)
        masses = softmax(parts.masses[:, 0])
        points = parts.support.reshape(self.layout.k, -1)
        self.centre = (masses @ points).reshape(parts.support.shape[1:])
        effects = points.T @ _of_indicators(masses) @ points
        effects = effects + parts.root @ parts.root.T if self.layout.n_normal else effects
        moves = [np.linalg.matrix_power(softmax(parts.transitions), n) for n in range(n_waves)]
        self.shares = softmax(parts.initial) @ np.array(moves)  # (waves, states)
        self.n_states = self.layout.states if self.layout.states > 1 else 0
        chain = slice(self.n_states)
        # The state's covariance at each wave, and the matrix that carries its mean n waves on.
        of_states = [_of_indicators(shares)[chain, chain] for shares in self.shares]
        self.covariances = np.array([linalg.block_diag(effects, block) for block in of_states])
        lasting = np.eye(len(effects))
        self.moves = np.array([linalg.block_diag(lasting, m[chain, chain]) for m in moves])

    def _split(self, x: np.ndarray) -> list[np.ndarray]:
        return np.hsplit(x, np.cumsum([self.layout.n_random, self.layout.n_markov]))

    def mean(self, h: int, x: np.ndarray, wave: np.ndarray) -> np.ndarray:
        random, markov, fixed = self._split(x)
        levels = (self.shares @ self.parts.levels[:, h])[wave]
        return random @ self.centre[h] + (markov * levels).sum(axis=1) + fixed @ self.parts.fixed[h]

    def loadings(self, h: int, x: np.ndarray) -> np.ndarray:
        """(cells, state)."""
        (random, markov, _), n = self._split(x), self.layout.n_random
        of_effects = np.zeros((len(x), self.centre.size))
        of_effects[:, h * n : (h + 1) * n] = random
        return np.hstack([of_effects, markov @ self.parts.levels[: self.n_states, h].T])

    def noise(self, h: int, z: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
        """The variance of the errors, given the design of the log scale."""
        return error_variances(self.loss, self.parts, h, z) * np.exp(2 * offset)
