"""Warnings for predictions that the fitted data do not support, and for unused histories."""

from typing import Any

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import listing, warn
from mqbayes.panel import new_rows
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import is_complete, response
from mqbayes.panel.columns import frames
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.panel.schedule.schedule import schedule_of

# These are distances from the fitted values, as shares of their range.
_NEAR = 0.15  # New units from the same population seldom lie further out.
_AHEAD = 1.0  # A forecast is meant to reach a later time.
_WILD = 0.5


def _beyond(values: np.ndarray, fitted: np.ndarray, margin: float) -> np.ndarray:
    """Mask of the values that lie outside the fitted range by more than a share of it."""
    low, high = np.nanmin(fitted), np.nanmax(fitted)
    return (values < low - margin * (high - low)) | (values > high + margin * (high - low))


def warn_of_extrapolation(fit: Estimate, rows: pd.DataFrame) -> None:
    """Beyond the fitted values of a covariate, a prediction rests on the formula's shape alone."""
    panel, far = fit.panel, {}
    for outcome in panel.outcomes:
        for name in outcome.design.encoder.columns:
            fitted = panel.data[name].iloc[outcome.rows]
            if name not in rows or fitted.dtype.kind not in "fiu":
                continue
            is_ahead = fit.tail.uses_history and schedule_of(panel).is_time(name)
            values = pd.to_numeric(rows[name], errors="coerce").to_numpy(float, na_value=np.nan)
            outside = values[_beyond(values, fitted.to_numpy(float), _AHEAD if is_ahead else _NEAR)]
            if len(outside):
                far[name] = outside[np.argmax(np.abs(outside - fitted.median()))], fitted
    for name, (furthest, fitted) in far.items():
        warn(
            f"{name!r} reaches {furthest:g} here, but runs from {fitted.min():.4g} to "
            f"{fitted.max():.4g} in the fitted data. Predictions so far outside that range rest "
            "on the formula alone, and may be far off. Check the column's units."
        )


def _warn_of_other_ids(panel: Panel, wanted: pd.Series, given: pd.Series) -> None:
    """A history may cover more units than are wanted, unless those that need one lack it."""
    wanted, given = wanted.dropna().astype(object), given.dropna().astype(object)
    unused = given[~given.isin(wanted)].unique()
    lacking = wanted[~wanted.isin(given) & (new_rows.find_units(panel.ids, wanted) < 0)].unique()
    if len(unused) and (len(lacking) or not given.isin(wanted).any()):
        without = f", and {listing(lacking, 3)} is predicted without one" if len(lacking) else ""
        warn(
            f"The history of {listing(unused, 3)} is not used, because no row to predict has such "
            f"an id{without}. Check the column {panel.spec.unit!r} in both tables."
        )


def _warn_of_values(fit: Estimate, history: pd.DataFrame) -> None:
    """Of the outcomes' values that cannot be used, and of those that are wild."""
    panel, spec = fit.panel, fit.panel.spec
    timed = [spec.time] if spec.serial or spec.needs_waves or fit.tail.uses_history else []
    for outcome in panel.outcomes:
        if not set(outcome.expression.columns) <= set(history):
            continue
        rows = history[is_complete(history, outcome.expression.columns)]
        needed = [*outcome.design.encoder.columns, *columns_of(spec.spread_terms), *timed]
        absent = rows[list(dict.fromkeys(needed))].isna()
        if count := absent.any(axis=1).sum():
            warn(
                f"{count:,} value(s) of {outcome.name!r} in the history are not used, because "
                f"{listing(absent.columns[absent.any()])} is missing in their rows. Fill it in."
            )
        if not len(rows := rows[~absent.any(axis=1)]) or outcome.kind is not None:
            continue
        values = response(spec, outcome.expression, rows, outcome.states)["observed"]
        if (wild := _beyond(values, outcome.observed, _WILD)).any():
            warn(
                f"The history has {outcome.name!r} = {values[wild][0]:g} in row "
                f"{rows.index[wild][0]} ({wild.sum():,} such value(s)), but the fitted values run "
                f"from {outcome.observed.min():.4g} to {outcome.observed.max():.4g}. Predictions "
                "for that unit may be absurd. Look for an error or a code for missing."
            )


def warn_of_history(fit: Estimate, rows: pd.DataFrame, history: Any) -> None:
    """Of the parts of a history that do not reach the predictions for `rows`, or distort them."""
    if history is None:
        return
    panel, spec = fit.panel, fit.panel.spec
    extra = [spec.unit, str(spec.time), *columns_of(spec.spread_terms)]
    extra += columns_of(outcome.expression for outcome in panel.outcomes)
    given = new_rows.covariate_table(panel, frames.as_pandas(history), extra)
    _warn_of_other_ids(panel, rows[spec.unit], given[spec.unit])
    _warn_of_values(fit, given[given[spec.unit].astype(object).isin(rows[spec.unit])])
