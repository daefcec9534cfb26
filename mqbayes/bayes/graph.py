"""The model as a plain PyTensor graph, which any PyMC back end can compile."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import names, provenance
from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.observation import observe
from mqbayes.bayes.own_priors import JointPriors, variables
from mqbayes.bayes.padding import Padded
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.maximisation.objective import Problem
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.priors import Dirichlet, HalfNormal, Normal, Prior, Priors
from mqbayes.parameters.quantities import Quantities, placed_priors
from mqbayes.parameters.view import View


class _TensorView(View):
    xp = pt
    softmax = staticmethod(partial(pt.special.softmax, axis=-1))


def _normal(prior: Normal) -> Tensor:
    name, centre, precision, dims = prior.name, prior.centre, prior.precision, f"{prior.name}_index"
    pm.modelcontext(None).add_coord(dims, range(prior.size))
    if prior.proper and np.count_nonzero(precision) == prior.size:
        return pm.Normal(name, centre, np.diag(precision) ** -0.5, dims=dims)
    if prior.proper:
        return pm.MvNormal(name, centre, tau=(precision + precision.T) / 2, dims=dims)
    variable = pm.Flat(name, dims=dims)
    if precision.any():
        gap = variable - centre
        pm.Potential(f"{name}_prior", -0.5 * pt.dot(gap, pt.dot(precision, gap)))
    return variable


def _free(prior: Prior) -> Tensor:
    """Add a free variable to the current model, and return its stretch of the parameter vector."""
    match prior:
        case Normal():
            return _normal(prior)
        case HalfNormal(name, axis, precision) if precision.all():
            return pt.log(pm.HalfNormal(name, precision**-0.5, dims=axis))
        case HalfNormal(name, axis):
            return pt.log(pm.HalfFlat(name, dims=axis))
        case Dirichlet(name, axes, shape, concentration):
            logs = pt.log(pm.Dirichlet(name, np.full(shape[-1], concentration), dims=axes))
            return (logs[..., 1:] - logs[..., :1]).ravel()


def build_model(
    panel: Panel, data: TiledPanel, problem: Problem, estimate: np.ndarray, priors: JointPriors
) -> pm.Model:
    """Free variables are standardised; deterministic ones carry the user's units."""
    layout = problem.layout
    quantities = Quantities(panel, layout)
    with pm.Model(coords=names.coordinates(quantities)) as model:
        placed = placed_priors(priors.normal, panel, layout)
        theta = pt.concatenate([_free(prior) for _, prior in placed])
        if priors.labels:
            unknown = np.full(len(priors.labels), np.nan)
            theta = priors.with_values(
                theta, variables(priors.labels, priors.distributions, unknown)
            )
        reported = _TensorView(panel, layout, quantities.positions, theta)
        for name, quantity in quantities.drawn.items():
            if name not in model.named_vars:
                pm.Deterministic(name, quantity.value(reported), dims=(*quantity.axes,))
        # The density has a view of its own. PyMC would merge `coef` with an expression that it
        # shared, and a change to it by `pm.do` would then cancel.
        view = _TensorView(panel, layout, quantities.positions, theta)
        change = model["coef"] - quantities.drawn["coef"].value(view)
        observe(view, data, problem, estimate, change)
        provenance.record(Padded(view), problem.loss, priors.given)
    return model


def free_values(panel: Panel, layout: Layout, theta: np.ndarray) -> dict[str, np.ndarray]:
    """The values of `build_model`'s free variables at a parameter vector."""
    placed = placed_priors(Priors(), panel, layout)
    return {prior.name: prior.variable(theta[at]) for at, prior in placed}
