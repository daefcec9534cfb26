"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, warn
from mqbayes.panel.arrays import Panel
from mqbayes.standard_errors.result import Degrees, Result, wald_table

_LABELLED = (
    "masses",
    "support",
    "mass_table",
    "membership_coef",
    "state_support",
    "initial",
    "transitions",
)


def check_poolable(block: str) -> None:
    """Refuse a block whose values depend on the labels of components or states."""
    if block in _LABELLED:
        raise InputError(
            f"{block!r} cannot be pooled: labels of components need not match between "
            "imputations. Look at each imputation's own fit."
        )


def _described(fit: Result) -> dict[str, Any]:
    """What must be the same in every imputation. K and the states need not be."""
    estimate, options = fit.estimate, fit.estimate.options
    spec = asdict(estimate.panel.spec)
    spec["formula"] = ["".join(formula.split()) for formula in spec["formula"]]
    loss = estimate.loss
    method = {"q": estimate.q, "loss": loss.name, "c": loss.c, "method": estimate.method}
    method |= {"tail": estimate.tail.name, "scale": options.scale, "errors": fit.error_kind}
    return method | spec | {"terms": list(estimate.coef.index)}


def check_alike(fits: Sequence[Result]) -> None:
    """Refuse fits that are not one analysis of several imputations."""
    first = _described(fits[0])
    for number, fit in enumerate(fits, start=1):
        for name, value in _described(fit).items():
            if value != first[name] and name != "rules":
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


def warnings(panels: Sequence[Panel]) -> list[str]:
    """What is doubtful in pooling them."""
    if len({repr(panel.outcomes[0].design.encoder.states) for panel in panels}) == 1:
        return []
    return [
        "A centre, a scale or a spline's knots were learned anew in each imputation, so its "
        "terms differ a little in meaning. Give them fixed values."
    ]


def observed_df(share: Any, complete: Degrees) -> Any:
    """Barnard and Rubin's v_obs = (v + 1) / (v + 3) v (1 - share), for a complete-data df of v."""
    if np.all(complete == np.inf):
        return np.inf
    return (complete + 1) / (complete + 3) * complete * (1 - share)


def in_series(imputation_df: Any, observed: Any) -> Any:
    """1 / (1 / v_m + 1 / v_obs)."""
    with np.errstate(divide="ignore"):
        return np.divide(1, np.divide(1, imputation_df) + np.divide(1, observed))


def rubin_df(m: int, share: Any) -> Any:
    """v_m = (m - 1) / share^2, for the `share` of the variance that is due to missing values."""
    with np.errstate(divide="ignore"):
        return np.divide(m - 1, share**2)


def table(
    values: np.ndarray, errors: np.ndarray, index: pd.Index, level: float, complete: Degrees
) -> pd.DataFrame:
    """From (imputations, values): Wald's table, with `df` and the share of missing information.

    The variance is T = W + (1 + 1/m) B, from its means within and between imputations.
    """
    m, within = len(values), np.mean(errors**2, axis=0)
    added = (1 + 1 / m) * values.var(axis=0, ddof=1)
    share = added / np.maximum(within + added, 1e-300)
    df = in_series(rubin_df(m, share), observed_df(share, complete))
    pooled = wald_table(values.mean(axis=0), np.sqrt(within + added), index, level, df)
    return pooled.assign(df=df, fmi=share + (1 - share) * 2 / (df + 3))


def of_tables(tables: Sequence[pd.DataFrame], level: float, complete: Degrees) -> pd.DataFrame:
    """`table`, from each imputation's estimates and errors. A row must be in them all."""
    index = tables[0].index
    if not all(other.index.equals(index) for other in tables):
        index = index[np.all([index.isin(other.index) for other in tables], axis=0)]
        if len(index) < max(map(len, tables)):
            warn("Some groups or levels are not in every imputation, and are left out.")
        tables = [other.loc[index] for other in tables]
    values, errors = (np.array([other[name] for other in tables]) for name in ("estimate", "se"))
    if "df" in tables[0]:
        complete = np.min([other["df"] for other in tables], axis=0)
    pooled = table(values, errors, index, level, complete)
    pooled.attrs = tables[0].attrs
    return pooled


def covariance(fits: Sequence[Result], block: str) -> pd.DataFrame:
    """T = W + (1 + 1/m) B, for a block of estimates."""
    check_poolable(block)
    within = [fit.cov(block) for fit in fits]
    between = np.cov(np.array([fit.estimate.series(block) for fit in fits]).T)
    return sum(within[1:], within[0]) / len(fits) + (1 + 1 / len(fits)) * between


def pooled(
    make: Callable[[Result], pd.DataFrame], level: float, fits: Sequence[Result]
) -> pd.DataFrame:
    """A lone fit's table of estimates, or that of several by Rubin's rules."""
    each = [make(fit) for fit in fits]
    if len(fits) == 1:
        return each[0]
    combined = of_tables(each, level, min(fit.df for fit in fits))
    return combined[[*each[0].columns.drop("df", errors="ignore"), "df", "fmi"]]
