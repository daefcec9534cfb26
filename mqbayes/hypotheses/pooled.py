"""A Wald test over several imputations, by Li, Raghunathan and Rubin (1991)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.hypotheses.wald import Equations, WaldTest, hotelling
from mqbayes.standard_errors.rubin import in_series, observed_df, rubin_df, table


def _li_df(m: int, k: int, rise: float) -> float:
    """Their degrees of freedom v_m for k equations."""
    t = k * (m - 1)
    if k == 1 or not rise:
        return float(rubin_df(m, rise / (1 + rise)))
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
    return t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2


def pooled_test(each: Sequence[Equations]) -> WaldTest:
    """Their statistic D1, times its k equations: g'W^-1 g / (1 + r).

    g is the mean gap, W the mean covariance within imputations and B that between them. The
    relative rise in variance is r = (1 + 1/m) tr(B W^-1) / k. With few clusters, the complete
    data's reference is Hotelling's, as in a single fit.
    """
    m, k, complete = len(each), each[0].rank, min(equations.joint_df for equations in each)
    gaps = np.array([equations.gap for equations in each])
    root_of_within = np.vstack([equations.deviations for equations in each]) / np.sqrt(m)
    white_gaps = gaps @ each[0]._replace(deviations=root_of_within).whitener().T
    rise = (1 + 1 / m) * white_gaps.var(axis=0, ddof=1).mean()
    statistic = float(np.sum(white_gaps.mean(axis=0) ** 2) / (1 + rise))
    hotelling_df, f = hotelling(statistic, k, complete)
    df = float(in_series(_li_df(m, k, rise), observed_df(rise / (1 + rise), hotelling_df)))
    p = special.fdtrc(k, df, f) if df < 1e9 else special.chdtrc(k, statistic)
    errors = np.array([np.linalg.norm(equations.deviations, axis=0) for equations in each])
    index = pd.Index(each[0].names, name="hypothesis")
    return WaldTest(statistic, k, float(p), table(gaps, errors, index, 0.95, complete), df)
