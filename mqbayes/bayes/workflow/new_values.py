"""Draws of new values: effects from their posterior, and errors from the working density."""

from typing import Any

import numpy as np
import xarray as xr

from mqbayes.bayes import compat, draws, names, provenance
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, listing, whole
from mqbayes.limits import check_memory
from mqbayes.panel import new_rows
from mqbayes.panel.build import is_complete
from mqbayes.panel.columns import frames
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.parameters.covariance import effect_units
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.probabilities import draw_categories, softmax
from mqbayes.prediction import cautions
from mqbayes.prediction.by_row import Predictor


class NewValues:
    """For fixed rows. Those of one unit share its effects, and follow its chain."""

    def __init__(self, fit: Estimate, table: Any, history: Any) -> None:
        self.fit, self.predictor, panel = fit, Predictor(fit, table, history, None), fit.panel
        self.data = data = self.predictor.data
        self.is_new = np.ones(len(data), dtype=bool)
        self.last_known = np.full(len(data), -1)  # the last wave that the unit's posterior covers
        for source, _, rows, _ in self.predictor.sources:
            self.is_new[rows], self.last_known[rows] = False, len(source.waves) - 1
        of_effects = panel.random_spread.encoder.columns if self.is_new.any() else []
        if absent := [n for n in columns_of(panel.spec.spread_terms) + of_effects if n not in data]:
            raise InputError(f"Draws of new values need {listing(absent)}, which set their spread.")
        codes = np.full(len(data), -1)
        if panel.spec.unit in data:
            codes = frames.factorize(data[panel.spec.unit])[0]
        # A row without an id is a unit of its own.
        codes = np.where(codes < 0, len(data) + np.arange(len(data)), codes)
        _, self.first_row, self.unit = np.unique(codes, return_index=True, return_inverse=True)
        self.v = np.full((len(data), panel.random_spread.x.shape[1]), np.nan)
        if self.is_new.any():
            usable = self.is_new & is_complete(data, of_effects)
            self.v[usable] = panel.random_spread.of_rows(panel.random_spread.encoder(data[usable]))
        self.z = [np.zeros((len(data), 0))] * len(panel.outcomes)
        for h, outcome in enumerate(panel.outcomes):
            if outcome.spread:
                self.z[h] = (
                    self.predictor.design(h, of_spread=True) @ outcome.spread.transform[:, 1:]
                )
        self.coarsenings = [new_rows.coarsening_of(outcome, data) for outcome in panel.outcomes]

    def _states(self, parts: Parts, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each from its marginal within the known waves, and from the one before it beyond them."""
        states = draw_categories(shares / shares.sum(axis=1, keepdims=True), rng)
        wave = self.predictor.wave
        order = np.lexsort((wave, self.unit))
        rank = np.arange(len(order)) - np.searchsorted(self.unit[order], self.unit[order])
        for count in range(1, rank.max(initial=0) + 1 if self.fit.states > 1 else 0):
            rows, before = order[rank == count], order[np.flatnonzero(rank == count) - 1]
            follows = wave[before] >= np.maximum(self.last_known[rows], 0)
            gaps = wave[rows] - wave[before]
            for gap in np.unique(gaps[follows]):
                moves = np.linalg.matrix_power(softmax(parts.transitions), gap)
                at = follows & (gaps == gap)
                states[rows[at]] = draw_categories(moves[states[before[at]]], rng)
        return states

    def _normal_effects(
        self, theta: np.ndarray, parts: Parts, component: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """About their components' centres, (rows, outcomes, terms)."""
        panel = self.fit.panel
        noise = rng.normal(size=(len(self.unit), self.fit.layout.n_normal))
        widening = np.exp(self.v[:, 1:] @ parts.random_spread.T)
        effects = noise @ parts.root.T * np.repeat(widening, panel.n_random, axis=1)
        for _, likelihood, rows, units in self.predictor.sources:
            nodes, k = likelihood.unit_nodes(theta), component[rows]
            is_exact = len(nodes.points) == 1  # then the posterior is normal
            z = noise[rows]
            if not is_exact:
                z = nodes.points[draw_categories(nodes.weights[units, k], rng)]
            departures = np.einsum("rab,rb->ra", nodes.axes[units], z)
            effects[rows] = nodes.centres[units, :, k] + departures
        shared = effects[self.first_row][self.unit] @ effect_units(panel).T
        return shared.reshape(len(shared), len(panel.outcomes), -1)

    def __call__(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One draw on the observed scale, (outcomes, rows)."""
        fit = self.fit
        rows = np.arange(len(self.unit))
        parts = self.fit.layout.parts(theta)
        shares = self.predictor.shares(theta).reshape(len(rows), fit.k, fit.states)
        component = draw_categories(shares.sum(axis=2)[self.first_row], rng)[self.unit]
        classes = component * fit.states + self._states(parts, shares[rows, component], rng)
        effects = (
            self._normal_effects(theta, parts, component, rng) if fit.layout.n_normal else None
        )
        values = []
        tables = fit.quantities.tables(theta)
        for h, (x, table) in enumerate(zip(self.predictor.designs, tables, strict=True)):
            log_scales = parts.log_scale[h] + self.z[h] @ parts.spread[h]
            scales = fit.panel.scale_units[h] * np.exp(log_scales)
            errors = scales * fit.loss.quantiles(rng.random(len(x)))
            latent = (x * table[classes]).sum(axis=1) + errors
            if effects is not None:
                latent += (x[:, : fit.layout.n_random] * effects[:, h]).sum(axis=1)
            values.append(self.coarsenings[h].observe(latent))
        return np.where(np.isnan(shares).any(axis=(1, 2)), np.nan, values)


def predict_draws(fit: Estimate, idata: Any, table: Any, history: Any, seed: int) -> compat.Draws:
    """See `Fit.predict_draws`."""
    if fit.layout.n_serial:
        raise InputError(
            "predict_draws is not available with serial=True. For a forecast, fit with tail='next'."
        )
    provenance.check_no_offset(idata)
    thetas = draws.vectors(fit, idata, must_be_raw=False)
    groups = compat.groups_of(idata)
    new = NewValues(fit.first, fit.panel.data if table is None else table, history)
    cautions.warn_of_extrapolation(fit, new.data)
    cautions.warn_of_history(fit, new.data, history)
    count = thetas[..., 0].size * len(new.data) * len(fit.panel.outcomes)
    check_memory(count, "The draws", "Predict in batches, or thin the draws.")
    rng = np.random.default_rng(whole("seed", seed, 0))
    values = np.apply_along_axis(lambda theta: new(theta[: fit.layout.size], rng), -1, thetas)
    dims = ("chain", "draw", "new_row")
    variables = {
        name: (dims, values[:, :, h])
        for h, name in enumerate(names.of_outcomes(fit.panel.outcome_names))
    }
    coords = {axis: groups["posterior"][axis].to_numpy() for axis in ("chain", "draw")}
    predictions = xr.Dataset(variables, coords | {"new_row": names.storable(new.data.index)})
    return compat.assemble(groups | {"predictions": predictions})
