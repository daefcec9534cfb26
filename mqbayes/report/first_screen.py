"""What a reader sees first: the data, the findings, and what fails beside them."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import product

import pandas as pd

from mqbayes.findings.account import Account
from mqbayes.findings.answer import Answer
from mqbayes.findings.sentences import joined
from mqbayes.findings.table import Finding
from mqbayes.report.blocks import Block, Code, Folded, Heading, Remark, as_html
from mqbayes.report.table import Table

FINDINGS = ["outcome", "term", "tail", "pattern", "sentence"]
_WIDTH = 100  # of the console
_BRIEFLY = {
    "none": "no clear difference",
    "shift": "about the same difference at every q",
    "widens": "a difference that rises with q",
    "narrows": "a difference that falls with q",
    "other": "a difference that changes with q",
    "assumed": "a difference that is assumed to be the same at every q",
}
_KEY = (
    "shift: about the same at every q. widens, narrows: it rises or falls with q. other: it "
    "changes in another way. assumed: the model takes it to be the same at every q. none: no clear "
    "association. The figures are the difference at the middle q, or at the lowest and the highest."
)


def data_sentences(answer: Answer) -> list[str]:
    """What was fitted to how much data, and whose data they are."""
    panel, labels = answer.panel, answer.labels
    formulas = "; ".join(" ".join(formula.split()) for formula in panel.spec.formula)
    rows = len({row for outcome in panel.outcomes for row in outcome.rows.tolist()})
    size = f"{rows:,} rows of {panel.n_units:,} {labels.units(panel)}"
    if unused := len(panel.data) - rows:
        size += f" ({unused:,} more rows have missing values)"
    credit = panel.data.attrs.get("credit")
    return [f"{formulas}, fitted to {size}.", *([f"Data: {credit}"] if credit else [])]


def _named(answer: Answer, finding: Finding) -> Remark:
    """The sentence, after the name of its outcome or its term."""
    outcome = answer.labels.of(finding.outcome)
    if finding.is_main:
        return Remark(outcome, finding.sentence)
    is_alone = len(answer.panel.outcomes) == 1
    title = finding.subject.title
    return Remark(title if is_alone else f"{outcome}, {title}", finding.sentence)


def sentences(answer: Answer) -> Iterator[Block]:
    """On the main term, with those on the others folded."""
    yield from (_named(answer, finding) for finding in answer.findings if finding.is_main)
    if others := [_named(answer, finding) for finding in answer.findings if not finding.is_main]:
        yield Folded("The other terms", others)


def _heading(answer: Answer) -> str:
    return f"{answer.heading} (tail={answer.tail!r})"


def findings(answers: Sequence[Answer], account: Account) -> Iterator[Block]:
    """For each tail, its sentences and its failed checks."""
    for answer in answers:
        yield Heading(_heading(answer))
        yield from sentences(answer)
        yield from (Remark("Caution", str(one), "warning") for one in answer.cautions)
    yield from (Remark("Note", text, "note") for text in account.notes)


def _patterns(answers: Sequence[Answer]) -> Table | None:
    """A row for each outcome and term, and a column for each tail."""
    cells: dict[str, dict[str, dict[str, str]]] = {}
    for answer in answers:
        for one in answer.findings:
            of_term = cells.setdefault(one.outcome, {}).setdefault(one.subject.title, {})
            of_term[answer.tail] = f"{one.pattern} {one.sizes}".strip()
    tails, rows = [answer.tail for answer in answers], []
    for outcome, terms in cells.items():
        rows += [[answers[0].labels.of(outcome)]] if len(cells) > 1 else []
        rows += [[term, *(of_term.get(t, "") for t in tails)] for term, of_term in terms.items()]
    return Table("", ["Every term", *tails], rows, len(tails) + 1) if rows else None


def overview(answers: Sequence[Answer]) -> list[Block]:
    """The pattern of every term in every tail."""
    table = _patterns(answers)
    return [table, Remark("Patterns", _KEY)] if table else []


def choices(account: Account) -> list[Block]:
    """What `regress` chose, and the call that repeats it."""
    if account.call is None:
        return []
    rows = [[f"{one.argument}={one.value}", one.reason] for one in account.decisions]
    return [Folded("What was chosen, and why", [Table("", [], rows, 2), Code(account.call)])]


def as_notebook(answers: Sequence[Answer], account: Account, warnings: Sequence[str]) -> str:
    """HTML for Jupyter."""
    blocks: list[Block] = [data_sentences(answers[0])[0], *findings(answers, account)]
    blocks += [*overview(answers), *choices(account)]
    if warnings:
        blocks.append(Folded(f"Warnings ({len(warnings)})", warnings))
    return as_html(blocks)


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=indent, subsequent_indent=f"{indent}  ")


def _briefly(answer: Answer, main: Sequence[Finding]) -> str:
    outcomes: dict[str, list[str]] = {}
    for finding in main:
        outcomes.setdefault(finding.pattern, []).append(answer.labels.of(finding.outcome))
    each = [f"in {joined(names)}, {_BRIEFLY[pattern]}" for pattern, names in outcomes.items()]
    return f"For {main[0].subject.title}: {'; '.join(each)}."


def _lines(answers: Sequence[Answer], account: Account, n_in_full: int) -> list[str]:
    """The first so many tails have their sentences, and the others only their patterns."""
    lines, said = _wrapped(data_sentences(answers[0])[0]), set()
    in_full = [answer for answer in answers if answer.main_findings or answer.findings][:n_in_full]
    for answer in answers:
        lines.append(_heading(answer))
        main = answer.main_findings
        texts = [finding.sentence for finding in main]
        if main and answer not in in_full:
            texts = [_briefly(answer, main)]
        for what, *parts in answer.cautions:
            new = [part for part in parts if part and part not in said]
            if any(parts) and not new:
                new = ["See above."]
            texts.append(" ".join([f"! {what}", *new]))
            said.update(parts)
        lines += [line for text in texts for line in _wrapped(text, "  ")]
    return lines + [line for text in account.notes for line in _wrapped(f"Note: {text}")]


def as_console(
    answers: Sequence[Answer], account: Account, warnings: Sequence[str], most: int
) -> str:
    """As much as fits in so many lines. The failed checks are never left out."""
    n_terms = sum(map(len, answers[0].subjects.values()))
    has_room = len(_lines(answers, account, 1)) + n_terms <= most
    table = _patterns(answers) if has_room else None
    grid = table.as_text().splitlines() if table else []
    in_full = [line for text in warnings for line in _wrapped(f"Warning: {text}")]
    counted = [f"Warnings: {len(warnings)}. The report lists them."] if warnings else []
    for said, extra, n_in_full in product((in_full, counted), (grid, []), (len(answers), 1)):
        lines = _lines(answers, account, n_in_full) + extra + said
        if len(lines) <= most:
            break
    return "\n".join(lines)


class Findings(pd.DataFrame):
    """A DataFrame that prints its sentences in full. Any selection from it is a plain one."""

    def _remarks(self) -> list[Remark]:
        rows = self[FINDINGS].itertuples(index=False)
        return [Remark(f"{o}, {t}, {tail} ({pattern})", text) for o, t, tail, pattern, text in rows]

    def __repr__(self) -> str:
        if self.empty or not set(FINDINGS) <= set(self):
            return super().__repr__()
        return "\n".join("\n".join(_wrapped(f"{r.kind}: {r.text}")) for r in self._remarks())

    def _repr_html_(self) -> str | None:
        if self.empty or not set(FINDINGS) <= set(self):
            return super()._repr_html_()
        return as_html(self._remarks())
