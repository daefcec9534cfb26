"""The observed variable of the PyMC model, with the random effects summed or integrated out."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import discrete_effects, normal_effects, serial
from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.alid_mixture import ALIDMixture
from mqbayes.bayes.cell_densities import CellDensity
from mqbayes.bayes.padding import Padded
from mqbayes.bayes.sites import Sites
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.latent.quadrature import Quadrature, rule
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.limits import check_memory
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.outcomes.coarsening import Coarsening
from mqbayes.parameters.view import View


class _Latent(NamedTuple):
    """How the random effects are summed out and drawn, as `pm.CustomDist` takes it."""

    logp: Callable[..., Tensor]
    random: Callable[..., np.ndarray]
    parameters: list[Tensor]  # beyond the masses, the locations and the scales
    signature: str


def _normal(padded: Padded, cells: CellDensity, sites: Sites, quadrature: Quadrature) -> _Latent:
    view = padded.view
    nodes = rule(view.layout.n_normal, quadrature.per_axis)
    return _Latent(
        logp=partial(normal_effects.logp, cells, nodes, sites),
        random=partial(normal_effects.draw, cells),
        parameters=[padded.loadings()],
        signature="(k),(k,n),(n),(n,d)->(n)",
    )


def _discrete(padded: Padded, cells: CellDensity) -> _Latent:
    view = padded.view
    return _Latent(
        logp=partial(discrete_effects.logp, cells, padded.depth, view.layout.states),
        random=partial(discrete_effects.draw, cells, padded.depth),
        parameters=[view.initial, view.transitions],
        signature="(k),(j,n),(n),(s),(s,s)->(n)",
    )


def _serial(padded: Padded, latent: _Latent) -> _Latent:
    """The same latent structure, with serially correlated errors."""
    lag, n_loadings = len(padded.outcomes), 1 if padded.view.layout.n_normal else 0
    whitener = serial.Whitener(lag, padded.depth * padded.view.panel.spec.has_nugget, n_loadings)
    return _Latent(
        logp=partial(whitener.logp, latent.logp),
        random=partial(whitener.draw, latent.random),
        parameters=[*latent.parameters, *serial.filter_of(padded)],
        signature=latent.signature.replace("->", ",(n),(n),(n)->"),
    )


def _cells(padded: Padded, loss: Loss) -> CellDensity:
    outcomes = padded.outcomes
    mask = padded.every([np.ones(len(outcome.y), dtype=bool) for outcome in outcomes])
    if not any(outcome.kind for outcome in outcomes):
        return CellDensity(loss, mask, None)
    by_cell = [[np.broadcast_to(field, o.y.shape) for field in o.coarsening] for o in outcomes]
    fields = [padded.every(list(field)) for field in zip(*by_cell, strict=True)]
    coarsening = Coarsening(*(field.astype(float) for field in fields))
    floor = np.where(mask, fields[0], -np.inf)
    ceiling = np.where(mask, fields[1], np.inf)
    return CellDensity(loss, mask, coarsening._replace(floor=floor, ceiling=ceiling))


def _check_size(padded: Padded, quadrature: Quadrature | None) -> None:
    layout = padded.view.layout
    each = len(rule(layout.n_normal, quadrature.per_axis)[1]) if quadrature else layout.states
    width = sum(outcome.x.shape[1] + 8 * layout.k * each for outcome in padded.outcomes)
    size = padded.n * padded.depth * width
    check_memory(size, "The PyMC graph", "Use Fit.sample, which pads nothing.")


def _weighted(logp: Callable[..., Tensor], weights: np.ndarray, *arguments: Tensor) -> Tensor:
    """Weights belong to the density: a potential would not follow `pm.observe`."""
    return weights * logp(*arguments)


def _locations(padded: Padded, change: Tensor) -> Tensor:
    """Add `offset` and `mu` to the current model, and return each class's locations.

    Both are over the rows of the data and the outcomes. `mu` is the linear predictor, with the
    offset, at the mean of the random effects. It is NaN in cells that are not fitted.
    """
    shape = len(padded.view.panel.data), len(padded.outcomes)
    pm.modelcontext(None).add_coord("row", range(shape[0]))
    offset = pm.Data("offset", np.zeros(shape), dims=("row", "outcome"))
    by_class = padded.locations(change)
    mean = pt.tensordot(padded.view.shares, by_class, (0, 1))
    # A single column of offsets serves every outcome.
    columns = pt.minimum(np.arange(shape[1]), offset.shape[1] - 1)
    mu = pm.Deterministic("mu", padded.by_row(mean) + offset[:, columns], dims=("row", "outcome"))
    return by_class + (padded.by_cell(mu) - mean)[:, None]


def observe(
    view: View, data: TiledPanel, problem: Problem, theta: np.ndarray, change: Tensor
) -> None:
    """Add `y` to the current model. `change` is zero, unless `pm.do` replaces `coef`.

    `theta` is the estimate at which the nodes of normal effects are placed.
    """
    panel, loss, quadrature, padded = view.panel, problem.loss, problem.quadrature, Padded(view)
    _check_size(padded, quadrature)
    cells = _cells(padded, loss)
    labels = [f"{o.name}:{t + 1}" for t in range(padded.depth) for o in panel.outcomes]
    pm.modelcontext(None).add_coord("cell", labels)
    values = padded.every([outcome.observed for outcome in panel.outcomes])
    observed = {"observed": values, "dims": ("unit", "cell")}

    mu, sigma = _locations(padded, change), padded.scales(pm.modelcontext(None)["scale"])
    is_plain = loss.smooth and not data.has_intervals and panel.spec.weights is None
    if is_plain and quadrature is None and view.layout.states == 1 and not view.layout.n_serial:
        ALIDMixture("y", view.unit_masses, mu, sigma, loss.q, loss.c, mask=cells.mask, **observed)
        return
    latent = _discrete(padded, cells)
    if quadrature is not None:
        latent = _normal(padded, cells, Sites(padded, data, problem, theta), quadrature)
    if view.layout.n_serial:
        latent = _serial(padded, latent)
    pm.CustomDist(
        "y",
        view.unit_masses,
        mu,
        sigma,
        *latent.parameters,
        logp=partial(_weighted, latent.logp, panel.weights),
        random=latent.random,
        signature=latent.signature,
        **observed,
    )
