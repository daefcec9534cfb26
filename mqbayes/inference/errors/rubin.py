"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.errors import InputError, warn
from mqbayes.inference.result import Result, wald_table
from mqbayes.inference.testing.hypotheses import Equations, WaldTest


def _described(fit: Result) -> dict[str, Any]:
    """What must be the same in every imputation. K and the states need not be."""
    estimate, options = fit.estimate, fit.estimate.record.options
    spec = asdict(estimate.panel.spec) | {
        "formula": ["".join(f.split()) for f in estimate.panel.spec.formula]
    }
    method = {
        "q": estimate.q,
        "loss": estimate.loss.name,
        "c": estimate.loss.c,
        "method": estimate.method,
    }
    method |= {"scale": options.scale, "errors": fit.error_kind}
    return method | spec | {"terms": list(estimate.coef.index), "units": list(estimate.panel.ids)}


def check_alike(fits: Sequence[Result]) -> None:
    """Refuse fits that are not one analysis of several imputations."""
    first = _described(fits[0])
    for number, fit in enumerate(fits, start=1):
        for name, value in _described(fit).items():
            if value != first[name] and name != "edition":
                shown = "" if name in ("terms", "units") else f" ({first[name]!r} and {value!r})"
                raise InputError(
                    f"Fits 1 and {number} cannot be pooled: they differ in {name}{shown}."
                )
        if fit.uncertainty is None:
            raise InputError(f"Fit {number} has no standard errors to pool: see its warnings.")
    states = {
        repr(o.design.encoder.states) for fit in fits for o in fit.estimate.panel.outcomes[:1]
    }
    if len(states) > 1:
        warn(
            "A centre, a scale or a spline's knots were learned anew in each imputation, so its "
            "terms differ a little in meaning. Give them fixed values."
        )


def _observed_df(share: Any, complete: float) -> Any:
    """Barnard and Rubin's v_obs = (v + 1) / (v + 3) v (1 - share), for a complete-data df of v."""
    if complete == np.inf:
        return np.inf
    return (complete + 1) / (complete + 3) * complete * (1 - share)


def _in_series(imputation_df: Any, observed_df: Any) -> Any:
    """1 / (1 / v_m + 1 / v_obs)."""
    with np.errstate(divide="ignore"):
        return np.divide(1, np.divide(1, imputation_df) + np.divide(1, observed_df))


def _rubin_df(m: int, share: Any) -> Any:
    """v_m = (m - 1) / share^2, for the `share` of the variance that is due to missing values."""
    with np.errstate(divide="ignore"):
        return np.divide(m - 1, share**2)


def table(
    values: np.ndarray, errors: np.ndarray, index: pd.Index, level: float, complete: float
) -> pd.DataFrame:
    """From (imputations, values): Wald's table, with `df` and the share of missing information.

    The variance is T = W + (1 + 1/m) B, from its means within and between imputations.
    """
    m, within = len(values), np.mean(errors**2, axis=0)
    added = (1 + 1 / m) * values.var(axis=0, ddof=1)
    share = added / (within + added)
    df = _in_series(_rubin_df(m, share), _observed_df(share, complete))
    pooled = wald_table(values.mean(axis=0), np.sqrt(within + added), index, level, df)
    return pooled.assign(df=df, fmi=share + (1 - share) * 2 / (df + 3))


def _li_df(m: int, k: int, rise: float) -> float:
    """v_m for k equations, by Li, Raghunathan and Rubin (1991)."""
    t = k * (m - 1)
    if k == 1 or not rise:
        return float(_rubin_df(m, rise / (1 + rise)))
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
    return t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2


def test(each: Sequence[Equations]) -> WaldTest:
    """Their statistic D1, times its k equations: g'W^-1 g / (1 + r).

    g is the mean gap, W the mean covariance within imputations and B that between them. The
    relative rise in variance is r = (1 + 1/m) tr(B W^-1) / k.
    """
    m, k, complete = len(each), each[0].rank, min(equations.df for equations in each)
    gaps = np.array([equations.gap for equations in each])
    root_of_within = np.vstack([equations.deviations for equations in each]) / np.sqrt(m)
    white_gaps = gaps @ each[0]._replace(deviations=root_of_within).whitener().T
    rise = (1 + 1 / m) * white_gaps.var(axis=0, ddof=1).mean()
    statistic = float(np.sum(white_gaps.mean(axis=0) ** 2) / (1 + rise))
    df = float(_in_series(_li_df(m, k, rise), _observed_df(rise / (1 + rise), complete)))
    p = special.fdtrc(k, df, statistic / k) if df < 1e9 else special.chdtrc(k, statistic)
    errors = np.array([np.linalg.norm(equations.deviations, axis=0) for equations in each])
    index = pd.Index(each[0].names, name="hypothesis")
    return WaldTest(statistic, k, float(p), table(gaps, errors, index, 0.95, complete), df)
