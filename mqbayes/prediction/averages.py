"""Predictions and effects, averaged over the fitted rows."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, islice, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mqbayes.estimators import wording
from mqbayes.exceptions import InputError, choice, listing, unknown
from mqbayes.limits import check_memory
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.columns import frames
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.prediction import cautions
from mqbayes.prediction.averaged import Averaged, averaged
from mqbayes.prediction.counterfactuals import Counterfactual
from mqbayes.prediction.scales import SCALES
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Evaluator

_NARROW, _WIDE = 1e-4, 0.05  # steps of the standardised design
_MOST_POINTS = 1000
# A quantity is a weighted sum of predictions: one sum for its value, and one for its error.
Sum = Sequence[tuple[np.ndarray | float, Averaged]]
Quantities = Iterator[tuple[dict[str, str], Sum, Sum]]


@dataclass(frozen=True)
class Query:
    """Where to average, and how to report it."""

    at: Mapping[str, Any] | None
    by: str | Sequence[str] | None
    between: bool
    scale: str
    level: float
    all_pairs: bool = False  # True if every level is compared with every other.
    is_ratio: bool = False  # True for the log of a ratio, in place of a difference.
    drawn: Evaluator | None = None  # With it, a table has a column for each draw.

    def __post_init__(self) -> None:
        choice("scale", self.scale, SCALES)

    @property
    def groups(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else list(self.by or ())

    def points(self) -> list[dict[str, Any]]:
        """Every combination of the values in `at`."""
        if not isinstance(at := {} if self.at is None else self.at, Mapping):
            raise InputError("at= maps columns to values, as in at={'age': [3, 5, 7]}.")
        given = [v if pd.api.types.is_list_like(v) else [v] for v in at.values()]
        axes = [list(islice(values, 100 * _MOST_POINTS)) for values in given]  # a range may be vast
        is_cut = any(len(axis) == 100 * _MOST_POINTS for axis in axes)
        axes = [list(dict.fromkeys(axis)) for axis in axes]
        if is_cut or not 0 < math.prod(map(len, axes)) <= _MOST_POINTS:
            raise InputError(f"at= must give from 1 to {_MOST_POINTS:,} combinations of values.")
        if any(pd.isna(value) for axis in axes for value in axis):
            raise InputError("at= has a missing value.")
        return [dict(zip(at, values, strict=True)) for values in product(*axes)]


def checked_rows(result: Result, query: Query, changed: list[str]) -> list[Counterfactual]:
    """Each outcome's fitted rows, after checking the columns that the query names."""
    panel = result.estimate.panel
    rows = [
        Counterfactual.of(result.estimate, h, query.between) for h in range(len(panel.outcomes))
    ]
    covariates = [name for name in panel.data if any(of_outcome.uses(name) for of_outcome in rows)]
    for name in {*changed, *query.points()[0]} - set(covariates):
        raise unknown("covariate", name, covariates)
    for name in set(query.groups) - set(panel.data):
        raise InputError(f"by= takes the columns that the model uses, and {name!r} is not one.")
    if both := set(query.groups) & set(query.at or ()):
        raise InputError(f"{listing(both)} is in both at= and by=. Keep it in one.")
    points = pd.DataFrame(query.points())
    cautions.warn_of_extrapolation(result.estimate, points)
    designs = [outcome.design for outcome in panel.outcomes]
    split = {n for d in designs for j in d.mundlak.columns for n in d.encoder.owners[j].columns}
    if query.between and not split.intersection(changed):
        raise InputError("between=True needs a covariate that is in mundlak=.")
    return rows


def averager(rows: Counterfactual, groups: list[str]) -> tuple[list[dict[str, Any]], Any]:
    """The groups, and the matrix that takes weighted means within them."""
    panel, table = rows.fit.panel, rows.table.reset_index(drop=True)
    members = table.groupby(groups, observed=True).indices if groups else {(): table.index}
    weights = panel.cell_weights(panel.outcomes[rows.h])
    keys, positions = [], []
    for key, group in members.items():
        if not any(map(pd.isna, key := key if isinstance(key, tuple) else (key,))):
            keys.append(dict(zip(groups, key, strict=True)))
            positions.append(np.asarray(group))
    shares = np.concatenate([weights[group] / weights[group].sum() for group in positions])
    starts = np.cumsum([0, *map(len, positions)])
    matrix = (shares, np.concatenate(positions), starts)
    return keys, sparse.csr_array(matrix, (len(keys), len(table)))


def index_of(labels: Sequence[Sequence[tuple[str, Any]]]) -> pd.Index:
    """From each row's pairs of a name and a value."""
    columns = zip(*labels, strict=True)
    levels = [pd.Index([value for _, value in pairs], name=pairs[0][0]) for pairs in columns]
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def _mean(terms: Sum, means: Any, theta: np.ndarray) -> np.ndarray:
    return means @ sum(factor * predict(theta) for factor, predict in terms)


