"""The tables of a search: fits side by side, and the choice among them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mqbayes.estimators import wording
from mqbayes.report.document import Summary
from mqbayes.report.facts import method_facts, notes, panel_facts
from mqbayes.report.numbers import by_term, from_frame, with_errors
from mqbayes.report.table import Table
from mqbayes.report.tables import dropout_table, spread_table, with_marks
from mqbayes.selection import Selection
from mqbayes.standard_errors.result import Result


def _heading(fit: Result) -> str:
    return str(fit.estimate.candidate)


def tables_by_level(fits: Sequence[Result], suffix: str = "") -> list[Table]:
    """The paper's tables: estimates (errors) by q for each outcome, and the spreads."""
    if not fits:
        return []
    estimates, tables = [fit.table() for fit in fits], []
    whose = wording.of_several(fit.estimate for fit in fits)
    for name in fits[0].estimate.panel.outcome_names:
        pairs = zip(fits, estimates, strict=True)
        stacked = pd.concat({_heading(fit): table.loc[name] for fit, table in pairs})
        cells = pd.Series(by_term(stacked), stacked.index)
        wide = pd.DataFrame({heading: cells[heading] for heading in map(_heading, fits)})
        wide = wide.reindex(estimates[0].loc[name].index)
        title = f"{name}{suffix}: estimates (standard errors), in {whose}"
        tables.append(from_frame(title, "term", with_marks(wide, fits[0], name)))
    spread = spread_table(f"Spread{suffix}", {_heading(fit): fit for fit in fits})
    return [*tables, *log_scale_table(fits), spread]


def log_scale_table(fits: Sequence[Result]) -> list[Table]:
    """The coefficients of the log scale by q, where the fits have their own."""
    if not fits or fits[0].estimate.method != "joint" or not fits[0].estimate.layout.spread_at[-1]:
        return []
    labels = [": ".join(label) for label in fits[0].estimate.spread_coef.index]
    columns = {_heading(fit): with_errors(fit.table("spread_coef")) for fit in fits}
    return [from_frame("Log scale", "term", pd.DataFrame(columns, labels))]


def side_by_side(analyses: Mapping[str, Sequence[Result]], kind: str, title: str) -> list[Table]:
    """Each outcome's estimates from several analyses, one above the other."""
    fits = {(name, fit.estimate.q): fit for name, chosen in analyses.items() for fit in chosen}
    levels = sorted({q for _, q in fits if all((name, q) in fits for name in analyses)})
    if not levels:
        return []
    estimates = pd.concat({key: fit.table() for key, fit in fits.items() if key[1] in levels})
    header = ["term", kind, *(f"q = {q:g}" for q in levels)]
    names = list(enumerate(analyses))
    sizes = [
        ["" if j else "K", n, *(fits[n, q].estimate.candidate.k_text for q in levels)]
        for j, n in names
    ]
    if all(fit.estimate.k == 1 for fit in fits.values()):
        sizes = []
    tables = []
    for outcome, of_outcome in estimates.groupby(level="outcome", sort=False):
        cells = dict(zip(of_outcome.index, by_term(of_outcome), strict=True))
        rows = [
            [
                "" if j else term,
                wording.marked(name, fits[name, levels[0]].estimate, str(outcome), term),
                *(cells.get((name, q, outcome, term), "") for q in levels),
            ]
            for term in of_outcome.index.unique("term")
            for j, name in names
        ]
        tables.append(Table(f"{outcome}: {title}", header, rows + sizes, 2))
    return tables


def with_complete_cases(full: Selection, complete: Selection) -> list[Table]:
    """The estimates on all units, above those on the complete cases."""
    title = f"all {full.panel.n_units:,} units and {complete.panel.n_units:,} complete cases"
    title += f", in {wording.of_several(fit.estimate for fit in full.selected())}"
    return side_by_side({"all": full.selected(), "complete": complete.selected()}, "units", title)


def by_estimator(*selections: Selection) -> dict[str, Sequence[Result]]:
    """The chosen fits of searches, under the names of their estimators."""
    return {f"{one.method}, {one.panel.spec.effects}": one.selected() for one in selections}


