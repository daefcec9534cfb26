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
    own, options = fit.estimate, fit.estimate.record.options
    spec = asdict(own.panel.spec) | {
        "formula": ["".join(f.split()) for f in own.panel.spec.formula]
    }
    method = {"q": own.q, "loss": own.loss.name, "c": own.loss.c, "method": own.method}
    method |= {"scale": options.scale, "errors": fit.error_kind}
    return method | spec | {"terms": list(own.coef.index), "units": list(own.panel.ids)}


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


def _degrees(m: int, share: np.ndarray | float, complete: float) -> Any:
    """For a `share` of the variance that is due to the missing values."""
    observed = (
        (complete + 1) / (complete + 3) * complete * (1 - share) if complete < np.inf else np.inf
    )
    with np.errstate(divide="ignore"):
        return np.divide(1, share**2 / (m - 1) + np.divide(1, observed))


def table(
    values: np.ndarray, errors: np.ndarray, index: pd.Index, level: float, complete: float
) -> pd.DataFrame:
    """From (imputations, values): Wald's table, with `df` and the share of missing information."""
    m, within = len(values), np.mean(errors**2, axis=0)
    added = (1 + 1 / m) * values.var(axis=0, ddof=1)
    df = _degrees(m, share := added / (within + added), complete)
    pooled = wald_table(values.mean(axis=0), np.sqrt(within + added), index, level, df)
    return pooled.assign(df=df, fmi=share + (1 - share) * 2 / (df + 3))


def test(each: Sequence[Equations]) -> WaldTest:
    """The statistic D1 of Li, Raghunathan and Rubin (1991), times its degrees of freedom."""
    m, k, complete = len(each), each[0].rank, min(own.df for own in each)
    gaps = np.array([own.gap for own in each])
    within = np.vstack([own.deviations for own in each]) / np.sqrt(m)
    white = gaps @ each[0]._replace(deviations=within).whitener().T
    rise = (1 + 1 / m) * white.var(axis=0, ddof=1).mean()
    statistic = float(np.sum(white.mean(axis=0) ** 2) / (1 + rise))
    share, t = rise / (1 + rise), k * (m - 1)
    if k == 1 or not rise:
        df = float(_degrees(m, share, complete))
    else:
        df = (
            4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2 if t > 4 else t * (1 + 1 / k) / share**2 / 2
        )
        df = 1 / (1 / df + 1 / float(_degrees(m, 0.0, complete)) / (1 - share))
    p = special.fdtrc(k, df, statistic / k) if df < 1e9 else special.chdtrc(k, statistic)
    errors = np.array([np.linalg.norm(own.deviations, axis=0) for own in each])
    index = pd.Index(each[0].names, name="hypothesis")
    return WaldTest(statistic, k, float(p), table(gaps, errors, index, 0.95, complete), df)
