"""How far dropout on the unseen values could move the coefficients."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from mqbayes.estimators import fitting, wording
from mqbayes.estimators.joint import Maximiser, maximise_from, maximise_one
from mqbayes.exceptions import InputError, warn
from mqbayes.fit_warnings.collect import warnings_of
from mqbayes.panel.dropout.declared import Dropout, described
from mqbayes.standard_errors.result import Result

_COLUMNS = ["estimate", "se", "lower", "upper"]
_MOST_VALUES = 1000


def _refit(result: Result, dropout: Dropout, n_jobs: int | None) -> Result:
    """From the last maximum, if that was of the same units."""
    fit = result.estimate
    spec = replace(fit.panel.spec, dropout=described(dropout))
    spec = spec.for_tail(fit.tail.name, fit.tail.is_of_values)
    task = fitting.task_of(fit, spec, fit.panel.data, n_jobs)
    maximise: Maximiser = maximise_one
    is_near = fit.converged and not fit.first.corrections and not fit.options.by_outcome
    if fit.panel.spec.has_dropout_weights and is_near:
        maximise = partial(maximise_from, fit.first.theta)
    [found] = fitting.estimate(
        task, [fit.candidate], fit.method, [fit.tail.name], maximise
    ).values()
    estimate = found[fit.candidate]
    assert estimate is not None
    return Result(estimate)


def _tables(
    result: Result, dropouts: dict[float, Dropout], level: float, n_jobs: int | None
) -> Iterator[tuple[float, pd.DataFrame]]:
    said = set(warnings_of(result))
    doubts: dict[str, tuple[str, list[str]]] = {}  # The key is a doubt's first words.
    for delta, dropout in dropouts.items():
        result = _refit(result, dropout, n_jobs)
        for message in (message for message in warnings_of(result) if message not in said):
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
    among: str | None,
    level: float,
    n_jobs: int | None,
) -> pd.DataFrame:
    """See `Fit.sensitivity`."""
    fit = result.estimate
    given = delta if isinstance(delta, Iterable) and not isinstance(delta, str) else [delta]
    values = list(islice(given, _MOST_VALUES + 1))
    if not 0 < len(values) <= _MOST_VALUES:
        raise InputError("delta takes from 1 to 1,000 values, as in np.linspace(-1, 1, 9).")
    declared = Dropout(**fit.panel.spec.dropout or {})
    among = declared.among if among is None else among
    if outcomes is None:
        outcomes = fit.panel.outcome_names
    names = [outcomes] if isinstance(outcomes, str) else outcomes
    dropouts = [Dropout(declared.terms, dict.fromkeys(names, value), among) for value in values]
    pairs = zip(map(float, values), dropouts, strict=True)
    by_delta = dict(sorted(pairs, key=lambda pair: pair[0]))
    wording.warn_of_new_rules(fit)
    table = pd.concat(dict(_tables(result, by_delta, level, n_jobs)), names=["delta"])
    curves = table.groupby(level=["outcome", "term"], sort=False)
    tipping = {label: tipping_point(curve.droplevel([1, 2])) for label, curve in curves}
    table["tipping"] = [tipping[label[1:]] for label in table.index]
    table.attrs = {"tail": wording.whose(fit), "q": fit.q}
    return table
