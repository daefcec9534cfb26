"""The errors of a likelihood's maximum, as each cluster's influence: a function for each kind."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mqbayes.estimators import by_outcome, drift
from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.robust_scale import scale_positions, scale_scores
from mqbayes.likelihood.rows import rows_of
from mqbayes.maximisation.optimisers import newton
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.memo import remembered
from mqbayes.panel.sampling import Sampling
from mqbayes.standard_errors.formulas import jackknife, sandwich
from mqbayes.standard_errors.formulas.information import observed_information
from mqbayes.standard_errors.uncertainty import Function, jacobian
from mqbayes.standard_errors.undetermined_variances import flat_directions
from mqbayes.tails import mad


def _equations(fit: JointEstimate, sampling: Sampling, sharp: bool = False) -> Function:
    """From the vector to each cluster's scores s_g, with the MAD's where it sets the scales.

    Unless `sharp`, the MAD's are rounded enough to be differentiated.
    """
    likelihood = fit.objective().likelihood
    rows = rows_of(fit.panel) if fit.options.scale == "mad" else []

    def equations(theta: np.ndarray) -> np.ndarray:
        scores = sampling.sum(likelihood.scores(theta))
        if rows:
            rounding = mad.ROUNDING if sharp else mad.bandwidth(min(len(r.y) for r in rows))
            by_cell = scale_scores(rows, likelihood, theta, rounding)
            for at, cells, values in zip(scale_positions(fit.layout), rows, by_cell, strict=True):
                scores[:, at] = sampling.sum(values, cells.unit)
        return scores

    return equations


def _scores(fit: JointEstimate) -> np.ndarray:
    sampling = fit.panel.sampling
    return sandwich.centred(_equations(fit, sampling, sharp=True)(fit.theta), sampling)


def _through_weights(fit: JointEstimate) -> np.ndarray | float:
    """What each cluster does to the summed scores through the weights for dropout."""
    if fit.panel.sampling.attrition is None:
        return 0.0
    each_unit = Sampling(np.arange(fit.n_units), fit.panel.ids)
    return fit.panel.sampling.through_weights(_equations(fit, each_unit, sharp=True)(fit.theta))


class Directions(NamedTuple):
    """Two sets of columns in the parameter space."""

    free: np.ndarray  # The data determine the parameters along these.
    on_boundary: np.ndarray  # A probability is zero along these.


@remembered
def directions(fit: JointEstimate) -> Directions:
    """Those of a maximum. Directions in which the likelihood is flat belong to neither set."""
    objective = fit.objective(1.0)
    with one_blas_thread():
        metric = objective.with_metric(fit.theta)[2]
        free, on_boundary = newton.directions(objective, metric)
        flat = flat_directions(fit.panel, fit.layout, fit.theta)
        if flat.size:
            free = free @ linalg.null_space(flat.T @ metric @ free)
    return Directions(free, on_boundary)


def _information(fit: JointEstimate) -> np.ndarray:
    """J. Probes need fewer passes, which pays only where a pass is slow, as with normal effects."""
    if fit.layout.n_normal:
        return observed_information(fit.problem, fit.arguments(), fit.later_jobs)
    return fit.objective().information(fit.theta)


@remembered
def confounded_with_drift(fit: JointEstimate) -> list[str]:
    """The outcomes whose lasting variance, under serial correlation, may be zero."""
    if not fit.layout.n_serial or not fit.has_effects or (rows := root(fit)) is None:
        return drift.without_levels(fit)
    with one_blas_thread():
        slopes = jacobian(partial(drift.lasting_variances, fit), fit.theta)
        return drift.without_levels(fit, np.linalg.norm(rows @ slopes, axis=0))


def by_sandwich(fit: JointEstimate, free: np.ndarray) -> np.ndarray | None:
    """The paper's: J^-1 s_g."""
    if (inverse := sandwich.bread_of_maximum(_information(fit), free)) is None:
        return None
    return sandwich.meat_rows(_scores(fit) + _through_weights(fit), fit.panel.sampling) @ inverse


def by_robust_sandwich(fit: JointEstimate, free: np.ndarray) -> np.ndarray | None:
    """J^-1 s_g where the MAD's equations replace the scales' scores, so that J is not symmetric."""
    equations = _equations(fit, fit.panel.sampling)
    [jacobian] = jackknife.information(lambda t: equations(t).sum(axis=0)[None], fit.theta)
    fit.objective().add_prior_curvature(fit.theta, jacobian)
    if (inverse := sandwich.bread(jacobian, free)) is None:
        return None
    return sandwich.meat_rows(_scores(fit) + _through_weights(fit), fit.panel.sampling) @ inverse.T


def by_jackknife(fit: JointEstimate, free: np.ndarray) -> np.ndarray | None:
    """(J - J_g)^-1 s_g, where J_g is the cluster's own part of J."""
    sampling, scores = fit.panel.sampling, _scores(fit)
    by_cluster = jackknife.information(_equations(fit, sampling), fit.theta)
    total = by_cluster.sum(axis=0)
    fit.objective().add_prior_curvature(fit.theta, total)
    if not sandwich.is_regular(total, free):
        return None
    for h, (start, end) in enumerate(pairwise(fit.layout.outcome_at)):
        jackknife.free_of_scale(by_cluster, scores, slice(start, end), fit.layout.at.scales + h)
    lost_scores = sampling.left_out(scores + _through_weights(fit))
    steps = jackknife.changes(total, sampling.left_out(by_cluster), lost_scores, free)
    return sampling.weighted(steps)


@remembered
def influence(fit: JointEstimate) -> np.ndarray | None:
    """(clusters, parameters), whose cross-product is the covariance; None if there is none."""
    if fit.degenerate or not fit.has_sandwich:
        return None
    if fit.options.by_outcome:
        return by_outcome.influence(fit, influence)
    free = directions(fit).free
    with one_blas_thread():
        if fit.options.is_jackknife:
            return by_jackknife(fit, free)
        if fit.options.scale == "mad":
            return by_robust_sandwich(fit, free)
        return by_sandwich(fit, free)


@remembered
def root(fit: JointEstimate) -> np.ndarray | None:
    """A square root of the covariance. It is `influence`, unless a file gave it fewer rows."""
    return influence(fit)
