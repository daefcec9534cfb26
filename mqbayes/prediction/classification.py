"""Where units stand: in the latent classes, and among the levels of q."""

from typing import Any

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, choice, listing, warn
from mqbayes.panel import new_rows
from mqbayes.prediction.by_row import fitted_and_residuals

_TABLES = {"components": "membership", "effects": "random_effects", "states": "state_probabilities"}


def classify(fit: Estimate, table: Any, what: str) -> pd.DataFrame:
    """One of the fit's tables by unit, for other units."""
    if choice("kind of classification", what, list(_TABLES)) == "states" and not fit.panel.n_markov:
        raise InputError("Only a model with markov= has states.")
    other = new_rows.history_panel(fit.panel, table)
    if absent := [outcome.name for outcome in other.outcomes if not len(outcome.y)]:
        if len(absent) == len(other.outcomes):
            raise InputError(f"Units are classified by {listing(absent)}, which the data lack.")
        warn(f"The data have no value of {listing(absent)}, so the other outcomes decide alone.")
    return getattr(fit.first.on(other), _TABLES[what])


def levels_met(fits: list[Estimate], by: str) -> pd.DataFrame:
    """The q at which each cell's fitted value meets its own, or the mean of these for each unit."""
    if len(fits) < 2:
        raise InputError("Scores need a search over several levels of q; 19 or so is usual.")
    levels = np.array([fit.q for fit in fits])
    tables = [fitted_and_residuals(f)[1] for f in fits]
    above = np.sort(-np.array(tables), axis=0)  # fitted less observed, rearranged
    j = np.clip((above < 0).sum(axis=0, keepdims=True), 1, len(levels) - 1)
    low, high = np.take_along_axis(above, j - 1, 0), np.take_along_axis(above, j, 0)
    share = np.clip(-low / np.maximum(high - low, 1e-100), 0, 1)
    values = (levels[j - 1] + share * (levels[j] - levels[j - 1]))[0]
    if choice("by", by, ("row", "unit")) == "row":
        return pd.DataFrame(values, tables[0].index, tables[0].columns)
    panel = fits[0].panel
    unit = new_rows.find_units(panel.ids, panel.data[panel.spec.unit])
    means = pd.DataFrame(values, columns=tables[0].columns).groupby(unit).mean()
    return means.reindex(range(panel.n_units)).set_axis(panel.ids.copy())
