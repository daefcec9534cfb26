"""The two-stage estimator: one fit at q = 0.5, and a convex second stage for each level of q."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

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
from mqbayes.panel.arrays import Panel
from mqbayes.tails import stacking
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.kinds import TAILS
from mqbayes.tails.regression import Regression, solve_all, split
from mqbayes.tails.tail import Tail, regressions_of
from mqbayes.variance.probes import Point


class Question(NamedTuple):
    """What a second stage is asked, at any q."""

    tail: str
    loss: str
    scale: str


def has_sandwich(question: Question, panel: Panel) -> bool:
    """The check function needs a density: the outcome's own, or a posterior of normal effects."""
    return question.loss == "huber" or panel.n_normal > 0 or TAILS[question.tail].is_of_values


def _solve(loss: Loss, regressions: list[Regression]) -> tuple[np.ndarray, bool]:
    return solve_all(regressions, loss)


class Stages:
    """A first stage and a tail at its levels of q. They are solved together, when asked for."""

    def __init__(
        self, first: Joint, question: Question, levels: Sequence[float], n_jobs: int | None = None
    ) -> None:
        self.first, self.question, self.n_jobs = first, question, n_jobs
        self.losses = {q: Loss(q, first.record.options.c, question.loss) for q in levels}
        self.is_robust = question.scale == "mad"
        self.solved: dict[float, Second] = {}
        self._replicates: dict[tuple[object, ...], Replicates] = {}

    @cached_property
    def tail(self) -> Tail:
        fit = self.first.estimate
        with one_blas_thread():
            return TAILS[self.question.tail](fit.panel, fit.problem, fit.theta)

    @property
    def regressions(self) -> Callable[[FirstStage], list[Regression]]:
        """How they follow from a first stage."""
        return partial(regressions_of, self.tail, self.is_robust)

    @cached_property
    def held(self) -> FirstStage:
        """The first stage. It is as large as the data, so it is let go when the errors begin."""
        fit = self.first.estimate
        return FirstStage(fit.problem, Point(fit.record.data, rows_of(fit.panel), fit.theta))

    def second(self, q: float) -> Second:
        """The solution at one level."""
        if q not in self.solved:
            with one_blas_thread():
                regressions = self.regressions(self.held)
            with workers(regressions, self.n_jobs, False) as pool:
                jobs = [partial(_solve, loss) for loss in self.losses.values()]
                for loss, found in zip(self.losses.values(), pool.map(jobs), strict=True):
                    self.solved[loss.q] = Second(loss, *found, self.tail)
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
        gammas = {
            regression.h: regression.tilt.gamma for regression in regressions if regression.tilt
        }
        return stacking.Stack(
            problem=fit.problem,
            tail=self.tail,
            is_robust=self.is_robust,
            gammas=[gammas.get(h) for h in range(len(fit.panel.outcomes))],
            levels=levels,
            sampling=fit.panel.sampling,
            is_jackknife=fit.record.options.errors == "jackknife",
        )

    @cached_property
    def influences(self) -> dict[float, np.ndarray]:
        """Each cluster's influence on the second stages, for the levels that have a sandwich."""
        on_first = self.first.influence() if self.tail.uses_first_stage else None
        if on_first is None and self.tail.uses_first_stage:
            return {}
        with one_blas_thread():
            regressions = self.regressions(self.held)
            if not all(regression.has_shape for regression in regressions):
                return {}
            stack = self._stack(regressions)
            base = stacking.solution(stack, self.held, regressions)
            del self.held, regressions  # each thread is about to make atoms of its own
            found = stacking.influences(stack, base, on_first, self.n_jobs)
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
        self.has_sandwich = has_sandwich(stages.question, self.first.record.panel)

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.first.record, self.stages.second(self.q))

    @property
    def degenerate(self) -> bool:
        return (
            self.first.degenerate and self.stages.tail.uses_first_stage
        ) or not self.estimate.converged

    def influence(self) -> np.ndarray | None:
        first, second = self.first.influence(), self.stages.influences.get(self.q)
        if second is None:
            return None
        if first is None:  # the tail does without it, and `Result` gives its parts no errors
            first = np.zeros((len(second), self.first.estimate.n_params))
        return np.hstack([first, second])

    def resample(self, plan: Plan) -> Replicates:
        return self.stages.resample(self.q, plan)

    def troubles(self, replicates: Replicates | None) -> list[trouble.Trouble]:
        fit, tail, found = self.estimate, self.stages.tail, []
        if tail.uses_first_stage:
            texts = Result(self.first).computed_warnings()
            found = [trouble.Trouble(trouble.FIRST_STAGE + text) for text in texts]
        else:
            is_jackknife = fit.record.options.errors == "jackknife" and replicates is None
            found = trouble.of_design(fit.panel, tail.size, is_jackknife)
        if tail.name == "unit":
            found += trouble.of_levels(fit.layout, fit.loss.smooth)
        if self.degenerate:
            is_explained = self.first.degenerate or any(item.fatal for item in found)
            return found + [trouble.NO_SECOND_STAGE] * (not is_explained)
        found += ties.of_locking(fit) if tail.is_given_effects else ties.of_steps(fit)
        if replicates is not None:
            return found + trouble.of_bootstrap(fit.layout, replicates)
        if self.has_sandwich and (not tail.uses_first_stage or self.first.influence() is not None):
            if self.q not in self.stages.influences:
                return [*found, trouble.SINGULAR]
            has_points = tail.is_of_values or not fit.layout.n_normal
            if fit.loss.smooth and has_points and not fit.record.data.has_intervals:
                return found + trouble.of_sandwich(fit.panel, fit.layout, fit.loss.shape())
        return found
