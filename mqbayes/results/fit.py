"""One fitted model."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqbayes.console import printable
from mqbayes.diagnostics import sensitivity, stable
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, choice
from mqbayes.panel.columns.frames import Frame
from mqbayes.prediction import by_row, classification
from mqbayes.results.collection import Collection
from mqbayes.results.posterior import PosteriorMethods
from mqbayes.results.verbs import AtOneLevel
from mqbayes.selection import Selection
from mqbayes.standard_errors.bootstrap import DEFAULT_REPLICATES, Plan
from mqbayes.standard_errors.result import Result
from mqbayes.storage import records
from mqbayes.storage.format_1_pickles import result_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mqbayes.bayes.compat import Draws

DELTAS = (-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1)


def _of_estimate(name: str, doc: str | None = None) -> Any:
    """A property that reads a member of the fit's `Estimate`, and by default has its docstring."""
    read = attrgetter(f"_result.estimate.{name}")
    return property(read, doc=doc or getattr(Estimate, name).__doc__)


class Fit(AtOneLevel, PosteriorMethods):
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
    serial_corr: pd.Series = _of_estimate("serial_corr")
    nugget: pd.Series = _of_estimate("nugget")
    dropout_weights: pd.Series = _of_estimate("dropout_weights")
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

    @cached_property
    def _selection(self) -> Selection:
        return Selection({self._result.estimate.candidate: self._result})

    @property
    def _collection(self) -> Collection:
        return Collection.of(self._selection)

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": self._collection.saved()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "saved" in state:
            [[self._selection]] = records.rebuild(state["saved"]).values()
            [self._result] = self._selection.at()
        else:
            self._result = result_of(state["_record"])

    def __repr__(self) -> str:
        estimate = self._result.estimate
        outcomes = printable(", ".join(estimate.panel.outcome_names))
        return f"<Fit of {outcomes}: {estimate.candidate}, log-likelihood {estimate.loglik:,.2f}>"

    @property
    def first_stage(self) -> "Fit":
        """Of a two-stage fit: the joint fit at q = 0.5 whose posterior it holds fixed."""
        if self.method == "joint":
            raise InputError("Only a fit with method='two-stage' has a first stage.")
        return Fit(self._result.first)

    @property
    def df(self) -> float:
        """Degrees of freedom of the t reference, under strata or the jackknife; else infinite."""
        return self._result.df

    @property
    def fitted(self) -> pd.DataFrame:
        """Fitted values on the rows of the data, NaN in cells that the fit did not use."""
        return by_row.fitted_and_residuals(self._result.estimate)[0]

    @property
    def residuals(self) -> pd.DataFrame:
        """The outcomes less `fitted`, on the latent scale; an interval counts as its middle."""
        return by_row.fitted_and_residuals(self._result.estimate)[1]

    @property
    def row_effects(self) -> pd.DataFrame:
        """Posterior means of the random and Markov coefficients on the rows of the data."""
        return by_row.effects_by_row(self._result.estimate)

    @property
    def stable_corr(self) -> pd.DataFrame:
        """Like `random_corr`, without what outcomes share on the day.

        ``estimates("stable_corr")`` gives its errors.
        """
        return stable.matrix(self._result)

    def odds_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Give the odds ratios of membership against component 1.

        Parameters
        ----------
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            With the columns odds_ratio, lower, upper and p, by (component, term).
        """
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
            The number of resamples.
        starts : int
            For each replicate: the estimate, and `starts - 1` perturbations of it.
        seed, n_jobs, progress
            As in `Model.fit`.

        Returns
        -------
        Fit
            A new fit. This one is not changed.
        """
        plan = Plan(replicates, starts, seed, n_jobs, progress)
        return Fit(self._result.bootstrapped(plan))

    @property
    def replicates(self) -> pd.DataFrame | None:
        """Bootstrap estimates of `coef`, with NaN rows for failed replicates; None without one."""
        return self._result.replicated_coef()

    def classify(self, new_data: "Frame", what: str = "components") -> pd.DataFrame:
        """Posterior probabilities of units, given only their rows in `new_data`.

        Parameters
        ----------
        new_data : DataFrame
            Ids, covariates and outcomes. A unit without outcomes gets the masses.
        what : {"components", "states", "effects"}
            For a table like `membership`, `state_probabilities` or `random_effects`.

        Returns
        -------
        DataFrame
            With a row for each unit, or for each unit and wave.
        """
        return classification.classify(self._result.estimate, new_data, what)

    def sensitivity(
        self,
        delta: Iterable[float] = DELTAS,
        *,
        outcomes: Sequence[str] | None = None,
        among: str | None = None,
        level: float = 0.95,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Refit under dropout that depends on the unseen values, by each of some amounts.

        It keeps the terms of the model's `Dropout`, or else takes the default ones.

        Parameters
        ----------
        delta : sequence of float
            Log odds of leaving, for each SD of an unseen value.
        outcomes : list of str, optional
            Those on which leaving depends. By default, all.
        among : str, optional
            A condition such as ``"arm == 1"``, outside which delta is zero. By default, that of
            the model's `Dropout`.
        level : float
            The confidence level of the intervals.
        n_jobs : int, optional
            As in `Model.fit`.

        Returns
        -------
        DataFrame
            By (delta, outcome, term): estimate, se, lower and upper. `tipping` is the delta nearest
            to zero at which the term's interval reaches zero, or NaN if it does not.
            ``plot("sensitivity", table)`` draws it.
        """
        return sensitivity.sensitivity(self._result, delta, outcomes, among, level, n_jobs)

    def plot(self, kind: str = "support", idata: "Draws | pd.DataFrame | None" = None) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : str
            "support", "trajectories", "residuals", "worm", "trace", "transitions", "masses",
            "compare" or "sensitivity".
        idata : optional
            The result of `sample` for "compare", or of `sensitivity` for that figure.

        Returns
        -------
        matplotlib.figure.Figure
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
