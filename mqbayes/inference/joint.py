"""The paper's estimator: one maximum of the working likelihood, and its estimating equations."""

from functools import cached_property

import numpy as np

from mqbayes.estimation.newton import directions
from mqbayes.estimation.workers import one_blas_thread
from mqbayes.inference import ties, trouble
from mqbayes.inference.bootstrap import Plan, bootstrap
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.record import Record
from mqbayes.inference.uncertainty import Replicates, by_cluster, inverse_information
from mqbayes.panel import remarks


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
        return remarks.of_values(self.record.panel)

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

    @cached_property
    def bread(self) -> np.ndarray | None:
        """J^-1, or None where there is none."""
        own = self.estimate
        if self.degenerate or not self.has_sandwich:
            return None
        with one_blas_thread():
            return inverse_information(own.objective(), own.theta, self.directions[0])

    def influence(self) -> np.ndarray | None:
        """Each cluster's score times J^-1; its cross-product is the sandwich J^-1 K J^-1."""
        if self.bread is None:
            return None
        own = self.estimate
        scores = own.objective().likelihood.scores(own.theta)
        scores -= scores.mean(axis=0)  # zero already, unless priors pull the estimate
        return by_cluster(scores, own.panel.clusters) @ self.bread

    def resample(self, plan: Plan) -> Replicates:
        return bootstrap(self.estimate, (), plan)[0]

    def troubles(self, replicates: Replicates | None) -> list[trouble.Trouble]:
        found, own = list(self._evident_troubles), self.estimate
        panel, layout, shape = own.panel, own.layout, own.loss.shape()
        found += ties.of_locking(own)  # also the usual cause of duplicates, and of a collapse
        if not self.degenerate:
            found += trouble.of_extremes(panel, layout.parts(own.theta), shape, self._wild)
            found += trouble.of_boundary(layout, self.directions[1])
            found += trouble.of_integration(self.record.solution)
            if replicates is not None:
                found += trouble.of_bootstrap(layout, replicates)
            elif self.has_sandwich and self.bread is None:
                found.append(trouble.SINGULAR)
            elif self.has_sandwich and not layout.n_normal and not self.record.data.has_intervals:
                found += trouble.of_sandwich(panel, layout, shape)
        elif not own.converged and layout.n_membership > 1:  # separation may be the cause
            found += trouble.of_boundary(layout, self.directions[1])
        return found + trouble.of_size(panel, own.n_params)
