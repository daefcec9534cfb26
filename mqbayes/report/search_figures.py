"""Figures across levels of q."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mqbayes.errors import InputError, unknown
from mqbayes.inference.result import Result
from mqbayes.inference.selection import Selection
from mqbayes.report.canvas import COLOURS, GREY, legend, palette, panels, plain

_MOST_PANELS = 48


def coefficients(
    fits: Sequence[Result], outcome: str | None = None, terms: Sequence[str] | None = None
) -> Figure:
    """Each coefficient across q, with its pointwise 95% band."""
    tables, levels = [fit.table() for fit in fits], [fit.estimate.q for fit in fits]
    labels, wanted = tables[0].index, [terms] if isinstance(terms, str) else terms
    outcomes = list(labels.unique("outcome"))
    if outcome is not None and outcome not in outcomes:
        raise unknown("outcome", outcome, outcomes)
    known = [label for label in labels if outcome in (None, label[0])]
    for term in set(wanted or ()) - {term for _, term in known}:
        raise unknown("term", term, [term for _, term in known])
    shown = [label for label in known if not wanted or label[1] in wanted]
    note = f"; the first {_MOST_PANELS} terms" if len(shown) > _MOST_PANELS else ""
    figure, axes = panels(min(len(shown), _MOST_PANELS), 4, 2.5, 2.15 if len(shown) > 4 else 2.9)
    for ax, label in zip(axes, shown, strict=False):
        estimate, lower, upper = np.array(
            [t.loc[label, ["estimate", "lower", "upper"]] for t in tables]
        ).T
        colour = COLOURS[outcomes.index(label[0]) % len(COLOURS)]
        ax.fill_between(
            levels, lower, upper, color=colour, alpha=0.2, lw=0 if len(levels) > 1 else 4
        )
        ax.plot(levels, estimate, "o-", color=colour, ms=4)
        if label[1] != "Intercept":
            ax.axhline(0, color=GREY, lw=0.8, ls=":")
        title = textwrap.fill(label[1], 28)
        ax.set_title(plain(title if outcome else f"{label[0]}\n{title}"), fontsize=9)
        if len(levels) < 6:
            ax.set_xticks(levels, [f"{q:g}" for q in levels])
    figure.supxlabel("q", fontsize=10)
    figure.suptitle(
        f"{plain(outcome or 'Coefficients')} across q, with 95% bands{note}", fontsize=11
    )
    return figure


def criterion(selection: Selection) -> Figure:
    """The criterion against K, or against the number of states where K is fixed."""
    table, name = selection.table, selection.criterion
    across, lines = (
        ("k", "states") if table["k"].nunique() >= table["states"].nunique() else ("states", "k")
    )
    figure, axes = panels(len(selection.levels), 3, 3.2, 3.3)
    for ax, (q, own) in zip(axes, table.groupby("q"), strict=True):
        for colour, (value, line) in zip(
            palette(own[lines].nunique()), own.groupby(lines), strict=True
        ):
            label = (
                f"{'K' if lines == 'k' else lines} = {value}" if own[lines].nunique() > 1 else None
            )
            ax.plot(line[across], line[name], "o-", color=colour, ms=4, label=label)
        barred, chosen = own[~own["admissible"]], own[own["selected"]]
        ax.plot(
            barred[across], barred[name], "o", color=GREY, mfc="white", ms=6, label="not admissible"
        )
        ax.plot(chosen[across], chosen[name], "*", color=COLOURS[3], ms=14, label="chosen")
        ax.set(title=f"q = {q:g}", xlabel="K" if across == "k" else "states")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.ticklabel_format(axis="y", useOffset=False)
    axes[0].set_ylabel(name.upper())
    legend(figure, axes[0])
    return figure


def cdf(fits: Sequence[Result]) -> Figure:
    """The paper's figure: cumulative distributions of the random coefficients, by q."""
    columns = fits[0].estimate.support.columns
    if not len(columns):
        raise InputError("This model has no time-constant random effects to draw.")
    figure, axes = panels(len(columns), height=3.7)
    for ax, column in zip(axes, columns, strict=True):
        points = [fit.estimate.support[column].sort_values() for fit in fits]
        low, high = min(p.iloc[0] for p in points), max(p.iloc[-1] for p in points)
        margin = 0.06 * (high - low) or 0.5
        for fit, own, colour in zip(fits, points, palette(len(fits)), strict=True):
            heights = [0, *fit.estimate.masses[own.index].cumsum(), 1]
            x = [low - margin, *own, high + margin]
            ax.step(x, heights, where="post", color=colour, label=str(fit.estimate.cell))
        ax.set(xlabel=plain(": ".join(column)), ylabel="cumulative mass")
    legend(figure, axes[0])
    return figure
