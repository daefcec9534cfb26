"""All the checks of one tail, as a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from mqbayes.diagnostics import calibration, dependence, dropout
from mqbayes.diagnostics.advice import advice
from mqbayes.diagnostics.departure import Departure, not_checked
from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.standard_errors import rubin
from mqbayes.standard_errors.result import Result, wald_table

_NO_FIT = "The fit has no proper maximum: see its warnings."
_SINGULAR = "The terms are too many, or too alike, for the data to support this check."
_KEYS = ["q", "check", "outcome", "term"]


def _middle(results: Sequence[Result]) -> Result:
    return min(results, key=lambda result: abs(result.estimate.q - 0.5))


def _if_possible(names: Sequence[str], run: Callable[[], Iterable[Departure]]) -> list[Departure]:
    """What some checks find, or that they could not be made."""
    try:
        return list(run())
    except np.linalg.LinAlgError:
        return [not_checked(name, "", _SINGULAR) for name in names]


def _departures(results: Sequence[Result]) -> Iterator[tuple[float, Departure]]:
    """Each with its level of q. That is NaN for the checks that all levels share."""
    first = _middle(results).estimate.first
    if first.degenerate:
        shared = [not_checked(name, "", _NO_FIT) for name in dependence.CHECKS]
    else:
        shared = _if_possible(dependence.CHECKS, partial(dependence.departures, first))
    shared += _if_possible(["dropout"], partial(dropout.departures, first.panel))
    yield from ((np.nan, one) for one in shared)
    fits = [result.estimate for result in results]
    solutions = calibration.solved([fit for fit in fits if not fit.degenerate])

    def of_next(fit: Estimate) -> Iterable[Departure]:
        if (solution := next(solutions, None)) is None:  # The level before this one failed.
            return [not_checked("calibration", "", _SINGULAR)]
        return calibration.departures(fit, solution)

    for fit in fits:
        if fit.degenerate:
            yield fit.q, not_checked("calibration", "", _NO_FIT)
        else:
            yield from (
                (fit.q, one) for one in _if_possible(["calibration"], partial(of_next, fit))
            )


def _table(results: Sequence[Result]) -> pd.DataFrame:
    with one_blas_thread():
        return pd.DataFrame([one._asdict() | {"q": q} for q, one in _departures(results)])


def _pooled(tables: Sequence[pd.DataFrame], df: float) -> pd.DataFrame:
    """By Rubin's rules. A check counts as made only if every imputation supports it."""
    rows = []
    for _, each in pd.concat(tables).groupby(_KEYS, sort=False, dropna=False):
        row = each.iloc[0].to_dict()
        reasons = list(filter(None, each["why_not"]))
        if reasons or len(each) < len(tables):
            why = reasons[0] if reasons else "Some of the imputations do not support it."
            row |= not_checked(row["check"], row["outcome"], why, row["term"])._asdict()
        else:
            values, errors = each[["estimate"]].to_numpy(), each[["se"]].to_numpy()
            pooled = rubin.table(values, errors, pd.RangeIndex(1), 0.95, df).iloc[0]
            row |= {"estimate": pooled["estimate"], "se": pooled["se"], "df": pooled["df"]}
            row["size"] = each["size"].mean()
        rows.append({"df": df} | row)
    return pd.DataFrame(rows)


def check(imputations: Sequence[Sequence[Result]]) -> pd.DataFrame:
    """From each data set's fits, by level of q. There is one data set unless fits were pooled.

    Calibration is checked at each level. The other checks use the maximum nearest to q = 0.5.
    """
    middle = _middle(imputations[0])
    tables = [_table(results) for results in imputations]
    clusters = min(middle.df, middle.estimate.panel.sampling.df)  # few need a t reference
    table = _pooled(tables, clusters) if len(tables) > 1 else tables[0].assign(df=clusters)
    estimates, errors, df = table[["estimate", "se", "df"]].to_numpy(float).T
    table["pvalue"] = wald_table(estimates, errors, table.index, 0.95, df)["p"]
    fit_at = {result.estimate.q: result.estimate for result in imputations[0]}
    found = map(Departure._make, table[list(Departure._fields)].to_numpy())
    table["advice"] = [
        advice(departure, pvalue, fit_at.get(q, middle.estimate))
        for departure, pvalue, q in zip(found, table["pvalue"], table["q"], strict=True)
    ]
    table = table[["check", "outcome", "term", "estimate", "se", "pvalue", "advice", "q"]]
    table.attrs["tail"] = wording.whose(middle.estimate)
    return table
