"""Between draws of the parameter vector and ArviZ's labelled groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mqbayes.bayes import compat, names, provenance
from mqbayes.bayes.own_priors import JointPriors
from mqbayes.bayes.prior_densities import log_density
from mqbayes.bayes.replicate import draw_outcomes
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError
from mqbayes.maximisation.labels import align_labels, align_signs
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.build import build_panel
from mqbayes.parameters.block import Quantity
from mqbayes.parameters.mass_table import margins
from mqbayes.parameters.priors import HalfNormal, Priors
from mqbayes.parameters.quantities import Quantities, placed_priors


def _dataset(
    fit: Estimate, variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]]
) -> xr.Dataset:
    by_draw = {name: (("chain", "draw", *dims), v) for name, (dims, v) in variables.items()}
    dataset = xr.Dataset(by_draw)
    coords = {"component": np.arange(1, fit.k + 1)} | names.coordinates(fit.quantities)
    labels = {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords(labels)


def _each(thetas: np.ndarray, function: Any) -> np.ndarray:
    """Apply a function to each vector of (chain, draw, parameter)."""
    return np.apply_along_axis(function, -1, thetas)


def _in_the_graphs_coordinates(fit: Estimate, thetas: np.ndarray) -> np.ndarray:
    """A robust scale standardises the outcomes in its own way."""
    if fit.options.scale == "ml" and all(o.gross is None for o in fit.panel.outcomes):
        return thetas
    robust = Quantities(fit.panel, fit.layout)
    plain = Quantities(build_panel(fit.panel.spec, fit.panel.data), fit.layout)
    return _each(thetas, lambda theta: plain.vector({n: robust(theta, n) for n in robust.drawn}))


def posterior(fit: Estimate, thetas: np.ndarray, membership: bool = False) -> xr.Dataset:
    """The reported quantities, in the user's names and units."""

    def values(quantity: Quantity) -> np.ndarray:
        return _each(thetas, lambda theta: quantity.value(fit.quantities.view(theta)))

    variables = {name: (tuple(q.axes), values(q)) for name, q in fit.quantities.drawn.items()}
    free = _in_the_graphs_coordinates(fit, thetas)  # PyMC's own tools look for its free variables
    for at, prior in placed_priors(Priors(), fit.panel, fit.layout):
        if prior.name not in variables:
            axis = prior.axis if isinstance(prior, HalfNormal) else f"{prior.name}_index"
            variables[prior.name] = ((axis,), _each(free[..., at], prior.variable))
    if membership:
        likelihood = fit.objective().likelihood
        shares = _each(thetas, lambda theta: likelihood.posterior(theta)[:, 0].sum(axis=2))
        axis = "outcome_component" if fit.layout.apart else "component"
        shares = shares @ margins(fit.layout) if fit.layout.apart else shares
        variables["membership"] = (("unit", axis), shares)
    return _dataset(fit, variables)


def log_likelihood(fit: Estimate, thetas: np.ndarray) -> xr.Dataset:
    """One entry for each unit, the components summed out, so that LOO leaves out a unit."""
    values = _each(thetas, fit.objective().likelihood.by_unit)
    values += fit.panel.log_jacobians()
    return _dataset(fit, {"y": (("unit",), values)})


def log_prior(fit: Estimate, thetas: np.ndarray, priors: JointPriors | None) -> xr.Dataset:
    """One entry for each of the graph's free variables. A bootstrap's priors are flat."""
    placed = placed_priors(priors.normal if priors else Priors.flat(), fit.panel, fit.layout)
    densities = {prior.name: log_density(prior, thetas[..., at]) for at, prior in placed}
    if priors is not None:
        densities["coef_std"] += priors.log_ratio(thetas)
    return _dataset(fit, {name: ((), values) for name, values in densities.items()})


def observed(fit: Estimate) -> xr.Dataset:
    """Each outcome's observed cells, labelled by their positions in the user's table."""
    pairs = list(zip(names.of_outcomes(fit.panel.outcome_names), fit.panel.outcomes, strict=True))
    rows: dict[str, Any] = {f"{name}_row": outcome.rows for name, outcome in pairs}
    ids = names.storable(fit.panel.ids)
    rows |= {f"{name}_unit": (f"{name}_row", ids[outcome.unit]) for name, outcome in pairs}
    variables = {
        name: (
            f"{name}_row",
            outcome.observed.copy(),
            {"intervals": provenance.n_intervals(outcome)},
        )
        for name, outcome in pairs
    }
    return xr.Dataset(variables, rows)


