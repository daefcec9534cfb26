"""One fitted model."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, choice
from mqbayes.estimation.priors import Priors, checked_priors
from mqbayes.estimation.workers import shows_progress
from mqbayes.inference import hypotheses, prediction
from mqbayes.inference.standard_errors import Inference
from mqbayes.report import tables
from mqbayes.report.document import Summary
from mqbayes.storage import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Inference):
    """The result of `Model.fit`: estimates, errors, predictions, tests and posteriors.

    Attributes
    ----------
    q, k, states, c, loss
        What was fitted.
    converged : bool
    n_units, n_params : int
    """

    def summary(self) -> Summary:
        """Tables and warnings, for a terminal or Jupyter, or through ``.as_latex()``."""
        return tables.fit_summary(self)

    def __repr__(self) -> str:
        outcomes = ", ".join(self._panel.outcome_names)
        return f"<Fit of {outcomes}: {self._record.cell}, log-likelihood {self.loglik:,.2f}>"

    def test(self, hypothesis: str | list[str]) -> hypotheses.WaldTest:
        """A joint Wald test of linear equations in the coefficients.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations such as ``"read:yrs = math:yrs"`` or ``"2 * a - b = 1, c"``. Without ``=``
            the right side is zero. A term without ``outcome:`` is tested in every outcome.
            ``"mundlak"`` is the test of exogeneity, between = within.
        """
        return hypotheses.within_fit(self, hypothesis)

    def predict(
        self,
        new_data: Any = None,
        *,
        history: Any = None,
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
        table = self._panel.data if new_data is None else new_data
        return prediction.predict(self, table, history, component, interval)

    @property
    def fitted(self) -> pd.DataFrame:
        """Fitted values on the rows of the data, NaN in cells that the fit did not use."""
        return prediction.fitted_and_residuals(self)[0]

    @property
    def residuals(self) -> pd.DataFrame:
        """The outcomes less `fitted`."""
        return prediction.fitted_and_residuals(self)[1]

    @property
    def row_effects(self) -> pd.DataFrame:
        """Posterior means of the random and Markov coefficients on the rows of the data."""
        return prediction.effects_by_row(self)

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
    ) -> Any:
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

        chosen = checked_priors(priors) or self._record.options.priors or Priors()
        extras = (target_accept, predictive, membership, n_jobs, shows_progress(progress))
        return sample(self, draws, tune, chains, seed, chosen, *extras)

    def calibrate(self, idata: Any) -> Any:
        """Return `sample`'s draws rescaled to this fit's sandwich or bootstrap covariance.

        The map is linear on the unconstrained scale and keeps the mean. `idata` is not changed.
        """
        from mqbayes.bayes.calibration import calibrate

        return calibrate(self, idata)

    def compare(self, idata: Any, level: float = 0.95) -> pd.DataFrame:
        """Set the estimate, the raw posterior and the calibrated one side by side.

        Returns
        -------
        DataFrame
            By (outcome, term): estimate, se, posterior_mean, posterior_sd and calibrated_sd, then
            the three intervals. ``plot("compare", idata)`` draws them.
        """
        from mqbayes.bayes.calibration import compare

        return compare(self, idata, level)

    @property
    def initvals(self) -> dict[str, np.ndarray]:
        """The estimate as values of the free variables of `Model.to_pymc`."""
        from mqbayes.bayes.graph import free_values

        return free_values(self._problem.layout, self._theta)

    def plot(self, kind: str = "support", idata: Any = None) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : {"support", "trajectories", "residuals", "trace", "transitions", "compare"}
        idata : optional
            The result of `sample`, for "compare".
        """
        from mqbayes.report import fit_figures, posterior_figures

        if choice("kind of plot", kind, [*fit_figures.FIGURES, "compare"]) != "compare":
            return fit_figures.FIGURES[kind](self)
        if idata is None:
            raise InputError("The comparison needs draws: fit.plot('compare', fit.sample()).")
        return posterior_figures.forest(self.compare(idata), self._error_kind)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every data column that the model uses."""
        records.save(path, {self._record.cell: self}, None)
