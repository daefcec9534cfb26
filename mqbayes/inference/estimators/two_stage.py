"""The two-stage estimator: one fit at q = 0.5, and a convex second stage for each level of q."""

from collections.abc import Mapping, Sequence
from functools import cached_property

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
from mqbayes.tails import stacking
from mqbayes.tails.between_stages import regressions_of
from mqbayes.tails.posterior.atoms import Rows, rows_of
from mqbayes.tails.regression import Regression, by_outcome, solve_all


class Stages:
    """A first stage with its levels of q. They are solved together, and only when asked for."""

    def __init__(
        self,
        first: Joint,
        loss: str,
        levels: Sequence[float],
        solved: Mapping[float, Second] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.first, self.loss, self.n_jobs = first, loss, n_jobs
        self.losses = {q: Loss(q, first.record.options.c, loss) for q in levels}
        self.is_robust = first.record.options.scale == "mad"
        self.solved = dict(solved or {})
        self._replicates: dict[tuple[object, ...], Replicates] = {}

    def _regressions(self) -> tuple[list[Rows], list[Regression]]:
        own, rows = self.first.estimate, rows_of(self.first.record.panel)
        return rows, regressions_of(rows, own.objective().likelihood, own.theta, self.is_robust)

    def second(self, q: float) -> Second:
        """The solution at one level."""
        if q not in self.solved:
            with one_blas_thread():
                regressions = self._regressions()[1]
                for level, loss in self.losses.items():
                    self.solved[level] = Second(loss, *solve_all(regressions, loss))
        return self.solved[q]

    @cached_property
    def influences(self) -> dict[float, np.ndarray]:
        """Each cluster's influence on the second stages, for the levels that have a sandwich."""
        own, influence = self.first.estimate, self.first.influence()
        if influence is None:
            return {}
        sampling, n_cells = own.panel.sampling, min(len(o.y) for o in own.panel.outcomes)
        by_cluster = sampling if own.record.options.errors == "jackknife" else None
        first = stacking.FirstStage(own.problem, own.theta, influence, self.is_robust, by_cluster)
        levels = [
            stacking.Level(
                self.second(q).theta, stacking.differentiable(loss, n_cells, self.is_robust)
            )
            for q, loss in self.losses.items()
        ]
        found = {}
        with one_blas_thread():
            rows, regressions = self._regressions()
            tilts = [each.tilt for each in regressions if each.tilt]
            if any(tilt.information is None for tilt in tilts):
                return {}
            with workers((own.record.data, rows), self.n_jobs, False) as pool:
                carried = stacking.carried_over(pool, first, tilts, sampling, levels)
            for j, (q, loss) in enumerate(self.losses.items()):
                each = (
                    stacking.each_outcome(regressions, levels[j]),
                    by_outcome(regressions, carried[:, j]),
                )
                pieces = [
                    stacking.influence(
                        regression, cells, first, sampling, level, loss.shape(), through
                    )
                    for regression, cells, level, through in zip(
                        regressions, rows, *each, strict=True
                    )
                ]
                if len(usable := [piece for piece in pieces if piece is not None]) == len(pieces):
                    found[q] = np.hstack(usable)
        return found

    def resample(self, q: float, plan: Plan) -> Replicates:
        """Both stages again. A plan that is `shared` refits the first once for all levels."""
        if (q, plan) not in self._replicates:
            levels = list(self.losses) if plan.shared else [q]
            found = bootstrap(self.first.estimate, [*map(self.second, levels)], plan)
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
        own = self.estimate
        found = [
            trouble.Trouble(trouble.FIRST_STAGE + text)
            for text in Result(self.first).computed_warnings()
        ]
        if self.degenerate:
            return found + [trouble.NO_SECOND_STAGE] * (not self.first.degenerate)
        found += ties.of_locking(own)
        if replicates is not None:
            return found + trouble.of_bootstrap(own.layout, replicates)
        if self.has_sandwich and self.first.influence() is not None:
            if self.q not in self.stages.influences:
                return [*found, trouble.SINGULAR]
            if own.loss.smooth and not own.layout.n_normal and not own.record.data.has_intervals:
                return found + trouble.of_sandwich(own.panel, own.layout, own.loss.shape())
        return found
