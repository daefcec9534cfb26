"""The model as a plain PyTensor graph, which any PyMC back end can compile."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import names
from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.observation import observe
from mqbayes.estimation.penalty import Penalty
from mqbayes.estimation.priors import Priors, penalty_of
from mqbayes.likelihood.losses import Loss
from mqbayes.likelihood.parameters import Layout, softmax
from mqbayes.panel.arrays import Panel


def _normal(name: str, penalty: Penalty, block: slice, proper: bool) -> Tensor:
    """The penalty's normal prior on a block of the parameter vector."""
    centre, precision = penalty.centre[block], penalty.precision[block, block]
    dims = f"{name}_index"
    pm.modelcontext(None).add_coord(dims, range(len(centre)))
    if proper and np.count_nonzero(precision) == len(centre):
        return pm.Normal(name, centre, np.diag(precision) ** -0.5, dims=dims)
    if proper:
        return pm.MvNormal(name, centre, tau=(precision + precision.T) / 2, dims=dims)
    variable = pm.Flat(name, dims=dims)
    if precision.any():
        gap = variable - centre
        pm.Potential(f"{name}_prior", -0.5 * pt.dot(gap, pt.dot(precision, gap)))
    return variable


def _latent(panel: Panel, layout: Layout, priors: Priors, penalty: Penalty) -> dict[str, Tensor]:
    """Masses and the chain."""
    nodes = {name: pt.ones(1, dtype="float64") for name in ("masses", "unit_masses", "initial")}
    nodes["transitions"] = pt.ones((1, 1), dtype="float64")
    if layout.k > 1 and layout.n_membership > 1:
        block = slice(layout.mass_at, layout.initial_at)
        logits = _normal("membership_std", penalty, block, math.isfinite(priors.membership))
        logits = logits.reshape((layout.k - 1, layout.n_membership))
        linear = pt.dot(panel.membership.standardised, logits.T)
        with_first = pt.concatenate([np.zeros((panel.n_units, 1)), linear], axis=1)
        nodes["unit_masses"] = pt.special.softmax(with_first, axis=1)
        nodes["masses"] = pt.dot(panel.weights / panel.n_units, nodes["unit_masses"])
        nodes["membership_coef"] = pt.dot(logits, panel.membership.transform.T)
    elif layout.k > 1:
        masses = pm.Dirichlet("masses", np.full(layout.k, priors.concentration), dims="component")
        nodes["masses"] = nodes["unit_masses"] = masses
    if layout.states > 1:
        a = np.full(layout.states, priors.concentration)
        nodes["initial"] = pm.Dirichlet("initial", a, dims="state")
        nodes["transitions"] = pm.Dirichlet("transitions", a, dims=("state", "next_state"))
    return nodes


def _coefficients(
    panel: Panel, layout: Layout, tables: list[Tensor], nodes: dict[str, Tensor]
) -> dict[str, Tensor]:
    """Coefficients and support points in the user's units."""
    occupancy = [nodes["initial"]]
    for _ in panel.waves[1:] if layout.states > 1 else ():
        occupancy.append(pt.dot(occupancy[-1], nodes["transitions"]))
    shares = pt.outer(nodes["masses"], pt.stack(occupancy).mean(axis=0)).ravel()
    split, end, coef, varying = layout.n_random, layout.n_random + layout.n_markov, [], []
    for outcome, table in zip(panel.outcomes, tables, strict=True):
        basis = outcome.basis
        table = basis.origin + pt.dot(table, basis.scale * basis.transform.T)
        coef.append(pt.dot(shares, table)[outcome.design.display])
        varying.append(table[:, :end])
    points = pt.stack(varying, axis=1)
    return {
        "coef": pt.concatenate(coef),
        "support": points[:: layout.states, :, :split],
        "state_support": points[: layout.states, :, split:],
    }


def _scale_units(panel: Panel) -> np.ndarray:
    return np.array([outcome.basis.scale for outcome in panel.outcomes])


def build_model(panel: Panel, layout: Layout, loss: Loss, priors: Priors) -> pm.Model:
    """Free variables are standardised; deterministic ones carry the user's units."""
    penalty = penalty_of(priors, panel, layout)
    coords = {
        name: values for name, values in names.coordinates(panel, layout).items() if len(values)
    }
    with pm.Model(coords=coords) as model:
        location = _normal("coef_std", penalty, slice(layout.scale_at), math.isfinite(priors.coef))
        if math.isfinite(priors.scale):
            scale = pm.HalfNormal("scale_std", penalty.scale_precision**-0.5, dims="outcome")
        else:
            scale = pm.HalfFlat("scale_std", dims="outcome")
        tables = [location[layout.class_positions(h)] for h in range(layout.n_outcomes)]
        nodes = _latent(panel, layout, priors, penalty) | {"scale": scale * _scale_units(panel)}
        nodes |= _coefficients(panel, layout, tables, nodes)
        for name, dims in names.dimensions(layout).items():
            if name not in model.named_vars:
                nodes[name] = pm.Deterministic(name, nodes[name], dims=dims)
        observe(panel, loss, layout.k, layout.states, tables, nodes)
    return model


def free_values(layout: Layout, theta: np.ndarray) -> dict[str, np.ndarray]:
    """The values of `build_model`'s free variables at a parameter vector."""
    parts = layout.parts(theta)
    values = {"coef_std": theta[: layout.scale_at].copy(), "scale_std": np.exp(parts.log_scale)}
    if layout.k > 1 and layout.n_membership > 1:
        values["membership_std"] = parts.masses[1:].ravel()
    elif layout.k > 1:
        values["masses"] = softmax(parts.masses[:, 0])
    if layout.states > 1:
        values |= {"initial": softmax(parts.initial), "transitions": softmax(parts.transitions)}
    return values
