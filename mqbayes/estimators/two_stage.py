"""The second stage: given a first stage, a convex regression for each tail and each level of q."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mqbayes.estimators.estimate import Estimate, JointEstimate
from mqbayes.likelihood.cells.losses import Loss
from mqbayes.maximisation.searching.workers import one_blas_thread, workers
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.error_shape import Tilt
from mqbayes.tails.quantities import TailQuantities
from mqbayes.tails.regression import solve_all
from mqbayes.tails.tail import Learned, Tail, regressions_of


class SecondStage(NamedTuple):
    """The solution for one tail at one level of q."""

    theta: np.ndarray
    converged: bool


class SecondStages:
    """The second stages that share one first stage."""

    def __init__(
        self,
        first: JointEstimate,
        tails: Sequence[type[Tail]],
        levels: Sequence[float],
        loss: str,
        scale: str,
        learned: Learned | None = None,
    ) -> None:
        """`learned` comes from a saved fit, and is that of its one tail."""
        self.first, self.loss, self.scale = first, loss, scale
        self.is_robust = scale == "mad"
        c = first.options.c
        self.losses = {q: Loss(q, c, loss) for q in levels}
        with one_blas_thread():
            fitted = first.panel, first.problem, first.theta
            self.tails = {tail.name: tail(*fitted, c, learned) for tail in tails}
        self.solutions: dict[tuple[str, float], SecondStage] = {}  # The key is the tail and q.
        self.tilts: dict[int, Tilt] = {}

    def posterior(self) -> FirstStage:
        """The first stage's posterior. It is as large as the data, so it is not kept."""
        return FirstStage(self.first.problem, self.first.arguments(), self.tilts)

    def solve(self) -> None:
        """Find each solution that is not known yet."""
        posterior = self.posterior()
        for name, tail in self.tails.items():
            levels = [q for q in self.losses if (name, q) not in self.solutions]
            if not levels:
                continue
            with one_blas_thread():
                regressions = regressions_of(tail, self.is_robust, posterior)
            with workers(regressions, self.first.later_jobs, self.first.progress) as pool:
                jobs = [partial(solve_all, loss=self.losses[q]) for q in levels]
                found = pool.map(jobs, f"{name} tail")
                for q, (theta, converged) in zip(levels, found, strict=True):
                    self.solutions[name, q] = SecondStage(theta, converged)


class TwoStageEstimate(Estimate):
    """One tail at one level of q. Its parameter vector is the first stage's and then the second's.

    The coefficients, the scale and the loss are the second stage's. All else is the first's.
    """

    method = "two-stage"
    has_posterior = False
    tail: Tail
    quantities: TailQuantities

    def __init__(self, stages: SecondStages, name: str, q: float) -> None:
        first = stages.first
        super().__init__(first.panel, first.data, first.options, first.problem, first.solution)
        self.stages, self.tail = stages, stages.tails[name]
        self.candidate, self.loss = first.candidate._replace(q=q), stages.losses[q]
        self.quantities = TailQuantities(self.panel, self.layout, self.tail)
        self.has_sandwich = self.loss.smooth or self.tail.has_density(self.panel)

    @cached_property
    def second(self) -> SecondStage:
        """It is found when it is first needed, since a search chooses by the first stage alone."""
        if (self.tail.name, self.q) not in self.stages.solutions:
            self.stages.solve()
        return self.stages.solutions[self.tail.name, self.q]

    @cached_property
    def theta(self) -> np.ndarray:  # type: ignore[override]
        return np.append(self.first.theta, self.second.theta)

    @cached_property
    def converged(self) -> bool:  # type: ignore[override]
        return self.first.converged and self.second.converged

    @property
    def first(self) -> JointEstimate:
        return self.stages.first

    @property
    def degenerate(self) -> bool:
        return not self.converged or (self.tail.uses_first_stage and self.first.degenerate)

    def cell_scales(self, h: int) -> np.ndarray:
        return np.full(len(self.panel.outcomes[h].y), self.scale.iloc[h])
