"""An estimate with its standard errors and its warnings. The layers above take this as a fit."""

from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.errors import probability, warn
from mqbayes.estimation.searching.workers import one_blas_thread
from mqbayes.inference.checks import determined, ties, trouble, variances
from mqbayes.inference.errors.bootstrap import Plan
from mqbayes.inference.errors.uncertainty import Function, Replicates, Sandwich, jacobian
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.estimators.joint import Joint


def wald_table(
    estimate: np.ndarray, se: np.ndarray, index: pd.Index, level: float, df: np.ndarray | float
) -> pd.DataFrame:
    """Estimates with errors, statistics and intervals, by t's distribution with `df` degrees."""
    tail, is_normal = (1 + probability("level", level)) / 2, np.isinf(df)
    margin = np.where(is_normal, special.ndtri(tail), special.stdtrit(df, tail)) * se
    z = estimate / np.where(se > 0, se, np.nan)
    p = 2 * np.where(is_normal, special.ndtr(-np.abs(z)), special.stdtr(df, -np.abs(z)))
    columns = {"estimate": estimate, "se": se, "z": z, "p": p}
    return pd.DataFrame(columns | {"lower": estimate - margin, "upper": estimate + margin}, index)


class Estimator(Protocol):
    """A way to estimate, and what its errors are computed from."""

    has_sandwich: bool

    @property
    def estimate(self) -> Estimate: ...

    @property
    def first(self) -> Joint:
        """The maximum of the likelihood that it rests on."""

    @property
    def degenerate(self) -> bool:
        """Whether something is so wrong that no errors are given."""

    def influence(self) -> np.ndarray | None:
        """(clusters, parameters), whose cross-product is the sandwich; None if it is singular."""

    def resample(self, plan: Plan) -> Replicates:
        """Estimate again on resamples."""

    def troubles(self, replicates: Replicates | None) -> list[trouble.Trouble]:
        """What is wrong, given the replicates if the errors come from them."""


