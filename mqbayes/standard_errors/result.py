"""An estimate with its standard errors."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.two_stage import SecondStages, TwoStageEstimate
from mqbayes.exceptions import probability, warn
from mqbayes.maximisation.options import SATTERTHWAITE
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.memo import remembered
from mqbayes.parameters.serial import positions_of
from mqbayes.standard_errors import bootstrap, joint, two_stage, undetermined_terms
from mqbayes.standard_errors.formulas import degrees
from mqbayes.standard_errors.uncertainty import Function, Replicates, Sandwich, jacobian, triangular
from mqbayes.standard_errors.undetermined_variances import without_errors
from mqbayes.tails.tail import Tail

Degrees = np.ndarray | float  # These are degrees of freedom, for each estimate or for all.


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


def _block(fit: Estimate, name: str) -> Function:
    """A block of estimates as a function of the parameter vector."""
    return lambda theta: fit.quantities(theta, name).ravel()


@remembered
def _of_second_stage(tail: Tail, first: Estimate, name: str) -> np.ndarray:
    """The derivatives of a block of a tail's coefficients. All levels of q have the same.

    The coefficients are linear in the second stage's parameters, and in any that are added to them.
    """
    records = [record for record in tail.records.values() if name == record.block("coef")]
    ends = np.cumsum([len(record.names) for record in records])
    derivatives = np.zeros((first.n_params + tail.size + 1, ends[-1]))  # Position -1 is spare.
    for record, end in zip(records, ends, strict=True):
        slopes = (record.basis.scale * record.reporting @ record.basis.transform).T
        for positions in (record.places[:-1], *record.added):
            derivatives[positions, end - len(record.names) : end] += slopes

    def through_masses(theta: np.ndarray) -> np.ndarray:
        return np.asarray(tail.through_masses(first.quantities.view(theta)))

    if records[0].is_shift:
        derivatives[: first.n_params] += block_jacobian(first, "coef")
        if through_masses(first.theta).ndim:
            derivatives[: first.n_params] += jacobian(through_masses, first.theta)
    return derivatives[:-1]


@remembered
def block_jacobian(fit: Estimate, name: str) -> np.ndarray:
    """The derivatives of a block, (parameters, values). All levels share their first stage's."""
    block = _block(fit, name)
    if not isinstance(fit, TwoStageEstimate):
        return jacobian(block, fit.theta)
    if any(name == record.block("coef") for record in fit.tail.records.values()):
        return _of_second_stage(fit.tail, fit.first, name)
    derivatives = np.zeros((len(fit.theta), len(block(fit.theta))))
    by_first, by_second = np.split(derivatives, [fit.n_params])
    if name in fit.quantities.of_second_stage:
        first = fit.first.theta
        by_second[:] = jacobian(lambda moved: block(np.append(first, moved)), fit.second.theta)
    else:
        by_first[:] = block_jacobian(fit.first, name)
    return derivatives


