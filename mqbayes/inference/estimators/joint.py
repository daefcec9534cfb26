"""The paper's estimator: one maximum of the working likelihood, and its estimating equations."""

from functools import cached_property

import numpy as np
from scipy import linalg

from mqbayes.estimation.climbing.newton import directions
from mqbayes.estimation.searching.workers import one_blas_thread
from mqbayes.inference.checks import ties, trouble, variances
from mqbayes.inference.errors import of_maximum
from mqbayes.inference.errors.bootstrap import Plan, bootstrap
from mqbayes.inference.errors.uncertainty import (
    Replicates,
)
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.record import Record
from mqbayes.panel import remarks


class Joint:
    """An `Estimator` whose equations are the likelihood's scores."""

    def __init__(self, record: Record, n_jobs: int | None = None) -> None:
        self.record, self.estimate, self.n_jobs = record, Estimate(record), n_jobs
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
        fit = self.estimate
        return trouble.of_solution(fit.panel, fit.layout, self.record.solution, fit.posterior())

    @property
    def degenerate(self) -> bool:
        return any(item.fatal for item in self._evident_troubles)

    @cached_property
    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Those in which the parameters are free, and those in which they lie on a boundary."""
        objective = self.estimate.objective(1.0)
        with one_blas_thread():
            metric = objective.with_metric(self.estimate.theta)[2]
            free, stuck = directions(objective, metric)
            flat = variances.flat_directions(
                self.record.panel, objective.layout, self.estimate.theta
            )
        return free @ linalg.null_space(flat.T @ metric @ free) if flat.size else free, stuck

    @cached_property
    def _bread(self) -> np.ndarray | None:
        with one_blas_thread():
            return of_maximum.inverse_information(self.estimate, self.directions[0], self.n_jobs)

    @property
    def _is_plain(self) -> bool:
        """Whether the errors are the paper's sandwich."""
        return self.record.options.errors == "sandwich" and self.record.options.scale == "ml"

    @cached_property
    def _influence(self) -> np.ndarray | None:
        fit, free = self.estimate, self.directions[0]
        if self.record.options.errors == "jackknife":
            return of_maximum.by_jackknife(fit, free)
        if self.record.options.scale == "mad":
            return of_maximum.by_robust_sandwich(fit, free)
        return None if self._bread is None else of_maximum.by_sandwich(fit, self._bread)

    def influence(self) -> np.ndarray | None:
        """Each cluster's score times J^-1, or its jackknife step; None where there is none."""
        if self.degenerate or not self.has_sandwich:
            return None
        with one_blas_thread():
            return self._influence

    def resample(self, plan: Plan) -> Replicates:
        return bootstrap(self.estimate, (), plan)[0]

    def troubles(self, replicates: Replicates | None) -> list[trouble.Trouble]:
        found, fit = list(self._evident_troubles), self.estimate
        is_jackknife = self.record.options.errors == "jackknife" and replicates is None
        panel, layout, shape = fit.panel, fit.layout, fit.loss.shape()
        found += ties.of_locking(fit)  # also the usual cause of duplicates, and of a collapse
        if not self.degenerate:
            if self.record.options.scale == "ml":
                found += trouble.of_extremes(panel, layout.parts(fit.theta), shape, self._wild)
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
        elif not fit.converged and layout.n_membership > 1:  # separation may be the cause
            found += trouble.of_boundary(layout, self.directions[1])
        return found + trouble.of_design(panel, fit.n_params, is_jackknife)
