"""One fitted model."""

import os
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, choice
from mqbayes.inference.assumptions import stable
from mqbayes.inference.errors.bootstrap import DEFAULT_REPLICATES, Plan
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.result import Result
from mqbayes.inference.testing import hypotheses
from mqbayes.methods.averages import Averages
from mqbayes.methods.checks import Checks
from mqbayes.methods.posterior import Posterior
from mqbayes.methods.predictions import Predictions
from mqbayes.report import columns, tables
from mqbayes.report.document import Summary
from mqbayes.storage import old_pickles, records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mqbayes.bayes.compat import Draws


def _of_estimate(name: str, doc: str | None = None) -> Any:
    """A property that reads a member of the fit's `Estimate`, and by default has its docstring."""
    read = attrgetter(f"_result.estimate.{name}")
    return property(read, doc=doc or getattr(Estimate, name).__doc__)


class Fit(Predictions, Averages, Checks, Posterior):
    """The result of `Model.fit`: estimates, errors, predictions, tests and posteriors."""

    q: float = _of_estimate("q", "The level of the M-quantile.")
    k: int | dict[str, int] = _of_estimate("named_k")
    states: int = _of_estimate("states", "The number of states.")
    method: str = _of_estimate("method", 'Either "joint" or "two-stage".')
    tail: str = _of_estimate("tail.name", 'Whose tail: "occasion", "unit", "population" or "next".')
    c: float = _of_estimate("loss.c", "Huber's constant.")
    loss: str = _of_estimate("loss.name", 'Either "huber" or "quantile".')
    converged: bool = _of_estimate("converged", "Whether the optimiser reached a maximum.")
    n_units: int = _of_estimate("n_units", "The number of units used.")
    n_params: int = _of_estimate("n_params", "The number of parameters that the criteria count.")
    loglik: float = _of_estimate("loglik")
    aic: float = _of_estimate("aic")
    bic: float = _of_estimate("bic")
    icl: float = _of_estimate("icl")
    entropy: float = _of_estimate("entropy")
    coef: pd.Series = _of_estimate("coef")
    scale: pd.Series = _of_estimate("scale")
    spread_coef: pd.Series = _of_estimate("spread_coef")
    random_spread_coef: pd.Series = _of_estimate("random_spread_coef")
    normal_cov: pd.DataFrame = _of_estimate("normal_cov")
    masses: pd.Series = _of_estimate("masses")
    random_sd: pd.Series = _of_estimate("random_sd")
    membership_coef: pd.Series = _of_estimate("membership_coef")
    initial: pd.Series = _of_estimate("initial")
    support: pd.DataFrame = _of_estimate("support")
    random_corr: pd.DataFrame = _of_estimate("random_corr")
    mass_table: pd.DataFrame = _of_estimate("mass_table")
    membership: pd.DataFrame = _of_estimate("membership")
    random_effects: pd.DataFrame = _of_estimate("random_effects")
    transitions: pd.DataFrame = _of_estimate("transitions")
    state_support: pd.DataFrame = _of_estimate("state_support")
    state_probabilities: pd.DataFrame = _of_estimate("state_probabilities")
    state_paths: pd.DataFrame = _of_estimate("state_paths")
    starts: pd.DataFrame = _of_estimate("starts")
    trace: np.ndarray = _of_estimate("trace")

    def __init__(self, result: Result) -> None:
        self._result = result

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": records.describe({self._result.estimate.cell: self._result}, None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "saved" in state:
            self._result = next(filter(None, records.rebuild(*state["saved"])[0].values()))
        else:
            self._result = old_pickles.result_of(state["_record"])

    def __repr__(self) -> str:
        estimate = self._result.estimate
        outcomes = ", ".join(estimate.panel.outcome_names)
        return f"<Fit of {outcomes}: {estimate.cell}, log-likelihood {estimate.loglik:,.2f}>"

    @property
    def first_stage(self) -> "Fit":
        """Of a two-stage fit: the joint fit at q = 0.5 whose posterior it holds fixed."""
        if self.method == "joint":
            raise InputError("Only a fit with method='two-stage' has a first stage.")
        return Fit(Result(self._result.estimator.first))

    def summary(self) -> Summary:
        """Tables and warnings, for a terminal or Jupyter, or through ``.as_latex()``."""
        return tables.fit_summary(self._result)

    def table_columns(self) -> list[columns.Column]:
        """One for each outcome, for ``maketables.ETable``. A fit of one outcome is one itself."""
        return columns.of(self._result)

    def __getattr__(self, name: str) -> Any:
        return columns.attribute(self, name)

    @property
    def warnings(self) -> list[str]:
        """Everything that is wrong with the fit, as the summary shows it."""
        return self._result.warnings

    @property
    def df(self) -> float:
        """Degrees of freedom of the t reference, under strata or the jackknife; else infinite."""
        return self._result.df

    @property
    def se(self) -> pd.Series:
        """Standard errors of `coef`. Under the quantile loss, the first use runs the bootstrap."""
        return self.estimates()["se"]

    def estimates(self, block: str = "coef", level: float = 0.95) -> pd.DataFrame:
        """A block of estimates with columns estimate, se, z, p, lower and upper.

        Parameters
        ----------
        block : str
            "coef", "scale", "masses", "support", "random_sd", "random_corr" or
            "stable_corr"; also
            "spread_coef", "normal_cov", "mass_table", "membership_coef", "state_support",
            "initial", "transitions" and "random_spread_coef" where they apply. Under
            ``tail="next"``, "no_history_coef" is for rows that have no earlier one.
        level : float
            Of the intervals, which are symmetric.
        """
        if block == "stable_corr":
            return stable.table(self._result, level)
        return self._result.table(block, level)

    def cov(self, block: str = "coef") -> pd.DataFrame:
        """The covariance matrix of a block of estimates."""
        return self._result.cov(block)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for `coef`, with columns lower and upper."""
        return self.estimates("coef", level)[["lower", "upper"]]

    def odds_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Odds ratios of membership against component 1, with intervals and p-values."""
        return self._result.odds_ratios(level)

    def bootstrap(
        self,
        replicates: int = DEFAULT_REPLICATES,
        *,
        starts: int = 1,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Fit":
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
        plan = Plan(replicates, starts, seed, n_jobs, progress)
        return Fit(self._result.with_replicates(self._result.estimator.resample(plan)))

    @property
    def replicates(self) -> pd.DataFrame | None:
        """Bootstrap estimates of `coef`, with NaN rows for failed replicates; None without one."""
        return self._result.replicated_coef()

    def test(self, hypothesis: str | list[str], block: str = "coef") -> hypotheses.WaldTest:
        """A joint Wald test of linear equations in the coefficients.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations such as ``"read:yrs = math:yrs"`` or ``"2 * a - b = 1, c"``. Without ``=``
            the right side is zero. A term without ``outcome:`` is tested in every outcome.
            ``"mundlak"`` is the test of exogeneity, between = within. With a k for each outcome,
            ``"independence"`` tests that the table of masses is the product of its margins.
        block : {"coef", "spread_coef", "random_spread_coef", "no_history_coef"}
            Whose terms they are; see `estimates`.
        """
        return hypotheses.within_fit(self._result, hypothesis, block).test()

    def plot(self, kind: str = "support", idata: "Draws | pd.DataFrame | None" = None) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : str
            "support", "trajectories", "residuals", "worm", "trace", "transitions", "masses",
            "compare" or "sensitivity".
        idata : optional
            The result of `sample` for "compare", or of `sensitivity` for that figure.
        """
        from mqbayes.report import check_figures, fit_figures, posterior_figures

        match choice(
            "kind of plot", kind, [*fit_figures.FIGURES, "worm", "compare", "sensitivity"]
        ):
            case "worm":
                return check_figures.worm(self._result)
            case "sensitivity":
                return check_figures.sensitivity(idata)
            case "compare" if idata is None:
                raise InputError("The comparison needs draws: fit.plot('compare', fit.sample()).")
            case "compare":
                return posterior_figures.forest(self.compare(idata), self._result)
        return fit_figures.FIGURES[kind](self._result.estimate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every data column that the model uses."""
        records.save(path, {self._result.estimate.cell: self._result}, None)
