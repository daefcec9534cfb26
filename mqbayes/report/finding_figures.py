"""The main term in every tail, at the width of a journal's page."""

import textwrap
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from mqbayes.findings.description import Description
from mqbayes.findings.table import Finding
from mqbayes.report.blocks import Picture
from mqbayes.report.canvas import COLOURS, GREY, legend, panels, plain

_PAGE_WIDTH = 6.5  # inches
_MOST_OUTCOMES = 4


def _draw(ax: Axes, description: Description, finding: Finding) -> None:
    curves, subject = description.curves, finding.subject
    assert curves is not None
    line = "--" if finding.is_assumed else "-"
    each = zip(COLOURS, "os^Dv<", subject.comparisons, finding.bands, strict=False)
    for colour, mark, comparison, band in each:
        width = 0 if len(curves.levels) > 1 else 4
        ax.fill_between(curves.levels, band.lower, band.upper, color=colour, alpha=0.18, lw=width)
        label = plain(comparison.qualifier.removeprefix("for "))
        ax.plot(curves.levels, band.estimate, mark + line, color=colour, ms=3.5, label=label)
    ax.axhline(0, color=GREY, lw=0.8, ls=":")
    if len(curves.levels) < 6:
        ax.set_xticks(curves.levels, [f"{q:g}" for q in curves.levels], fontsize=8)


def _caption(findings: Sequence[Finding]) -> str:
    subject = findings[0].subject
    text = f"The difference for {subject.opening.rstrip(',')}"
    text += f", {subject.proviso}" if subject.proviso else ""
    text += ". Each band holds at all levels of q at once, with 95% confidence."
    if len(subject.comparisons) > len(COLOURS):
        text += f" Only the first {len(COLOURS)} comparisons are drawn."
    if any(finding.is_assumed for finding in findings):
        text += " A dashed line is flat by assumption."
    return text


def of_main_term(descriptions: Sequence[Description]) -> Iterator[Picture]:
    """A row for each outcome and a column for each tail, unless there is nothing to draw."""
    main = {
        (f.outcome, description): f
        for description in descriptions
        for f in description.findings
        if f.is_main
    }
    outcomes = list(dict.fromkeys(outcome for outcome, _ in main))[:_MOST_OUTCOMES]
    descriptions = list(dict.fromkeys(description for _, description in main))
    if not main:
        return
    n = len(descriptions)
    figure, axes = panels(len(outcomes) * n, n, _PAGE_WIDTH / n, 1.9)
    figure.set_figheight(1.9 * len(outcomes) + 1.1)
    for i, outcome in enumerate(outcomes):
        row = axes[i * n : (i + 1) * n]
        row[0].set_ylabel(plain(textwrap.fill(descriptions[0].labels.of(outcome), 24)), fontsize=9)
        for ax, description in zip(row, descriptions, strict=True):
            ax.sharey(row[0])
            ax.tick_params(labelleft=ax is row[0])
            if (outcome, description) in main:
                _draw(ax, description, main[outcome, description])
    for top, bottom, description in zip(axes, axes[-n:], descriptions, strict=False):
        top.set_title(plain(textwrap.fill(description.heading, 78 // n)), fontsize=9)
        bottom.set_xlabel("q", fontsize=9)
    findings = list(main.values())
    figure.suptitle(plain(findings[0].subject.title), fontsize=11)
    if labelled := [ax for ax in axes if len(ax.get_legend_handles_labels()[1]) > 1]:
        legend(figure, labelled[0])
    yield figure, _caption(findings)
