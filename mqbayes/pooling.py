"""Fits to several imputations of one data set, pooled."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mqbayes.atomic import write_text
from mqbayes.errors import InputError
from mqbayes.fit import Fit
from mqbayes.inference.errors import rubin
from mqbayes.inference.result import Result
from mqbayes.inference.selection import Selection
from mqbayes.inference.testing import hypotheses
from mqbayes.report import pooled_tables
from mqbayes.report.document import Summary
from mqbayes.search import Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _gathered(each: list[list[str]]) -> list[str]:
    """Every warning once, with the imputations that have it."""
    found: dict[str, list[str]] = {}
    for number, messages in enumerate(each, start=1):
        for message in messages:
            found.setdefault(message, []).append(str(number))
    return [
        m if len(n) == len(each) else f"Imputation {', '.join(n)}: {m}" for m, n in found.items()
    ]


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

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.estimates`, with `df`, and `fmi` for the fraction of missing information."""
        tables = [fit.estimates() for fit in self.fits]
        values, errors = (
            np.array([table[name] for table in tables]) for name in ("estimate", "se")
        )
        return rubin.table(values, errors, tables[0].index, level, min(f.df for f in self.fits))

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
        """Those of the fits."""
        return _gathered([fit.warnings for fit in self.fits])

    def test(self, hypothesis: str | list[str]) -> hypotheses.WaldTest:
        """As `Fit.test`."""
        return rubin.test(
            [hypotheses.within_fit(result, hypothesis, "coef") for result in self._results]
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
        """Those of the searches."""
        return _gathered([search.warnings for search in self.searches])

    def test(
        self, effect: str | list[str], q: Sequence[float] | None = None
    ) -> hypotheses.WaldTest:
        """As `Search.test`."""
        return rubin.test(
            [hypotheses.between_levels(selection.at(q), effect) for selection in self._selections]
        )

    def summary(self) -> Summary:
        """The pooled estimates side by side."""
        return pooled_tables.of_searches(self._selections, self._by_level(), self.warnings)

    def plot(self, *, outcome: str | None = None, terms: Sequence[str] | None = None) -> "Figure":
        """The coefficients across q, as `Search.plot` draws them."""
        from mqbayes.report import search_figures

        return search_figures.across_q({"": self._by_level()}, outcome, terms)

    def report(self, path: str | os.PathLike[str], *, title: str = "M-quantile regression") -> None:
        """Write one self-contained HTML page."""
        from mqbayes.report.page import render_pooled

        write_text(
            path, render_pooled(title, self._selections[0].panel, self.summary(), self.plot())
        )


def pool(fits: Iterable[Fit] | Iterable[Search]) -> PooledFit | PooledSearch:
    """Combine one analysis of several imputed data sets by Rubin's rules.

    Only `coef` is pooled, since it does not depend on labels; K may differ between imputations.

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
    if len(only_fits) == len(items) > 1:
        return PooledFit(only_fits)
    if len(only_searches) == len(items) > 1:
        return PooledSearch(only_searches)
    raise InputError("pool takes a list of two or more fits, or of two or more searches.")
