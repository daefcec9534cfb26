"""Tail effects from the draws of any posterior."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mqbayes.bayes import compat
from mqbayes.exceptions import InputError, listing, warn
from mqbayes.likelihood.cells.losses import DEFAULT_C, Loss
from mqbayes.maximisation.options import Options, checked_candidates
from mqbayes.maximisation.searching.workers import one_blas_thread, workers
from mqbayes.panel.build import build_panel
from mqbayes.panel.columns import frames
from mqbayes.panel.sampling import Sampling
from mqbayes.panel.specification import Specification
from mqbayes.tails.posterior.atoms import exactly
from mqbayes.tails.record import MAIN, Key, Record
from mqbayes.tails.regression import Regression, solve

_VALUE = "the draws"
_BATCH = 10  # draws in a job


class _Shared(NamedTuple):
    """What every draw's regression has in common."""

    values: np.ndarray  # (chains, draws, rows of the data)
    rows: np.ndarray  # those that are used, sorted by unit
    unit: np.ndarray
    x: np.ndarray  # standardised
    origin: np.ndarray  # the fitted values about which they are standardised
    record: Record
    weights: np.ndarray
    sampling: Sampling

    def regression(self, number: int, factors: np.ndarray | float) -> Regression:
        drawn = self.values[divmod(number, self.values.shape[1])][self.rows]
        atoms = exactly(
            (drawn - self.origin) / self.record.basis.scale, self.weights * factors, self.unit
        )
        return Regression(atoms, self.x, self.rows, self.unit, self.unit, False, self.record, None)


def _as_array(values: Any, index: pd.Index) -> np.ndarray:
    """(chains, draws, rows), checked against the data."""
    if isinstance(values, xr.Dataset | xr.DataTree) or compat.groups_of(values):
        names = list(getattr(values, "data_vars", ()))
        if len(names) != 1:
            raise InputError(
                "values takes the draws of one variable, such as idata.posterior['mu']. These hold "
                f"{listing(names or compat.groups_of(values), 12) or 'none'}."
            )
        values = values[names[0]]
    if isinstance(values, xr.DataArray):
        others = [dim for dim in values.dims if dim not in ("chain", "draw")]
        if len(others) != 1 or "draw" not in values.dims:
            raise InputError(
                f"values needs the dimensions chain, draw and one of rows, not {values.dims}."
            )
        labels = values.get_index(others[0])
        is_positional = labels.equals(pd.RangeIndex(len(labels)))
        is_labelled = len(labels) == len(index) and not is_positional
        if is_labelled and not labels.astype(str).equals(index.astype(str)):
            raise InputError(
                f"The labels of {others[0]!r} are not the data's index, so the rows may not match. "
                "Put them in one order, or pass values.to_numpy() if they are."
            )
        values = values.transpose(..., "draw", others[0]).to_numpy()
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or array.ndim not in (2, 3) or not array.size:
        raise InputError("values must be numbers of shape (chains, draws, rows) or (draws, rows).")
    if array.shape[-1] != len(index):
        raise InputError(
            f"The draws have {array.shape[-1]:,} rows, and the data {len(index):,}. They must "
            "match."
        )
    array = array if array.ndim == 3 else array[None]
    for chain, draw in np.ndindex(array.shape[:2]):
        if not (is_finite := np.isfinite(array[chain, draw])).all():
            raise InputError(
                f"Draw {draw} of chain {chain} is not finite in row {index[is_finite.argmin()]}."
            )
    return array


def _solve(
    numbers: Sequence[int], losses: list[Loss], starts: list[np.ndarray], seed: int, shared: _Shared
) -> np.ndarray:
    """(draws, levels, parameters), with NaN where there is no maximum."""
    found = np.empty((len(numbers), len(losses), len(starts[0])))
    for row, number in zip(found, numbers, strict=True):
        factors = shared.sampling.draw(np.random.default_rng([seed, number]), bayesian=True)
        regression = shared.regression(number, factors)
        for j, (loss, start) in enumerate(zip(losses, starts, strict=True)):
            theta, converged = solve(regression, loss, start)
            row[j] = theta if converged else np.nan
    return found


