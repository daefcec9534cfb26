"""The tables of pooled fits."""

from collections.abc import Sequence

import pandas as pd

from mqbayes.estimators import wording
from mqbayes.report.document import Summary
from mqbayes.report.facts import method_facts, notes, panel_facts
from mqbayes.report.numbers import from_frame, with_errors
from mqbayes.report.table import Table
from mqbayes.report.tables import coefficient_table, with_marks
from mqbayes.selection import Selection
from mqbayes.standard_errors.result import Result


def _facts(fits: Sequence[Result], title: str) -> Table:
    pooled = ["Pooled", f"{len(fits)} imputations, by Rubin's rules"]
    if len(counts := {fit.estimate.n_units for fit in fits}) > 1:
        pooled[1] += (
            f", with {min(counts):,} to {max(counts):,} units; the counts above are the first's"
        )
    rows = [*panel_facts(fits[0].estimate.panel), *method_facts(fits[0]), pooled]
    return Table(title, [], rows, 2)


def _sizes(fits: Sequence[Result]) -> str:
    return ", ".join(sorted({fit.estimate.candidate.k_text for fit in fits}))


def of_fits(fits: Sequence[Result], estimates: pd.DataFrame) -> Summary:
    """One level of q."""
    title = f"Pooled M-quantile fits, q = {fits[0].estimate.q:g}, K = {_sizes(fits)}"
    tables = [_facts(fits, title)]
    for name, of_outcome in estimates.groupby(level="outcome", sort=False):
        title = f"Coefficients: {name}, in {wording.whose(fits[0].estimate)}"
        table = coefficient_table(
            title, with_marks(of_outcome.droplevel("outcome"), fits[0], str(name))
        )
        pairs = zip(table.rows, of_outcome["fmi"], strict=True)
        rows = [[*row, f"{fmi:.0%}"] for row, fmi in pairs]
        tables.append(Table(table.title, [*table.header, "missing information"], rows))
    return Summary(tables, notes=notes(fits[:1]))


def of_searches(selections: Sequence[Selection], by_level: pd.DataFrame) -> Summary:
    """All levels side by side."""
    chosen = list(zip(*(selection.at() for selection in selections), strict=True))
    whose = wording.whose(chosen[0][0].estimate)
    tables = [_facts(chosen[0], "Pooled M-quantile fits")]
    for name, of_outcome in by_level.groupby(level="outcome", sort=False):
        pairs = zip(with_errors(of_outcome), of_outcome["fmi"], strict=True)
        cells = [f"{text} [{fmi:.0%}]" for text, fmi in pairs]
        frame = pd.Series(cells, of_outcome.index.droplevel("outcome")).unstack("q", sort=False)
        frame = with_marks(frame, chosen[0][0], str(name))
        frame.loc["K"] = [_sizes(fits) for fits in chosen]
        title = f"{name}, in {whose}: estimates (standard errors) [missing information]"
        tables.append(from_frame(title, "term", frame.rename(columns="q = {:g}".format)))
    return Summary(tables, notes=notes(selections[0].selected()))
