"""How far dropout on the unseen values could move the coefficients."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, warn
from mqbayes.estimation.searching.workers import one_blas_thread
from mqbayes.inference import wording
from mqbayes.inference.estimators import fitting
from mqbayes.inference.result import Result
from mqbayes.panel.build import build_panel
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.tails.kinds import TAILS

_COLUMNS = ["estimate", "se", "lower", "upper"]


def _refit(result: Result, dropout: Dropout, n_jobs: int | None) -> Result:
    """From the last maximum, if that was of the same units."""
    fit, tail = result.estimate, result.estimate.tail.name
    changes: dict[str, Any] = {"dropout": dropout, "dropout_by_row": TAILS[tail].is_of_values}
    with one_blas_thread():
        task = fitting.task_of(
            result, build_panel(replace(fit.panel.spec, **changes), fit.panel.data), n_jobs
        )
    maximise: fitting.Maximiser = fitting.alone
    if fit.panel.spec.dropout and fit.converged:
        maximise = partial(fitting.from_point, fit.theta[: fit.layout.size])
    [found] = fitting.results(task, [fit.cell], fit.method, [tail], maximise)[tail].values()
    assert found is not None
    return found


def _tables(
    result: Result, dropouts: dict[float, Dropout], level: float, n_jobs: int | None
) -> Iterator[tuple[float, pd.DataFrame]]:
    said = set(result.warnings)
    doubts: dict[str, tuple[str, list[str]]] = {}  # by their first words
    for delta, dropout in dropouts.items():
        result = _refit(result, dropout, n_jobs)
        for message in (message for message in result.warnings if message not in said):
            doubts.setdefault(message[:30], (message, []))[1].append(f"{delta:g}")
        yield delta, result.table("coef", level)[_COLUMNS]
    for message, where in doubts.values():
        warn(f"At delta = {', '.join(where)}: {message}")


def _first_crossing(delta: np.ndarray, near_end: np.ndarray) -> float:
    """Where an interval's end, positive at first, reaches zero; by a line between two deltas."""
    if not (reached := near_end <= 0).any():
        return np.nan
    j = int(reached.argmax())
    return float(np.interp(0, near_end[[j, j - 1]], delta[[j, j - 1]])) if j else float(delta[0])


def tipping_point(curve: pd.DataFrame) -> float:
    """The delta nearest to zero at which an interval reaches zero; NaN if none does."""
    delta, start = curve.index.to_numpy(), int(np.abs(curve.index).argmin())
    near_end = (curve["lower"] if curve["estimate"].iloc[start] > 0 else -curve["upper"]).to_numpy()
    crossings = [_first_crossing(delta[start::side], near_end[start::side]) for side in (1, -1)]
    return min((value for value in crossings if not np.isnan(value)), key=abs, default=np.nan)


def sensitivity(
    result: Result,
    delta: Iterable[float],
    outcomes: Sequence[str] | None,
    level: float,
    n_jobs: int | None,
) -> pd.DataFrame:
    """See `Fit.sensitivity`."""
    fit = result.estimate
    values = list(delta) if isinstance(delta, Iterable) and not isinstance(delta, str) else [delta]
    if not 0 < len(values) <= 1000:
        raise InputError("delta takes from 1 to 1,000 values, as in np.linspace(-1, 1, 9).")
    terms = fit.panel.spec.dropout["terms"] if fit.panel.spec.dropout else None
    names = (
        fit.panel.outcome_names
        if outcomes is None
        else [outcomes]
        if isinstance(outcomes, str)
        else outcomes
    )
    dropouts = [Dropout(terms, dict.fromkeys(names, value)) for value in values]
    by_delta = dict(
        sorted(zip(map(float, values), dropouts, strict=True), key=lambda pair: pair[0])
    )
    table = pd.concat(dict(_tables(result, by_delta, level, n_jobs)), names=["delta"])
    curves = table.groupby(level=["outcome", "term"], sort=False)
    tipping = {label: tipping_point(curve.droplevel([1, 2])) for label, curve in curves}
    table["tipping"] = [tipping[label[1:]] for label in table.index]
    table.attrs = {"tail": wording.whose(fit), "q": fit.q}
    return table