class Result:
    """Errors come from the sandwich, or from the bootstrap where it was run or must be."""

    def __init__(self, estimate: Estimate, replicates: Replicates | None = None) -> None:
        self.estimate, self.replicates = estimate, replicates

    @property
    def first(self) -> "Result":
        """The maximum of the likelihood on which it rests: itself, or its first stage."""
        fit = self.estimate
        return _of_first_stage(fit.stages) if isinstance(fit, TwoStageEstimate) else self

    def bootstrapped(self, plan: bootstrap.Plan) -> "Result":
        """A copy whose errors come from resampling."""
        replicates = bootstrap.resample(self.estimate, plan)
        for message in bootstrap.warnings(self.estimate.layout, replicates):
            warn(message)
        return Result(self.estimate, replicates)

    def influence(self, by_cluster: bool = False) -> np.ndarray | None:
        """Rows whose cross-product is the sandwich; None if it is singular.

        They are the clusters' influence on the parameters or, in a fit from a file, a rotation of
        that. Either way all the levels and tails of one result have the same rows.
        With `by_cluster` they are always the clusters', which may need to be computed again.
        """
        fit = self.estimate
        on_first = joint.influence(fit.first) if by_cluster else joint.root(fit.first)
        if not isinstance(fit, TwoStageEstimate):
            return on_first
        if (on_second := two_stage.influence(fit) if by_cluster else two_stage.root(fit)) is None:
            return None
        if on_first is None:  # The tail does without it, and its parts get no errors.
            on_first = np.zeros((len(on_second), fit.n_params))
        return np.hstack([on_first, on_second])

    @cached_property
    def uncertainty(self) -> Sandwich | Replicates | None:
        """The sampling variation of the parameter vector; None if it cannot be estimated."""
        fit = self.estimate
        if fit.degenerate or (fit.tail.is_of_effects and joint.confounded_with_drift(fit.first)):
            return None
        if self.replicates is None and not fit.has_sandwich:
            plan = bootstrap.Plan(seed=fit.options.seed, shared=True)
            self.replicates = self.bootstrapped(plan).replicates
        if self.replicates is not None:
            return self.replicates if self.replicates.usable.sum() > 1 else None
        with one_blas_thread():
            rows = self.influence()
            return None if rows is None else Sandwich(fit.theta, triangular(rows))

    @property
    def error_kind(self) -> str:
        is_resampled = self.replicates is not None or not self.estimate.has_sandwich
        return "bootstrap" if is_resampled else self.estimate.options.errors

    @property
    def is_jackknife(self) -> bool:
        return self.error_kind in ("jackknife", SATTERTHWAITE)

    @property
    def df(self) -> float:
        """The degrees of freedom of the t reference; infinite for the normal one."""
        sampling = self.estimate.panel.sampling
        return sampling.df if sampling.strata is not None or self.is_jackknife else np.inf

    @property
    def has_own_df(self) -> bool:
        """Whether each estimate has degrees of freedom of its own, of which `df` is the most."""
        return self.error_kind == SATTERTHWAITE

    def df_of(self, function: Function) -> np.ndarray | float:
        """The degrees of freedom of each value of a function of the parameter vector."""
        if not self.has_own_df:
            return self.df
        fit, contrasts = self.estimate, []
        base = function(fit.theta)
        for h, outcome in enumerate(fit.panel.outcomes):
            steps = [
                fit.quantities.direction(h, axis) for axis in 1e-4 * np.eye(outcome.x.shape[1])
            ]
            contrasts.append(np.array([function(fit.theta + step) - base for step in steps]))
        return degrees.degrees_of_freedom(fit.panel, contrasts)

    def wald_table(
        self, values: np.ndarray, se: np.ndarray, index: pd.Index, level: float, df: Degrees
    ) -> pd.DataFrame:
        """With the column `df`, if each estimate has its own."""
        table = wald_table(values, se, index, level, df)
        return table.assign(df=df) if self.has_own_df else table

    @remembered
    def block_df(self, name: str) -> np.ndarray | float:
        """The degrees of freedom of each value in a block."""
        fit = self.estimate
        if not self.has_own_df or name != "coef":
            return self.df
        if fit.tail.uses_history:
            return self.df_of(_block(fit, name))
        outcomes = range(len(fit.panel.outcomes))
        return np.concatenate([degrees.of_coefficients(fit.panel, h) for h in outcomes])

    def blanked(self, deviations: np.ndarray, function: Function) -> np.ndarray:
        """With NaN for each value that moves with a term that one cluster determines."""
        theta, sizes = self.estimate.theta, np.linalg.norm(deviations, axis=0)
        with one_blas_thread():
            determined = undetermined_terms.find(self.estimate)
        for step in (1e-3 * term.direction for term in determined):
            moved = np.abs(function(theta + step) - function(theta - step)) / 2e-3
            deviations[:, moved > 1e-5 * sizes * self.estimate.n_units**0.5] = np.nan
        return deviations

    def deviations(self, function: Function) -> np.ndarray:
        """A matrix R such that R'R is the covariance of a function of the parameter vector."""
        if self.uncertainty is None:
            return np.full((1, len(function(self.estimate.theta))), np.nan)
        return self.blanked(self.uncertainty.deviations(function), function)

    def _lacks_errors(self, name: str) -> np.ndarray | bool:
        """Mask of a block's values that get no standard error, although the fit has some."""
        fit, first = self.estimate, self.estimate.first
        of_second = fit.quantities.of_second_stage if isinstance(fit, TwoStageEstimate) else [name]
        is_of_first = name not in of_second
        if is_of_first and self.replicates is None and joint.root(first) is None:
            return True
        if fit.layout.n_normal and name in ("random_sd", "random_corr", "normal_cov"):
            return without_errors(fit.panel, name)
        if first.degenerate or not (on_boundary := joint.directions(first).on_boundary).size:
            return False
        if name in ("serial_corr", "typical_corr", "nugget"):
            at = positions_of(first.quantities.positions, name)
            return np.linalg.norm(on_boundary[at], axis=1) > 0.5
        if name == "membership_coef":
            slopes = block_jacobian(first, name)
            return np.abs(on_boundary.T @ slopes).max(axis=0) > 1e-2 * np.abs(slopes).max(axis=0)
        if name in ("initial", "transitions", "mass_table"):
            values = _block(fit, name)(fit.theta)
            return np.minimum(values, 1 - values) * fit.n_units < 1e-3
        return False

    @remembered
    def _block_deviations(self, name: str) -> np.ndarray:
        block = _block(self.estimate, name)
        if isinstance(self.uncertainty, Sandwich):
            delta_method = self.uncertainty.root @ block_jacobian(self.estimate, name)
            deviations = self.blanked(delta_method, block)
        else:
            deviations = self.deviations(block)
        lacks_value = self.estimate.series(name).isna().to_numpy()
        return np.where(lacks_value | self._lacks_errors(name), np.nan, deviations)

    def table(self, name: str = "coef", level: float = 0.95) -> pd.DataFrame:
        """A quantity with its errors, statistics and intervals."""
        values = self.estimate.series(name)
        se = np.linalg.norm(self._block_deviations(name), axis=0)
        return self.wald_table(values.to_numpy(), se, values.index, level, self.block_df(name))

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


@remembered
def _of_first_stage(stages: SecondStages) -> Result:
    """All the tails and levels that rest on a maximum share its result."""
    return Result(stages.first)
