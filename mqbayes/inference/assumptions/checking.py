"""All the checks of a fit or a search, as one table."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mqbayes.estimation.searching.workers import one_blas_thread
from mqbayes.inference import wording
from mqbayes.inference.assumptions import calibration, dependence, leaving
from mqbayes.inference.assumptions.advice import advice
from mqbayes.inference.assumptions.findings import Finding, unsupported
from mqbayes.inference.result import Result, wald_table

_NO_FIT = "The fit has no proper maximum: see its warnings."


def _table(findings: Iterable[Finding], result: Result) -> pd.DataFrame:
    findings = list(findings)
    table = pd.DataFrame(findings).drop(columns=["size", "why_not"])
    estimates, errors = table[["estimate", "se"]].to_numpy(float).T
    table["pvalue"] = wald_table(estimates, errors, table.index, 0.95, result.df)["p"]
    pairs = zip(findings, table["pvalue"], strict=True)
    return table.assign(advice=[advice(finding, p, result.estimate) for finding, p in pairs])


def _of_tail(result: Result) -> pd.DataFrame:
    if result.estimator.degenerate:
        return _table([unsupported("calibration", "", _NO_FIT)], result)
    with one_blas_thread():
        return _table(calibration.findings(result), result)


def check(results: Sequence[Result], by_level: bool) -> pd.DataFrame:
    """Calibration is checked at each level. The rest uses the maximum nearest to q = 0.5."""
    middle = min(results, key=lambda result: abs(result.estimate.q - 0.5))
    first = middle.estimator.first
    shared = [unsupported(name, "", _NO_FIT) for name in dependence.CHECKS]
    if not first.degenerate:
        shared = dependence.findings(first.estimate)
    with one_blas_thread():
        tables = [
            _table([*shared, *leaving.findings(first.estimate.panel)], middle).assign(q=np.nan)
        ]
    tables += [_of_tail(result).assign(q=result.estimate.q) for result in results]
    table = pd.concat(tables, ignore_index=True)
    table.attrs["tail"] = wording.whose(middle.estimate)
    return table if by_level else table.drop(columns="q")
