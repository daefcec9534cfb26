"""The correlations of the random effects, without what outcomes share on the day."""

import numpy as np
import pandas as pd

from mqbayes.inference.assumptions.cells import effects_by_unit
from mqbayes.inference.assumptions.dependence import Base, base_of, standard_error
from mqbayes.inference.checks import variances
from mqbayes.inference.errors.uncertainty import jacobian
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.result import Result, wald_table
from mqbayes.parameters.covariance import effect_units


def _covariance(base: Base, steps: np.ndarray) -> np.ndarray:
    """Of the random and Markov coefficients in the user's units, after steps in `Base.ways`."""
    fit, panel, n_outcomes = base.fit, base.fit.panel, len(base.rows)
    parts = fit.layout.parts(fit.theta)
    n = panel.n_random
    view = fit.quantities.view(fit.theta)
    upper, moved = np.triu_indices(n_outcomes * n), np.zeros((n_outcomes * n,) * 2)
    moved[upper], of_chain = steps[: len(upper[0])], steps[len(upper[0]) :]
    factors = np.repeat(parts.widening(panel), n, axis=1)
    shares = panel.weights / panel.n_units
    means, within = effects_by_unit(panel, parts)
    effects = np.tensordot(shares, within, 1) + (moved + moved.T) * (factors.T * shares @ factors)
    effects += (means - shares @ means).T * shares @ (means - shares @ means)
    points = view.varying.reshape(fit.k * fit.states, -1)
    total = (points - view.mean(points)).T * view.shares @ (points - view.mean(points))
    outcome, term = np.divmod(np.arange(len(total)), n + panel.n_markov)
    for (h, g), step in zip(base.chain_pairs, of_chain, strict=False):
        total[np.outer(outcome == h, outcome == g) | np.outer(outcome == g, outcome == h)] *= (
            1 + step
        )
    total[np.ix_(term < n, term < n)] = effect_units(panel) @ effects @ effect_units(panel).T
    return total


def _correlations(base: Base, steps: np.ndarray) -> np.ndarray:
    covariance = _covariance(base, steps)
    sd = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
    return (covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]


def table(result: Result, level: float = 0.95) -> pd.DataFrame:
    """With errors, labelled as `random_corr` is. NaN where the data cannot tell."""
    fit: Estimate = result.estimator.first.estimate
    labels = fit.quantities.labels("random_corr")
    values, errors = np.full((2, len(labels)), np.nan)
    is_possible = (
        len(labels) and not result.estimator.first.degenerate and fit.panel.cell_counts().max() > 1
    )
    if is_possible and (base := base_of(fit)).solution is not None:
        d, start = len(base.rows) * fit.panel.n_random, len(base.pairs)
        span = slice(start, start + d * (d + 1) // 2 + len(base.chain_pairs))
        steps = base.solution[1][base.n_means :][span]
        slopes = jacobian(lambda at: _correlations(base, at), steps)
        values = np.clip(_correlations(base, steps), -1, 1)
        errors = standard_error(base.influence()[:, span] @ slopes, fit.panel.sampling)
        if fit.layout.n_normal:
            errors[variances.without_errors(fit.panel, "random_corr")] = np.nan
    return wald_table(values, errors, labels, level, result.df)


def matrix(result: Result) -> pd.DataFrame:
    """Like `random_corr`."""
    labels = result.estimate.random_sd.index
    values, upper = np.eye(len(labels)), np.triu_indices(len(labels), 1)
    values[upper] = values.T[upper] = table(result)["estimate"]
    return pd.DataFrame(values, labels, labels)
