"""One table for a paper: each outcome and tail, with a column for each level of q."""

from collections.abc import Iterator, Sequence

import pandas as pd

from mqbayes.estimators import wording
from mqbayes.findings.description import Description
from mqbayes.findings.labels import Labels, baseline
from mqbayes.findings.sentences import assumed_of_dropout
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.report.document import Summary
from mqbayes.report.facts import errors_fact, kind_notes
from mqbayes.report.numbers import number_format, with_errors, with_intervals
from mqbayes.report.shown import Shown
from mqbayes.report.table import Table

_MARK = "§"
_ASSUMED = (
    f"{_MARK} This term changes mostly within units and has no random slope, so the model assumes "
    "that its coefficient in this tail is about the same at every q."
)


def _rows(
    descriptions: Sequence[Description],
    outcome: Outcome,
    shown: Shown,
    levels: list[float],
    intervals: bool,
) -> Iterator[list[str]]:
    """A term has the same number of decimals in every tail, chosen from its standard errors."""
    labels, name = shown.labels, outcome.name
    tables = [description.coefficients.xs(name, level="outcome") for description in descriptions]
    together, names = pd.concat(tables), labels.coefficients(outcome.design)
    for description, table in zip(descriptions, tables, strict=True):
        yield [f"{labels.of(name)}: {description.question(labels)}"]
        for term in table.index.unique("term"):
            if not shown.has(name, term):
                continue
            everywhere, own = together.xs(term, level="term"), table.xs(term, level="term")
            number = number_format(everywhere["estimate"], everywhere["se"], least=0)
            texts = with_intervals(own, number) if intervals else with_errors(own, number)
            cells = dict(zip(own.index, texts, strict=True))
            mark = f" {_MARK}" if (name, term) in wording.assumed(description.fit) else ""
            yield [names.get(term, labels.of(term)) + mark, *(cells.get(q, "") for q in levels)]


def sample_note(description: Description, labels: Labels) -> str:
    """The size of the sample, the kind of standard errors, and any assumption about dropout."""
    panel = description.panel
    counts = ", ".join(f"{len(o.y):,} values of {labels.of(o.name)}" for o in panel.outcomes)
    size = f"There are {panel.n_units:,} {labels.units(panel)}, with {counts}."
    assumption = assumed_of_dropout(panel.spec)
    assumption = f" It is assumed that {assumption}." if assumption else ""
    return f"{size} Standard errors: {errors_fact(description.result)}.{assumption}"


def _references(panel: Panel, labels: Labels) -> list[str]:
    """The level with which each factor's others are compared."""
    found = {
        f"{labels.factor(factor)}: {labels.level(factor, level)}": None
        for encoder in (outcome.design.encoder for outcome in panel.outcomes)
        for factor in encoder.factors.values()
        if (level := baseline(encoder, factor)) is not None
    }
    return [f"The reference levels are {'; '.join(found)}."] if found else []


def paper_table(
    descriptions: Sequence[Description],
    shown: Shown,
    levels: list[float] | None = None,
    intervals: bool = False,
) -> Summary:
    """With notes on the sample, the standard errors and what is assumed."""
    first = descriptions[0]
    levels = levels or sorted({q for description in descriptions for q in description.levels})
    rows = [
        row
        for outcome in first.panel.outcomes
        if any(shown.has(outcome.name, term) for term in outcome.design.terms)
        for row in _rows(descriptions, outcome, shown, levels, intervals)
    ]
    kind = "M-quantile" if first.fit.loss.smooth else "Quantile"
    in_brackets = "95% intervals" if intervals else "standard errors"
    title = f"{kind} regression coefficients, with {in_brackets} in brackets"
    notes = [
        sample_note(
            max(descriptions, key=lambda one: one.panel.spec.has_dropout_weights), shown.labels
        ),
        *_references(first.panel, shown.labels),
        *kind_notes(first.panel),
    ]
    if any(row[0].endswith(_MARK) for row in rows):
        notes.append(_ASSUMED)
    header = ["", *(f"q = {q:g}" for q in levels)]
    return Summary([Table(title, header, rows, note=" ".join(notes))])
