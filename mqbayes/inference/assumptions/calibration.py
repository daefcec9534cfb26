"""Whether the mean of psi is zero along the fitted values and along each covariate.

The fit makes it zero along straight lines. So each check is a score test for a curve: a square, or
a cube if the formula has the square. It takes the first stage as known.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqbayes.inference.assumptions.cells import one_draw, untilted
from mqbayes.inference.assumptions.dependence import standard_error
from mqbayes.inference.assumptions.findings import Finding, unsupported
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.estimators.two_stage import TwoStage
from mqbayes.inference.result import Result
from mqbayes.tails.expected_loss import curvatures
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.regression import Regression, split
from mqbayes.tails.stacking import differentiable

FITTED = "fitted values"


class Solved(NamedTuple):
    """One outcome's regression at its solution."""

    regression: Regression
    theta: np.ndarray
    scales: np.ndarray | float  # that its atoms and columns have been divided by
    fitted: np.ndarray  # without the random effects

    def residuals(self) -> np.ndarray:
        """One draw for each cell."""
        return one_draw(self.regression.atoms) - self.regression.x @ self.theta[:-1]


def solved(result: Result) -> list[Solved]:
    """A joint fit is its own second stage, with no shift."""
    fit, estimator, found = result.estimate, result.estimator, []
    if isinstance(estimator, TwoStage):
        regressions = estimator.stages.regressions(estimator.stages.held)
        thetas = split(regressions, fit.theta[fit.layout.size :])
        every = estimator.stages.tail.terms
        for regression, theta, terms in zip(regressions, thetas, every, strict=True):
            if not terms.prefix:
                x = regression.x @ np.linalg.inv(terms.reporting @ terms.basis.transform)
                found.append(
                    Solved(regression, theta, 1.0, x @ fit.coef[fit.panel.outcome_names[terms.h]])
                )
        return found
    first = untilted(fit)
    for regression, outcome in zip(
        Occasion(fit.panel, fit.problem, fit.theta).regressions(first),
        fit.panel.outcomes,
        strict=True,
    ):
        scales, atoms = first.scales(regression.h)[:, None], regression.atoms
        scaled = replace(
            regression,
            atoms=atoms._replace(factors=atoms.factors / scales),
            x=regression.x / scales,
        )
        fitted = outcome.x @ np.linalg.solve(outcome.design.reporting, fit.coef[outcome.name])
        found.append(Solved(scaled, np.zeros(outcome.x.shape[1] + 1), scales[:, 0], fitted))
    return found


def _covariates(fit: Estimate, solution: Solved) -> dict[str, np.ndarray]:
    outcome = fit.panel.outcomes[solution.regression.h]
    table = fit.panel.data[outcome.design.encoder.columns].iloc[
        outcome.rows[solution.regression.cells]
    ]
    numeric = {
        name: column.to_numpy(float) for name, column in table.items() if column.dtype.kind in "fiu"
    }
    return {FITTED: np.asarray(solution.fitted), **numeric}


def _of_outcome(fit: Estimate, solution: Solved) -> Iterator[Finding]:
    (regression, theta, scales, _), x = solution, solution.regression.x
    outcome = fit.panel.outcomes[regression.h]
    inverse = np.exp(-theta[-1])
    sums = np.empty((3, len(x)))
    smooth = differentiable(fit.loss, len(x), regression.is_robust)
    curvatures(regression.atoms, smooth, x @ theta[:-1], inverse, sums)
    pulls, weights = regression.pulls(fit.loss.shape(), theta)[0], sums[1] * inverse**2
    projection = np.linalg.pinv(x.T * weights @ x) @ (x.T * weights)
    for name, values in _covariates(fit, solution).items():
        standardised = (values - values.mean()) / (values.std() or 1.0)
        powers = np.column_stack([standardised**2, standardised**3]) / np.reshape(scales, (-1, 1))
        rests = powers - x @ (projection @ powers)
        if not (is_new := rests.std(axis=0) > 1e-6 * (1 + np.abs(powers).mean(axis=0))).any():
            continue
        curve = rests[:, is_new.argmax()]
        curve = curve / np.std(curve * scales)
        influence = np.bincount(regression.unit, pulls * curve, fit.n_units) / (weights @ curve**2)
        step = influence.sum()
        error = standard_error(influence[:, None], fit.panel.sampling)[0]
        unit = outcome.basis.scale
        yield Finding("calibration", outcome.name, name, step * unit, error * unit, abs(step))


def _within_units(result: Result) -> dict[tuple[str, str], Finding]:
    """The first stage's findings, by outcome and covariate, for those that change within units."""
    first = Result(result.estimator.first)
    panel = first.estimate.panel
    changes = panel.data.groupby(panel.spec.unit, observed=True).nunique().max() > 1
    return {
        (finding.outcome, finding.term): finding
        for solution in solved(first)
        for finding in _of_outcome(first.estimate, solution)
        if changes.get(finding.term, False)
    }


def findings(result: Result) -> Iterator[Finding]:
    """The estimate is the signed SD of what one Newton step adds to the fitted M-quantiles.

    A unit's level is made straight in what changes within units, so a curve there shows only in
    the first stage.
    """
    fit = result.estimate
    hidden = _within_units(result) if fit.tail.name == "unit" else {}
    for name, solution in zip(fit.panel.outcome_names, solved(result), strict=True):
        found = [
            hidden.get((name, finding.term), finding) for finding in _of_outcome(fit, solution)
        ]
        yield from found or [
            unsupported("calibration", name, "The formula leaves no curve to add.")
        ]
