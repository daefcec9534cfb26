"""Rescaling the posterior of a working likelihood to the estimator's real sampling variation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from mqbayes.bayes import compat, draws, provenance
from mqbayes.exceptions import InputError, listing, probability, warn
from mqbayes.parameters.priors import Priors
from mqbayes.standard_errors.result import Result

_NARROWED = 0.7  # A calibrated SD below this share of the raw one is not Monte Carlo error.


def rescale(thetas: np.ndarray, covariance: np.ndarray, df: float = np.inf) -> np.ndarray:
    """Map draws linearly about their mean, so that they have exactly the given covariance.

    Of all such maps this one is symmetric once the draws are whitened. It moves them least, and
    does not depend on the order or the units of the parameters. With finite `df`, each draw is then
    divided by a chi, which makes normal draws into those of a t.
    """
    flat = thetas.reshape(-1, thetas.shape[-1])
    if len(flat) < 2 * flat.shape[1]:
        raise InputError(
            f"Calibrating {flat.shape[1]} parameters needs {2 * flat.shape[1]} draws or more."
        )
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(flat.T)))
    except np.linalg.LinAlgError:
        raise InputError(
            "The draws do not vary in every parameter: the chains are stuck."
        ) from None
    whiten = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(whiten @ covariance @ whiten.T)
    stretch = root @ (axes * np.sqrt(np.maximum(ratios, 0))) @ axes.T @ whiten
    moved = (flat - flat.mean(axis=0)) @ stretch.T
    if np.isfinite(df):
        p = (np.random.default_rng(0).permutation(len(flat)) + 0.5) / len(flat)
        moved /= np.sqrt(special.chdtri(df, p) / df)[:, None]
    return (flat.mean(axis=0) + moved).reshape(thetas.shape)


def _doubts(fit: Result, idata: Any, calibrated: xr.Dataset) -> Iterator[str]:
    """Reasons why the sandwich may not be the right width for these draws."""
    weak = [Priors(), Priors.flat(), fit.estimate.options.priors]
    if provenance.checksum_of(idata) not in [None, *map(provenance.checksum, filter(None, weak))]:
        yield (
            "These draws have priors that the fit does not, so calibration keeps their centre and "
            "gives them the width that the fit has without those priors. Fit with the same priors, "
            "or use sample(priors=) on a fit in two stages, which needs no calibration."
        )
        return
    if provenance.has_offset(idata):
        yield (
            "These draws have an offset that the fit does not, so the sandwich is that of a "
            "different model. It suits only the coefficients that the offset does not affect."
        )
    raw = compat.groups_of(idata)["posterior"]["coef"]
    ratios = (calibrated["coef"].std(("chain", "draw")) / raw.std(("chain", "draw"))).to_series()
    if fit.estimate.has_posterior and len(narrowed := ratios[ratios < _NARROWED]):
        yield (
            f"Calibration narrows {listing(narrowed.index)}, to as little as {narrowed.min():.0%} "
            "of the posterior's SD. The chains may have found a second mode, which the sandwich "
            "does not see. Look at their traces, and trust the wider interval or a bootstrap."
        )


def calibrate(fit: Result, idata: Any) -> Any:
    """A new container with rescaled draws. Groups that describe the raw draws are left out."""
    thetas, groups = draws.vectors(fit.estimate, idata), compat.groups_of(idata)
    if fit.uncertainty is None:
        raise InputError("This fit has no standard errors to calibrate to: see its warnings.")
    raw = groups["posterior"]
    rescaled = rescale(thetas, fit.uncertainty.covariance, fit.df)
    posterior = draws.posterior(fit.estimate, rescaled, "membership" in raw)
    posterior = posterior.assign_coords(chain=raw["chain"], draw=raw["draw"])
    for message in _doubts(fit, idata, posterior):
        warn(message)
    kept = {"observed_data": draws.observed(fit.estimate)}
    if "sample_stats" in groups:
        kept["sample_stats"] = groups["sample_stats"].copy(deep=True)
    attrs = raw.attrs | draws.stamp(fit.estimate) | {"calibrated": 1}
    if provenance.has_offset(idata):
        attrs["has_offset"] = 1
    return compat.assemble({"posterior": posterior.assign_attrs(attrs), **kept})


def compare(fit: Result, idata: Any, level: float) -> pd.DataFrame:
    """The estimate, the raw posterior and the calibrated one, by (outcome, term)."""
    tails = (1 + probability("level", level) * np.array([-1, 1])) / 2
    estimates = fit.table("coef", level)
    calibrated, raw = (
        compat.groups_of(source)["posterior"]["coef"]
        .transpose("term", ...)
        .values.reshape(len(estimates), -1)
        for source in (calibrate(fit, idata), idata)
    )
    table = estimates[["estimate", "se"]].assign(
        posterior_mean=raw.mean(axis=1),
        posterior_sd=raw.std(axis=1, ddof=1),
        calibrated_sd=calibrated.std(axis=1, ddof=1),
        lower=estimates["lower"],
        upper=estimates["upper"],
    )
    for name, values in (("posterior", raw), ("calibrated", calibrated)):
        table[[f"{name}_lower", f"{name}_upper"]] = np.quantile(values, tails, axis=1).T
    table.loc[table["se"].isna(), table.columns.str.startswith("calibrated")] = np.nan
    return table
