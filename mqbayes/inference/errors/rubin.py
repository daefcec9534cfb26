"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.errors import InputError, warn
from mqbayes.inference.result import Result, wald_table
from mqbayes.inference.testing.hypotheses import Equations, WaldTest, hotelling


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
    method |= {"tail": estimate.tail.name, "scale": options.scale, "errors": fit.error_kind}
    return method | spec | {"terms": list(estimate.coef.index)}


def check_alike(fits: Sequence[Result]) -> None:
    """Refuse fits that are not one analysis of several imputations."""
    first = _described(fits[0])
    for number, fit in enumerate(fits, start=1):
        for name, value in _described(fit).items():
            if value != first[name] and name != "edition":
                shown = "" if name == "terms" else f" ({first[name]!r} and {value!r})"
                raise InputError(
                    f"Fits 1 and {number} cannot be pooled: they differ in {name}{shown}."
                )
        if fit.uncertainty is None:
            raise InputError(f"Fit {number} has no standard errors to pool: see its warnings.")
        if not fit.estimate.panel.ids.isin(fits[0].estimate.panel.ids).any():
            raise InputError(
                f"Fits 1 and {number} cannot be pooled: they differ in units, all of them."
            )


def remarks(fits: Sequence[Result]) -> list[str]:
    """What is doubtful in pooling them."""
    if len({repr(fit.estimate.panel.outcomes[0].design.encoder.states) for fit in fits}) == 1:
        return []
    return [
        "A centre, a scale or a spline's knots were learned anew in each imputation, so its "
        "terms differ a little in meaning. Give them fixed values."
    ]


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
    share = added / np.maximum(within + added, 1e-300)
    df = _in_series(_rubin_df(m, share), _observed_df(share, complete))
    pooled = wald_table(values.mean(axis=0), np.sqrt(within + added), index, level, df)
    return pooled.assign(df=df, fmi=share + (1 - share) * 2 / (df + 3))


def of_tables(tables: Sequence[pd.DataFrame], level: float, complete: float) -> pd.DataFrame:
    """`table`, from each imputation's estimates and errors. A row must be in them all."""
    index = tables[0].index
    if not all(other.index.equals(index) for other in tables):
        index = index[np.all([index.isin(other.index) for other in tables], axis=0)]
        if len(index) < max(map(len, tables)):
            warn("Some groups or levels are not in every imputation, and are left out.")
        tables = [other.loc[index] for other in tables]
    values, errors = (np.array([other[name] for other in tables]) for name in ("estimate", "se"))
    pooled = table(values, errors, index, level, complete)
    pooled.attrs = tables[0].attrs
    return pooled


def covariance(values: np.ndarray, within: np.ndarray) -> np.ndarray:
    """T = W + (1 + 1/m) B, from (imputations, values) and each one's covariance."""
    return within.mean(axis=0) + (1 + 1 / len(values)) * np.cov(values.T)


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
    relative rise in variance is r = (1 + 1/m) tr(B W^-1) / k. With few clusters, the complete
    data's reference is Hotelling's, as in a single fit.
    """
    m, k, complete = len(each), each[0].rank, min(equations.df for equations in each)
    gaps = np.array([equations.gap for equations in each])
    root_of_within = np.vstack([equations.deviations for equations in each]) / np.sqrt(m)
    white_gaps = gaps @ each[0]._replace(deviations=root_of_within).whitener().T
    rise = (1 + 1 / m) * white_gaps.var(axis=0, ddof=1).mean()
    statistic = float(np.sum(white_gaps.mean(axis=0) ** 2) / (1 + rise))
    hotelling_df, f = hotelling(statistic, k, complete)
    df = float(_in_series(_li_df(m, k, rise), _observed_df(rise / (1 + rise), hotelling_df)))
    p = special.fdtrc(k, df, f) if df < 1e9 else special.chdtrc(k, statistic)
    errors = np.array([np.linalg.norm(equations.deviations, axis=0) for equations in each])
    index = pd.Index(each[0].names, name="hypothesis")
    return WaldTest(statistic, k, float(p), table(gaps, errors, index, 0.95, complete), df)
