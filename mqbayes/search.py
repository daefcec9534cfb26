"""Fits over a grid of q and K, and the choice among them."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from mqbayes.atomic import write_text
from mqbayes.errors import choice, warn
from mqbayes.estimation.options import Cell
from mqbayes.fit import Fit
from mqbayes.inference import wording
from mqbayes.inference.assumptions import checking
from mqbayes.inference.errors.bootstrap import DEFAULT_REPLICATES, Plan
from mqbayes.inference.predicting import classification, prediction, risks, validation
from mqbayes.inference.selection import Selection
from mqbayes.inference.testing import hypotheses
from mqbayes.panel.columns.frames import Frame
from mqbayes.report import checks, columns, exports, search_tables
from mqbayes.report.document import Summary
from mqbayes.storage import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mqbayes.bayes.compat import Draws

_PLOTS = ("coefficients", "criterion", "cdf", "centiles", "worm")


class Search:
    """The result of `Model.search`."""

    def __init__(self, results: records.Results, criterion: str, min_mass: float) -> None:
        self._selection = Selection(results, criterion, min_mass)
        self._fits: dict[Cell, Fit] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": records.describe(self._selection.fits, self._selection.rule)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "saved" in state:
            results, rule = records.rebuild(*state["saved"])
        else:  # a pickle from the time of format 1, whose fits have opened already
            results = {cell: fit and fit._result for cell, fit in state["_fits"].items()}
            rule = state["_rule"]
        Search.__init__(self, results, **rule)

    @property
    def tail(self) -> str:
        """Whose tail its fits describe."""
        return self._selection.tail

    @property
    def table(self) -> pd.DataFrame:
        """One row for each fit: criteria, entropy, least mass, and whether it was selected."""
        return self._selection.table.copy()

    @property
    def warnings(self) -> list[str]:
        """Everything that is wrong with the choice or with the chosen fits."""
        return self._selection.warnings()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The chosen fits' coefficients in long form: q, outcome, term, estimate, se, ..."""
        return exports.by_level(self._selection.selected(), lambda fit: fit.table())

    def best(self, q: float | None = None) -> Fit:
        """The chosen fit at one level, which may be left out if there is only one."""
        return self._fit(self._selection.choice(q))

    def get(self, q: float, k: int | Mapping[str, int] = 1, states: int = 1) -> Fit:
        """Any fit of the grid, chosen or not."""
        names = self._selection.panel.outcome_names
        cell = Cell(
            self._selection.level(q),
            tuple(map(k.get, names)) if isinstance(k, Mapping) else k,
            states,
        )
        return self._fit(cell)

    def _fit(self, cell: Cell) -> Fit:
        return self._fits.setdefault(cell, Fit(self._selection.result(cell)))

    def summary(self) -> Summary:
        """The criterion by K, and the chosen fits' estimates side by side."""
        return search_tables.search_summary(self._selection)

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
        """Return a copy in which each chosen fit has been through `Fit.bootstrap`."""
        plan = Plan(replicates, starts, seed, n_jobs, progress)
        return Search(self._selection.resampled(plan), **self._selection.rule)

    def test(
        self, effect: str | list[str], q: Sequence[float] | None = None
    ) -> hypotheses.WaldTest:
        """Test that effects are the same at every level of q.

        Parameters
        ----------
        effect : str or list of str
            Terms or contrasts, written as for `Fit.test`.
        q : sequence of float, optional
            The levels to compare with the first of them; by default all.
        """
        return hypotheses.between_levels(self._selection.at(q), effect).test()

    def predict(
        self,
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        scale: str = "latent",
        rearrange: bool = False,
    ) -> pd.DataFrame:
        """`Fit.predict` at every level, with columns (q, outcome).

        It warns where levels cross; `rearrange` sorts each row's predictions across q instead.
        """
        fits = self._selection.at()
        levels = {fit.estimate.q: prediction.predict(fit, new_data, history, scale) for fit in fits}
        if any(wording.is_no_forecast(fit.estimate) for fit in fits):
            warn(wording.NO_FORECAST)
        return prediction.across_levels(levels, rearrange)

    def risk(
        self,
        new_data: "Frame | None" = None,
        *,
        above: float | Mapping[str, float] | None = None,
        below: float | Mapping[str, float] | None = None,
        history: "Frame | None" = None,
    ) -> pd.DataFrame:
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
        """
        fits = [fit.estimate for fit in self._selection.at()]
        return risks.risk(fits, new_data, history, above, below)

    def cross_validate(
        self, folds: int = 5, *, seed: int = 0, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Refit the chosen models with whole units, or clusters, held out, and score their values.

        A held-out row is predicted from its covariates and, if the model has `time`, from its
        unit's earlier rows.

        Returns
        -------
        DataFrame
            By (outcome, q): the mean check `loss`, the share of values `below` the prediction, and
            their number `n`. Under the quantile loss, that share should be q.
        """
        return validation.cross_validate(self._selection.at(), folds, seed, n_jobs)

    def _at_each(self, table: Callable[[Fit], pd.DataFrame]) -> dict[float, pd.DataFrame]:
        return {q: table(self.best(q)) for q in self._selection.levels}

    def average_effect(self, covariate: str, **options: Any) -> pd.DataFrame:
        """`Fit.average_effect` at every level, with q first in the index."""
        tables = self._at_each(lambda fit: fit.average_effect(covariate, **options))
        return pd.concat(tables, names=["q"])

    def average_prediction(self, **options: Any) -> pd.DataFrame:
        """`Fit.average_prediction` at every level, with q first in the index."""
        return pd.concat(self._at_each(lambda fit: fit.average_prediction(**options)), names=["q"])

    def scores(self, by: str = "row") -> pd.DataFrame:
        """M-quantile scores: the level of q at which a row's fitted value meets its own.

        Levels are interpolated, and a value beyond them all gets the nearest. With random effects
        a row is ranked among its own unit's occasions, so search with ``k=1`` to rank units.

        Parameters
        ----------
        by : {"row", "unit"}
            A unit's score is the mean of its rows'.
        """
        return classification.levels_met([fit.estimate for fit in self._selection.at()], by)

    def check(self) -> pd.DataFrame:
        """`Fit.check`, with a column q for the calibration of each level."""
        return checks.shown(checking.check(self._selection.at(), by_level=True))

    def table_columns(self) -> list[columns.Column]:
        """The chosen fits for ``maketables.ETable``: a column for each outcome and level."""
        every = [column for fit in self._selection.at() for column in columns.of(fit)]
        return sorted(every, key=lambda column: column.h)

    def plot(
        self,
        kind: str = "coefficients",
        *,
        outcome: str | None = None,
        terms: Sequence[str] | None = None,
        along: str | None = None,
        by: str | None = None,
    ) -> "Figure":
        """Draw a matplotlib figure.

        Parameters
        ----------
        kind : {"coefficients", "criterion", "cdf", "centiles", "worm"}
            The last is that of the highest level.
        outcome, terms : optional
            Which coefficients to show.
        along, by : str, optional
            For "centiles", a growth chart: the covariate that runs across, by default `time`, and
            a column whose groups get a panel each.
        """
        from mqbayes.report import centiles, check_figures, search_figures

        if choice("kind of plot", kind, _PLOTS) == "centiles":
            return centiles.chart(
                [fit.estimate for fit in self._selection.at()], along, by, outcome
            )
        if kind == "criterion":
            return search_figures.criterion(self._selection)
        fits = self._selection.selected() or self._selection.at()
        if kind == "worm":
            return check_figures.worm(fits[-1])
        if kind == "cdf":
            return search_figures.cdf(fits)
        return search_figures.coefficients({"": fits}, outcome, terms)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "M-quantile regression",
        complete: "Search | None" = None,
        two_stage: "Search | None" = None,
        posteriors: "Mapping[float, Draws] | None" = None,
        tails: "Mapping[str, Search] | None" = None,
        sensitivity: Sequence[pd.DataFrame] = (),
    ) -> None:
        """Write one self-contained HTML page.

        Parameters
        ----------
        path, title : str
        complete : Search, optional
            The same search on `Model.complete_cases()`, to be shown beside this one.
        two_stage : Search, optional
            The same formula with ``method="two-stage"``, to be drawn over this one across q.
        posteriors : mapping, optional
            For some levels of q, the result of ``best(q).sample()``.
        tails : mapping, optional
            The result of a search with a list of tails. The page opens with them, beside this one.
        sensitivity : list of DataFrame, optional
            Results of `Fit.sensitivity`, to be drawn.
        """
        from mqbayes.report.page import Beside, render

        draws = {self._selection.level(q): idata for q, idata in (posteriors or {}).items()}
        beside = Beside(
            complete=complete._selection if complete else None,
            two_stage=two_stage._selection if two_stage else None,
            tails=[search._selection for search in (tails or {}).values()],
            posteriors=draws,
            sensitivity=[sensitivity] if isinstance(sensitivity, pd.DataFrame) else sensitivity,
        )
        write_text(path, render(self._selection, title, beside))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every data column that the model uses."""
        records.save(path, self._selection.fits, self._selection.rule)