def with_two_stages(joint: Selection, two_stage: Selection) -> list[Table]:
    """The estimates of one estimator above the other's."""
    title = f"two estimators, in {wording.of_several(fit.estimate for fit in two_stage.selected())}"
    return side_by_side(by_estimator(joint, two_stage), "estimator, effects", title)


def tail_name(selection: Selection) -> str:
    """A search's tail, as tables and figures label it."""
    return f"{selection.tail}, joint" if selection.method == "joint" else selection.tail


def by_tail(selections: Sequence[Selection]) -> dict[str, Sequence[Result]]:
    """The chosen fits of searches, under the names of their tails."""
    return {tail_name(one): one.selected() for one in selections if one.chosen}


def readings(selections: Sequence[Selection]) -> list[str]:
    """A sentence on each tail."""
    sentences = []
    for name, fits in by_tail(selections).items():
        fit = fits[-1].estimate
        paper = " This is the paper's estimator." if fit.method == "joint" else ""
        reading = wording.reading(fit)
        sentences.append(f"{name.capitalize()}: {wording.whose(fit)}. {reading}{paper}")
    return sentences


def with_tails(selections: Sequence[Selection]) -> list[Table]:
    """The estimates of several tails, one above the other."""
    return side_by_side(by_tail(selections), "tail", "estimates (standard errors) by tail")


def tails_summary(selections: Sequence[Selection], warnings: list[str]) -> Summary:
    """The tails' estimates one above the other, and how to read each."""
    facts = search_facts(selections[0])
    headings = [row[0] for row in facts.rows]
    if "Tail" in headings:  # each tail has its sentence among the notes
        del facts.rows[headings.index("Tail") : headings.index("Loss")]
    sentences = *readings(selections), *notes([fit for one in selections for fit in one.selected()])
    tables = [facts, *with_tails(selections), *dropout_table(selections[0].panel)]
    return Summary(tables, warnings, sentences)


def gathered(each: Mapping[str, list[str]], kind: str) -> list[str]:
    """Every warning once. Unless all have it, it names those that do."""
    owners: dict[str, list[str]] = {}
    for name, messages in each.items():
        for message in messages:
            owners.setdefault(message, []).append(name)
    return [
        message if len(names) == len(each) else f"{kind} {', '.join(names)}: {message}"
        for message, names in owners.items()
    ]


def axis_name(column: str) -> str:
    """A column of sizes, as a reader sees it."""
    return column if column == "states" else column.replace("k_", "k, ", 1).replace("k", "K", 1)


def selection_table(selection: Selection) -> Table:
    """The criterion for each K and q."""
    table, name = selection.maxima, selection.criterion
    marks = np.where(table["selected"], " *", np.where(table["admissible"], "  ", " x"))
    cells = [f"{value:,.1f}{mark}" for value, mark in zip(table[name], marks, strict=True)]
    keys = selection.axes if table["states"].max() > 1 else selection.axes[:-1]
    wide = table.assign(cell=cells).pivot(index=keys, columns="q", values="cell").reset_index()
    header = [axis_name(key) for key in keys] + [f"q = {q:g}" for q in table["q"].unique()]
    title = (
        f"{name.upper()} (* chosen; x has a mass below {selection.min_mass:g}, or is degenerate)"
    )
    title = title if selection.method == "joint" else f"First stage: {title}"
    rows = [[str(cell) for cell in row] for row in wide.to_numpy()]
    return Table(title, header, rows, len(keys))


def search_facts(selection: Selection) -> Table:
    """The model, the data and the method."""
    method = [fact for fit in selection.selected()[:1] for fact in method_facts(fit)]
    return Table("M-quantile mixture", [], panel_facts(selection.panel) + method, 2)


def search_summary(selection: Selection) -> Summary:
    """The selection, and the chosen fits side by side."""
    by_level = tables_by_level(selection.selected())
    criteria = [selection_table(selection)] if selection.has_choice else []
    tables = [search_facts(selection), *criteria, *by_level]
    tables += dropout_table(selection.panel)
    return Summary(tables, selection.warnings(), notes(selection.selected()))
