"""Fits to several imputations of one data set, pooled."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqbayes.atomic import write_text
from mqbayes.errors import InputError, listing, warn
from mqbayes.fit import Fit
from mqbayes.inference import wording
from mqbayes.inference.errors import rubin
from mqbayes.inference.predicting import prediction
from mqbayes.inference.result import Result
from mqbayes.inference.selection import Selection
from mqbayes.inference.testing import hypotheses
from mqbayes.panel.columns.frames import Frame
from mqbayes.report import columns, pooled_tables
from mqbayes.report.document import Summary
from mqbayes.report.search_tables import gathered
from mqbayes.search import Search
from mqbayes.storage import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_POOLABLE = (
    "coef",
    "scale",
    "spread_coef",
    "random_sd",
    "random_corr",
    "normal_cov",
    "random_spread_coef",
    "no_history_coef",
)


def _checked(block: str) -> str:
    if block not in _POOLABLE:
        raise InputError(
            f"{block!r} cannot be pooled: labels of components need not match between "
            f"imputations. Choose from {listing(_POOLABLE, 9)}, or look at each of .fits."
        )
    return block


def _gathered(each: list[list[str]]) -> list[str]:
    return gathered({str(m): messages for m, messages in enumerate(each, start=1)}, "Imputation")


class PooledFit:
    """The result of `pool` for fits.

    Attributes
    ----------
    fits : list of Fit
    q : float
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.fits, self.q = list(fits), fits[0].q
        rubin.check_alike(self._results)

    @property
    def _results(self) -> list[Result]:
        return [fit._result for fit in self.fits]

    def __repr__(self) -> str:
        return f"<PooledFit of {len(self.fits)} imputations at q = {self.q:g}>"

    def _pooled(self, tables: Iterable[pd.DataFrame], level: float) -> pd.DataFrame:
        return rubin.of_tables(list(tables), level, min(fit.df for fit in self.fits))

    def estimates(self, level: float | str = 0.95, *, block: str = "coef") -> pd.DataFrame:
        """As `Fit.estimates`, with `df`, and `fmi` for the fraction of missing information.

        A block that depends on the labels of components or states cannot be pooled.
        """
        if isinstance(level, str):  # in the order of `Fit.estimates`
            return self.estimates(block=level)
        return self._pooled((fit.estimates(_checked(block)) for fit in self.fits), level)

    def cov(self, block: str = "coef") -> pd.DataFrame:
        """The covariance within imputations and between them."""
        within = [fit.cov(_checked(block)) for fit in self.fits]
        values = np.array([result.estimate.series(block) for result in self._results])
        total = rubin.covariance(values, np.array(within))
        return pd.DataFrame(total, within[0].index, within[0].columns)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.conf_int`."""
        return self.estimates(level)[["lower", "upper"]]

    @property
    def coef(self) -> pd.Series:
        """The mean of the imputations' coefficients."""
        return self.estimates()["estimate"].rename("coef")

    @property
    def se(self) -> pd.Series:
        """Standard errors, from the variation within imputations and between them."""
        return self.estimates()["se"]

    @property
    def warnings(self) -> list[str]:
        """Those of pooling, and of the fits."""
        return rubin.remarks(self._results) + _gathered([fit.warnings for fit in self.fits])

    def test(self, hypothesis: str | list[str], block: str = "coef") -> hypotheses.WaldTest:
        """As `Fit.test`."""
        return rubin.test([hypotheses.within_fit(fit, hypothesis, block) for fit in self._results])

    def predict(
        self,
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        interval: float | None = None,
        scale: str = "latent",
    ) -> pd.DataFrame:
        """As `Fit.predict`, pooled on the latent scale. By default each fit takes its own rows."""
        panels, tables = [result.estimate.panel for result in self._results], []
        ids = [panel.data[panel.spec.unit].to_numpy() for panel in panels]
        if new_data is None and not all(np.array_equal(ids[0], other) for other in ids):
            raise InputError("The imputations differ in their rows. Give new_data to predict for.")
        for result, panel in zip(self._results[::-1], panels[::-1], strict=True):
            rows = panel.data if new_data is None else new_data
            predictor = prediction.predictor_of(result.estimate, rows, history, None)
            tables.append(prediction.latent_table(result, predictor, interval))
        latent = self._pooled(tables, interval) if interval else sum(tables) / len(tables)
        if new_data is not None and wording.is_no_forecast(self._results[0].estimate):
            warn(wording.NO_FORECAST)
        return prediction.by_row(panels[0], predictor.data, latent, scale)

    def _averaged(self, tables: Iterable[pd.DataFrame], level: float) -> pd.DataFrame:
        return self._pooled(tables, level).drop(columns=["z", "p"])

    def average_effect(
        self, covariate: str, *, level: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """As `Fit.average_effect`, with `df` and `fmi`."""
        return self._averaged(
            (fit.average_effect(covariate, **options) for fit in self.fits), level
        )

    def average_prediction(self, *, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """As `Fit.average_prediction`, with `df` and `fmi`."""
        return self._averaged((fit.average_prediction(**options) for fit in self.fits), level)

    def table_columns(self) -> list[columns.Column]:
        """As `Fit.table_columns`."""
        return columns.pooled(self._results, self.estimates())

    def __getattr__(self, name: str) -> Any:
        return columns.attribute(self, name)

    def plot(self, *, outcome: str | None = None, terms: Sequence[str] | None = None) -> "Figure":
        """The coefficients with their intervals."""
        from mqbayes.report import search_figures

        return search_figures.across_q(
            {"": pd.concat({self.q: self.estimates()})},
            outcome,
            terms,
            wording.whose(self._results[0].estimate),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every imputation's data."""
        records.save_several(
            path, "imputations", [({fit.estimate.cell: fit}, None) for fit in self._results]
        )

    def summary(self) -> Summary:
        """Tables and warnings."""
        return pooled_tables.of_fits(self._results, self.estimates(), self.warnings)


class PooledSearch:
    """The result of `pool` for searches: at each level, their chosen fits are pooled.

    Attributes
    ----------
    searches : list of Search
    """

    def __init__(self, searches: Sequence[Search]) -> None:
        self.searches, levels = list(searches), searches[0]._selection.levels
        if any(selection.levels != levels for selection in self._selections):
            raise InputError("The searches cannot be pooled: they differ in their levels of q.")
        self._pooled = {q: PooledFit([search.best(q) for search in searches]) for q in levels}

    @property
    def _selections(self) -> list[Selection]:
        return [search._selection for search in self.searches]

    def __repr__(self) -> str:
        return f"<PooledSearch of {len(self.searches)} imputations at q = {list(self._pooled)}>"

    def best(self, q: float | None = None) -> PooledFit:
        """The pooled fit at one level, which may be left out if there is only one."""
        return self._pooled[self._selections[0].level(q)]

    def _by_level(self) -> pd.DataFrame:
        return pd.concat({q: fit.estimates() for q, fit in self._pooled.items()}, names=["q"])

    @property
    def coefficients(self) -> pd.DataFrame:
        """As `Search.coefficients`, with `df` and `fmi`."""
        return self._by_level().reset_index()

    @property
    def warnings(self) -> list[str]:
        """Those of pooling, and of the searches."""
        of_pooling = rubin.remarks(next(iter(self._pooled.values()))._results)
        return of_pooling + _gathered([search.warnings for search in self.searches])

    def test(
        self, effect: str | list[str], q: Sequence[float] | None = None
    ) -> hypotheses.WaldTest:
        """As `Search.test`."""
        return rubin.test(
            [hypotheses.between_levels(selection.at(q), effect) for selection in self._selections]
        )

    def predict(
        self,
        new_data: "Frame | None" = None,
        *,
        history: "Frame | None" = None,
        scale: str = "latent",
        rearrange: bool = False,
    ) -> pd.DataFrame:
        """As `Search.predict`."""
        levels = {
            q: fit.predict(new_data, history=history, scale=scale)
            for q, fit in self._pooled.items()
        }
        return prediction.across_levels(levels, rearrange)

    def average_effect(self, covariate: str, **options: Any) -> pd.DataFrame:
        """As `Search.average_effect`."""
        tables = {q: fit.average_effect(covariate, **options) for q, fit in self._pooled.items()}
        return pd.concat(tables, names=["q"])

    def average_prediction(self, **options: Any) -> pd.DataFrame:
        """As `Search.average_prediction`."""
        tables = {q: fit.average_prediction(**options) for q, fit in self._pooled.items()}
        return pd.concat(tables, names=["q"])

    def table_columns(self) -> list[columns.Column]:
        """As `Search.table_columns`."""
        every = [column for fit in self._pooled.values() for column in fit.table_columns()]
        return sorted(every, key=lambda column: column.h)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every imputation's data."""
        records.save_several(
            path, "imputations", [(each.fits, each.rule) for each in self._selections]
        )

    def summary(self) -> Summary:
        """The pooled estimates side by side."""
        return pooled_tables.of_searches(self._selections, self._by_level(), self.warnings)

    def plot(self, *, outcome: str | None = None, terms: Sequence[str] | None = None) -> "Figure":
        """The coefficients across q, as `Search.plot` draws them."""
        from mqbayes.report import search_figures

        return search_figures.across_q(
            {"": self._by_level()},
            outcome,
            terms,
            wording.whose(self._selections[0].at()[0].estimate),
        )

    def report(self, path: str | os.PathLike[str], *, title: str = "M-quantile regression") -> None:
        """Write one self-contained HTML page."""
        from mqbayes.report.page import render_pooled

        write_text(
            path, render_pooled(title, self._selections[0].panel, self.summary(), self.plot())
        )


def pool(fits: Iterable[Fit] | Iterable[Search]) -> PooledFit | PooledSearch:
    """Combine one analysis of several imputed data sets by Rubin's rules.

    Whatever does not depend on labels is pooled. K, and the units of a subgroup, may differ
    between imputations.

    Parameters
    ----------
    fits : two or more `Fit`, or two or more `Search`

    Examples
    --------
    >>> pool(Model("y ~ x", data, "id").fit(0.9, 3) for data in imputations).summary()
    """
    items = list(fits) if isinstance(fits, Iterable) else [fits]
    only_fits = [item for item in items if isinstance(item, Fit)]
    only_searches = [item for item in items if isinstance(item, Search)]
    if len(items) < 2 or len(items) not in (len(only_fits), len(only_searches)):
        raise InputError("pool takes a list of two or more fits, or of two or more searches.")
    pooled = PooledFit(only_fits) if only_fits else PooledSearch(only_searches)
    one_level = only_fits or [s.best(s._selection.levels[0]) for s in only_searches]
    for message in rubin.remarks([fit._result for fit in one_level]):
        warn(message)
    return pooled