def predictive(fit: Estimate, thetas: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """Replicated outcomes, in the shape of `observed`."""
    panel, problem = fit.panel, fit.problem
    arrays = [np.empty((*thetas.shape[:2], len(outcome.y))) for outcome in panel.outcomes]
    for at in np.ndindex(thetas.shape[:2]):
        drawn = draw_outcomes(panel, problem.layout.parts(thetas[at]), problem.loss, rng)
        for array, values in zip(arrays, drawn, strict=True):
            array[at] = values
    variables = {
        n: ((f"{n}_row",), a)
        for n, a in zip(names.of_outcomes(fit.panel.outcome_names), arrays, strict=True)
    }
    return _dataset(fit, variables).assign_coords(observed(fit).coords)


def stamp(fit: Estimate) -> dict[str, Any]:
    """Attributes that tie draws to their fit."""
    of_loss = {"q": fit.q, "c": fit.loss.c, "loss": fit.loss.name}
    return of_loss | {"loglik": fit.loglik, "tail": fit.tail.name}


def _is_stamped_by(fit: Estimate, attrs: Mapping[str, Any]) -> bool:
    is_level = attrs.get("q") == fit.q and attrs.get("loss") == fit.loss.name
    is_level &= attrs.get("tail", "occasion") == fit.tail.name
    return is_level and bool(np.isclose(attrs.get("loglik", 0), fit.loglik, rtol=1e-9))


def _is_graph_of(fit: Estimate, idata: Any) -> bool:
    """Whether a graph's draws have the fit's level of q, its values and its parameters."""
    if not fit.has_posterior or provenance.level_of(idata) != provenance.WorkingLoss.of(fit.loss):
        return False
    draws, theirs = (
        compat.groups_of(idata)["posterior"],
        provenance.by_outcome(idata, "observed_data"),
    )
    coordinates = names.coordinates(fit.quantities)
    coordinates.pop("unit", None)
    for axis, labels in coordinates.items():
        if list(draws.indexes.get(axis, ())) != list(labels):
            return False
    pairs = zip(observed(fit).values(), theirs.values(), strict=True)
    has_extra = any(n in draws and n not in fit.quantities.drawn for n in ("masses", "normal_cov"))
    return not has_extra and all(np.array_equal(np.sort(a), np.sort(b)) for a, b in pairs)


def vectors(fit: Estimate, idata: Any, must_be_raw: bool = True) -> np.ndarray:
    """The parameter vectors, (chain, draw, parameter), behind a fit's draws or its graph's."""
    draws, wanted = compat.groups_of(idata).get("posterior"), fit.quantities.drawn
    if draws is not None and "tail" in draws.coords:
        raise InputError(
            "These draws are of the posterior of tails, which has the sandwich's width already, "
            "and only the coefficients. Pass the result of this fit's sample() without priors."
        )
    if draws is None or not all(name in draws for name in wanted):
        raise InputError("Pass the result of this fit's sample(), with all its variables.")
    attrs, is_of_graph = draws.attrs, provenance.is_of_graph(idata)
    if not (_is_graph_of(fit, idata) if is_of_graph else _is_stamped_by(fit, attrs)):
        raise InputError(
            "These draws come from another fit. Pass the result of this fit's sample(), or draws "
            "of to_pymc() with the same q, k and loss."
        )
    if must_be_raw and attrs.get("calibrated"):
        raise InputError("These draws are calibrated already. Pass the raw result of sample().")
    arrays = {
        name: draws[name].transpose("chain", "draw", *q.axes).values for name, q in wanted.items()
    }
    shape = arrays["coef"].shape[:2]
    thetas = []
    with one_blas_thread():  # its threads cost far more than these small solves
        for at in np.ndindex(shape):
            blocks = {name: array[at] for name, array in arrays.items()}
            theta = fit.quantities.vector(blocks)
            if is_of_graph:  # Nothing has matched their labels to the estimate's yet.
                theta = align_labels(fit.layout, theta, fit.theta)
            theta[: fit.layout.size] = align_signs(fit.layout, theta[: fit.layout.size], fit.theta)
            thetas.append(theta)
    return np.reshape(thetas, (*shape, -1))
