"""The findings of every term in every tail, as a report's details and as a table."""

import textwrap
from collections.abc import Iterator, Sequence

import pandas as pd

from mqbayes.console import printable
from mqbayes.findings.description import Description
from mqbayes.findings.table import Finding
from mqbayes.report.blocks import Block, Folded, Heading, Remark, as_html
from mqbayes.report.table import Table

FINDINGS = ["outcome", "term", "tail", "pattern", "sentence"]
_WIDTH = 100  # of the console
_KEY = (
    "shift: about the same at every q. widens, narrows: it rises or falls with q. other: it "
    "changes in another way. assumed: the model takes it to be the same at every q. none: no clear "
    "association. The figures are the difference at the middle q, or at the lowest and the highest."
)


def _named(description: Description, finding: Finding) -> Remark:
    """The sentence, after the name of its outcome or its term."""
    outcome = description.labels.of(finding.outcome)
    if finding.is_main:
        return Remark(outcome, finding.sentence)
    is_alone = len(description.panel.outcomes) == 1
    title = finding.subject.title
    return Remark(title if is_alone else f"{outcome}, {title}", finding.sentence)


def sentences(description: Description) -> Iterator[Block]:
    """On the main term, with those on the others folded."""
    if not any(finding.is_main for finding in description.findings):
        yield "The main term cannot be tested in this tail. The warnings or the cautions say why."
    yield from (_named(description, finding) for finding in description.findings if finding.is_main)
    if others := [
        _named(description, finding) for finding in description.findings if not finding.is_main
    ]:
        yield Folded("The other terms", others)


def findings(descriptions: Sequence[Description]) -> Iterator[Block]:
    """For each tail, its sentences and its failed checks."""
    for description in descriptions:
        yield Heading(f"{description.heading} (tail={description.tail!r})")
        yield from sentences(description)
        yield from (Remark("Caution", str(one), "warning") for one in description.cautions)


def _patterns(descriptions: Sequence[Description]) -> Table | None:
    """A row for each outcome and term, and a column for each tail."""
    cells: dict[str, dict[str, dict[str, str]]] = {}
    for description in descriptions:
        for one in description.findings:
            title = ", ".join(filter(None, [one.subject.title, one.subject.proviso]))
            of_term = cells.setdefault(one.outcome, {}).setdefault(title, {})
            of_term[description.tail] = f"{one.pattern} {one.sizes}".strip()
    tails, rows = [description.tail for description in descriptions], []
    for outcome, terms in cells.items():
        rows += [[descriptions[0].labels.of(outcome)]] if len(cells) > 1 else []
        rows += [[term, *(of_term.get(t, "") for t in tails)] for term, of_term in terms.items()]
    return Table("", ["Every term", *tails], rows, len(tails) + 1) if rows else None


def overview(descriptions: Sequence[Description]) -> list[Block]:
    """The pattern of every term in every tail."""
    table = _patterns(descriptions)
    return [table, Remark("Patterns", _KEY)] if table else []


class Findings(pd.DataFrame):
    """A DataFrame that prints its sentences in full. Any selection from it is a plain one."""

    def _remarks(self) -> list[Remark]:
        rows = self[FINDINGS].itertuples(index=False)
        return [Remark(f"{o}, {t}, {tail} ({pattern})", text) for o, t, tail, pattern, text in rows]

    def __repr__(self) -> str:
        if self.empty or not set(FINDINGS) <= set(self):
            return printable(super().__repr__())
        lines = (
            textwrap.fill(f"{r.kind}: {r.text}", _WIDTH, subsequent_indent="  ")
            for r in self._remarks()
        )
        return printable("\n".join(lines))

    def _repr_html_(self) -> str | None:
        if self.empty or not set(FINDINGS) <= set(self):
            return super()._repr_html_()
        return as_html(self._remarks())
