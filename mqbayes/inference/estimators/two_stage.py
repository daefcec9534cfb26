"""The two-stage estimator: one fit at q = 0.5, and a convex second stage for each level of q."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from mqbayes.estimation.searching.workers import one_blas_thread, workers
from mqbayes.inference.checks import ties, trouble
from mqbayes.inference.errors.bootstrap import Plan, bootstrap
from mqbayes.inference.errors.uncertainty import Replicates
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.estimators.joint import Joint
from mqbayes.inference.record import Second
from mqbayes.inference.result import Result
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.likelihood.rows import rows_of
from mqbayes.tails import stacking
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.regression import Regression, solve_all, split
from mqbayes.variance.probes import Point


def _solve(loss: Loss, regressions: list[Regression]) -> Second:
    return Second(loss, *solve_all(regressions, loss))


class Stages:
    """A first stage with its levels of q. They are solved together, and only when asked for."""

    def __init__(
        self,
        first: Joint,
        loss: str,
        scale: str,
        levels: Sequence[float],
        solved: Mapping[float, Second] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.first, self.loss, self.n_jobs = first, loss, n_jobs
        self.losses = {q: Loss(q, first.record.options.c, loss) for q in levels}
        self.scale, self.is_robust = scale, scale == "mad"
        self.tail = Occasion()
        self.solved = dict(solved or {})
        self._replicates: dict[tuple[object, ...], Replicates] = {}

    @property
    def regressions(self) -> Callable[[FirstStage], list[Regression]]:
        """How they follow from a first stage. It is small, so it travels to workers freely."""
        return partial(self.tail.regressions, is_robust=self.is_robust)

    @cached_property
    def _held(self) -> FirstStage:
        """Kept from solving until the errors are done: it is as large as the data."""
        fit = self.first.estimate
        return FirstStage(fit.problem, Point(fit.record.data, rows_of(fit.panel), fit.theta))

    def second(self, q: float) -> Second:
        """The solution at one level."""
        if q not in self.solved:
            with one_blas_thread():
                regressions = self.regressions(self._held)
            with workers(regressions, self.n_jobs, False) as pool:
                jobs = [partial(_solve, loss) for loss in self.losses.values()]
                self.solved = dict(zip(self.losses, pool.map(jobs), strict=True))
        return self.solved[q]

    def _stack(self, regressions: list[Regression]) -> stacking.Stack:
        fit = self.first.estimate
        levels: list[list[stacking.Level]] = [[] for _ in regressions]
        n_cells = min(len(outcome.y) for outcome in fit.panel.outcomes)
        for q, loss in self.losses.items():
            smooth = stacking.differentiable(loss, n_cells, self.is_robust)
            for of_regression, theta in zip(
                levels, split(regressions, self.second(q).theta), strict=True
            ):
                of_regression.append(stacking.Level(theta, loss.shape(), smooth))
        return stacking.Stack(
            problem=fit.problem,
            tail=self.tail,
            is_robust=self.is_robust,
            gammas=[regression.tilt and regression.tilt.gamma for regression in regressions],
            levels=levels,
            sampling=fit.panel.sampling,
            is_jackknife=fit.record.options.errors == "jackknife",
        )

    @cached_property
    def influences(self) -> dict[float, np.ndarray]:
        """Each cluster's influence on the second stages, for the levels that have a sandwich."""
        if (on_first := self.first.influence()) is None:
            return {}
        with one_blas_thread():
            regressions = self.regressions(self._held)
            if not all(regression.has_shape for regression in regressions):
                return {}
            found = stacking.influences(self._stack(regressions), self._held, on_first, self.n_jobs)
        del self._held
        return {q: rows for q, rows in zip(self.losses, found, strict=True) if rows is not None}

    def resample(self, q: float, plan: Plan) -> Replicates:
        """Both stages again. A plan that is `shared` refits the first once for all levels."""
        if (q, plan) not in self._replicates:
            levels = list(self.losses) if plan.shared else [q]
            found = bootstrap(
                self.first.estimate, [*map(self.second, levels)], plan, self.regressions
            )
            self._replicates = {(a, plan): b for a, b in zip(levels, found, strict=True)}
        return self._replicates[q, plan]


class TwoStage:
    """An `Estimator`: one level of some `Stages`. Its vector is the first stage's and its own."""

    def __init__(self, stages: Stages, q: float) -> None:
        self.stages, self.q, self.first = stages, q, stages.first
        # A posterior of normal effects smooths the check function; a discrete one does not.
        self.has_sandwich = stages.losses[q].smooth or self.first.estimate.layout.n_normal > 0

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.first.record, self.stages.second(self.q))

    @property
    def degenerate(self) -> bool:
        return self.first.degenerate or not self.estimate.converged

    def influence(self) -> np.ndarray | None:
        first, second = self.first.influence(), self.stages.influences.get(self.q)
        return None if first is None or second is None else np.hstack([first, second])

    def resample(self, plan: Plan) -> Replicates:
        return self.stages.resample(self.q, plan)

    def troubles(self, replicates: Replicates | None) -> list[trouble.Trouble]:
        fit = self.estimate
        found = [
            trouble.Trouble(trouble.FIRST_STAGE + text)
            for text in Result(self.first).computed_warnings()
        ]
        if self.degenerate:
            return found + [trouble.NO_SECOND_STAGE] * (not self.first.degenerate)
        found += ties.of_locking(fit)
        if replicates is not None:
            return found + trouble.of_bootstrap(fit.layout, replicates)
        if self.has_sandwich and self.first.influence() is not None:
            if self.q not in self.stages.influences:
                return [*found, trouble.SINGULAR]
            if fit.loss.smooth and not fit.layout.n_normal and not fit.record.data.has_intervals:
                return found + trouble.of_sandwich(fit.panel, fit.layout, fit.loss.shape())
        return found
