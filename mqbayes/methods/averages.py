"""The methods of `Fit` that average over the data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from mqbayes.inference.predicting import averages
from mqbayes.inference.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Averages:
    """The part of `Fit` whose methods average over the data."""

    _result: Result

    def average_prediction(
        self,
        *,
        at: Mapping[str, Any] | None = None,
        by: str | Sequence[str] | None = None,
        between: bool = False,
        scale: str = "latent",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The predicted M-quantile, averaged over the fitted rows and over the random effects.

        Rows count with their unit's weight. Errors are the fit's, with the covariates fixed.

        Parameters
        ----------
        at : mapping, optional
            Values to give covariates in every row. Lists give each combination.
        by : str or list of str, optional
            Columns of the model within whose groups to average.
        between : bool
            Whether a change to a Mundlak covariate moves the unit's mean too.
        scale : {"latent", "observed"}
            For scores, counts and censored outcomes, as in `predict`.
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper by outcome, `at` and `by`. `mq.plot_averages` draws it.
        """
        return averages.prediction(self._result, averages.Query(at, by, between, scale, level))

    def average_effect(
        self,
        covariate: str,
        *,
        at: Mapping[str, Any] | None = None,
        by: str | Sequence[str] | None = None,
        between: bool = False,
        scale: str = "latent",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How a column moves `average_prediction`, through every term that it is in.

        For a number this is the mean slope, and for a column of 0 and 1 the change from one to the
        other. A factor has a `contrast` in the index for each level against its first. An outcome
        that does not depend on the column is left out. Other arguments are as there.
        """
        return averages.effect(
            self._result, covariate, averages.Query(at, by, between, scale, level)
        )


def plot_averages(table: pd.DataFrame) -> "Figure":
    """Draw the result of `average_effect` or `average_prediction`, from a fit or a search."""
    from mqbayes.report.average_figures import averages

    return averages(table)
