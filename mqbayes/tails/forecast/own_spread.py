"""A unit's own spread, by empirical Bayes.

The SD of a unit's errors is the first stage's times a multiplier g, which takes the values of a
grid. Kalman's filter is run for each value. It gives the likelihood of the unit's rows so far, and
so the posterior of g. The masses of the grid are estimated from the fitted units, as by Kiefer and
Wolfowitz (1956).

The masses define two columns of a regression, whose coefficients make up for an error in them. A
forecast holds the masses fixed, and so the sandwich and the bootstrap must hold them fixed too.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from mqbayes.tails.forecast.filtering import Filtered

MULTIPLIERS = 2 ** np.arange(-2.5, 2.1, 0.5)
_EVEN_SHARE = 0.01  # of the mass is spread evenly, so that a new unit may be unlike all fitted ones
_EM_STEPS = 300


class OwnSpread(NamedTuple):
    """What is known after each row. An extra last entry of zero is for before any row."""

    excess: np.ndarray  # the posterior mean of g, as a multiple of its prior mean, less one
    shift: np.ndarray  # the posterior mean of the state, less the filter's at g = 1


def _by_multiplier(filtered: Filtered, h: int) -> tuple[np.ndarray, np.ndarray]:
    """For each g in outcome h and each row: the log-likelihood so far, and the state's mean."""
    noise = list(filtered.innovation_variances)
    noise[h] = np.outer(MULTIPLIERS**2, noise[h])
    log_likelihoods = np.zeros((len(MULTIPLIERS), len(filtered.mean)))
    means = np.zeros((len(MULTIPLIERS), *filtered.mean.shape))
    for step in filtered.steps(noise):
        log_likelihoods[:, step.rows] = log_likelihoods[:, step.earlier] + step.log_density
        means[:, step.rows] = step.mean
    return log_likelihoods, means


def estimated_masses(filtered: Filtered, h: int, unit_weights: np.ndarray) -> np.ndarray:
    """The distribution of g over units, by EM."""
    unit = filtered.past.place.unit
    last_rows = np.flatnonzero(np.diff(unit, append=-1))
    likelihoods = special.softmax(_by_multiplier(filtered, h)[0][:, last_rows], axis=0)
    shares = unit_weights[unit[last_rows]] / unit_weights[unit[last_rows]].sum()
    masses = even = np.full(len(MULTIPLIERS), 1 / len(MULTIPLIERS))
    for _ in range(_EM_STEPS):
        mean_posterior = masses * (likelihoods @ (shares / (masses @ likelihoods)))
        masses = (1 - _EVEN_SHARE) * mean_posterior + _EVEN_SHARE * even
    return masses


def own_spread(filtered: Filtered, h: int, masses: np.ndarray | None) -> OwnSpread:
    """Given a distribution of g. Without one, every unit has the first stage's spread."""
    if masses is None:
        return OwnSpread(np.zeros(len(filtered.mean)), np.zeros_like(filtered.mean))
    log_likelihoods, means = _by_multiplier(filtered, h)
    chances = special.softmax(log_likelihoods + np.log(masses)[:, None], axis=0)
    excess = (MULTIPLIERS @ chances) / (MULTIPLIERS @ masses) - 1
    return OwnSpread(excess, np.einsum("gr,grs->rs", chances, means) - filtered.mean)
