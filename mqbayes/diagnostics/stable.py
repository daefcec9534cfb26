"""The correlations of the random effects, without what outcomes share on the day."""

from functools import partial

import numpy as np
import pandas as pd

from mqbayes.diagnostics.departure import standard_error
from mqbayes.diagnostics.null_model import NullModel, null_model
from mqbayes.estimators.estimate import Estimate
from mqbayes.parameters.covariance import effect_units
from mqbayes.standard_errors import undetermined_variances
from mqbayes.standard_errors.result import Result, wald_table
from mqbayes.standard_errors.uncertainty import jacobian
from mqbayes.tails.moments import effects_by_unit


def _covariance(fit: Estimate, null: NullModel, steps: np.ndarray) -> np.ndarray:
    """Of the random and Markov coefficients in the user's units, after the null model's steps."""
    panel, n_outcomes = fit.panel, len(null.rows)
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
    for (h, g), step in zip(null.chain_pairs, of_chain, strict=False):
        total[np.outer(outcome == h, outcome == g) | np.outer(outcome == g, outcome == h)] *= (
            1 + step
        )
    total[np.ix_(term < n, term < n)] = effect_units(panel) @ effects @ effect_units(panel).T
    return total


def _correlations(fit: Estimate, null: NullModel, steps: np.ndarray) -> np.ndarray:
    covariance = _covariance(fit, null, steps)
    sd = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
    return (covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]


def table(result: Result, level: float = 0.95) -> pd.DataFrame:
    """With errors, labelled as `random_corr` is. NaN where the data cannot tell."""
    fit = result.estimate.first
    labels = fit.quantities.labels("random_corr")
    values, errors = np.full((2, len(labels)), np.nan)
    is_possible = len(labels) and not fit.degenerate and fit.panel.cell_counts().max() > 1
    if is_possible and (solution := (null := null_model(fit)).solution) is not None:
        of_chain = [null.at["chain", *pair] for pair in null.chain_pairs]
        at = np.concatenate([null.at["effects"], *of_chain])
        steps = solution.parameters[at]
        slopes = jacobian(partial(_correlations, fit, null), steps)
        values = np.clip(_correlations(fit, null, steps), -1, 1)
        errors = standard_error(solution.influence(at) @ slopes, fit.panel.sampling)
        if fit.layout.n_normal:
            errors[undetermined_variances.without_errors(fit.panel, "random_corr")] = np.nan
    return wald_table(values, errors, labels, level, result.df)


def matrix(result: Result) -> pd.DataFrame:
    """Like `random_corr`."""
    labels = result.estimate.random_sd.index
    values, upper = np.eye(len(labels)), np.triu_indices(len(labels), 1)
    values[upper] = values.T[upper] = table(result)["estimate"]
    return pd.DataFrame(values, labels, labels)
