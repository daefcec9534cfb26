"""ArviZ's leave-one-out tools, for posteriors that leave out a whole unit."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mqbayes.bayes import compat, provenance
from mqbayes.exceptions import InputError, unknown

_FEWEST_DRAWS = 25  # Pareto smoothing fits the largest fifth of the weights, and needs five.


def _groups(idata: Any, *needed: str) -> dict[str, xr.Dataset]:
    """With observed and replicated values by outcome, also for the draws of a graph."""
    groups = compat.groups_of(idata)
    if lacking := [name for name in needed if name not in groups]:
        raise InputError(
            f"These draws have no {lacking[0]}. Use those of a joint fit's "
            "sample(predictive=True), before any calibration. For a graph's draws, call "
            "pm.compute_log_likelihood and pm.sample_posterior_predictive first."
        )
    if provenance.level_of(idata) is None:
        raise InputError(
            "These draws are not from a fit's sample() or from to_pymc(). For a model of your "
            "own, use ArviZ's functions directly."
        )
    by_outcome = {"observed_data", "posterior_predictive"}.intersection(needed)
    return groups | {name: provenance.by_outcome(idata, name) for name in by_outcome}


def _check_one_level(posteriors: Mapping[str, Any]) -> None:
    levels = {name: provenance.level_of(idata) for name, idata in posteriors.items()}
    if len(set(map(str, levels.values()))) > 1:
        each = "; ".join(f"{name!r} has {level}" for name, level in levels.items())
        raise InputError(
            f"Working likelihoods compare only at the same q, c and loss: {each}. Each level "
            "answers its own question, and none is better than another."
        )


def _cells(observed: xr.Dataset) -> dict[str, list[tuple[str, float]]]:
    """Each outcome's units and values, in an order that does not depend on the table's."""
    return {
        name: sorted(zip(map(str, observed[f"{name}_unit"].values), values.values, strict=True))
        for name, values in ((str(name), values) for name, values in observed.items())
    }


def _check_comparable(observed: Mapping[str, xr.Dataset]) -> None:
    """Of two models. Draws from before version 0.4 do not say which cells are intervals."""
    first, other = observed.values()
    names = " and ".join(map(repr, observed))
    if _cells(first) != _cells(other):
        counts = [sum(values.size for values in cells.values()) for cells in (first, other)]
        raise InputError(
            f"{names} were fitted to different cells ({counts[0]:,} and {counts[1]:,}), so their "
            "likelihoods cannot be compared. Fit both to one table, without the rows that lack a "
            "covariate of either."
        )
    for outcome in first:
        if len({cells[outcome].attrs.get("intervals") for cells in (first, other)} - {None}) > 1:
            raise InputError(
                f"{names} take {outcome!r} for different kinds of outcome. One has probabilities "
                "where the other has densities, and these cannot be compared. Give both the same "
                "outcomes=."
            )


def _without_ties(drawn: xr.DataArray, observed: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """With a tiny random jitter, so that a draw which equals the value is below it at random."""
    if not (drawn == observed).any():
        return drawn, observed
    rng, size = np.random.default_rng(0), 1e-6 * float(drawn.std())
    return drawn + size * rng.random(drawn.shape), observed + size * rng.random(observed.shape)


def loo_compare(
    posteriors: Mapping[str, compat.Draws],
    *,
    method: str | None = None,
    var_name: str | None = None,
    reference: str | None = None,
    round_to: int | str | None = "auto",
    ic: str | None = None,
    b_samples: int | None = None,
    alpha: float | None = None,
    seed: int | None = None,
    scale: str | None = None,
) -> pd.DataFrame:
    """``az.compare``, after checking that the models were fitted to the same cells.

    ArviZ sees only one log-likelihood for each unit. A model that has lost some of the units' rows
    to a missing covariate would win by that.

    Parameters
    ----------
    posteriors : mapping
        From names to results of `Fit.sample`, or to draws of `Model.to_pymc`.
    method, var_name
        As in ``az.compare``.
    reference, round_to
        Likewise, under ArviZ 1. By default nothing is rounded.
    ic, b_samples, alpha, seed, scale
        Likewise, under ArviZ 0.23.

    Returns
    -------
    DataFrame
        With the best model first, and the same columns under every version of ArviZ. `elpd_diff`
        is a model's `elpd` less the best one's, so it is negative for a worse model.
    """
    observed = {
        name: _groups(idata, "log_likelihood", "observed_data")["observed_data"]
        for name, idata in posteriors.items()
    }
    _check_one_level(posteriors)
    for first, other in pairwise(observed):
        _check_comparable({name: observed[name] for name in (first, other)})
    options: dict[str, object] = {"method": method, "var_name": var_name, "reference": reference}
    options |= {"ic": ic, "b_samples": b_samples, "alpha": alpha, "seed": seed, "scale": scale}
    given = {name: value for name, value in options.items() if value is not None}
    return compat.compare(dict(posteriors), given, "none" if round_to == "auto" else round_to)


def loo_pit(idata: compat.Draws) -> xr.Dataset:
    """``az.loo_pit`` for each outcome, with each cell's whole unit left out.

    Parameters
    ----------
    idata
        The result of ``Fit.sample(predictive=True)``.

    Returns
    -------
    xarray.Dataset
        With a variable for each outcome, and a value for each of its cells. Ties, which scores
        and counts have, are split at random.
    """
    groups = _groups(idata, "posterior", "log_likelihood", "posterior_predictive", "observed_data")
    observed, kept, found = groups["observed_data"], groups["posterior_predictive"]["draw"], {}
    if (count := kept.size * groups["posterior"].sizes["chain"]) < _FEWEST_DRAWS:
        raise InputError(
            f"LOO-PIT needs at least {_FEWEST_DRAWS} predictive draws, and there are {count}. "
            "Sample with predictive=True."
        )
    for name in map(str, observed):
        by_cell = groups["log_likelihood"]["y"].sel(unit=observed[f"{name}_unit"], draw=kept)
        drawn, values = _without_ties(groups["posterior_predictive"][name], observed[name])
        parts = {
            "posterior": groups["posterior"][["coef"]].sel(draw=kept),
            "log_likelihood": by_cell.to_dataset(name=name),
            "posterior_predictive": drawn.to_dataset(name=name),
            "observed_data": values.to_dataset(name=name),
        }
        bare = {group: part.reset_coords(drop=True) for group, part in parts.items()}
        found[name] = observed[name].copy(data=compat.loo_pit(compat.assemble(bare), name))
    return xr.Dataset(found)


def prior_sensitivity(idata: compat.Draws, var_names: str | Sequence[str] = "coef") -> pd.DataFrame:
    """Measure how far the posterior depends on its prior and its likelihood, by power-scaling.

    This is ArviZ's ``psense_summary``, for either version of ArviZ. Called directly, that fails
    for the masses and the support, because it has a dimension "component" of its own.

    Parameters
    ----------
    idata
        The result of a joint fit's `sample`.
    var_names : str or list of str
        The variables of the posterior, such as "coef", "masses" or "support".

    Returns
    -------
    DataFrame
        With the columns prior, likelihood and diagnosis. A figure above 0.05 shows dependence.
    """
    posterior = _groups(idata, "posterior", "log_likelihood", "log_prior")["posterior"]
    wanted = [var_names] if isinstance(var_names, str) else list(var_names)
    for name in set(wanted) - set(posterior):
        raise unknown("variable", name, list(map(str, posterior)))
    return compat.prior_sensitivity(idata, wanted)
