"""Cross-validation, with whole units or clusters held out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from mqbayes.estimators import fitting, wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.joint import Task, maximise_grid
from mqbayes.exceptions import InputError, warn, whole
from mqbayes.maximisation.searching.progress import shows_progress
from mqbayes.panel import new_rows
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.prediction.by_row import predictions
from mqbayes.prediction.forecasts import Forecaster
from mqbayes.standard_errors.result import Result
from mqbayes.tails.forecast.past import time_ranks

_WEIGHT = "weight in the fold"
_LONG = 60  # Up to so many rows of a unit, each is predicted from all the earlier ones.
_AT_A_BOUND = 0.05  # Ties matter once this share of the predictions lies at a bound.


def _without(fit: Estimate, held_out: np.ndarray, n_jobs: int | None) -> Task:
    """With a weight of zero for some rows, so that the table still shows what values can occur."""
    panel = fit.panel
    weights = 1.0 if panel.spec.weights is None else panel.data[panel.spec.weights]
    data = panel.data.assign(**{_WEIGHT: weights * ~held_out})
    return fitting.task_of(fit, replace(panel.spec, weights=_WEIGHT), data, n_jobs)


def _forecasts(fits: Sequence[Estimate], rows: pd.DataFrame) -> np.ndarray:
    """Latent predictions (fits, outcomes, rows), each from its unit's earlier rows at most."""
    panel, spec = fits[0].panel, fits[0].panel.spec
    tail = fits[0].tail

    def predicted(wanted: pd.DataFrame, history: pd.DataFrame | None) -> np.ndarray:
        return predictions(fits, wanted, history, warns=False)[1]

    if tail.is_of_values and not tail.uses_history:  # Mundlak means are covariates like any other
        return predicted(rows, rows)
    values = predicted(rows, None)
    if spec.time is None:
        return values
    times = pd.Series(time_ranks(panel, rows[spec.time]))
    rank = np.where(times >= 0, times.groupby(rows[spec.unit].to_numpy()).rank(), 0)
    if tail.uses_history:
        return predicted(rows, rows) if rank.max() > 1 else values
    starts = _updates(int(rank.max()), is_exact=fits[0].states > 1)
    for start, end in pairwise([*starts, np.inf]):
        ahead, earlier = (rank >= start) & (rank < end), (rank < start) & (rank > 0)
        values[..., ahead] = predicted(rows[ahead], rows[earlier])
    return values


def _checked_horizons(fit: Estimate, horizons: Any) -> list[int]:
    if horizons is None:
        return []
    if not fit.tail.uses_history:
        raise InputError("horizons= scores forecasts, so it needs tail='next'.")
    most = int(fit.panel.cell_counts().max(axis=1).min()) - 1
    given = horizons if pd.api.types.is_list_like(horizons) else [horizons]
    return sorted({whole("A horizon", horizon, 1, most) for horizon in given})


def _forecasts_ahead(fits: Sequence[Estimate], rows: pd.DataFrame, horizon: int) -> np.ndarray:
    """Each from what was known so many values before it; NaN for a row with fewer before it."""
    forecaster = Forecaster(fits[0], rows, rows, horizon)
    values = np.array([forecaster(fit.theta).reshape(-1, len(rows)) for fit in fits])
    for h, (at, ahead) in enumerate(zip(forecaster.rows, forecaster.aheads, strict=True)):
        values[:, h, at[ahead.last_cell < 0]] = np.nan
    return values