def regress_draws(
    values: xr.DataArray | xr.Dataset | np.ndarray,
    terms: str,
    data: frames.Frame,
    unit: str,
    q: float | Iterable[float] = 0.5,
    *,
    cluster: str | None = None,
    weights: str | None = None,
    c: float = DEFAULT_C,
    loss: str = "huber",
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> compat.Draws:
    """M-quantile regression of each posterior draw of a quantity, under Dirichlet weights.

    It is a second stage for any PyMC or Bambi model. Give draws of y less the random effects for
    the occasion's tail, or of each row's mean for the unit's. The answer is as good as that model:
    what it leaves out of the effects' distribution is missing from their tail.

    Parameters
    ----------
    values : DataArray, array, or Dataset of one variable
        Over chain, draw and row, or over draw and row. The rows are those of `data`, in order.
    terms : str
        The right side of a formula, such as ``"x + z"``. Rows that lack a term are left out.
    data : pandas or Polars DataFrame
    unit, cluster, weights : str
        As in `Model`. The Dirichlet weights are drawn for the clusters, or else the units.
    q : float, or several
    c, loss, seed, n_jobs, progress
        As in `Model.fit`.

    Returns
    -------
    InferenceData or DataTree
        Its posterior has `coef` over q and term, and `scale` over q.
    """
    table, options = frames.as_pandas(data), Options(c, loss, seed=seed)
    array = _as_array(values, table.index)
    if not isinstance(terms, str) or "~" in terms:
        raise InputError(
            f"terms takes the right side of a formula, such as 'x + z', not {terms!r}."
        )
    spec = Specification.of(
        formula=f"`{_VALUE}` ~ {terms}", unit=unit, random=None, weights=weights, cluster=cluster
    )
    with one_blas_thread():
        panel = build_panel(spec, table.assign(**{_VALUE: array[0, 0]}))
        [outcome], basis = panel.outcomes, panel.outcomes[0].basis
        x, origin = outcome.x @ basis.transform, outcome.x @ basis.origin
        record = Record.of_formula(Key(_VALUE, 0, MAIN), 0, outcome)
        shared = _Shared(
            array, outcome.rows, outcome.unit, x, origin, record, panel.weights, panel.sampling
        )
        losses = [Loss(one.q, options.c, loss) for one in checked_candidates(panel, q, 1, None)]
        starts = [solve(shared.regression(0, 1.0), each)[0] for each in losses]
    numbers = range(array.shape[0] * array.shape[1])
    jobs = [
        partial(_solve, numbers[at : at + _BATCH], losses, starts, options.seed)
        for at in numbers[::_BATCH]
    ]
    with workers(shared, n_jobs, progress) as pool:
        found = np.concatenate(list(pool.map(jobs, "draws")))
        thetas = found.reshape(*array.shape[:2], len(losses), -1)
    if failed := int(np.isnan(thetas).any(axis=(2, 3)).sum()):
        warn(
            f"{failed:,} draw(s) have no maximum at some q, as happens with tied values. They are "
            "NaN."
        )
    coef = basis.coefficients(thetas[..., :-1]) @ outcome.design.reporting.T
    variables = {
        "coef": (("chain", "draw", "q", "term"), coef),
        "scale": (("chain", "draw", "q"), basis.scale * np.exp(thetas[..., -1])),
    }
    of_draws = {"chain": range(array.shape[0]), "draw": range(array.shape[1])}
    of_terms = {"q": [each.q for each in losses], "term": outcome.design.terms}
    attrs = {"sampler": "Bayesian bootstrap of a posterior", "loss": loss, "c": options.c}
    posterior = xr.Dataset(variables, {**of_draws, **of_terms}, attrs)
    return compat.assemble({"posterior": posterior})
