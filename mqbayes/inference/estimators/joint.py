"""The paper's estimator: one maximum of the working likelihood, and its estimating equations."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from mqbayes.estimation.climbing.newton import directions
from mqbayes.estimation.searching.workers import one_blas_thread
from mqbayes.inference.checks import ties, trouble
from mqbayes.inference.errors.bootstrap import Plan, bootstrap
from mqbayes.inference.errors.uncertainty import (
    Function,
    Replicates,
    inverse_information,
    is_regular,
)
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.estimators.robust_scale import scale_positions, scale_scores
from mqbayes.inference.record import Record
from mqbayes.panel import remarks
from mqbayes.tails import mad
from mqbayes.tails.posterior.atoms import rows_of
from mqbayes.variance import jackknife


class Joint:
    """An `Estimator` whose equations are the likelihood's scores."""

    def __init__(self, record: Record) -> None:
        self.record, self.estimate = record, Estimate(record)
        self.has_sandwich = self.estimate.loss.smooth

    @property
    def first(self) -> "Joint":
        return self

    @cached_property
    def _wild(self) -> dict[str, str]:
        return remarks.of_values(self.record.panel, self.record.options.scale == "mad")

    @cached_property
    def remarks(self) -> list[str]:
        """About the formula and the data, whatever is fitted to them."""
        return [*remarks.of_specification(self.record.panel), *self._wild.values()]

    @cached_property
    def _evident_troubles(self) -> list[trouble.Trouble]:
        own = self.estimate
        return trouble.of_solution(own.panel, own.layout, self.record.solution, own.posterior())

    @property
    def degenerate(self) -> bool:
        return any(item.fatal for item in self._evident_troubles)

    @cached_property
    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Those in which the parameters are free, and those in which they lie on a boundary."""
        objective = self.estimate.objective(1.0)
        with one_blas_thread():
            return directions(objective, objective.with_metric(self.estimate.theta)[2])

    def _equations(self, sharp: bool = False) -> Function:
        """From the vector to each cluster's scores, with the MAD's where it sets the scales."""
        own, sampling = self.estimate, self.record.panel.sampling
        likelihood = own.objective().likelihood
        rows = rows_of(own.panel) if self.record.options.scale == "mad" else []

        def equations(theta: np.ndarray) -> np.ndarray:
            scores = likelihood.summed_scores(theta, sampling.clusters, sampling.n_clusters)
            if rows:
                rounding = mad.ROUNDING if sharp else mad.bandwidth(min(len(r.y) for r in rows))
                by_cell = scale_scores(rows, likelihood, theta, rounding)
                for at, cells, values in zip(
                    scale_positions(own.layout), rows, by_cell, strict=True
                ):
                    scores[:, at] = sampling.sum(values, cells.unit)
            return scores

        return equations

    @cached_property
    def _bread(self) -> np.ndarray | None:
        own = self.estimate
        with one_blas_thread():
            return inverse_information(own.objective(), own.theta, self.directions[0])

    @property
    def _is_plain(self) -> bool:
        """Whether the errors are the paper's sandwich."""
        return self.record.options.errors == "sandwich" and self.record.options.scale == "ml"

    @cached_property
    def _influence(self) -> np.ndarray | None:
        own, options, sampling = self.estimate, self.record.options, self.record.panel.sampling
        theta, free, scores = own.theta, self.directions[0], self._equations(True)(own.theta)
        # They sum to zero already, unless priors pull the estimate.
        shares = sampling.sum(np.ones(own.n_units)) / own.n_units
        scores -= np.outer(shares, scores.sum(axis=0))
        if self._is_plain:
            bread = self._bread
            return None if bread is None else sampling.weighted(sampling.left_out(scores)) @ bread

        equations = self._equations()
        if options.errors == "jackknife":
            parts = jackknife.information(equations, theta)
        else:
            parts = jackknife.information(lambda t: equations(t).sum(axis=0, keepdims=True), theta)
        total = parts.sum(axis=0)
        own.objective().add_prior_curvature(theta, total)
        if not is_regular(total, free):
            return None
        if options.errors == "sandwich":
            bread = free @ np.linalg.solve(free.T @ total @ free, free.T)
            return sampling.weighted(sampling.left_out(scores)) @ bread.T
        for h, (start, end) in enumerate(pairwise(own.layout.outcome_at)):
            jackknife.free_of_scale(parts, scores, slice(start, end), own.layout.at.scales + h)
        lost = sampling.left_out(parts), sampling.left_out(scores)
        return sampling.weighted(jackknife.changes(total, *lost, free))

    def influence(self) -> np.ndarray | None:
        """Each cluster's score times J^-1, or its jackknife step; None where there is none."""
        if self.degenerate or not self.has_sandwich:
            return None
        with one_blas_thread():
            return self._influence

    def resample(self, plan: Plan) -> Replicates:
        return bootstrap(self.estimate, (), plan)[0]

    def troubles(self, replicates: Replicates | None) -> list[trouble.Trouble]:
        found, own = list(self._evident_troubles), self.estimate
        is_jackknife = self.record.options.errors == "jackknife" and replicates is None
        panel, layout, shape = own.panel, own.layout, own.loss.shape()
        found += ties.of_locking(own)  # also the usual cause of duplicates, and of a collapse
        if not self.degenerate:
            if self.record.options.scale == "ml":
                found += trouble.of_extremes(panel, layout.parts(own.theta), shape, self._wild)
            found += trouble.of_boundary(layout, self.directions[1])
            found += trouble.of_integration(self.record.solution)
            if replicates is not None:
                found += trouble.of_bootstrap(layout, replicates)
            elif (
                self.has_sandwich and (self._bread if self._is_plain else self.influence()) is None
            ):
                found.append(trouble.SINGULAR)
            elif self.has_sandwich and not layout.n_normal and not self.record.data.has_intervals:
                found += trouble.of_sandwich(panel, layout, shape)
        elif not own.converged and layout.n_membership > 1:  # separation may be the cause
            found += trouble.of_boundary(layout, self.directions[1])
        return found + trouble.of_design(panel, own.n_params, is_jackknife)
