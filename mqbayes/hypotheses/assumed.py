"""A slope that a model takes to be the same at every q cannot be tested between levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mqbayes.hypotheses.wald import Equations, WaldTest
from mqbayes.standard_errors.result import wald_table

_NOTE = (
    "An equation without a p-value is assumed, and not tested: in this tail a slope can differ "
    "between levels of q only if it differs between units. Add the term to random= to test it."
)


def _others(equations: Equations) -> Equations:
    is_tested = ~np.isin(equations.names, equations.assumed)
    return equations._replace(
        names=np.array(equations.names)[is_tested].tolist(),
        gap=equations.gap[is_tested],
        deviations=equations.deviations[:, is_tested],
        df=np.resize(equations.df, len(is_tested))[is_tested],
    )


def leaving_out_assumed(
    test: Callable[[Sequence[Equations]], WaldTest], each: Sequence[Equations]
) -> WaldTest:
    """Apply a test to each imputation's equations, without those that hold by assumption."""
    first = each[0]
    if not first.assumed:
        return test(each)
    gap, index = (
        np.mean([one.gap for one in each], axis=0),
        pd.Index(first.names, name="hypothesis"),
    )
    untested = wald_table(gap, np.full(len(gap), np.nan), index, 0.95, first.df)
    if not first.rank:
        return WaldTest(np.nan, 0, np.nan, untested, note=_NOTE)
    tested = test([_others(one) for one in each])
    return replace(
        tested, table=pd.concat([tested.table, untested.loc[list(first.assumed)]]), note=_NOTE
    )
