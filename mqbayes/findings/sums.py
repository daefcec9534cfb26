"""Weighted sums of one outcome's coefficients, as functions of q."""

from collections.abc import Sequence

import numpy as np

from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.hypotheses.curves import Curves
from mqbayes.panel.arrays import Outcome
from mqbayes.standard_errors.formulas import degrees
from mqbayes.standard_errors.result import Result


def curves(
    every: Curves, results: Sequence[Result], outcome: Outcome, weights: np.ndarray
) -> Curves | None:
    """For each row of weights on the outcome's terms. `results` has each imputation's, at one q.

    It is None if the tail lacks a term that is needed, as the next value's may.
    """
    at = every.labels.get_indexer([(outcome.name, term) for term in outcome.design.terms])
    if weights[:, at < 0].any():
        return None
    wide = np.zeros((len(weights), len(every.labels)))
    wide[:, at[at >= 0]] = weights[:, at >= 0]
    found, panel = every.combined(wide), results[0].estimate.panel
    if not results[0].has_own_df:
        return found
    contrasts = (weights @ outcome.design.reporting @ outcome.basis.transform).T
    h = panel.outcome_names.index(outcome.name)
    own = degrees.leverages(panel, h).degrees_of_freedom(contrasts)
    most = found.df if len(results) > 1 else np.full(found.df.shape, results[0].df)
    return found._replace(df=np.minimum(own, most))


def are_assumed(fit: Estimate, outcome: Outcome, weights: np.ndarray) -> np.ndarray:
    """Mask of the sums that a tail takes to be the same at every q."""
    assumed = wording.assumed(fit)
    is_free = [(outcome.name, term) not in assumed for term in outcome.design.terms]
    return np.count_nonzero(weights[:, is_free], axis=1) == 0
