"""Fits over a grid of q and K, and the choice among them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mqbayes.atomic import write_text
from mqbayes.exceptions import choice
from mqbayes.findings.account import Account
from mqbayes.hypotheses.wald import WaldTest
from mqbayes.maximisation.options import Candidate
from mqbayes.panel.columns.frames import Frame
from mqbayes.prediction import classification, risks, row_centiles, validation
from mqbayes.report.shown import shown
from mqbayes.results.collection import Collection
from mqbayes.results.fit import Fit
from mqbayes.results.over_levels import OverLevels
from mqbayes.results.tails import TITLE
from mqbayes.selection import Criterion, Selection
from mqbayes.standard_errors.bootstrap import DEFAULT_REPLICATES, Plan
from mqbayes.storage import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mqbayes.bayes.compat import Draws

_PLOTS = ("coefficients", "criterion", "cdf", "centiles", "fan", "worm")


class Search(OverLevels[WaldTest]):
    """The result of `Model.search`: a grid of fits, of which one is chosen at each level of q."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._fits: dict[Candidate, Fit] = {}

    @property
    def _collection(self) -> Collection:
        return Collection.of(self._selection)

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": self._collection.saved()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "saved" in state:
            [[selection]] = records.rebuild(state["saved"]).values()
        else:  # This pickle is from the time of format 1, and its fits have opened already.
            results = {candidate: fit and fit._result for candidate, fit in state["_fits"].items()}
            selection = Selection(results, Criterion(**state["_rule"]))
        Search.__init__(self, selection)

    @property
    def tail(self) -> str:
        """Whose tail its fits describe."""
        return self._selection.tail

    @property
    def table(self) -> pd.DataFrame:
        """One row for each fit: criteria, entropy, least mass, and whether it was selected."""
        return self._selection.table.copy()

    def best(self, q: float | None = None) -> Fit:
        """Give the chosen fit at one level.

        Parameters
        ----------
        q : float, optional
            It may be left out if the search has only one level.

        Returns
        -------
        Fit
        """
        return self._fit(self._selection.choice(q))

    def get(self, q: float, k: int | Mapping[str, int] = 1, states: int = 1) -> Fit:
        """Give any fit of the grid, whether or not it was chosen.

        Parameters
        ----------
        q, k, states
            As in `Model.fit`.

        Returns
        -------
        Fit
        """
        names = self._selection.panel.outcome_names
        sizes = tuple(map(k.get, names)) if isinstance(k, Mapping) else k
        return self._fit(Candidate(self._selection.level(q), sizes, states))

    def _fit(self, candidate: Candidate) -> Fit:
        return self._fits.setdefault(candidate, Fit(self._selection.result(candidate)))

    def __repr__(self) -> str:
        chosen = "; ".join(map(str, self._selection.chosen.values())) or "nothing"
        return f"<Search of {len(self._selection.fits)} fits, which chose {chosen}>"

    def bootstrap(
        self,
        replicates: int = DEFAULT_REPLICATES,
        *,
        starts: int = 1,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Search":
        """Return a copy in which each chosen fit has errors from resampling.

        Parameters
        ----------
        replicates, starts, seed, n_jobs, progress
            As in `Fit.bootstrap`. All levels use the same resamples.

        Returns
        -------
        Search
            A new search. This one is not changed.
        """
        plan = Plan(replicates, starts, seed, n_jobs, progress)
        return Search(self._selection.bootstrapped(plan))

    def risk(
        self,
        new_data: "Frame | None" = None,
        *,
        above: float | Mapping[str, float] | None = None,
        below: float | Mapping[str, float] | None = None,
        history: "Frame | None" = None,
        combine: str | None = None,
        scale: str = "observed",
    ) -> pd.DataFrame | pd.Series:
        """The chance that a value passes a cut-off, by row and outcome.

        It inverts the predicted quantiles, so the search needs ``loss="quantile"`` and many levels
        of q. With ``tail="next"`` it is a forecast. A risk beyond the levels is only a bound, and
        a warning says so.

        Parameters
        ----------
        new_data, history : DataFrame, optional
            As in `Fit.predict`.
        above, below : float, or a mapping from outcomes
            Give one. Both are strict, and on the observed scale: for a score, above 4 is 5 or more.
        combine : {"all", "any"}, optional
            For the chance that all the outcomes pass their cut-offs, or at least one. It assumes
            that the outcomes go together in the same way for all covariates.
        scale : {"observed", "original"}
            Of the cut-offs. For ``log(y) ~ ...`` the first is that of log(y), and the second of y.

        Returns
        -------
        DataFrame, or Series with `combine`
            Probabilities, with `new_data`'s index and a column for each outcome.
        """
        fits = [fit.estimate for fit in self._selection.at()]
        return risks.risk(fits, new_data, history, above, below, combine, scale)

    def centile(
        self, new_data: "Frame | None" = None, *, history: "Frame | None" = None
    ) -> pd.DataFrame:
        """Give the centile and the z-score of each row's own value.

        Under ``tail="population"`` they compare it with all units that have its covariates, and
        under ``tail="next"`` with what the unit's history led one to expect. The search needs
        ``loss="quantile"`` and many levels of q. Beyond those levels, all rows share one shape of
        tail. A score or a count gets the middle of its tied range.

        Parameters
        ----------
        new_data, history : DataFrame, optional
            As in `Fit.predict`, but `new_data` must hold an outcome too.

        Returns
        -------
        DataFrame
            With the columns (outcome, "centile"), from 0 to 100, and (outcome, "z"). They are NaN
            where a value or a covariate is missing.
        """
        fits = [fit.estimate for fit in self._selection.at()]
        return row_centiles.centiles(fits, new_data, history)

    def cross_validate(
        self,
        folds: int = 5,
        *,
        horizons: int | Iterable[int] | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Refit the chosen models with whole units, or clusters, held out, and score their values.

        A held-out row is predicted from its covariates and, if the model has `time`, from its
        unit's earlier rows. In the occasion's tail without a chain, if some unit has over 60 rows,
        a history is taken up afresh only when it has grown by a quarter.

        Parameters
        ----------
        folds : int
            The number of parts into which the units, or clusters, are split at random.
        horizons : int or several, optional
            For ``tail="next"``: how many of a unit's values ahead to forecast, as in ``[1, 2, 3]``.
            The index then starts with `horizon`.
        seed, n_jobs
            As in `Model.fit`.

        Returns
        -------
        DataFrame
            By (outcome, q): the mean check `loss`, the share of values `below` the prediction, and
            their number `n`. Under the quantile loss, that share should be q, except at a bound.
        """
        return validation.cross_validate(self._selection.at(), folds, seed, n_jobs, horizons)

    def scores(self, by: str = "row") -> pd.DataFrame:
        """M-quantile scores: the level of q at which a row's fitted value meets its own.

        Levels are interpolated, and a value beyond them all gets the nearest. With random effects
        a row is ranked among its own unit's occasions, so search with ``k=1`` to rank units.

        Parameters
        ----------
        by : {"row", "unit"}
            A unit's score is the mean of its rows'.

        Returns
        -------
        DataFrame
            With a column for each outcome.
        """
        return classification.levels_met([fit.estimate for fit in self._selection.at()], by)

    def plot(
        self,
        kind: str = "coefficients",
        *,
        outcome: str | None = None,
        terms: Sequence[str] | None = None,
        along: str | None = None,
        by: str | None = None,
        labels: Mapping[str, str] | None = None,
        unit: object = None,
        new_data: "Frame | None" = None,
        history: "Frame | None" = None,
        scale: Literal["observed", "original"] = "observed",
    ) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : {"coefficients", "criterion", "cdf", "centiles", "fan", "worm"}
            The last is that of the highest level.
        outcome, terms : optional
            Which coefficients to show. The name of a factor stands for all its levels.
        along, by : str, optional
            For "centiles", a growth chart: the covariate that runs across, by default `time`, and
            a column whose groups get a panel each.
        labels : mapping, optional
            For "coefficients": names for columns, terms and levels, as in `regress`.
        unit : optional
            The id of a fitted unit. "centiles" draws its path, and "fan" takes it as the past.
        new_data, history : DataFrame, optional
            For "fan", under ``tail="next"``: one unit's rows to forecast, and its earlier rows if
            it is not a fitted unit. "centiles" draws the path of `history`.
        scale : {"observed", "original"}
            For "centiles" and "fan": the second undoes a transform such as ``log(y)``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mqbayes.report import centiles, check_figures, fans, search_figures

        if choice("kind of plot", kind, _PLOTS) in ("centiles", "fan"):
            estimates = [fit.estimate for fit in self._selection.at()]
            if kind == "fan":
                return fans.chart(estimates, unit, new_data, history, outcome, scale)
            path = fans.rows_of_unit(self._selection.panel, unit, history)
            return centiles.chart(estimates, along, by, outcome, path, scale)
        if kind == "criterion":
            return search_figures.criterion(self._selection)
        fits = self._selection.selected() or self._selection.at()
        if kind == "worm":
            return check_figures.worm(fits[-1])
        if kind == "cdf":
            return search_figures.cdf(fits)
        chosen = shown(self._selection, fits[0].estimate.coef.index, outcome, terms, labels)
        return search_figures.coefficients({"": fits}, chosen)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = TITLE,
        complete: "Search | None" = None,
        two_stage: "Search | None" = None,
        posteriors: "Draws | Mapping[float, Draws] | None" = None,
        tails: "Mapping[str, Search] | None" = None,
        sensitivity: Sequence[pd.DataFrame] = (),
    ) -> None:
        """Write one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file to write.
        title : str
            The page's heading.
        complete : Search, optional
            The same search on `Model.complete_cases()`, to be shown beside this one.
        two_stage : Search, optional
            The same formula with ``method="two-stage"``, to be drawn over this one across q.
        posteriors : draws or mapping, optional
            The result of `sample`; or for some levels of q, the result of ``best(q).sample()``.
        tails : mapping, optional
            The result of a search with a list of tails. The page opens with them, beside this one.
        sensitivity : list of DataFrame, optional
            Results of `Fit.sensitivity`, to be drawn.
        """
        from mqbayes.report.detail_sections import Beside, sorted_posteriors
        from mqbayes.report.reports import of_search

        of_fits, of_tails = sorted_posteriors(posteriors, self._selection)
        beside = Beside(
            complete=complete._selection if complete else None,
            two_stage=two_stage._selection if two_stage else None,
            tails=[search._selection for search in (tails or {}).values()],
            posteriors=of_fits,
            posterior_of_tails=of_tails,
            sensitivity=sensitivity,
        )
        write_text(path, of_search(self._selection, title, beside, Account()))
