"""The null model of the checks of dependence: a Gaussian fit of the residuals.

It has a parameter for all that the fitted model already allows, and for the correlation of the
outcomes' errors on one occasion. Only means and covariances are used, so the checks hold for
errors of any shape.
"""

from itertools import combinations, combinations_with_replacement

import numpy as np

from mqbayes.diagnostics import directions, scoring
from mqbayes.diagnostics.residuals import Batch, batches
from mqbayes.estimators.estimate import Estimate
from mqbayes.likelihood.rows import Rows
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.memo import remembered
from mqbayes.panel.specification import EVERY_TERM


def _terms_of_noise(fit: Estimate, rows: Rows) -> np.ndarray:
    """The columns on which the errors' log variance may depend.

    Errors that widen with a covariate must not be mistaken for effects that do, so every term of
    the formula is among them.
    """
    columns = [np.ones((len(rows.z), 1)), rows.z]
    if fit.panel.spec.spread != EVERY_TERM:
        columns.append(rows.x)
    return np.hstack(columns)


def _terms_of_effects(fit: Estimate) -> np.ndarray:
    """The unit-level columns on which the fit lets the variance of the effects depend."""
    designs = [fit.panel.random_spread]
    if fit.k > 1:
        designs.append(fit.panel.membership)
    return np.hstack([design.standardised[:, 1:] for design in designs])


class NullModel:
    """Its parameters are the coefficients of the means, and then those of `directions`."""

    def __init__(self, fit: Estimate) -> None:
        start, self.rows = batches(fit)
        outcomes = range(len(self.rows))
        self.pairs = list(combinations(outcomes, 2))
        self.chain_pairs = []
        if fit.states > 1:
            self.chain_pairs = list(combinations_with_replacement(outcomes, 2))
        self._serial = [h for h in outcomes if fit.panel.outcomes[h].time_step]
        self._of_effects = _terms_of_effects(fit)
        self._of_noise = [_terms_of_noise(fit, rows) for rows in self.rows]
        self.at = scoring.positions(start[0], self.design, self.directions)
        self.solution = scoring.maximise(start, fit.panel.weights, self.design, self.directions)

    def design(self, batch: Batch) -> np.ndarray:
        """The columns of the means, with a block for each outcome."""
        return batch.blocks([rows.x for rows in self.rows])

    def mean_log_variance(self, h: int) -> np.ndarray:
        """The weights on the "noise" parameters that give that of outcome h's errors."""
        means = [np.zeros(z.shape[1]) for z in self._of_noise]
        means[h] = self._of_noise[h].mean(axis=0)
        return np.concatenate(means)

    def directions(self, batch: Batch) -> scoring.Named:
        """The ways in which the covariance is free."""
        named: scoring.Named = {}
        for pair in self.pairs:
            named["same_occasion", *pair] = directions.same_occasion(batch, *pair)
        for h in self._serial:
            for j, direction in enumerate(directions.of_process(batch, h)):
                named["process", h, j] = direction
        named["effects"] = directions.of_effects(batch)
        for pair in self.chain_pairs:
            named["chain", *pair] = directions.of_chain(batch, *pair)
        if self.chain_pairs:
            named["persistence"] = directions.of_persistence(batch)
        for h in range(len(self.rows)):
            named["fitted_spread", h] = directions.random_spread(batch, h, self._of_effects)
        named["noise"] = directions.Noises(batch.errors, batch.blocks(self._of_noise))
        return named


@remembered
def null_model(fit: Estimate) -> NullModel:
    """For a maximum of the likelihood."""
    with one_blas_thread():
        return NullModel(fit)
