"""One fitted model."""

import os
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, choice
from mqbayes.estimation.workers import shows_progress
from mqbayes.inference import hypotheses, prediction
from mqbayes.inference.bootstrap import DEFAULT_REPLICATES, Plan
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.result import Result
from mqbayes.panel.frames import Frame
from mqbayes.parameters.priors import Priors, checked_priors
from mqbayes.report import tables
from mqbayes.report.document import Summary
from mqbayes.storage import first_pickles, records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mqbayes.bayes.compat import Draws


def _of_estimate(name: str, doc: str | None = None) -> Any:
    """A property that reads a member of the fit's `Estimate`, and by default has its docstring."""
    read = attrgetter(f"_result.estimate.{name}")
    return property(read, doc=doc or getattr(Estimate, name).__doc__)


class Fit:
    """The result of `Model.fit`: estimates, errors, predictions, tests and posteriors."""

    q: float = _of_estimate("q", "The level of the M-quantile.")
    k: int = _of_estimate("k", "The number of components.")
    states: int = _of_estimate("states", "The number of states.")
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
    masses: pd.Series = _of_estimate("masses")
    random_sd: pd.Series = _of_estimate("random_sd")
    membership_coef: pd.Series = _of_estimate("membership_coef")
    initial: pd.Series = _of_estimate("initial")
    support: pd.DataFrame = _of_estimate("support")
    random_corr: pd.DataFrame = _of_estimate("random_corr")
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
            self._result = first_pickles.result_of(state["_record"])

    def __repr__(self) -> str:
        own = self._result.estimate
        outcomes = ", ".join(own.panel.outcome_names)
        return f"<Fit of {outcomes}: {own.cell}, log-likelihood {own.loglik:,.2f}>"

    def summary(self) -> Summary:
        """Tables and warnings, for a terminal or Jupyter, or through ``.as_latex()``."""
        return tables.fit_summary(self._result)

    @property
    def warnings(self) -> list[str]:
        """Everything that is wrong with the fit, as the summary shows it."""
        return self._result.warnings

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

    def test(self, hypothesis: str | list[str]) -> hypotheses.WaldTest:
        """A joint Wald test of linear equations in the coefficients.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations such as ``"read:yrs = math:yrs"`` or ``"2 * a - b = 1, c"``. Without ``=``
            the right side is zero. A term without ``outcome:`` is tested in every outcome.
            ``"mundlak"`` is the test of exogeneity, between = within.
        """
        return hypotheses.within_fit(self._result, hypothesis)

    def predict(
        self,
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        component: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Predict the q-th M-quantile of each outcome.

        A unit of the fitted data uses its posterior membership and its Mundlak means. Any other
        uses its `history` if it has one, and the masses otherwise.

        Parameters
        ----------
        new_data : DataFrame, optional
            Covariates, and the id column if some units are known. By default, the fitted data.
        history : DataFrame, optional
            Earlier rows of new units. Rows without outcomes still give Mundlak means.
        component : int, optional
            Predict as if every unit were in this component, counted from 1.
        interval : float, optional
            A level such as 0.95, for confidence intervals of the M-quantile.

        Returns
        -------
        DataFrame
            `new_data`'s index by outcome, NaN where a covariate is missing. With `interval`,
            each outcome has the columns estimate, se, lower and upper.
        """
        table = self._result.estimate.panel.data if new_data is None else new_data
        return prediction.predict(self._result, table, history, component, interval)

    @property
    def fitted(self) -> pd.DataFrame:
        """Fitted values on the rows of the data, NaN in cells that the fit did not use."""
        return prediction.fitted_and_residuals(self._result.estimate)[0]

    @property
    def residuals(self) -> pd.DataFrame:
        """The outcomes less `fitted`."""
        return prediction.fitted_and_residuals(self._result.estimate)[1]

    @property
    def row_effects(self) -> pd.DataFrame:
        """Posterior means of the random and Markov coefficients on the rows of the data."""
        return prediction.effects_by_row(self._result.estimate)

    def sample(
        self,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: int = 0,
        *,
        priors: Priors | str | None = None,
        target_accept: float = 0.8,
        predictive: bool | int = False,
        membership: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Draws":
        """Draw from the posterior by NUTS, around the mode that EM found.

        The raw posterior trusts the working likelihood and is often too narrow: see `calibrate`.

        Parameters
        ----------
        draws, tune, chains, seed, target_accept
            As in ``pm.sample``.
        priors : Priors, optional
            By default those given to `Model.fit`, or else ``Priors()``.
        predictive : bool or int
            Add posterior predictive draws; a number keeps that many from each chain.
        membership : bool
            Add each unit's probabilities of membership to the posterior.
        n_jobs, progress
            As in `Model.fit`; chains run in processes.

        Returns
        -------
        InferenceData or DataTree
            Whichever ``pm.sample`` returns. Labels are matched to the estimate's.
        """
        from mqbayes.bayes.sampling import sample

        chosen = checked_priors(priors) or self._result.estimate.record.options.priors or Priors()
        extras = (target_accept, predictive, membership, n_jobs, shows_progress(progress))
        return sample(self._result.estimate, draws, tune, chains, seed, chosen, *extras)

    def calibrate(self, idata: "Draws") -> "Draws":
        """Return `sample`'s draws rescaled to this fit's sandwich or bootstrap covariance.

        The map is linear on the unconstrained scale and keeps the mean. `idata` is not changed.
        """
        from mqbayes.bayes.calibration import calibrate

        return calibrate(self._result, idata)

    def compare(self, idata: "Draws", level: float = 0.95) -> pd.DataFrame:
        """Set the estimate, the raw posterior and the calibrated one side by side.

        Returns
        -------
        DataFrame
            By (outcome, term): estimate, se, posterior_mean, posterior_sd and calibrated_sd, then
            the three intervals. ``plot("compare", idata)`` draws them.
        """
        from mqbayes.bayes.calibration import compare

        return compare(self._result, idata, level)

    @property
    def initvals(self) -> dict[str, np.ndarray]:
        """The estimate as values of the free variables of `Model.to_pymc`."""
        from mqbayes.bayes.graph import free_values

        own = self._result.estimate
        return free_values(own.panel, own.layout, own.theta)

    def plot(self, kind: str = "support", idata: "Draws | None" = None) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : {"support", "trajectories", "residuals", "trace", "transitions", "compare"}
        idata : optional
            The result of `sample`, for "compare".
        """
        from mqbayes.report import fit_figures, posterior_figures

        if choice("kind of plot", kind, [*fit_figures.FIGURES, "compare"]) != "compare":
            return fit_figures.FIGURES[kind](self._result.estimate)
        if idata is None:
            raise InputError("The comparison needs draws: fit.plot('compare', fit.sample()).")
        return posterior_figures.forest(self.compare(idata), self._result.error_kind)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every data column that the model uses."""
        records.save(path, {self._result.estimate.cell: self._result}, None)
