"""ArviZ's checks of a posterior, as plain tables and messages."""

import warnings
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from mqbayes.bayes import compat


def convergence(idata: Any) -> pd.DataFrame:
    """The worst R-hat and effective sample sizes of each variable."""
    draws = compat.groups_of(idata)["posterior"]
    draws = draws.drop_vars([n for n in draws.data_vars if str(n).endswith(("_std", "membership"))])
    worst = {
        "r_hat": az.rhat(draws).max() if draws.sizes["chain"] > 1 else None,
        "ess_bulk": az.ess(draws, method="bulk").min(),
        "ess_tail": az.ess(draws, method="tail").min(),
    }
    columns = {
        column: [np.nan if values is None else float(values[name]) for name in draws.data_vars]
        for column, values in worst.items()
    }
    return pd.DataFrame(columns, pd.Index(list(draws.data_vars), name="variable"))


def divergences(idata: Any) -> int:
    """How many transitions diverged after tuning; none in a bootstrap, which has no transitions."""
    stats = compat.groups_of(idata).get("sample_stats")
    return 0 if stats is None else int(stats["diverging"].sum())


def warnings_about(idata: Any) -> list[str]:
    """Reasons not to trust the draws."""
    if "sample_stats" not in compat.groups_of(idata):  # a bootstrap's draws are independent
        return []
    table, messages = convergence(idata), []
    if count := divergences(idata):
        messages.append(f"NUTS had {count} divergences. Raise target_accept, or use a smaller K.")
    if table["r_hat"].max() > 1.01:
        messages.append(
            f"R-hat reaches {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()!r}: the chains "
            "disagree. Draw more, or use a smaller K."
        )
    if not (least := table["ess_bulk"].min()) >= 400:
        messages.append(f"The bulk effective sample size is only {least:.0f}. Draw more.")
    return messages


@dataclass(frozen=True)
class Diagnostics:
    """What a report shows of a posterior."""

    convergence: pd.DataFrame
    divergences: int
    loo: dict[str, float]
    warnings: list[str]
    coef: np.ndarray  # (chain, draw, term)
    replicated: list[np.ndarray]  # for each outcome, (draws, cells); empty without predictive draws


def diagnose(idata: Any) -> Diagnostics:
    """Run every check."""
    groups = compat.groups_of(idata)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Pareto")  # the table counts those units
        loo = compat.loo(idata) if "log_likelihood" in groups else {}
    predictive: Any = groups.get("posterior_predictive", {})
    replicated = [draws.values.reshape(-1, draws.shape[-1]) for draws in predictive.values()]
    coef = groups["posterior"]["coef"].values
    return Diagnostics(
        convergence(idata), divergences(idata), loo, warnings_about(idata), coef, replicated
    )
