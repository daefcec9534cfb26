"""Whether the mean of psi is zero along the fitted values and along each covariate.

The fit makes it zero along straight lines. So each check is a score test for adding a covariate's
square to the model, or its cube if the formula has the square. It takes the first stage as known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.diagnostics.departure import Departure, not_checked, standard_error
from mqbayes.diagnostics.residuals import one_draw
from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.two_stage import TwoStageEstimate
from mqbayes.panel.arrays import Panel
from mqbayes.panel.columns.grouping import sum_by_unit
from mqbayes.panel.memo import remembered
from mqbayes.panel.schedule.planned_rows import absent_cells
from mqbayes.standard_errors.formulas.stacking import differentiable
from mqbayes.tails.corner import either_side, location_scores
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.record import MAIN
from mqbayes.tails.regression import Regression
from mqbayes.tails.tail import regressions_of

FITTED = "fitted values"


class Solved(NamedTuple):
    """One outcome's regression at its solution."""

    regression: Regression
    theta: np.ndarray
    scales: np.ndarray  # (cells or 1, 1), by which its atoms and columns have been divided
    fitted: np.ndarray  # without the random effects

    def residuals(self) -> np.ndarray:
        """One draw for each cell."""
        return one_draw(self.regression.atoms) - self.regression.x @ self.theta[:-1]


def _of_joint(fit: Estimate) -> Iterator[Solved]:
    """A joint fit is its own second stage, with no shift."""
    first, coef = FirstStage(fit.problem, fit.arguments(), None), fit.coef
    regressions = Occasion(fit.panel, fit.problem, fit.theta, fit.loss.c, None).regressions(first)
    for regression, outcome in zip(regressions, fit.panel.outcomes, strict=True):
        scales, atoms = first.scales(regression.record.key.h)[:, None], regression.atoms
        atoms = atoms._replace(factors=atoms.factors / scales)
        scaled = replace(regression, atoms=atoms, x=regression.x / scales)
        fitted = outcome.x @ np.linalg.solve(outcome.design.reporting, coef[outcome.name])
        yield Solved(scaled, np.zeros(outcome.x.shape[1] + 1), scales, fitted)


def _of_second_stage(fit: TwoStageEstimate, regressions: list[Regression]) -> Iterator[Solved]:
    coef = fit.coef
    for regression in regressions:
        if (record := regression.record).key.role == MAIN:
            reported = coef[fit.panel.outcome_names[record.key.h]]
            slopes = np.linalg.solve(record.reporting @ record.basis.transform, reported)
            theta = fit.theta[record.places]
            yield Solved(regression, theta, np.ones((1, 1)), regression.x @ slopes)


def solved(fits: Sequence[Estimate]) -> Iterator[list[Solved]]:
    """For each fit in turn. The levels of one tail share their regressions."""
    tail = None
    for fit in fits:
        if not isinstance(fit, TwoStageEstimate):
            yield list(_of_joint(fit))
            continue
        if fit.tail is not tail:
            tail = fit.tail
            regressions = regressions_of(tail, fit.stages.is_robust, fit.stages.posterior())
        yield list(_of_second_stage(fit, regressions))


def _covariates(fit: Estimate, solution: Solved) -> tuple[list[str], np.ndarray]:
    """The fitted values and the numeric covariates, with their names. Each is standardised."""
    h = solution.regression.record.key.h
    outcome = fit.panel.outcomes[h]
    names = [n for n in outcome.design.encoder.columns if fit.panel.data[n].dtype.kind in "fiu"]
    numeric = fit.panel.data[names].to_numpy(float)[outcome.rows[solution.regression.cells]]
    if fit.method != "joint" and fit.tail.is_filled(fit.panel):
        numeric[len(outcome.y) :] = absent_cells(fit.panel)[h].covariates[names].to_numpy(float)
    values = np.vstack([solution.fitted, numeric.T])
    sds = values.std(axis=1, keepdims=True)
    return [FITTED, *names], (values - values.mean(axis=1, keepdims=True)) / np.where(sds, sds, 1)


def _added_curves(values: np.ndarray, solution: Solved, weights: np.ndarray) -> np.ndarray:
    """For each row of values, the part of its square that the model's columns do not span.

    Where they span the square it is the cube's part, and where they span that too it is NaN.
    """
    x, scales = solution.regression.x, solution.scales.T
    inverse = np.linalg.pinv(x.T * weights @ x)
    curves = np.full(values.shape, np.nan)
    for power in (values * values, values * values * values):
        wanted = np.flatnonzero(np.isnan(curves[:, 0]))
        columns = power[wanted] / scales
        parts = columns - (columns * weights) @ x @ inverse @ x.T
        is_new = parts.std(axis=1) > 1e-6 * (1 + np.abs(columns).mean(axis=1))
        curves[wanted[is_new]] = parts[is_new]
    return curves / np.std(curves * scales, axis=1, keepdims=True)


def _of_outcome(fit: Estimate, solution: Solved) -> Iterator[Departure]:
    """The estimate is the signed SD of what one Newton step adds to the fitted M-quantiles."""
    regression, theta = solution.regression, solution.theta
    outcome = fit.panel.outcomes[regression.record.key.h]
    loss = regression.record.loss_for(fit.loss)
    smooth = differentiable(loss, len(regression.x), regression.is_robust)
    sides = either_side(regression, loss, theta)
    weights = np.mean([side.cell_curvatures(smooth, theta) for side in sides], axis=0)
    names, values = _covariates(fit, solution)
    curves = _added_curves(values, solution, weights)
    psi = location_scores(regression, loss, theta)
    influence = sum_by_unit(psi, curves.T, regression.unit, fit.n_units) / (curves**2 @ weights)
    errors, scale = standard_error(influence, fit.panel.sampling), outcome.basis.scale
    for name, step, error in zip(names, influence.sum(axis=0), errors, strict=True):
        if np.isfinite(step):
            estimate, se = step * scale, error * scale
            yield Departure("calibration", outcome.name, name, estimate, se, abs(step))


@remembered
def _changing(panel: Panel) -> set[str]:
    """The columns that change within units."""
    changes = panel.data.groupby(panel.spec.unit, observed=True).nunique().max() > 1
    return set(changes.index[changes])


@remembered
def _within_units(first: Estimate) -> list[Departure]:
    """A first stage's departures, for the covariates that change within units."""
    found = [one for solution in _of_joint(first) for one in _of_outcome(first, solution)]
    return [departure for departure in found if departure.term in _changing(first.panel)]


def departures(fit: Estimate, solutions: list[Solved]) -> Iterator[Departure]:
    """For each outcome and covariate.

    A unit's level is linear by construction in what changes within units, so for a tail of the
    effects a curve in those covariates shows only in the first stage.
    """
    for name, solution in zip(fit.panel.outcome_names, solutions, strict=True):
        found = list(_of_outcome(fit, solution))
        if fit.tail.is_of_effects:
            found = [one for one in found if one.term not in _changing(fit.panel)]
            found += [one for one in _within_units(fit.first) if one.outcome == name]
        yield from found or [
            not_checked("calibration", name, "The formula leaves no curve to add.")
        ]
