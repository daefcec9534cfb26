"""The methods of `Fit` that predict."""

import pandas as pd

from mqbayes.errors import warn
from mqbayes.inference import wording
from mqbayes.inference.predicting import classification, prediction
from mqbayes.inference.result import Result
from mqbayes.panel.columns.frames import Frame


class Predictions:
    """The part of `Fit` whose methods predict."""

    _result: Result

    def predict(
        self,
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        component: int | None = None,
        interval: float | None = None,
        scale: str = "latent",
    ) -> pd.DataFrame:
        """Predict the q-th M-quantile of each outcome.

        Under ``tail="next"`` this is a forecast, from the unit's earlier rows in the fitted data
        and in `history`. The tails of units and of the population depend on covariates alone.

        The occasion's tail is no forecast: it takes the random effects as known. A unit of the
        fitted data uses its posterior membership and its Mundlak means. Any other uses its
        `history` if it has one, and the masses otherwise.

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
        scale : {"latent", "observed"}
            For scores, counts and censored outcomes. On the observed scale a prediction lies within
            the bounds, and is not rounded.

        Returns
        -------
        DataFrame
            `new_data`'s index by outcome, NaN where a covariate is missing. With `interval`,
            each outcome has the columns estimate, se, lower and upper.
        """
        table = prediction.predict(self._result, new_data, history, scale, component, interval)
        if new_data is not None and wording.is_no_forecast(self._result.estimate):
            warn(wording.NO_FORECAST)
        return table

    def classify(self, new_data: "Frame", what: str = "components") -> pd.DataFrame:
        """Posterior probabilities of units, given only their rows in `new_data`.

        Parameters
        ----------
        new_data : DataFrame
            Ids, covariates and outcomes. A unit without outcomes gets the masses.
        what : {"components", "states", "effects"}
            For a table like `membership`, `state_probabilities` or `random_effects`.
        """
        return classification.classify(self._result.estimate, new_data, what)

    @property
    def fitted(self) -> pd.DataFrame:
        """Fitted values on the rows of the data, NaN in cells that the fit did not use."""
        return prediction.fitted_and_residuals(self._result.estimate)[0]

    @property
    def residuals(self) -> pd.DataFrame:
        """The outcomes less `fitted`, on the latent scale; an interval counts as its middle."""
        return prediction.fitted_and_residuals(self._result.estimate)[1]

    @property
    def row_effects(self) -> pd.DataFrame:
        """Posterior means of the random and Markov coefficients on the rows of the data."""
        return prediction.effects_by_row(self._result.estimate)
