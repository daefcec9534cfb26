"""An estimate with its standard errors and its warnings."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.errors import probability, warn, whole
from mqbayes.estimation.newton import directions
from mqbayes.estimation.workers import one_blas_thread, workers
from mqbayes.inference import trouble
from mqbayes.inference.bootstrap import bootstrap
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.uncertainty import (
    Function,
    Replicates,
    Sandwich,
    influence,
    inverse_information,
    jacobian,
)
from mqbayes.limits import MAX_REPEATS

DEFAULT_REPLICATES = 200


def normal_table(
    estimate: np.ndarray, se: np.ndarray, index: pd.Index, level: float
) -> pd.DataFrame:
    """Estimates with errors, Wald statistics and intervals."""
    margin = special.ndtri((1 + probability("level", level)) / 2) * se
    z = estimate / np.where(se > 0, se, np.nan)
    columns = {"estimate": estimate, "se": se, "z": z, "p": 2 * special.ndtr(-np.abs(z))}
    return pd.DataFrame(columns | {"lower": estimate - margin, "upper": estimate + margin}, index)


class Inference(Estimate):
    """Errors come from the sandwich, or from the bootstrap where it was run or must be."""

    @cached_property
    def _evident_troubles(self) -> list[trouble.Trouble]:
        solution = self._record.solution
        return trouble.of_solution(self._panel, self._problem.layout, solution, self._posterior())

    @property
    def _degenerate(self) -> bool:
        return any(item.fatal for item in self._evident_troubles)

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        objective = self._objective(1.0)
        with one_blas_thread():
            return directions(objective, objective.with_metric(self._theta)[2])

    @cached_property
    def _bread(self) -> np.ndarray | None:
        if self._degenerate or not self._problem.loss.smooth:
            return None
        with one_blas_thread():
            return inverse_information(self._objective(), self._theta, self._directions[0])

    def _influence(self) -> np.ndarray:
        assert self._bread is not None
        return influence(self._objective(), self._theta, self._bread, self._panel.clusters)

    @cached_property
    def _uncertainty(self) -> Sandwich | Replicates | None:
        if self._degenerate:
            return None
        if self._record.replicates is None and not self._problem.loss.smooth:
            self._record = self.bootstrap(seed=self._record.options.seed)._record
        if (replicates := self._record.replicates) is not None:
            return replicates if replicates.usable.sum() > 1 else None
        if self._bread is None:
            return None
        with one_blas_thread():
            rows = self._influence()
            return Sandwich(self._theta, rows.T @ rows)

    @property
    def _error_kind(self) -> str:
        return "bootstrap" if isinstance(self._uncertainty, Replicates) else "sandwich"

    def _deviations(self, function: Function) -> np.ndarray:
        """A matrix R such that R'R is the covariance of a function of the parameter vector."""
        if self._uncertainty is None:
            return np.full((1, len(function(self._theta))), np.nan)
        return self._uncertainty.deviations(function)

    def _block_deviations(self, name: str) -> np.ndarray:
        def block(theta: np.ndarray) -> np.ndarray:
            return self._quantities(theta, name).ravel()

        deviations = self._deviations(block)
        if not self._degenerate and (stuck := self._directions[1]).size:
            if name == "membership_coef":
                moved = np.abs(stuck.T @ (slopes := jacobian(block, self._theta))).max(axis=0)
                deviations[:, moved > 1e-2 * np.abs(slopes).max(axis=0)] = np.nan
            elif name in ("initial", "transitions"):
                values = block(self._theta)
                deviations[:, np.minimum(values, 1 - values) * self.n_units < 1e-3] = np.nan
        return deviations

    @property
    def warnings(self) -> list[str]:
        """Everything that is wrong with the fit, as the summary shows it."""
        troubles, panel = list(self._evident_troubles), self._panel
        layout, loss, replicates = self._problem.layout, self._problem.loss, self._record.replicates
        if not self._degenerate:
            troubles += trouble.of_extremes(panel, layout.parts(self._theta), loss.shape())
            troubles += trouble.of_boundary(layout, self._directions[1])
            if replicates is not None:
                troubles += trouble.of_bootstrap(layout, replicates)
            elif loss.smooth and self._bread is None:
                troubles.append(trouble.SINGULAR)
            elif loss.smooth:
                troubles += trouble.of_sandwich(panel, layout, loss.shape())
        elif not self.converged and layout.n_membership > 1:  # separation may be the cause
            troubles += trouble.of_boundary(layout, self._directions[1])
        messages = [item.message for item in troubles]
        if (n := panel.clusters.max() + 1) <= self.n_params:
            messages.append(
                f"There are only {n} independent units or clusters for {self.n_params} "
                "parameters, so the standard errors are unreliable."
            )
        return messages

    @property
    def se(self) -> pd.Series:
        """Standard errors of `coef`. Under the quantile loss, the first use runs the bootstrap."""
        return self.estimates()["se"]

    def estimates(self, block: str = "coef", level: float = 0.95) -> pd.DataFrame:
        """A block of estimates with columns estimate, se, z, p, lower and upper.

        Parameters
        ----------
        block : str
            "coef", "scale", "masses", "support", "random_sd" or "random_corr"; also
            "membership_coef", "state_support", "initial" and "transitions" where they apply.
        level : float
            Of the intervals, which are symmetric.
        """
        values = self._series(block)
        se = np.linalg.norm(self._block_deviations(block), axis=0)
        return normal_table(values.to_numpy(), se, values.index, level)

    def cov(self, block: str = "coef") -> pd.DataFrame:
        """The covariance matrix of a block of estimates."""
        labels, deviations = self._labels(block), self._block_deviations(block)
        return pd.DataFrame(deviations.T @ deviations, labels, labels)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for `coef`, with columns lower and upper."""
        return self.estimates("coef", level)[["lower", "upper"]]

    def odds_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Odds ratios of membership against component 1, with intervals and p-values."""
        table = self.estimates("membership_coef", level)
        with np.errstate(over="ignore"):
            ratios = np.exp(table[["estimate", "lower", "upper"]])
        return ratios.rename(columns={"estimate": "odds_ratio"}).assign(p=table["p"])

    def bootstrap(
        self,
        replicates: int = DEFAULT_REPLICATES,
        *,
        starts: int = 1,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Return a copy of the fit whose errors come from resampling units, or clusters.

        Each replicate is refitted to convergence, and its labels are matched to the estimate's.

        Parameters
        ----------
        replicates : int
        starts : int
            For each replicate: the estimate, and `starts - 1` perturbations of it.
        seed, n_jobs, progress
            As in `Model.fit`.
        """
        counts = whole("replicates", replicates, 2, MAX_REPEATS), whole("starts", starts, 1, 1000)
        record, seed = self._record, whole("seed", seed, 0)
        with workers((record.data, record.panel.clusters), n_jobs, progress) as pool:
            result = bootstrap(
                pool, self._problem, self._theta, *counts, seed, record.options.max_iter
            )
        for item in trouble.of_bootstrap(self._problem.layout, result):
            warn(item.message)
        return type(self)(replace(record, replicates=result))

    @property
    def replicates(self) -> pd.DataFrame | None:
        """Bootstrap estimates of `coef`, with NaN rows for failed replicates; None without one."""
        if (replicates := self._record.replicates) is None:
            return None
        values = np.full((len(replicates.thetas), len(self._labels("coef"))), np.nan)
        for row in np.flatnonzero(replicates.usable):
            values[row] = self._quantities(replicates.thetas[row], "coef")
        return pd.DataFrame(values, columns=self._labels("coef")).rename_axis("replicate")
