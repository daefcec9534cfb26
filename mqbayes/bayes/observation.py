"""The observed variable of the PyMC model: one row of padded cells for each unit."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes.alid import Tensor, log_density
from mqbayes.bayes.alid_mixture import ALIDMixture, log_sum_exp
from mqbayes.bayes.replicate import draw_classes
from mqbayes.estimation.objective import Problem
from mqbayes.likelihood.losses import Loss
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


def observe(view: View, problem: Problem, scale: Tensor) -> None:
    """Add `y` to the current model."""
    panel, loss, k, states = view.panel, problem.loss, view.layout.k, view.layout.states
    tables = [view.at(view.positions.by_class(h)) for h in range(len(panel.outcomes))]
    n, n_outcomes = panel.n_units, len(panel.outcomes)
    places = [o.wave if states > 1 else o.rank() for o in panel.outcomes]
    depth = max(place.max() for place in places) + 1
    width = sum(o.x.shape[1] + 8 * k * states for o in panel.outcomes)
    check_memory(n * depth * width, "The PyMC graph", "Use Fit.sample, which pads nothing.")

    y, mask = np.zeros((n, depth, n_outcomes)), np.zeros((n, depth, n_outcomes), dtype=bool)
    locations, varying = [], panel.n_random + panel.n_markov
    for h, (outcome, place, table) in enumerate(zip(panel.outcomes, places, tables, strict=True)):
        y[outcome.unit, place, h], mask[outcome.unit, place, h] = outcome.y, True
        basis, rows = outcome.basis, outcome.unit * depth + place
        x, origin = np.zeros((n * depth, outcome.x.shape[1])), np.zeros(n * depth)
        x[rows], origin[rows] = outcome.x @ basis.transform * basis.scale, outcome.x @ basis.origin
        shared = origin + pt.dot(x[:, varying:], table[0, varying:])
        own = pt.dot(x[:, :varying], table[:, :varying].T)
        locations.append((shared[:, None] + own).reshape((n, depth, k * states)))
    mu = pt.stack(locations, axis=-1).transpose(0, 2, 1, 3).reshape((n, k * states, -1))
    sigma = scale[np.tile(np.arange(n_outcomes), depth)]

    model = pm.modelcontext(None)
    model.add_coord("cell", [f"{o.name}:{t + 1}" for t in range(depth) for o in panel.outcomes])
    common = {"observed": y.reshape(n, -1), "dims": ("unit", "cell")}
    if loss.smooth and states == 1:
        parameters = (view.unit_masses, mu, sigma, loss.q, loss.c)
        observed = ALIDMixture("y", *parameters, mask=mask.reshape(n, -1), **common)
    else:
        observed = pm.CustomDist(
            "y",
            *(view.unit_masses, mu, sigma, view.initial, view.transitions),
            logp=partial(_logp, loss, mask, states),
            random=partial(_random, loss, mask),
            signature="(k),(j,n),(n),(s),(s,s)->(n)",
            **common,
        )
    if panel.spec.weights is not None:
        pm.Potential("weighting", (panel.weights - 1) * pm.logp(observed, common["observed"]))
