"""The methods by which every result predicts and averages, from its estimates or from draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, choice
from mqbayes.panel.columns.frames import Frame
from mqbayes.prediction import averages, by_row
from mqbayes.prediction.scales import SCALES
from mqbayes.results.collection import Collection
from mqbayes.standard_errors.result import Result

if TYPE_CHECKING:
    from mqbayes.bayes.compat import Draws

Average = Callable[[Result, averages.Query], pd.DataFrame]


class _OfRows(TypedDict, total=False):
    """The keywords of `predict`, for its overloads."""

    history: "Frame | None"
    component: int | None
    interval: float | None
    scale: str
    rearrange: bool


class _OfAverages(TypedDict, total=False):
    """Those of `average_prediction`."""

    at: Mapping[str, object] | None
    by: str | Sequence[str] | None
    between: bool
    scale: str
    level: float


class _OfEffects(_OfAverages, total=False):
    """Those of `average_effect`."""

    pairs: str


def _as_draws(table: pd.DataFrame, name: str, source: Any) -> "Draws":
    from mqbayes.bayes.derived import labelled  # It imports PyMC, which is slow.

    return labelled(table, name, source)


class PredictionMethods(ABC):
    """The part of every result that predicts."""

    @property
    @abstractmethod
    def _collection(self) -> Collection:
        """The fits behind this result."""

    @overload
    def predict(
        self, new_data: "Frame | None" = None, *, draws: None = None, **options: Unpack[_OfRows]
    ) -> pd.DataFrame: ...
    @overload
    def predict(
        self, new_data: "Frame | None" = None, *, draws: "Draws", **options: Unpack[_OfRows]
    ) -> "Draws": ...
    def predict(
        self,
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        component: int | None = None,
        interval: float | None = None,
        scale: str = "latent",
        rearrange: bool = False,
        draws: "Draws | None" = None,
    ) -> "pd.DataFrame | Draws":
        """Predict the q-th M-quantile of each outcome.

        Under ``tail="next"`` this is a forecast, from the unit's earlier rows in the fitted data
        and in `history`. The tails of units and of the population depend on covariates alone.

        The occasion's tail is no forecast: it takes the random effects as known. A unit of the
        fitted data uses its posterior membership and its Mundlak means. Any other unit uses its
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
        scale : {"latent", "observed", "original"}
            For scores, counts and censored outcomes, a prediction on the observed scale lies within
            the bounds, and is not rounded. The original scale also undoes a transform such as
            ``log(y)``, which needs ``loss="quantile"``.
        rearrange : bool
            Whether to sort each row's predictions across the levels of q. Otherwise a warning says
            where they cross.
        draws : InferenceData or DataTree, optional
            As in `average_prediction`. The variable is `prediction`, over outcome and row.

        Returns
        -------
        DataFrame
            With `new_data`'s index, and NaN where a covariate is missing. The columns are the
            outcomes, under `q` for a search and under `tail` for a list of tails. With `interval`,
            each outcome has the columns estimate, se, lower and upper.

        Examples
        --------
        >>> import mqbayes as mq
        >>> data = mq.datasets.simulate()
        >>> search = mq.Model("y1 ~ x", data, "id").search([0.1, 0.9], k=1)
        >>> search.predict(data[:3]).columns.tolist()
        [(0.1, 'y1'), (0.9, 'y1')]
        """
        request = by_row.Request(new_data, history, component, interval, scale)
        if draws is None:
            return self._collection.predict(request, rearrange)
        if rearrange:
            raise InputError("rearrange=True sorts estimates, and does not combine with draws=.")
        table = self._collection.drawn(
            lambda fit, drawn: by_row.drawn_predictions(fit, request, drawn), draws
        )
        return _as_draws(table, "prediction", draws)

    @overload
    def average_prediction(
        self, *, draws: None = None, **options: Unpack[_OfAverages]
    ) -> pd.DataFrame: ...
    @overload
    def average_prediction(self, *, draws: "Draws", **options: Unpack[_OfAverages]) -> "Draws": ...
    def average_prediction(
        self,
        *,
        at: Mapping[str, object] | None = None,
        by: str | Sequence[str] | None = None,
        between: bool = False,
        scale: str = "latent",
        level: float = 0.95,
        draws: "Draws | None" = None,
    ) -> "pd.DataFrame | Draws":
        """Average the predicted M-quantile over the fitted rows and over the random effects.

        Rows count with their unit's weight. The standard errors take the covariates as fixed.

        Parameters
        ----------
        at : mapping, optional
            Values to give covariates in every row. Lists give each combination.
        by : str or list of str, optional
            Columns of the model within whose groups to average.
        between : bool
            Whether a change to a Mundlak covariate moves the unit's mean too.
        scale : {"latent", "observed", "original"}
            As in `predict`.
        level : float
            The confidence level of the intervals.
        draws : InferenceData or DataTree, optional
            The result of `sample` or `calibrate`, or draws of `to_pymc`. The result is then a
            posterior for ArviZ, whose variable `prediction` has a dimension for each label.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper by outcome, `at` and `by`. The index starts with `tail`
            and `q` as in `estimates`. `mq.plot_averages` draws it.

        Examples
        --------
        >>> import mqbayes as mq
        >>> fit = mq.Model("y1 ~ x + z", mq.datasets.simulate(), "id").fit(0.75, k=3)
        >>> fit.average_prediction(at={"x": [0, 1]}).index.tolist()
        [('y1', 0), ('y1', 1)]
        """
        query = averages.Query(at, by, between, scale, level)
        if draws is not None:
            return _as_draws(self._drawn(averages.prediction, query, draws), "prediction", draws)
        return self._averages(averages.prediction, query)

    @overload
    def average_effect(
        self, covariate: str, *, draws: None = None, **options: Unpack[_OfEffects]
    ) -> pd.DataFrame: ...
    @overload
    def average_effect(
        self, covariate: str, *, draws: "Draws", **options: Unpack[_OfEffects]
    ) -> "Draws": ...
    def average_effect(
        self,
        covariate: str,
        *,
        at: Mapping[str, object] | None = None,
        by: str | Sequence[str] | None = None,
        between: bool = False,
        scale: str = "latent",
        level: float = 0.95,
        pairs: str = "first",
        draws: "Draws | None" = None,
    ) -> "pd.DataFrame | Draws":
        """Say how a column moves `average_prediction`, through every term that it is in.

        Parameters
        ----------
        covariate : str
            A column of the data. For a number the effect is the mean slope, and for a column of 0
            and 1 the change from one to the other. A factor's levels are compared with its first.
        at, by, between, level
            As in `average_prediction`.
        scale : {"latent", "observed", "original", "ratio"}
            As in `average_prediction`, or the ratio of two averages in place of their difference.
            For a count or a logged outcome, that is a ratio on its original scale.
        pairs : {"first", "all"}
            Whether to compare a factor's levels with its first, or each with every other. The
            latter adds the column `p`, adjusted by Tukey's method. Intervals are not adjusted.
        draws : InferenceData or DataTree, optional
            As in `average_prediction`. The variable is `effect`.

        Returns
        -------
        DataFrame
            As from `average_prediction`, with `contrast` in the index for a factor. An outcome
            that does not depend on the column is left out.

        Examples
        --------
        >>> import mqbayes as mq
        >>> fit = mq.Model("y1 ~ x * z", mq.datasets.simulate(), "id").fit(0.75, k=3)
        >>> fit.average_effect("x").columns.tolist()
        ['estimate', 'se', 'lower', 'upper']
        """
        is_all = choice("pairs", pairs, ("first", "all")) == "all"
        is_ratio = choice("scale", scale, (*SCALES, "ratio")) == "ratio"
        query = averages.Query(
            at, by, between, "latent" if is_ratio else scale, level, is_all, is_ratio
        )

        def effect(fit: Result, query: averages.Query) -> pd.DataFrame:
            return averages.effect(fit, covariate, query)

        if draws is not None:
            table = self._drawn(effect, query, draws)
            return _as_draws(table.apply(np.exp) if is_ratio else table, "effect", draws)
        table = self._averages(effect, query)
        if is_all:
            table = averages.with_adjusted_p(table, self._collection.first.at()[0].df)
        return averages.as_ratios(table) if is_ratio else table

    def _drawn(self, make: Average, query: averages.Query, draws: "Draws") -> pd.DataFrame:
        return self._collection.drawn(
            lambda fit, drawn: make(fit, replace(query, drawn=drawn)), draws
        )

    def _averages(self, make: Average, query: averages.Query) -> pd.DataFrame:
        """With the result's labels, for `plot_averages`."""
        table = self._collection.table(lambda fit: make(fit, query), query.level)
        table.attrs["labels"] = self._collection.first.labels
        return table
