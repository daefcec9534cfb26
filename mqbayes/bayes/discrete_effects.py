"""The sum over components and paths as a PyTensor graph, and draws from it."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.alid_mixture import log_sum_exp
from mqbayes.bayes.cell_densities import CellDensity
from mqbayes.bayes.replicate import draw_classes


def _forward(by_wave: Tensor, n_waves: int, initial: Tensor, transitions: Tensor) -> Tensor:
    """log sum over paths, from log densities (units, components, states, waves).

    a_1(s) = initial(s) f_1(s), and a_t(s) = f_t(s) sum_r a_(t-1)(r) transitions(r, s).
    """
    into = pt.log(transitions.T)
    log_a = pt.log(initial) + by_wave[..., 0]
    for t in range(1, n_waves):
        log_a = log_sum_exp(log_a[:, :, None, :] + into) + by_wave[..., t]
    return log_sum_exp(log_a)


def logp(
    cells: CellDensity,
    n_waves: int,
    states: int,
    value: Tensor,
    masses: Tensor,
    mu: Tensor,
    sigma: Tensor,
    initial: Tensor,
    transitions: Tensor,
) -> Tensor:
    """Each unit's log sum_k mass_k f_k. `mu` is (units, classes, cells)."""
    by_cell = cells.logp(value[:, None, :], mu, sigma[..., None, :])
    if states == 1:
        by_component = by_cell.sum(axis=-1)
    else:
        n_units, n_cells = cells.mask.shape
        by_wave = by_cell.reshape((n_units, -1, states, n_waves, n_cells // n_waves)).sum(axis=-1)
        chain = initial.ravel(), transitions.reshape((states, states))
        by_component = _forward(by_wave, n_waves, *chain)
    return log_sum_exp(pt.log(masses) + by_component)


def draw(
    cells: CellDensity,
    n_waves: int,
    masses: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    rng: Any = None,
    size: Any = None,
) -> np.ndarray:
    """Values for fresh units, (units, cells)."""
    (n_units, n_cells), states = cells.mask.shape, initial.shape[-1]
    masses = np.broadcast_to(masses, (n_units, masses.shape[-1]))
    chain = initial.ravel(), transitions.reshape(states, states)
    by_wave = draw_classes(masses, *chain, n_waves, rng)
    by_cell = np.repeat(by_wave, n_cells // n_waves, axis=1)[:, None]
    return cells.draw(np.take_along_axis(mu, by_cell, axis=1)[:, 0], sigma, rng)
