"""The observed variable of the PyMC model, with the random effects summed or integrated out."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import normal_effects
from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.alid_mixture import ALIDMixture, log_sum_exp
from mqbayes.bayes.cells import Cells
from mqbayes.bayes.padding import Padded
from mqbayes.bayes.replicate import draw_classes
from mqbayes.estimation.objective import Problem
from mqbayes.likelihood.latent.quadrature import rule
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import sites_by_cell
from mqbayes.limits import check_memory
from mqbayes.panel.kinds import Coarsening
from mqbayes.parameters.view import View


def _logp(cells: Cells, n_waves: int, states: int, value: Tensor, *parameters: Tensor) -> Tensor:
    """The forward algorithm in log space, unrolled over the waves."""
    masses, mu, sigma, initial, transitions = parameters
    own = cells.logp(value[:, None, :], mu, sigma[..., None, :])
    if states == 1:
        return log_sum_exp(pt.log(masses) + own.sum(axis=-1))
    n, width = cells.mask.shape
    waves = own.reshape((n, -1, states, n_waves, width // n_waves)).sum(axis=-1)
    into = pt.log(transitions.reshape((states, states)).T)
    forward = pt.log(initial.ravel()) + waves[..., 0]
    for t in range(1, n_waves):
        forward = log_sum_exp(forward[:, :, None, :] + into) + waves[..., t]
    return log_sum_exp(pt.log(masses) + log_sum_exp(forward))


def _random(
    cells: Cells, n_waves: int, *parameters: np.ndarray, rng: Any = None, size: Any = None
) -> np.ndarray:
    masses, mu, sigma, initial, transitions = parameters
    (n, width), states = cells.mask.shape, initial.shape[-1]
    chain = initial.ravel(), transitions.reshape(states, states)
    classes = draw_classes(np.broadcast_to(masses, (n, masses.shape[-1])), *chain, n_waves, rng)
    by_cell = np.repeat(classes, width // n_waves, axis=1)[:, None]
    return cells.draw(np.take_along_axis(mu, by_cell, axis=1)[:, 0], sigma, rng)


def _random_normal(
    cells: Cells, *parameters: np.ndarray, rng: Any = None, size: Any = None
) -> np.ndarray:
    masses, mu, sigma, loadings = parameters
    return cells.draw(normal_effects.draw_locations(masses, mu, loadings, rng), sigma, rng)


def _weighted(logp: Callable[..., Tensor], weights: np.ndarray, *arguments: Tensor) -> Tensor:
    """Weights belong to the density: a potential would not follow `pm.observe`."""
    return weights * logp(*arguments)


def observe(
    view: View, data: TiledPanel, problem: Problem, nodes: Mapping[str, tuple[Tensor, Tensor]]
) -> None:
    """Add `y` to the current model."""
    panel, layout, loss, padded = view.panel, view.layout, problem.loss, Padded(view)
    points = rule(layout.n_normal, problem.quadrature.per_axis) if problem.quadrature else None
    classes = layout.k * (len(points[1]) if points else layout.states)
    width = sum(o.x.shape[1] + 8 * classes for o in panel.outcomes)
    size = panel.n_units * padded.depth * width
    check_memory(size, "The PyMC graph", "Use Fit.sample, which pads nothing.")

    y = padded.every([o.observed for o in panel.outcomes])
    mask = padded.every([np.ones(len(o.y), dtype=bool) for o in panel.outcomes])
    kinds = np.array([o.coarsening for o in panel.outcomes] * padded.depth).T
    coarsening = Coarsening(*kinds[:2], *kinds[2:].astype(bool)) if data.has_intervals else None
    cells = Cells(loss, mask, coarsening)
    labels = [f"{o.name}:{t + 1}" for t in range(padded.depth) for o in panel.outcomes]
    pm.modelcontext(None).add_coord("cell", labels)
    common = {"observed": y, "dims": ("unit", "cell")}
    # It is zero, unless `pm.do` has replaced the coefficients.
    intervention = nodes["coef"][0] - nodes["coef"][1]
    parameters = view.unit_masses, padded.locations(intervention), padded.scales(nodes["scale"][0])
    is_plain = loss.smooth and not data.has_intervals and panel.spec.weights is None
    if points and problem.quadrature:
        sites = padded.every(sites_by_cell(panel, data, problem.quadrature.sites))
        logp, random = (
            partial(normal_effects.logp, cells, points, sites),
            partial(_random_normal, cells),
        )
        latent, signature = [padded.loadings()], "(k),(k,n),(n),(n,d)->(n)"
    elif is_plain and layout.states == 1:
        ALIDMixture("y", *parameters, loss.q, loss.c, mask=mask, **common)
        return
    else:
        logp, random = (
            partial(_logp, cells, padded.depth, layout.states),
            partial(_random, cells, padded.depth),
        )
        latent, signature = [view.initial, view.transitions], "(k),(j,n),(n),(s),(s,s)->(n)"
    weighted = partial(_weighted, logp, panel.weights)
    pm.CustomDist(
        "y", *parameters, *latent, logp=weighted, random=random, signature=signature, **common
    )