class Result:
    """Errors come from the sandwich, or from the bootstrap where it was run or must be."""

    def __init__(self, estimator: Estimator, replicates: Replicates | None = None) -> None:
        self.estimator, self.replicates = estimator, replicates

    @property
    def estimate(self) -> Estimate:
        return self.estimator.estimate

    def with_replicates(self, replicates: Replicates) -> "Result":
        """A copy whose errors come from these replicates."""
        for item in trouble.of_bootstrap(self.estimate.layout, replicates):
            warn(item.message)
        return Result(self.estimator, replicates)

    @cached_property
    def uncertainty(self) -> Sandwich | Replicates | None:
        estimator = self.estimator
        if estimator.degenerate:
            return None
        if self.replicates is None and not estimator.has_sandwich:
            plan = Plan(seed=estimator.first.record.options.seed, shared=True)
            self.replicates = self.with_replicates(estimator.resample(plan)).replicates
        if self.replicates is not None:
            return self.replicates if self.replicates.usable.sum() > 1 else None
        with one_blas_thread():
            rows = estimator.influence()
            return None if rows is None else Sandwich(self.estimate.theta, rows.T @ rows)

    @property
    def error_kind(self) -> str:
        is_resampled = self.replicates is not None or not self.estimator.has_sandwich
        return "bootstrap" if is_resampled else self.estimate.record.options.errors

    @property
    def df(self) -> float:
        """The degrees of freedom of the t reference; infinite for the normal one."""
        sampling = self.estimate.panel.sampling
        return (
            sampling.df if sampling.strata is not None or self.error_kind == "jackknife" else np.inf
        )

    @cached_property
    def _determined(self) -> list[determined.Determined]:
        with one_blas_thread():
            return determined.find(self.estimate)

    def blanked(self, deviations: np.ndarray, function: Function) -> np.ndarray:
        """With NaN for each value that moves with a term that one cluster determines."""
        theta, sizes = self.estimate.theta, np.linalg.norm(deviations, axis=0)
        for step in (1e-3 * lone.direction for lone in self._determined):
            moved = np.abs(function(theta + step) - function(theta - step)) / 2e-3
            deviations[:, moved > 1e-5 * sizes * self.estimate.n_units**0.5] = np.nan
        return deviations

    def deviations(self, function: Function) -> np.ndarray:
        """A matrix R such that R'R is the covariance of a function of the parameter vector."""
        if self.uncertainty is None:
            return np.full((1, len(function(self.estimate.theta))), np.nan)
        return self.blanked(self.uncertainty.deviations(function), function)

    @property
    def _lacks_first_stage(self) -> bool:
        """Whether a tail that needs no first stage has errors, and that stage has none."""
        first = self.estimator.first
        return first is not self.estimator and self.replicates is None and first.influence() is None

    def _block_deviations(self, name: str) -> np.ndarray:
        estimate = self.estimate

        def block(theta: np.ndarray) -> np.ndarray:
            return estimate.quantities(theta, name).ravel()

        deviations = self.deviations(block)
        if estimate.layout.n_normal and name in ("random_sd", "random_corr", "normal_cov"):
            deviations[:, variances.without_errors(estimate.panel, name)] = np.nan
        if self._lacks_first_stage and name not in getattr(
            estimate.quantities, "of_second_stage", ()
        ):
            return deviations * np.nan
        if (
            not self.estimator.first.degenerate
            and (stuck := self.estimator.first.directions[1]).size
        ):
            if name == "membership_coef":
                slopes = jacobian(block, estimate.theta)[: len(stuck)]
                moved = np.abs(stuck.T @ slopes).max(axis=0)
                deviations[:, moved > 1e-2 * np.abs(slopes).max(axis=0)] = np.nan
            elif name in ("initial", "transitions", "mass_table"):
                values = block(estimate.theta)
                deviations[:, np.minimum(values, 1 - values) * estimate.n_units < 1e-3] = np.nan
        return deviations

    @property
    def warnings(self) -> list[str]:
        found = ties.of_bounds(self.estimate.panel, self.estimate.q) * (
            self.estimate.tail.name != "unit"
        )
        found += determined.troubles(self.estimate, self._determined)
        found += variances.troubles(self.estimate.panel)
        messages = self.computed_warnings() + [item.message for item in found]
        return [*self.estimator.first.remarks, *messages]

    def computed_warnings(self) -> list[str]:
        """Those about the computation, which a second stage inherits from its first."""
        messages = [item.message for item in self.estimator.troubles(self.replicates)]
        if self.estimator is self.estimator.first:
            for theta in self.estimate.record.solution.rivals:
                other = self.estimate.quantities(theta, "coef")
                if unstable := self.unstable(other, "another maximum that fits almost as well"):
                    return messages + unstable
        return messages

    @cached_property
    def _coef_table(self) -> pd.DataFrame:
        return self.table()

    def unstable(self, other: np.ndarray, where: str) -> list[str]:
        """A warning if some of the `other` coefficients lie over two errors from this fit's."""
        if self.replicates is None and not self.estimator.has_sandwich:
            return []  # a warning is no reason to start a bootstrap
        return [item.message for item in trouble.of_rival(self._coef_table, other, where)]

    def table(self, name: str = "coef", level: float = 0.95) -> pd.DataFrame:
        """A quantity with its errors, statistics and intervals."""
        values = self.estimate.series(name)
        se = np.linalg.norm(self._block_deviations(name), axis=0)
        return wald_table(values.to_numpy(), se, values.index, level, self.df)

    def cov(self, name: str) -> pd.DataFrame:
        """The covariance matrix of a quantity."""
        labels = self.estimate.quantities.labels(name)
        deviations = self._block_deviations(name)
        return pd.DataFrame(deviations.T @ deviations, labels, labels)

    def odds_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The exponentials of the membership logits."""
        table = self.table("membership_coef", level)
        with np.errstate(over="ignore"):
            ratios = np.exp(table[["estimate", "lower", "upper"]])
        return ratios.rename(columns={"estimate": "odds_ratio"}).assign(p=table["p"])

    def replicated_coef(self) -> pd.DataFrame | None:
        """The coefficients of each replicate."""
        if self.replicates is None:
            return None
        quantities, thetas = self.estimate.quantities, self.replicates.thetas
        labels = quantities.labels("coef")
        values = np.full((len(thetas), len(labels)), np.nan)
        for row in np.flatnonzero(self.replicates.usable):
            values[row] = quantities(thetas[row], "coef")
        return pd.DataFrame(values, columns=labels).rename_axis("replicate")
