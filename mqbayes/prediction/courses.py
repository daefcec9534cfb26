"""Each component's fitted course over time."""

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.panel.term_groups import term_groups


def _of_time(panel: Panel, outcome: Outcome) -> np.ndarray:
    """A mask of the coefficients whose terms involve time. Without `time`, any may."""
    if panel.spec.time is None:
        return np.ones(len(outcome.design.terms), bool)
    timed = set(filter(schedule_of(panel).reads_as_time, outcome.design.encoder.columns))
    groups = [group for group in term_groups(outcome.design) if timed & set(group.term.columns)]
    return np.isin(outcome.design.terms, [name for group in groups for name in group.names])


def course(fit: Estimate, outcome: Outcome, k: int, weights: np.ndarray) -> np.ndarray:
    """Component k's M-quantile in each cell, with the terms that omit time at their means."""
    x = outcome.x @ np.linalg.inv(outcome.design.reporting)
    x = np.where(_of_time(fit.panel, outcome), x, np.average(x, axis=0, weights=weights))
    values = x @ fit.coef[outcome.name].to_numpy()
    if n := fit.panel.n_random:
        support = fit.support[outcome.name].dropna().to_numpy()
        masses = (fit.masses[outcome.name] if fit.layout.apart else fit.masses).to_numpy()
        values = values + (x @ outcome.design.reporting)[:, :n] @ (support[k] - masses @ support)
    return outcome.coarsening.smooth(values)
