"""What a reader sees first: the answer, its figure, and the cautions that bear on it."""

import textwrap
from collections.abc import Sequence

from mqbayes.answers.answer import Answer
from mqbayes.findings.account import Account
from mqbayes.findings.description import Description
from mqbayes.report.blocks import Block, Code, Folded, Remark
from mqbayes.report.table import Table

_WIDTH = 100  # of the console
_MOST_CAUTIONS = 2
_MOST_WORDS = 185  # One outcome's answer and cautions have at most so many, before the last line.
_MORE = "See .plot('answer'), .comparisons, .robustness(), .choices and .report(path)."


def data_sentences(description: Description) -> list[str]:
    """What was fitted to how much data, and whose data they are."""
    panel, labels = description.panel, description.labels
    formulas = "; ".join(" ".join(formula.split()) for formula in panel.spec.formula)
    rows = len({row for outcome in panel.outcomes for row in outcome.rows.tolist()})
    size = f"{rows:,} rows of {panel.n_units:,} {labels.units(panel)}"
    if unused := len(panel.data) - rows:
        size += f" ({unused:,} more rows have missing values)"
    credit = panel.data.attrs.get("credit")
    return [f"{formulas}, fitted to {size}.", *([f"Source: {credit}"] if credit else [])]


def choices(account: Account) -> list[Block]:
    """What `regress` chose, and the call that repeats it."""
    if account.call is None:
        return []
    rows = [[f"{one.argument}={one.value}", one.reason] for one in account.decisions]
    return [Folded("What was chosen, and why", [Table("", [], rows, 2), Code(account.call)])]


def cautions(answer: Answer, account: Account, warnings: Sequence[str]) -> tuple[list[str], int]:
    """Those to show, and how many warnings are left. Failed checks come first."""
    shown, tail = answer.cautions[:_MOST_CAUTIONS], answer.subject.tail
    room = _MOST_WORDS * len(answer.panel.outcomes) - len(" ".join([answer.text, *shown]).split())
    of_subject = [w for w in warnings if not w.startswith("Tail ") or tail in w.partition(":")[0]]
    for text in [*of_subject, *account.notes_on_data]:
        if text not in answer.text and len(shown) < _MOST_CAUTIONS and len(text.split()) < room:
            shown, room = [*shown, text], room - len(text.split())
    return shown, sum(text not in shown and text not in answer.text for text in warnings)


def _counted(count: int) -> list[str]:
    return (
        [f"See .warnings for {count} further warning{'s' if count > 1 else ''}."] if count else []
    )


def as_text(answer: Answer, account: Account, warnings: Sequence[str], more: str = _MORE) -> str:
    """For the console. `more` says where to look next."""
    shown, count = cautions(answer, account, warnings)
    paragraphs = [*answer.text.split("\n\n"), *(f"Caution: {text}" for text in shown)]
    paragraphs.append(" ".join([*_counted(count), more]).strip())
    return "\n\n".join(textwrap.fill(text, _WIDTH) for text in paragraphs if text)


def as_blocks(answer: Answer, account: Account, warnings: Sequence[str]) -> list[Block]:
    """The answer, its cautions and its figure. This imports matplotlib, which is slow."""
    from mqbayes.report import answer_figure

    shown, _ = cautions(answer, account, warnings)
    blocks: list[Block] = [*answer.text.split("\n\n")]
    blocks += [Remark("Caution", text, "warning") for text in shown]
    if answer.paragraphs:
        blocks.append((answer_figure.figure(answer), answer_figure.caption(answer)))
    return blocks


def as_notebook(answer: Answer, account: Account, warnings: Sequence[str]) -> str:
    """HTML for Jupyter."""
    from mqbayes.report.page import fragment

    blocks = [*as_blocks(answer, account, warnings), *choices(account)]
    if warnings:
        blocks.append(Folded(f"Warnings ({len(warnings)})", warnings))
    return fragment(blocks)
