"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from typing import Any, TypeAlias

import arviz as az
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

Draws: TypeAlias = "az.InferenceData | xr.DataTree"  # whichever `pm.sample` returns
Graph: TypeAlias = pm.Model
_OLD_ARVIZ = az.__version__.startswith("0.")
_OLD_PYTENSOR = pytensor.__version__.startswith("2.")


def uniform(size: Any, rng: Any) -> tuple[Any, Any]:
    """The next state of the generator, and uniform draws."""
    if _OLD_PYTENSOR:
        return pt.random.uniform(size=size, rng=rng).owner.outputs
    return pt.random.uniform(size=size, rng=rng, return_next_rng=True)


def assemble(groups: dict[str, xr.Dataset]) -> Any:
    """The container that `pm.sample` returns: InferenceData or DataTree."""
    return az.InferenceData(**groups) if _OLD_ARVIZ else xr.DataTree.from_dict(groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """The data sets in either container; none for anything else."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    if type(idata).__name__ == "InferenceData":
        return {name: idata[name] for name in idata.groups()}
    return {}


def loo(idata: Any) -> tuple[dict[str, float], Any]:
    """Leave-one-unit-out cross-validation: its figures, and ArviZ's own result."""
    result = az.loo(idata, pointwise=True)
    elpd, effective = (result.elpd_loo, result.p_loo) if _OLD_ARVIZ else (result.elpd, result.p)
    unreliable = int((result.pareto_k > 0.7).sum())
    figures = {"elpd": elpd, "se": result.se, "p_loo": effective, "Pareto k above 0.7": unreliable}
    return figures, result


def _in_new_terms(table: pd.DataFrame) -> pd.DataFrame:
    """ArviZ 0.23's comparison, with the sign and the columns of ArviZ 1."""
    elpd, p = (table.filter(regex=f"^{name}_(loo|waic)$").iloc[:, 0] for name in ("elpd", "p"))
    gap = table["elpd_diff"].astype(float)
    p_worse = special.ndtr(gap / table["dse"].astype(float).where(gap != 0))
    of_elpd = np.where(table["warning"], "unreliable for some units", "")
    table = table.assign(elpd=elpd, p=p, p_worse=p_worse, diag_elpd=of_elpd)
    table["diag_diff"] = np.where(gap.between(0, 4, "neither"), "|elpd_diff| < 4", "")
    return table.assign(elpd_diff=np.where(table["scale"] == "log", 0 - gap, gap))


def compare(
    posteriors: dict[str, Any], options: dict[str, object], round_to: object
) -> pd.DataFrame:
    """``az.compare``, with the columns of both versions, and a negative difference for a loss."""
    table = az.compare(posteriors, **options, **({} if _OLD_ARVIZ else {"round_to": round_to}))
    if _OLD_ARVIZ:
        table = _in_new_terms(table)
    else:
        table = table.assign(elpd_loo=table["elpd"], p_loo=table["p"], scale="log")
        table["warning"] = (table["diag_elpd"] != "").astype(bool)
    first = ["rank", "elpd", "se", "elpd_diff", "dse", "weight", "p"]
    return table[[*first, *sorted(set(table) - set(first))]]


def loo_pit(idata: Any, name: str) -> np.ndarray:
    """For one observed variable."""
    found = az.loo_pit(idata, y=name) if _OLD_ARVIZ else az.loo_pit(idata, var_names=name)[name]
    return np.asarray(found)


def prior_sensitivity(idata: Any, names: list[str]) -> pd.DataFrame:
    """By power-scaling. ArviZ 0.23 has it only through the package that ArviZ 1 is made of."""
    groups = groups_of(idata)
    draws = groups["posterior"][names]
    groups["posterior"] = draws.rename(component="k") if "component" in draws.dims else draws
    with warnings.catch_warnings():
        # ArviZ uses a name that xarray has deprecated, which is nothing that a user can mend.
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")
        return arviz_stats.psense_summary(xr.DataTree.from_dict(groups), var_names=names)


def _old_figure(kind: str, source: Any, size: tuple[float, float]) -> Figure:
    options: dict[str, dict[str, Any]] = {
        "trace": {"compact": False},
        "ppc": {"kind": "cumulative", "mean": False},
    }
    axes = getattr(az, f"plot_{kind}")(source, figsize=size, **options.get(kind, {}))
    drawn = np.ravel(axes)[0].figure
    drawn.set_layout_engine("constrained")
    return drawn


def _new_figure(kind: str, source: Any, size: tuple[float, float]) -> Figure:
    options: dict[str, Any] = {"figure_kwargs": {"figsize": size, "layout": "constrained"}}
    if kind == "ppc":
        count = min(source["posterior_predictive"].sizes["draw"], 40)
        kind, options = "ppc_dist", options | {"kind": "ecdf", "num_samples": count}
    return getattr(az, f"plot_{kind}")(source, backend="matplotlib", **options).viz["figure"].item()


def figure(kind: str, source: Any, size: tuple[float, float]) -> Figure:
    """ArviZ's plot of a kind: "trace", "rank", "ppc" or "khat". Pyplot is left as it was."""
    with plt.ioff():
        drawn = (_old_figure if _OLD_ARVIZ else _new_figure)(kind, source, size)
    plt.close(drawn)
    return drawn


class Differentiable(pytensor.graph.Op):
    """An Op that defines `pullback`, which PyTensor 2 calls `L_op`."""

    if _OLD_PYTENSOR:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)
