"""Draws of any function of a fit's parameters, such as a prediction or an average effect."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mqbayes.bayes import compat, draws, names, provenance
from mqbayes.exceptions import InputError
from mqbayes.limits import check_memory
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Evaluator, Function

_OTHER = "These draws come from another model. Pass the result of this one's sample()."


def is_of_tails(idata: Any) -> bool:
    """Whether they are draws of the posterior of tails."""
    groups = compat.groups_of(idata)
    return "estimate" in groups.get("constant_data", ()) and "tail" in groups["posterior"].coords


def coefficients_of(fits: Sequence[Result], idata: Any) -> np.ndarray:
    """One tail's draws at one level, (draws, terms), after checking that they are these fits'."""
    fit, groups = fits[0].estimate, compat.groups_of(idata)
    at = {"tail": [fit.tail.name], "q": [fit.q], "term": [":".join(t) for t in fit.coef.index]}
    drawn = groups["posterior"]["coef"]
    drawn = drawn.expand_dims([axis for axis in at if axis not in drawn.dims])
    drawn = drawn.reindex(at).transpose("chain", "draw", *at)
    values = drawn.to_numpy().reshape(-1, len(fit.coef))
    theirs = groups["constant_data"]["estimate"].reindex(at).to_numpy().ravel()
    ours, is_drawn = np.mean([one.estimate.coef for one in fits], axis=0), np.isfinite(values[0])
    is_lacking = any(one.uncertainty is None for one in fits)
    if not is_lacking and (np.isnan(theirs).any() or not is_drawn.any()):
        raise InputError(_OTHER)
    if not np.allclose(theirs[is_drawn], ours[is_drawn], rtol=1e-7, atol=1e-9 * np.abs(ours).max()):
        raise InputError(_OTHER)
    return values


def _by_delta_method(result: Result, coefficients: np.ndarray) -> Evaluator:
    """The posterior of tails is a normal approximation, so functions are linearised to match.

    With deviations C of the coefficients and D of a function, a draw of it is its estimate plus
    z D, where z is standard normal given that z C is the coefficients' departure from theirs.
    """
    fit = result.estimate
    deviations = result.deviations(lambda theta: fit.quantities(theta, "coef"))
    used = np.isfinite(coefficients[0]) & np.isfinite(deviations[0])
    se = np.linalg.norm(deviations[:, used], axis=0)
    scaled, gaps = deviations[:, used] / se, (coefficients - fit.coef.to_numpy())[:, used] / se
    noise = np.random.default_rng(0).normal(size=(len(gaps), len(scaled)))
    z = noise + (gaps - noise @ scaled) @ np.linalg.pinv(scaled, 1e-10)

    def drawn(function: Function, smooth: Function) -> np.ndarray:
        values = function(fit.theta)
        check_memory(3 * len(z) * len(values), "The draws", "Predict in batches.")
        return values + z @ result.deviations(smooth)

    return drawn


def _at_each_draw(result: Result, idata: Any) -> Evaluator:
    provenance.check_no_offset(idata)
    thetas = draws.vectors(result.estimate, idata, must_be_raw=False)
    thetas = thetas.reshape(-1, thetas.shape[-1])

    def drawn(function: Function, smooth: Function) -> np.ndarray:
        size = 3 * len(thetas) * len(function(thetas[0]))
        check_memory(size, "The draws", "Predict in batches, or thin the draws.")
        with one_blas_thread():
            return np.array([function(theta) for theta in thetas])

    return drawn


def evaluators(fits: Sequence[Result], idata: Any, is_only_fit: bool) -> list[Evaluator]:
    """For the fit of each imputation, at one level of one tail."""
    if is_of_tails(idata):
        coefficients = coefficients_of(fits, idata)
        return [_by_delta_method(fit, coefficients) for fit in fits]
    if "posterior" not in compat.groups_of(idata):
        raise InputError("draws= takes the result of sample(), or of pm.sample on to_pymc().")
    if not is_only_fit or len(fits) > 1:
        raise InputError(
            "These draws are of one fit, and this result has several. Call that fit's method, as "
            "in best(q).average_effect(draws=), or pass the draws of this result's own sample()."
        )
    return [_at_each_draw(fits[0], idata)]


def labelled(table: pd.DataFrame, name: str, idata: Any) -> compat.Draws:
    """From a table with a column for each draw. Each level of its index becomes a dimension."""
    source = compat.groups_of(idata)["posterior"]
    coords = {axis: source[axis].to_numpy() for axis in ("chain", "draw")}
    places = []
    for level, title in enumerate(table.index.names):
        axis = str(title).replace("/", "\u2215")
        while axis in (*coords, name, "sample"):
            axis += "_"
        codes, labels = pd.factorize(table.index.get_level_values(level), use_na_sentinel=False)
        coords[axis] = names.storable(pd.Index(labels))
        places.append(codes)
    values = np.full([len(labels) for labels in coords.values()], np.nan)
    values[:, :, *places] = table.to_numpy().T.reshape(*values.shape[:2], -1)
    posterior = xr.Dataset({name: (tuple(coords), values)}, coords)
    return compat.assemble({"posterior": posterior})