def _log_ratio(terms: Sum, means: Any, theta: np.ndarray) -> np.ndarray:
    """The log of the ratio of two mean predictions, or the slope of the log of one.

    On a log scale that is the difference itself, so the ratio is one of geometric means.
    """
    outcome = terms[0][1].outcome
    if outcome.log_base is not None:
        return outcome.log_base * _mean(terms, means, theta)
    averages = [means @ predict(theta) for _, predict in terms]
    if np.min(averages) <= 0:
        raise InputError(
            f"scale='ratio' needs positive predictions, and some of {outcome.name!r} are not. "
            "Leave scale out for differences."
        )
    if np.ndim(terms[0][0]):  # A slope has a step for each row.
        return _mean(terms, means, theta) / np.mean(averages, axis=0)
    return np.log(averages[0] / averages[1])


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """From the logs of ratios. The standard error follows by the delta method."""
    ratios = np.exp(table[["estimate", "lower", "upper"]])
    return table.assign(**ratios, se=table["se"] * ratios["estimate"])


def with_adjusted_p(table: pd.DataFrame, df: float) -> pd.DataFrame:
    """With Tukey's p-values, which allow for all the pairs of levels in one outcome and place."""
    from scipy import stats  # It is slow to import.

    names = [name for name in table.index.names if name != "contrast"]
    n_pairs = table.groupby(level=names, observed=True)["estimate"].transform("size")
    n_levels = (1 + np.sqrt(1 + 8 * n_pairs)) / 2
    ranges = np.sqrt(2) * (table["estimate"] / table["se"]).abs()
    return table.assign(p=stats.studentized_range.sf(ranges, n_levels, table.get("df", df)))


def _table(
    result: Result,
    query: Query,
    outcomes: list[Counterfactual],
    of: Callable[[Counterfactual, Counterfactual], Quantities],
) -> pd.DataFrame:
    fit, labels, values, errors, df = result.estimate, [], [], [], []

    def function(terms: Sum, means: Any) -> Callable[[np.ndarray], np.ndarray]:
        return partial(_log_ratio if query.is_ratio else _mean, terms, means)

    for fitted in outcomes:
        keys, means = averager(fitted, query.groups)
        check_memory(3 * len(keys) * max(len(fit.theta), 200), "The errors", "Use fewer groups.")
        for point in query.points():
            for label, value, error in of(fitted, rows := fitted.set(point)):
                first = [("outcome", fit.panel.outcome_names[rows.h]), *label.items()]
                labels += [[*first, *point.items(), *key.items()] for key in keys]
                if query.drawn is not None:
                    values.append(query.drawn(function(value, means), function(error, means)))
                    continue
                with one_blas_thread():
                    values.append(function(value, means)(fit.theta))
                    deviations = result.deviations(function(error, means))
                    df.append(np.full(len(keys), result.df_of(function(error, means))))
                errors.append(np.linalg.norm(deviations, axis=0))
    index = index_of(labels)
    if query.drawn is not None:
        return pd.DataFrame(np.hstack(values).T, index)
    table = result.wald_table(
        np.hstack(values), np.hstack(errors), index, query.level, np.hstack(df)
    )
    times = [name for name in index.names if schedule_of(fit.panel).is_time(str(name))]
    table.attrs |= {"tail": wording.whose(fit), "times": times}
    return table.drop(columns=["z", "p"])


def prediction(result: Result, query: Query) -> pd.DataFrame:
    """The mean prediction at each point and in each group."""

    def itself(fitted: Counterfactual, rows: Counterfactual) -> Quantities:
        yield {}, (terms := [(1.0, averaged(rows, query.scale))]), terms

    table = _table(result, query, checked_rows(result, query, [*query.points()[0]]), itself)
    table.attrs["title"] = "Average prediction"
    return table


def effect(result: Result, name: str, query: Query) -> pd.DataFrame:
    """The mean slope in a number, or the mean contrast of each level with the first."""
    if not isinstance(name, str):
        raise InputError(f"Give the name of one column, not {name!r}.")
    outcomes = checked_rows(result, query, [name])
    outcomes = [rows for rows in outcomes if rows.uses(name)]
    is_factor = any(rows.is_factor(name) for rows in outcomes)

    def contrasts(fitted: Counterfactual, rows: Counterfactual) -> Quantities:
        if name in (query.at or ()):
            raise InputError(f"The effect of {name!r} compares its levels, so at= cannot set it.")
        first, *others = frames.factorize(fitted.table[name])[1]
        pairs = [(first, level) for level in others]
        pairs += combinations(others, 2) if query.all_pairs else ()
        at_level = lru_cache(2)(lambda level: averaged(rows.set({name: level}), query.scale))
        for base, level in pairs:
            terms = [(1.0, at_level(level)), (-1.0, at_level(base))]
            yield {"contrast": f"{level} vs {base}"} if is_factor else {}, terms, terms

    def slopes(fitted: Counterfactual, rows: Counterfactual) -> Quantities:
        population = averaged(rows, query.scale)
        slope = rows.slope(name, fitted.table[name].astype(float))
        # A bound puts a corner into each row's slope. The wide step lets the error see past it.
        wide = _NARROW if query.scale == "latent" else _WIDE
        yield {}, population.along(slope, _NARROW), population.along(slope, wide)

    is_binary = set(result.estimate.panel.data[name].dropna()) == {0, 1}
    if query.all_pairs and not (is_factor or is_binary):
        raise InputError(f"pairs='all' compares the levels of a factor, and {name!r} is a number.")
    table = _table(result, query, outcomes, contrasts if is_factor or is_binary else slopes)
    table.attrs["title"] = f"Average {'ratio for' if query.is_ratio else 'effect of'} {name}"
    return table
