"""ArviZ's checks of a posterior, as plain tables and messages."""

import warnings
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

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


def warnings_about(idata: Any, remedy: str = "a smaller K") -> list[str]:
    """Reasons not to trust the draws."""
    if "sample_stats" not in compat.groups_of(idata):  # a bootstrap's draws are independent
        return []
    table, messages = convergence(idata), []
    if count := divergences(idata):
        messages.append(f"NUTS had {count} divergences. Raise target_accept, or use {remedy}.")
    if table["r_hat"].max() > 1.01:
        messages.append(
            f"R-hat reaches {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()!r}: the chains "
            f"disagree. Draw more, or use {remedy}."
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
    sensitivity: pd.DataFrame  # of each coefficient to the prior and to the likelihood
    figures: dict[str, Figure]  # by their kinds in `compat.figure`


def _figures(groups: dict[str, Any], loo: Any) -> dict[str, Figure]:
    """Traces and ranks are of the three coefficients whose chains agree least."""
    coef = groups["posterior"]["coef"]
    disagreement = coef.mean("draw").std("chain") / coef.std(["chain", "draw"])
    worst = coef.isel(term=np.argsort(-disagreement.to_numpy())[:3])
    labels = [label.replace("$", r"\$") for label in worst["term"].to_numpy()]
    few = compat.assemble({"posterior": worst.assign_coords(term=labels).to_dataset()})
    found = {"trace": compat.figure("trace", few, (9, 4.5))}
    if coef.sizes["chain"] > 1:  # ranks compare chains
        found["rank"] = compat.figure("rank", few, (9, 2.8))
    found["khat"] = compat.figure("khat", loo, (8, 2.8))
    if "posterior_predictive" in groups:
        replicated = groups["posterior_predictive"]
        parts = {
            "posterior_predictive": replicated.isel(draw=slice(40)),
            "observed_data": groups["observed_data"],
        }
        bare = {name: values.reset_coords(drop=True) for name, values in parts.items()}
        found["ppc"] = compat.figure("ppc", compat.assemble(bare), (9, 3.4))
    return found


def diagnose(idata: Any) -> Diagnostics:
    """Run every check of draws from NUTS."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tables count what ArviZ would warn of
        numbers, loo = compat.loo(idata)
        has_priors = "log_prior" in (groups := compat.groups_of(idata))
        sensitivity = compat.prior_sensitivity(idata, ["coef"]) if has_priors else pd.DataFrame()
        figures = _figures(groups, loo)
    worst, messages = convergence(idata), warnings_about(idata)
    return Diagnostics(worst, divergences(idata), numbers, messages, sensitivity, figures)
