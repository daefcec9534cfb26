"""The methods of `Fit` that deal with draws. They import PyMC, which is slow, only when called."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mqbayes.bayes.request import SamplingOptions
from mqbayes.exceptions import InputError
from mqbayes.maximisation.searching.progress import shows_progress
from mqbayes.panel.columns.frames import Frame
from mqbayes.parameters.priors import Priors, checked_priors
from mqbayes.results.collection import Collection
from mqbayes.standard_errors.result import Result

if TYPE_CHECKING:
    from mqbayes.bayes.compat import Draws


class PosteriorMethods(ABC):
    """The part of `Fit` whose methods deal with draws."""

    _result: Result

    @property
    @abstractmethod
    def _collection(self) -> Collection:
        """The one fit, as a collection."""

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
        A fit in two stages, or with ``scale="mad"``, gives Bayesian-bootstrap draws instead or,
        if it is given priors, draws of its coefficients as in `Tails.sample`.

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
        extras = (target_accept, predictive, membership, n_jobs, shows_progress(progress))
        request = SamplingOptions(draws, tune, chains, seed, checked_priors(priors), *extras)
        from mqbayes.bayes import sampling
        from mqbayes.bayes.sandwich import drawing

        if request.priors is None or self._result.estimate.has_posterior:
            return sampling.sample(self._result, request)
        return drawing.sample_one_fit(self._collection.answer, request)

    def predict_draws(
        self,
        idata: "Draws",
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        seed: int = 0,
    ) -> "Draws":
        """Return the draws with a group `predictions`: new values, on the observed scale.

        A unit's effects come from their posterior if the fit or `history` knows it, and otherwise
        from their distribution. The errors take the working density literally; in two stages it is
        the first stage's. ``tail="next"`` gives forecasts that the data calibrate.

        Parameters
        ----------
        idata
            The result of `sample` or `calibrate`. It is not changed.
        new_data, history : DataFrame, optional
            As in `predict`.
        seed : int
            For the random draws.

        Returns
        -------
        InferenceData or DataTree
            A copy of `idata`, with the new group.
        """
        from mqbayes.bayes.workflow.new_values import predict_draws

        return predict_draws(self._result.estimate, idata, new_data, history, seed)

    def calibrate(self, idata: "Draws") -> "Draws":
        """Return `sample`'s draws rescaled to this fit's sandwich or bootstrap covariance.

        The map is linear on the unconstrained scale and keeps the mean. Under a t reference the
        draws are then stretched into that t's shape. `idata` is not changed.

        Parameters
        ----------
        idata : InferenceData or DataTree
            The result of `sample`.

        Returns
        -------
        InferenceData or DataTree
        """
        from mqbayes.bayes.calibration import calibrate

        return calibrate(self._result, idata)

    def compare(self, idata: "Draws", level: float = 0.95) -> pd.DataFrame:
        """Set the estimate, the raw posterior and the calibrated one side by side.

        Parameters
        ----------
        idata : InferenceData or DataTree
            The result of `sample`.
        level : float
            The probability of the intervals.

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

        if not (estimate := self._result.estimate).has_posterior:
            raise InputError(
                "Two stages, or scale='mad', are not one PyMC model. Use a joint fit's."
            )
        return free_values(estimate.panel, estimate.layout, estimate.theta)
