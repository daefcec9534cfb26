"""Several tails from one first stage."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from mqbayes.fit import Fit
from mqbayes.inference.selection import Selection
from mqbayes.report import search_tables
from mqbayes.report.document import Summary
from mqbayes.search import Search
from mqbayes.storage import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ByTail(Mapping[str, Any]):
    """The result for a list of tails: a mapping from each to its `Fit` or `Search`."""

    def __init__(self, results: Mapping[str, Any]) -> None:
        self._results = dict(results)

    def __getitem__(self, tail: str) -> Any:
        return self._results[tail]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return "\n".join(f"{tail}: {result!r}" for tail, result in self.items())

    @property
    def _searches(self) -> dict[str, Search]:
        """A fit counts as a search of one cell."""

        def searched(fit: Fit) -> Search:
            return Search({fit._result.estimate.cell: fit._result}, "bic", 0.0)

        return {tail: searched(r) if isinstance(r, Fit) else r for tail, r in self.items()}

    @property
    def _selections(self) -> list[Selection]:
        return [search._selection for search in self._searches.values()]

    @property
    def warnings(self) -> list[str]:
        """Each once, with the tails that have it."""
        return search_tables.gathered(
            {tail: result.warnings for tail, result in self.items()}, "Tail"
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """In long form: tail, q, outcome, term, estimate, se, ..."""
        tables = {tail: search.coefficients for tail, search in self._searches.items()}
        return pd.concat(tables, names=["tail"]).reset_index(level=0).reset_index(drop=True)

    def summary(self) -> Summary:
        """The tails' estimates one above the other, and how to read each."""
        return search_tables.tails_summary(self._selections, self.warnings)

    def plot(self, *, outcome: str | None = None, terms: Sequence[str] | None = None) -> "Figure":
        """The tails side by side across q."""
        from mqbayes.report import search_figures

        return search_figures.tails(search_tables.by_tail(self._selections), outcome, terms)

    def report(self, path: str | os.PathLike[str], *, title: str = "M-quantile regression") -> None:
        """Write one self-contained HTML page. The details are those of the first tail."""
        searches = self._searches
        next(iter(searches.values())).report(path, title=title, tails=searches)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every data column that the model uses."""
        pairs = zip(self.values(), self._selections, strict=True)
        parts = [(s.fits, s.rule if isinstance(result, Search) else None) for result, s in pairs]
        records.save_several(path, "tails", parts)