def _updates(n_rows: int, is_exact: bool) -> list[int]:
    """The rows, counted from one, before which a unit's effects are predicted afresh.

    One more row adds little to many, so in long units the history is taken up only when it has
    grown by a quarter. A Markov chain needs the latest row, however many came before.
    """
    starts = [2]
    while starts[-1] <= n_rows:
        is_every_row = is_exact or n_rows <= _LONG
        starts.append(starts[-1] + (1 if is_every_row else max(starts[-1] // 4, 1)))
    return starts[:-1]


def _warn_of_ties(outcome: Outcome, levels: np.ndarray, predicted: np.ndarray) -> None:
    """No value lies beyond a bound, so a prediction there cannot have a share of q below it."""
    coarsening = outcome.coarsening
    half = np.multiply(coarsening.step, 0.5)
    at_bound = (predicted < coarsening.floor + half) | (predicted <= coarsening.floor)
    at_bound |= (predicted > coarsening.ceiling - half) | (predicted >= coarsening.ceiling)
    if len(affected := levels[at_bound.mean(axis=1) > _AT_A_BOUND]):
        warn(
            f"At q = {', '.join(f'{q:g}' for q in affected)}, predictions of {outcome.name!r} lie "
            "at a bound, where values are tied. There the share `below` cannot be q, even if the "
            "model is right."
        )


def _scores(panel: Panel, levels: np.ndarray, latent: np.ndarray) -> pd.DataFrame:
    """The weighted mean check loss and share below, from latent predictions on the panel's rows."""
    tables = {}
    for h, outcome in enumerate(panel.outcomes):
        predicted = outcome.coarsening.smooth(latent[:, h, outcome.rows])
        _warn_of_ties(outcome, levels, predicted)
        gaps = outcome.observed - predicted
        weights = panel.cell_weights(outcome) * np.isfinite(gaps)
        weights = weights / weights.sum(axis=1, keepdims=True)
        gaps = np.nan_to_num(gaps)
        loss = (weights * gaps * (levels[:, None] - (gaps < 0))).sum(axis=1)
        below = (weights * (gaps < 0)).sum(axis=1)
        columns = {"loss": loss, "below": below, "n": (weights > 0).sum(axis=1)}
        tables[outcome.name] = pd.DataFrame(columns, pd.Index(levels, name="q"))
    return pd.concat(tables, names=["outcome"])


def cross_validate(
    results: Sequence[Result], folds: int, seed: int, n_jobs: int | None, horizons: Any = None
) -> pd.DataFrame:
    """See `Search.cross_validate`."""
    fit, candidates = results[0].estimate, [result.estimate.candidate for result in results]
    panel, occupied = fit.panel, fit.panel.sampling.occupied
    if fit.tail.is_of_effects:
        raise InputError(
            "A unit's lasting level is never observed, so its tail cannot be scored on held-out "
            "values. Cross-validate tail='next' or tail='population'."
        )
    folds = whole("folds", folds, 2, len(occupied))
    fold_of = np.zeros(panel.sampling.n_clusters, int)
    rng = np.random.default_rng(whole("seed", seed, 0))
    fold_of[occupied] = rng.permutation(len(occupied)) % folds
    unit = new_rows.find_units(panel.ids, panel.data[panel.spec.unit])
    by_row = np.where(unit >= 0, fold_of[panel.sampling.clusters[unit]], -1)
    steps = _checked_horizons(fit, horizons)
    latent = np.full(
        (len(steps) or 1, len(candidates), len(panel.outcomes), len(panel.data)), np.nan
    )
    wording.warn_of_new_rules(fit)
    in_turn: Iterable[int] = range(folds)
    if shows_progress(None):
        in_turn = tqdm(in_turn, "Folds", leave=False, delay=2)
    for fold in in_turn:
        task = _without(fit, by_row == fold, n_jobs)
        [found] = fitting.estimate(
            task, candidates, fit.method, [fit.tail.name], maximise_grid
        ).values()
        fits = [refit for refit in found.values() if refit and refit.converged]
        if len(fits) < len(candidates):
            raise InputError(
                f"The fit without fold {fold + 1} failed. Use more folds, or a smaller K."
            )
        fits.sort(key=lambda estimate: estimate.q)
        rows = panel.data[by_row == fold]
        by_horizon = [_forecasts_ahead(fits, rows, horizon) for horizon in steps]
        latent[..., by_row == fold] = by_horizon or [_forecasts(fits, rows)]
    levels = np.array([candidate.q for candidate in candidates])
    tables = [_scores(panel, levels, values) for values in latent]
    table = pd.concat(tables, keys=steps, names=["horizon"]) if steps else tables[0]
    table.attrs["tail"] = wording.whose(fit)
    return table
