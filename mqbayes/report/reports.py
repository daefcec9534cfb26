"""The report, in the order that a reader needs: the answer first, and the details last."""

from collections.abc import Iterator, Sequence
from typing import Any

from mqbayes.answers.answer import answer_of
from mqbayes.findings.account import STEP_BACK, Account
from mqbayes.findings.description import Description, description_of
from mqbayes.report import (
    answer_tables,
    check_figures,
    checks,
    detail_sections,
    finding_figures,
    first_screen,
    methods,
    search_tables,
    tail_findings,
)
from mqbayes.report.blocks import Block, Folded, Remark
from mqbayes.report.detail_sections import Beside, Sections
from mqbayes.report.facts import notes
from mqbayes.report.page import page
from mqbayes.report.paper_table import paper_table
from mqbayes.report.shown import Shown
from mqbayes.selection import Selection

_MIXTURE = (
    "The model of Alfò and others (2021) has discrete random effects, and is fitted jointly at "
    "each q. It describes a given unit's occasions, so compare it with that tail. In short panels "
    "its coefficients change too little across q, and its intervals are too narrow."
)


def _checks(description: Description, has_worm: bool) -> Iterator[Block]:
    """A verdict, with the table folded. Bends are shown at the outer levels."""
    table = description.checks
    verdicts = table["advice"].map(checks.verdict).groupby(table["check"], sort=False).agg(set)
    failed = [name for name, found in verdicts.items() if "matters" in found]
    skipped = [name for name, found in verdicts.items() if found == {"not checked"}]
    n_made = len(verdicts) - len(skipped)
    text = f"Of the {n_made} checks that were made, {n_made - len(failed)} pass."
    text += f" These fail: {', '.join(failed)}." if failed else ""
    text += f" These could not be made: {', '.join(skipped)}." if skipped else ""
    yield Remark(description.heading, text)
    is_outer = table["q"].isin([description.levels[0], description.levels[-1]])
    summary = checks.summary(table[table["q"].isna() | is_outer | (table["pvalue"] < 0.01)])
    blocks: list[Block] = [*summary.notes, *summary.tables]
    last = description.selections[0].at(description.levels)[-1]
    if has_worm and not last.estimate.degenerate:
        caption = "A worm that tilts shows a spread that changes with the fitted value."
        blocks.append((check_figures.worm(last), caption))
    yield Folded("The checks, and what to do about each", blocks)


def _trust(
    descriptions: Sequence[Description],
    subject: Description,
    warnings: Sequence[str],
    found: Sequence[str],
) -> list[Block]:
    """Only the tail that is the `subject` of the answer has a worm plot."""
    blocks: list[Block] = [methods.assumptions(descriptions)] if descriptions else []
    blocks += [block for one in descriptions for block in _checks(one, one is subject)]
    blocks += [Remark("Warning", text, "warning") for text in warnings]
    return blocks + [Remark("Note", text, "note") for text in found]


def _mixture(mixture: Description, shown: Sequence[str]) -> list[Block]:
    """Its numbers of components, its findings, and its warnings that are not `shown` already."""
    chosen = "; ".join(map(str, mixture.selections[0].chosen.values()))
    blocks: list[Block] = [f"{_MIXTURE} The fits that were chosen: {chosen}."]
    blocks += tail_findings.sentences(mixture)
    own = [text for text in mixture.selections[0].warnings() if text not in shown]
    return blocks + [Remark("Warning", text, "warning") for text in own]


def report(
    title: str,
    descriptions: Sequence[Description],
    account: Account,
    warnings: Sequence[str],
    details: Sections,
    mixture: Selection | None = None,
    posterior: Any = None,
) -> str:
    """The page for some tails. The paper's `mixture` may stand beside them."""
    opening, answer = first_screen.data_sentences(descriptions[0]), answer_of(descriptions, account)
    descriptions = [description for description in descriptions if description.levels]
    fits = [fit for description in descriptions for fit in description.selections[0].selected()]
    remarks = [*account.notes, *notes(fits, any(fit.estimate.method != "joint" for fit in fits))]
    sections: Sections = {"Answer": first_screen.as_blocks(answer, account, warnings)}
    if answer.paragraphs:
        sections["Answer"] += answer_tables.comparisons(answer, None, None).tables
    if posterior is not None:
        from mqbayes.report import tail_posterior  # It imports PyMC, which is slow.

        sections["Posterior"] = tail_posterior.section(answer, posterior)
    cautions, _ = first_screen.cautions(answer, account, warnings)
    others = [text for text in warnings if text not in cautions]
    sections["Can it be trusted?"] = [
        *answer_tables.robustness(answer),
        *_trust(descriptions, answer.subject, others, remarks),
    ]
    if descriptions:
        every_term = Shown(descriptions[0].panel, descriptions[0].labels)
        sections["Tables"] = [
            *answer_tables.sample(answer, None).tables,
            *paper_table(descriptions, every_term).tables,
        ]
        paragraphs = methods.paragraphs_of_methods(descriptions, answer, account)
        sections["Methods"] = [*paragraphs, *first_screen.choices(account)]
        by_tail = [
            *finding_figures.of_main_term(descriptions),
            *tail_findings.findings(descriptions),
            *tail_findings.overview(descriptions),
        ]
        details = {"Findings in each tail": by_tail} | details
    if mixture is not None and mixture.chosen:
        sections["The paper's mixture"] = _mixture(description_of(mixture), warnings)
    sections["Details"] = [Folded(name, blocks) for name, blocks in details.items()]
    sections["Answer"] += [Remark("Data", " ".join(opening))]
    return page(title, sections)


def of_search(selection: Selection, title: str, beside: Beside, account: Account) -> str:
    """The findings are those of the tails beside the search, if there are any."""
    tails = list(beside.tails) or [beside.two_stage or selection]
    by_tail = {tail.tail: tail.warnings() for tail in tails if tail is not beside.two_stage}
    warnings = account.tagged(STEP_BACK) + search_tables.gathered(by_tail, "Tail")
    is_mixture = selection not in tails and selection.method == "joint"
    has_own_section = is_mixture and bool(selection.chosen)
    if selection not in tails and not has_own_section:
        prefix = "The paper's mixture: " if beside.tails and is_mixture else ""
        warnings += [prefix + text for text in selection.warnings() if text not in warnings]
    for name, other in {"Two stages": beside.two_stage, "Complete cases": beside.complete}.items():
        warnings += [f"{name}: {text}" for text in other.warnings()] if other else []
    details = detail_sections.of_search(selection, beside)
    descriptions = list(map(description_of, tails))
    mixture = selection if is_mixture else None
    return report(
        title, descriptions, account, warnings, details, mixture, beside.posterior_of_tails
    )
