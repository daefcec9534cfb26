"""Under serial correlation, lasting levels and slow drift of the errors can look alike."""

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.parameters.covariance import total_covariance

_NEGLIGIBLE = 0.01  # of the errors' variance
_SMALL = 0.25  # likewise
_MOST_PERSISTENCE = 0.7  # the errors' correlation between a unit's first and last rows


def lasting_variances(fit: Estimate, theta: np.ndarray) -> np.ndarray:
    """For each outcome, the mean variance of w'b over its cells, in units of its squared scale."""
    n, covariance = fit.panel.n_random, total_covariance(fit.quantities.view(theta))
    variances = []
    for h, outcome in enumerate(fit.panel.outcomes):
        w, at = outcome.x[:, :n], slice(h * n, (h + 1) * n)
        variances.append(np.sum(covariance[at, at] * (w.T @ w)) / len(w))
    return np.array(variances) / fit.scale.to_numpy() ** 2


def persistence_over_follow_up(fit: Estimate) -> np.ndarray:
    """For each outcome, its errors' correlation across the median span of a unit's cells."""
    parts, correlations = fit.layout.parts(fit.theta), []
    for h, outcome in enumerate(fit.panel.outcomes):
        if outcome.time is None:
            correlations.append(0.0)
            continue
        times = pd.Series(outcome.time / outcome.time_step).groupby(outcome.unit)
        spans = times.max() - times.min()
        correlations.append(float(parts.process(h).correlation(spans[spans > 0].median())))
    return np.array(correlations)


def without_levels(fit: Estimate, se: np.ndarray | float = 0.0) -> list[str]:
    """The serially correlated outcomes whose lasting levels cannot be told from drift.

    Their variance is negligible, or it is small and within two of its standard errors `se` of
    zero, or the errors last almost as long as they do.
    """
    if not fit.layout.n_serial or not fit.has_effects:
        return []
    is_small = lasting_variances(fit, fit.theta) < np.clip(2 * se, _NEGLIGIBLE, _SMALL)
    is_slow = persistence_over_follow_up(fit) > _MOST_PERSISTENCE
    pairs = zip(fit.panel.outcomes, is_small | is_slow, strict=True)
    return [outcome.name for outcome, is_lost in pairs if is_lost and outcome.time_step]
