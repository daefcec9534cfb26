"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

from typing import Any, TypeAlias

import arviz as az
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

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


def loo(idata: Any) -> dict[str, float]:
    """Leave-one-unit-out cross-validation."""
    result = az.loo(idata, pointwise=True)
    elpd, effective = (result.elpd_loo, result.p_loo) if _OLD_ARVIZ else (result.elpd, result.p)
    unreliable = int((result.pareto_k > 0.7).sum())
    return {"elpd": elpd, "se": result.se, "p_loo": effective, "Pareto k above 0.7": unreliable}


class Differentiable(pytensor.graph.Op):
    """An Op that defines `pullback`, which PyTensor 2 calls `L_op`."""

    if _OLD_PYTENSOR:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)
