"""The observed variable of the PyMC model, with the random effects summed or integrated out."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import normal_effects
from mqbayes.bayes.alid import Tensor, log_density
from mqbayes.bayes.alid_mixture import ALIDMixture, log_sum_exp
from mqbayes.bayes.padding import Padded
from mqbayes.bayes.replicate import draw_classes
from mqbayes.estimation.objective import Problem
from mqbayes.likelihood.losses import Loss
from mqbayes.likelihood.quadrature import rule
from mqbayes.likelihood.tiles import TiledPanel
from mqbayes.likelihood.tiling import sites_by_cell
from mqbayes.limits import check_memory
from mqbayes.parameters.view import View


def _cell_density(loss: Loss, value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    q = np.float64(loss.q)
    if loss.smooth:
        return log_density(value, mu, sigma, q, np.float64(loss.c))
    # PyMC's asymmetric Laplace has the rate b = sqrt(q (1 - q)) / sigma.
    return pm.logp(pm.AsymmetricLaplace.dist(mu=mu, b=np.sqrt(q * (1 - q)) / sigma, q=q), value)


def _logp(loss: Loss, mask: np.ndarray, states: int, value: Tensor, *parameters: Tensor) -> Tensor:
    """The forward algorithm in log space, unrolled over the waves. `mask` is (units, waves, H)."""
    masses, mu, sigma, initial, transitions = parameters
    n, n_waves, _ = mask.shape
    cells = _cell_density(loss, value[:, None, :], mu, sigma[..., None, :]) * mask.reshape(n, 1, -1)
    if states == 1:
        return log_sum_exp(pt.log(masses) + cells.sum(axis=-1))
    waves = cells.reshape((n, -1, states, *mask.shape[1:])).sum(axis=-1)
    into = pt.log(transitions.reshape((states, states)).T)
    forward = pt.log(initial.ravel()) + waves[..., 0]
    for t in range(1, n_waves):
        forward = log_sum_exp(forward[:, :, None, :] + into) + waves[..., t]
    return log_sum_exp(pt.log(masses) + log_sum_exp(forward))


def _random(
    loss: Loss, mask: np.ndarray, *parameters: np.ndarray, rng: Any = None, size: Any = None
) -> np.ndarray:
    masses, mu, sigma, initial, transitions = parameters
    (n, n_waves, n_outcomes), states = mask.shape, initial.shape[-1]
    chain = initial.ravel(), transitions.reshape(states, states)
    classes = draw_classes(np.broadcast_to(masses, (n, masses.shape[-1])), *chain, n_waves, rng)
    own = np.take_along_axis(mu, np.repeat(classes, n_outcomes, axis=1)[:, None], axis=1)[:, 0]
    return (own + sigma * loss.quantiles(rng.random(own.shape))) * mask.reshape(n, -1)


def _random_normal(
    loss: Loss, mask: np.ndarray, *parameters: np.ndarray, rng: Any = None, size: Any = None
) -> np.ndarray:
    masses, mu, sigma, loadings = parameters
    own = normal_effects.draw_locations(masses, mu, loadings, rng)
    return (own + sigma * loss.quantiles(rng.random(own.shape))) * mask


def observe(view: View, data: TiledPanel, problem: Problem, scale: Tensor) -> None:
    """Add `y` to the current model."""
    panel, layout, loss, padded = view.panel, view.layout, problem.loss, Padded(view)
    nodes = rule(layout.n_normal, problem.quadrature.per_axis) if problem.quadrature else None
    classes = layout.k * (len(nodes[1]) if nodes else layout.states)
    width = sum(o.x.shape[1] + 8 * classes for o in panel.outcomes)
    size = panel.n_units * padded.depth * width
    check_memory(size, "The PyMC graph", "Use Fit.sample, which pads nothing.")

    y = padded.every([o.y for o in panel.outcomes])
    mask = padded.every([np.ones(len(o.y), dtype=bool) for o in panel.outcomes])
    cells = [f"{o.name}:{t + 1}" for t in range(padded.depth) for o in panel.outcomes]
    pm.modelcontext(None).add_coord("cell", cells)
    common = {"observed": y, "dims": ("unit", "cell")}
    parameters = view.unit_masses, padded.locations(), padded.scales(scale)
    if nodes and problem.quadrature:
        sites = padded.every(sites_by_cell(panel, data, problem.quadrature.sites))

        def density(value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
            return _cell_density(loss, value, mu, sigma) * mask[:, None, None]

        observed = pm.CustomDist(
            "y",
            *(*parameters, padded.loadings()),
            logp=partial(normal_effects.logp, density, nodes, sites),
            random=partial(_random_normal, loss, mask),
            signature="(k),(k,n),(n),(n,d)->(n)",
            **common,
        )
    elif loss.smooth and layout.states == 1:
        observed = ALIDMixture("y", *parameters, loss.q, loss.c, mask=mask, **common)
    else:
        by_wave = mask.reshape(panel.n_units, padded.depth, -1)
        observed = pm.CustomDist(
            "y",
            *(*parameters, view.initial, view.transitions),
            logp=partial(_logp, loss, by_wave, layout.states),
            random=partial(_random, loss, by_wave),
            signature="(k),(j,n),(n),(s),(s,s)->(n)",
            **common,
        )
    if panel.spec.weights is not None:
        pm.Potential("weighting", (panel.weights - 1) * pm.logp(observed, y))
