"""A report's section on the posterior of tails, which it sets beside the sandwich."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mqbayes.answers.answer import Answer
from mqbayes.answers.paragraphs import Paragraph
from mqbayes.bayes import compat, derived, diagnostics
from mqbayes.bayes.sandwich.estimates import label_of
from mqbayes.exceptions import InputError
from mqbayes.report.answer_tables import format_of
from mqbayes.report.blocks import Block, Remark
from mqbayes.report.canvas import COLOURS, GREY, legend, panels, plain
from mqbayes.report.table import Table

_ENDS = [0.025, 0.975]
_AXES = ("chain", "draw")
_MOST_PANELS = 6


def _probability(is_true: np.ndarray) -> str:
    share = float(np.mean(is_true))
    return "over 0.99" if share > 0.99 else "under 0.01" if share < 0.01 else f"{share:.2f}"


def _title(paragraph: Paragraph) -> str:
    parts = [paragraph.contrast(paragraph.lead), paragraph.when(paragraph.lead)]
    return f"{paragraph.outcome}: {', '.join(filter(None, parts))}"


def _lead(paragraph: Paragraph, posterior: xr.Dataset) -> np.ndarray:
    """Draws of the lead comparison, (levels, draws)."""
    compared = paragraph.compared
    label = label_of(compared, paragraph.lead)
    if label not in posterior.indexes.get("contrast", ()):
        raise InputError(f"These draws lack the comparison {label!r}. Sample this result again.")
    drawn = posterior["comparison"].sel(contrast=label, q=compared.levels)
    return drawn.transpose("q", *_AXES).to_numpy().reshape(len(compared.levels), -1)


def _rows(paragraph: Paragraph, drawn: np.ndarray) -> Iterator[list[str]]:
    compared, number = paragraph.compared, format_of(paragraph)
    yield [_title(paragraph) + ("" if paragraph.measure.log_base is None else ", as ratios")]
    for level, (q, values) in enumerate(zip(compared.levels, drawn, strict=True)):
        found = compared.at(paragraph.lead, level)
        figures = (
            (found.estimate, found.lower, found.upper),
            (values.mean(), *np.quantile(values, _ENDS)),
        )
        cells = ["{} ({} to {})".format(*map(number, each)) for each in figures]
        yield [f"q = {q:g}", *cells, _probability(values > 0)]


def _sentence(paragraph: Paragraph, drawn: np.ndarray) -> str:
    return (
        f"For {_title(paragraph)}, the posterior probability that the comparison is higher among "
        f"high values than among low ones is {_probability(drawn[-1] > drawn[0])}."
    )


def _figure(leads: Mapping[Paragraph, np.ndarray]) -> Figure:
    figure, axes = panels(min(len(leads), _MOST_PANELS), 2, 3.6, 3.2)
    for ax, (paragraph, drawn) in zip(axes, leads.items(), strict=False):
        compared, levels = paragraph.compared, np.array(paragraph.compared.levels)
        estimate, _, *limits = np.array(
            [compared.at(paragraph.lead, j)[:4] for j in range(len(levels))]
        ).T
        kinds = {
            "estimate": (estimate, *limits),
            "posterior": (drawn.mean(axis=1), *np.quantile(drawn, _ENDS, axis=1)),
        }
        for j, (name, (centre, lower, upper)) in enumerate(kinds.items()):
            x = levels + 0.024 * (j - 0.5)
            ax.vlines(x, lower, upper, COLOURS[j], lw=2, label=name)
            ax.plot(x, centre, "o", color=COLOURS[j], ms=4)
        ax.axhline(0, color=GREY, lw=0.8, ls=":")
        is_log = paragraph.measure.log_base is not None
        ax.set(xlabel="q", ylabel="difference in the log" if is_log else "difference", xlim=(0, 1))
        ax.set_title(plain(textwrap.fill(_title(paragraph), 44)), fontsize=9)
    legend(figure, axes[0])
    return figure


def section(answer: Answer, idata: Any) -> list[Block]:
    """The lead comparison of each outcome, as estimated and under the priors."""
    if not derived.is_of_tails(idata):
        raise InputError(
            "posteriors= takes the draws of this result's sample(), or a mapping from levels of q "
            "to the draws of single fits."
        )
    for q in answer.subject.levels:
        derived.coefficients_of(answer.subject.fits(q), idata)
    posterior = compat.groups_of(idata)["posterior"]
    leads = {one: _lead(one, posterior) for one in answer.paragraphs}
    blocks: list[Block] = [
        "The likelihood is the sampling distribution of the estimates (Müller, 2013). "
        + posterior.attrs.get("prior", "")
    ]
    if posterior.attrs.get("sampler") != "exact":
        doubts = diagnostics.warnings_about(idata, "a wider prior")
        blocks += [Remark("Warning", text, "warning") for text in doubts]
    if not leads:
        return blocks
    blocks += [
        _sentence(one, drawn)
        for one, drawn in leads.items()
        if np.ptp(drawn, axis=0).std() > 1e-9 * drawn.std()
    ]
    header = ["", "estimate (95% interval)", "posterior mean (95% interval)", "P(higher)"]
    rows = [row for one, drawn in leads.items() for row in _rows(one, drawn)]
    caption = "The 95% intervals from the standard errors, and those of the posterior."
    return [*blocks, (_figure(leads), caption), Table("Estimates and posterior", header, rows)]
