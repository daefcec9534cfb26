"""Predicted M-quantiles. A row's prediction never depends on the other rows predicted with it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, choice, listing, warn, whole
from mqbayes.likelihood.likelihood import Likelihood
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.limits import check_memory
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.maximisation.optimisers.integration import for_other_units
from mqbayes.panel import new_rows
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import is_complete
from mqbayes.panel.design import Design
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.parameters.covariance import effect_units
from mqbayes.parameters.probabilities import softmax
from mqbayes.prediction import cautions
from mqbayes.prediction.forecasts import Forecaster
from mqbayes.prediction.scales import SCALES, scale_of
from mqbayes.standard_errors import rubin
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Evaluator, Function

_STATISTICS = ["estimate", "se", "lower", "upper"]


class Request(NamedTuple):
    """The arguments of `predict`."""

    rows: Any
    history: Any
    component: int | None
    interval: float | None
    scale: str


def _as_source(fit: Estimate, other: Panel) -> tuple[Panel, TiledPanel, Problem]:
    """Other units' rows, with what is needed to find their posteriors under the fit."""
    tiles = tile(other)
    return other, tiles, for_other_units(tiles, fit.problem, fit.theta)


class Predictor:
    """Predictions for fixed rows, as a function of the parameter vector."""

    def __init__(self, fit: Estimate, table: Any, history: Any, component: int | None) -> None:
        panel, self.layout, self.quantities = fit.panel, fit.layout, fit.quantities
        if component is not None and self.layout.apart:
            raise InputError("component= needs components that the outcomes share. Leave it out.")
        self.component = None if component is None else whole("component", component, 1, fit.k) - 1
        self.is_given_effects = fit.tail.is_given_effects
        membership, unit = panel.membership, panel.spec.unit
        extra = [unit, *membership.encoder.columns, *panel.spec.kind_columns]
        extra += columns_of(panel.spec.spread_terms) + panel.random_spread.encoder.columns
        self.data = data = new_rows.covariate_table(panel, table, extra)
        self.wave = new_rows.waves_of(panel, data)

        # Each row takes what is known of its unit from the fitted panel, else from the history,
        # else from the rows that it had before it left.
        self.sources: list[tuple[Panel, Likelihood, np.ndarray, np.ndarray]] = []
        unseen = np.ones(len(data), dtype=bool)
        panels = [(panel, fit.data, fit.problem)] if unit in data else []
        if history is not None:
            if unit not in data:
                raise InputError(f"To use a history, the new data needs the id column {unit!r}.")
            other = new_rows.history_panel(panel, history)
            panels.append(_as_source(fit, other))
            if len(known := other.ids[new_rows.find_units(panel.ids, other.ids.to_series()) >= 0]):
                warn(f"The history of {listing(known)} is not used: the fit knows those units.")
        if unit in data and len(own := new_rows.of_leavers(panel, data[unit])):
            panels.append(_as_source(fit, new_rows.history_panel(panel, own)))
        for source, tiles, problem in panels:
            found = new_rows.find_units(source.ids, data[unit])
            if len(rows := np.flatnonzero(unseen & (found >= 0))):
                likelihood = Objective(tiles, problem).likelihood
                self.sources.append((source, likelihood, rows, found[rows]))
                unseen[rows] = False

        self.z = np.full((len(data), self.layout.n_membership), np.nan)
        if self.component is not None:
            self.z[:] = 0.0
        elif unseen.any() and self.is_given_effects:
            if absent := [name for name in membership.encoder.columns if name not in data]:
                raise InputError(f"New units need the membership covariate {listing(absent)}.")
            unseen &= is_complete(data, membership.encoder.columns)
            unseen[unseen] = ~membership.encoder.beyond(data[unseen], panel.data)
            self.z[unseen] = membership.of_rows(membership.encoder(data[unseen]))
        self.designs = [self.design(h) for h in range(len(panel.outcomes))]

    def design(self, h: int, of_spread: bool = False) -> np.ndarray:
        """Outcome h's, or that of its log scale; NaN where a covariate is missing."""

        def design_in(source: Panel) -> Design:
            outcome = source.outcomes[h]
            return outcome.spread.design if of_spread and outcome.spread else outcome.design

        panel, data = self.quantities.panel, self.data
        outcome, design = panel.outcomes[h], design_in(panel)
        usable = is_complete(data, design.encoder.columns) & (self.wave >= 0)
        usable[usable] = ~design.encoder.beyond(data[usable], panel.data)
        encoded = np.full((len(data), len(design.encoder.names)), np.nan)
        encoded[usable] = design.encoder(data[usable])
        summaries = new_rows.own_summaries(panel, outcome, design.mundlak, encoded)
        for source, _, rows, units in self.sources:
            known = design_in(source).summaries[units]
            summaries[rows] = np.where(np.isnan(known), summaries[rows], known)
        return np.where(usable[:, None], design.assemble(encoded, summaries), np.nan)

    def shares(self, theta: np.ndarray) -> np.ndarray:
        """Each row's probabilities of (component, state)."""
        parts = self.layout.parts(theta)
        shares = softmax(self.z @ parts.masses.T)[:, :, None] * softmax(parts.initial)
        ahead = np.maximum(self.wave, 0) if self.layout.states > 1 else np.zeros_like(self.wave)
        for _, likelihood, rows, units in self.sources:
            posterior = likelihood.posterior(theta)
            last = np.minimum(ahead[rows], posterior.shape[1] - 1)
            shares[rows] = posterior[units, last]
            ahead[rows] -= last
        for steps in np.unique(ahead[ahead > 0]):
            shares[ahead == steps] @= np.linalg.matrix_power(softmax(parts.transitions), steps)
        if self.component is not None:
            shares *= (np.arange(self.layout.k) == self.component)[:, None]
            shares /= shares.sum(axis=(1, 2), keepdims=True)
        return shares.reshape(len(shares), self.layout.k * self.layout.states)

    def _departures(self, theta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Each row's normal effects less their components' centres, (rows, outcomes, terms)."""
        out = np.zeros((len(shares), self.layout.n_normal))
        for _, likelihood, rows, units in self.sources:
            out[rows] = np.einsum("rk,rkd->rd", shares[rows], likelihood.departures(theta)[units])
        in_users_units = out @ effect_units(self.quantities.panel).T
        return in_users_units.reshape(len(out), len(self.designs), -1)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """Predictions, outcome after outcome."""
        pairs = zip(self.designs, self.quantities.tables(theta), strict=True)
        if not self.is_given_effects:
            return np.concatenate([x @ table[0] for x, table in pairs])
        shares, n = self.shares(theta), self.layout.n_random
        values = np.array([((x @ table.T) * shares).sum(axis=1) for x, table in pairs])
        if self.layout.n_normal:
            random = np.array([x[:, :n] for x in self.designs])
            values += np.einsum("hra,rha->hr", random, self._departures(theta, shares))
        return values.ravel()


def predictor_of(
    fit: Estimate, table: Any, history: Any, component: int | None, warns: bool = True
) -> Predictor | Forecaster:
    """For some rows. The fitted rows themselves call for no warning."""
    if component is not None and not fit.tail.is_given_effects:
        raise InputError("component= is for the occasion's tail; the others are over all units.")
    predictor: Predictor | Forecaster
    if fit.tail.uses_history:
        predictor = Forecaster(fit, table, history)
    else:
        predictor = Predictor(fit, table, history, component)
    if warns and (table is not fit.panel.data or history is not None):
        cautions.warn_of_extrapolation(fit, predictor.data)
        cautions.warn_of_history(fit, predictor.data, history)
        if isinstance(predictor, Forecaster):
            predictor.warn_of_gaps()
            predictor.warn_of_long_histories()
            predictor.warn_of_few_units(fit.n_units)
    return predictor


def predictions(
    fits: Sequence[Estimate], table: Any, history: Any, warns: bool = True
) -> tuple[pd.DataFrame, np.ndarray]:
    """The checked rows, and latent predictions (fits, outcomes, rows).

    The levels of q of one first stage share the work of reading the rows.
    """
    values: list[np.ndarray] = []
    owner = None
    for fit in fits:
        if owner is None or fit.tail is not owner.tail or fit.first is not owner.first:
            owner, predictor = fit, predictor_of(fit, table, history, None, warns and not values)
        values.append(predictor(fit.theta).reshape(len(fit.panel.outcomes), -1))
    return predictor.data, np.array(values)


def _latent_table(result: Result, predictor: Function, interval: float | None) -> pd.DataFrame:
    """Estimates that run outcome after outcome; with an interval, Wald's table of them."""
    fit = result.estimate
    values = predictor(fit.theta)
    if interval is None:
        return pd.DataFrame({"estimate": values})
    check_memory(3 * len(values) * max(len(fit.theta), 200), "The intervals", "Predict in batches.")
    se = np.linalg.norm(result.deviations(predictor), axis=0)
    return result.wald_table(values, se, pd.RangeIndex(len(se)), interval, result.df_of(predictor))


def predict(results: Sequence[Result], request: Request) -> pd.DataFrame:
    """From one fit, or from one for each imputation, pooled on the latent scale.

    Without `rows`, each fit takes those of its own data.
    """
    rows, history, component, interval, scale = request
    fit, latent = results[0].estimate, []
    if len(results) > 1:
        _check_poolable([result.estimate.panel for result in results], rows, component)
    for result in reversed(results):  # so that the first one's rows label the table
        given = result.estimate.panel.data if rows is None else rows
        predictor = predictor_of(result.estimate, given, history, component)
        latent.append(_latent_table(result, predictor, interval))
    if interval is None or len(results) == 1:
        pooled = sum(latent[1:], latent[0]) / len(latent)
    else:
        pooled = rubin.of_tables(latent, interval, min(result.df for result in results))
    table = _wide_table(fit, predictor.data, pooled, scale)
    table.attrs["tail"] = wording.whose(fit)
    if wording.is_no_forecast(fit):
        table.attrs["note"] = wording.NO_FORECAST
    return table


def drawn_predictions(result: Result, request: Request, drawn: Evaluator) -> pd.DataFrame:
    """By outcome and row, with a column for each draw."""
    if request.interval is not None:
        raise InputError("Draws give their own intervals, by az.summary. Leave interval= out.")
    fit = result.estimate
    given = fit.panel.data if request.rows is None else request.rows
    predictor = predictor_of(fit, given, request.history, request.component)
    rows, tables = predictor.data, {}
    labels = rows.index.to_flat_index() if rows.index.is_unique else pd.RangeIndex(len(rows))
    by_outcome = np.split(drawn(predictor, predictor).T, len(fit.panel.outcomes))
    for outcome, values in zip(fit.panel.outcomes, by_outcome, strict=True):
        if choice("scale", request.scale, SCALES) != "latent":
            values = scale_of(fit, outcome, rows, request.scale).by_class().smooth(values)
        tables[outcome.name] = pd.DataFrame(values, labels)
    return pd.concat(tables, names=["outcome", "row"])


def _check_poolable(panels: Sequence[Panel], rows: Any, component: int | None) -> None:
    if component is not None:
        raise InputError("Components need not match between imputations. Leave component= out.")
    first, *others = (panel.data[panel.spec.unit].to_numpy() for panel in panels)
    if rows is None and not all(np.array_equal(first, ids) for ids in others):
        raise InputError("The imputations differ in their rows. Give new_data to predict for.")


def _wide_table(
    fit: Estimate, rows: pd.DataFrame, latent: pd.DataFrame, scale: str
) -> pd.DataFrame:
    """A `_latent_table` as rows by outcome; with an interval, by (outcome, statistic)."""
    tables = {}
    for h, outcome in enumerate(fit.panel.outcomes):
        table = latent[h * len(rows) : (h + 1) * len(rows)].filter(_STATISTICS)
        if choice("scale", scale, SCALES) != "latent":  # the ends too, so they respect the bounds
            shown = scale_of(fit, outcome, rows, scale).smooth
            mapped = {name: shown(column.to_numpy()) for name, column in table.items()}
            if "se" in table:
                values, se = table["estimate"].to_numpy(), table["se"].to_numpy()
                mapped["se"] = (shown(values + se) - shown(values - se)) / 2
            table = pd.DataFrame(mapped)
        tables[outcome.name] = table.set_axis(rows.index)
    wide = pd.concat(tables, axis=1, names=["outcome", None])
    return wide if "se" in latent else wide.droplevel(1, axis=1)


def fitted_values(fit: Estimate) -> list[np.ndarray]:
    """In each outcome's cells."""
    panel = fit.panel
    if fit.tail.uses_history:
        forecasts = Forecaster(fit, panel.data, None)(fit.theta).reshape(len(panel.outcomes), -1)
        return [values[o.rows] for values, o in zip(forecasts, panel.outcomes, strict=True)]
    tables = fit.quantities.tables(fit.theta)
    if not fit.tail.is_given_effects:
        return [o.x @ table[0] for o, table in zip(panel.outcomes, tables, strict=True)]
    posterior, departures, found = fit.posterior(), fit.departures(), []
    for h, outcome in enumerate(panel.outcomes):
        shares = posterior[outcome.unit, outcome.wave if fit.states > 1 else 0]
        by_class = outcome.x @ tables[h].T
        normal_part = (outcome.x[:, : panel.n_random] * departures[outcome.unit, h]).sum(axis=1)
        found.append((by_class * shares.reshape(by_class.shape)).sum(axis=1) + normal_part)
    return found


def fitted_and_residuals(fit: Estimate) -> tuple[pd.DataFrame, pd.DataFrame]:
    """On the user's rows, with NaN in the cells that the fit did not use."""
    panel = fit.panel
    fitted, observed = np.full((2, len(panel.data), len(panel.outcomes)), np.nan)
    for h, (outcome, values) in enumerate(zip(panel.outcomes, fitted_values(fit), strict=True)):
        fitted[outcome.rows, h], observed[outcome.rows, h] = values, outcome.y
    labels = panel.data.index, fit.scale.index
    return pd.DataFrame(fitted, *labels), pd.DataFrame(observed - fitted, *labels)


def effects_by_row(fit: Estimate) -> pd.DataFrame:
    """Each row's predicted random coefficients; NaN for rows of units that were dropped."""
    panel, posterior = fit.panel, fit.posterior()
    unit = new_rows.find_units(panel.ids, panel.data[panel.spec.unit])
    wave = new_rows.waves_of(panel, panel.data) if fit.states > 1 else np.zeros_like(unit)
    shares = posterior[unit, wave].reshape(len(unit), -1)
    shares[(unit < 0) | (wave < 0)] = np.nan
    effects = np.tensordot(shares, fit.quantities.view(fit.theta).varying, 1)
    effects[:, :, : panel.n_random] += fit.departures()[unit]
    return pd.DataFrame(effects.reshape(len(unit), -1), panel.data.index, fit.random_sd.index)
