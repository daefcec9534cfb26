"""The chance that a value passes a cut-off, from its quantiles."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, choice, unknown, warn
from mqbayes.panel.arrays import Outcome
from mqbayes.panel.outcomes.coarsening import Coarsening
from mqbayes.prediction.by_row import predictions
from mqbayes.prediction.copula import joint_risk
from mqbayes.prediction.distributions import (
    FEWEST_LEVELS,
    check_quantiles,
    distributions,
    share_below,
)
from mqbayes.prediction.scales import SCALES, scale_of


def _cut_offs(given: Any, names: list[str]) -> dict[str, float]:
    by_outcome = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, given)
    if not by_outcome:
        raise InputError(f"Give a cut-off for some outcome, as in {{{names[0]!r}: 1}}.")
    for name, value in by_outcome.items():
        if name not in names:
            raise unknown("outcome", name, names)
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"A cut-off must be a finite number, not {value!r}.")
    return by_outcome


def latent_cut(coarsening: Coarsening, cut_off: float, is_above: bool) -> np.ndarray:
    """Where the latent outcome parts the recorded values beyond a cut-off from the others."""
    floor, ceiling, step = coarsening[:3]
    if not step:
        if is_above:
            return np.where(cut_off < floor, -np.inf, np.where(cut_off >= ceiling, np.inf, cut_off))
        return np.where(cut_off <= floor, -np.inf, np.where(cut_off > ceiling, np.inf, cut_off))
    steps = round((cut_off - coarsening.anchor) / step, 9)
    # The least value that is above the cut-off, or the least that is not below it.
    least = coarsening.anchor + step * (math.floor(steps) + 1 if is_above else math.ceil(steps))
    return np.where(least > ceiling + step / 2, np.inf, coarsening.bounds(np.array(least))[0])


def checked_cut_offs(above: Any, below: Any, names: list[str]) -> dict[str, float]:
    """By outcome, from whichever of the two is given."""
    if (above is None) == (below is None):
        raise InputError("Give one cut-off, as above= or as below=.")
    return _cut_offs(above if below is None else below, names)


def cut_of_rows(
    fit: Estimate, outcome: Outcome, rows: pd.DataFrame, cut_off: float, is_above: bool, scale: str
) -> np.ndarray:
    """A cut-off on the observed or the original scale, as a latent value for each row."""
    shown = scale_of(fit, outcome, rows, choice("scale", scale, SCALES[1:]))
    if math.isinf(recorded := shown.recorded(cut_off)):
        return np.array(recorded)
    return latent_cut(shown.coarsening, recorded, is_above)


def risk(
    fits: Sequence[Estimate],
    table: Any,
    history: Any,
    above: Any,
    below: Any,
    combine: str | None = None,
    scale: str = "observed",
) -> pd.DataFrame | pd.Series:
    """Rows by outcome, or one joint risk for each row; see `Search.risk`."""
    panel, levels, is_above = fits[0].panel, np.array([fit.q for fit in fits]), below is None
    cut_offs = checked_cut_offs(above, below, panel.outcome_names)
    check_quantiles(fits, "Risks", FEWEST_LEVELS)
    if combine is not None and fits[0].tail.is_of_effects:
        raise InputError(
            "combine= learns how outcomes go together from their values, and lasting levels are "
            "never observed. Use tail='population' or tail='next'."
        )
    rows, quantiles = predictions(fits, panel.data if table is None else table, history)
    laws, risks, n_beyond = distributions(fits) if combine else [], {}, 0
    for h, outcome in enumerate(panel.outcomes):
        if outcome.name not in cut_offs:
            continue
        own = np.sort(quantiles[:, h], axis=0)
        cut = cut_of_rows(fits[0], outcome, rows, cut_offs[outcome.name], is_above, scale)
        share = laws[h].cdf(own, cut) if combine else share_below(own, levels, cut)
        share = np.where(np.isinf(cut), cut > 0, share)
        risks[h] = np.where(np.isnan(own[0]), np.nan, 1 - share if is_above else share)
        n_beyond += int(np.sum(np.isfinite(cut) & ((cut < own[0]) | (cut > own[-1]))))
    if combine is not None:
        joint = joint_risk(fits, risks, is_above, choice("combine", combine, ("all", "any")))
        series = pd.Series(joint, rows.index, name=combine)
        series.attrs["tail"] = wording.whose(fits[0])
        return series
    least, most = (1 - levels[-1], 1 - levels[0]) if is_above else (levels[0], levels[-1])
    if n_beyond:
        warn(
            f"{n_beyond:,} risk(s) lie beyond the fitted levels of q, and are only bounds: "
            f"{least:.3g} means at most that, and {most:.3g} at least that. Add more extreme "
            "levels to see further."
        )
    by_name = {panel.outcome_names[h]: values for h, values in risks.items()}
    found = pd.DataFrame(by_name, rows.index).rename_axis(columns="outcome")
    found.attrs = {"tail": wording.whose(fits[0]), "bounds": (float(least), float(most))}
    return found
