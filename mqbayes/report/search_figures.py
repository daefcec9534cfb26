"""Figures across levels of q."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from mqbayes.estimators import wording
from mqbayes.exceptions import InputError
from mqbayes.report.canvas import COLOURS, GREY, legend, palette, panels, plain
from mqbayes.report.search_tables import axis_name, tail_name
from mqbayes.report.shown import Shown
from mqbayes.selection import Selection
from mqbayes.standard_errors.result import Result

_MOST_PANELS = 48


def curves_of(fits: Sequence[Result]) -> pd.DataFrame:
    """The coefficients by (q, outcome, term)."""
    return pd.concat({fit.estimate.q: fit.table() for fit in fits})


def coefficients(analyses: Mapping[str, Sequence[Result]], shown: Shown) -> Figure:
    """The coefficients of one analysis or several, across q."""
    tables = {name: curves_of(fits) for name, fits in analyses.items()}
    whose = wording.of_several(fit.estimate for fits in analyses.values() for fit in fits)
    assumed = {name: wording.assumed(fits[0].estimate) for name, fits in analyses.items()}
    return across_q(tables, assumed, shown, whose)


def tails(curves: Sequence[tuple[Selection, pd.DataFrame]], shown: Shown) -> Figure:
    """Several tails across q. By default the intercepts are left out, which always rise."""
    tables, assumed = {}, {}
    for selection, table in curves:
        fit = selection.selected()[-1].estimate
        name = f"{tail_name(selection)}: {wording.tail_of(fit).title}"
        tables[name], assumed[name] = table, wording.assumed(fit)
    if shown.terms is None:
        pairs = [(o.name, term) for o in shown.panel.outcomes for term in o.design.terms]
        slopes = [pair for pair in pairs if pair[1] != "Intercept" and shown.has(*pair)]
        shown = shown._replace(terms=frozenset(slopes) or None)
    return across_q(tables, assumed, shown, "", "q, by whose tail")


def across_q(
    tables: Mapping[str, pd.DataFrame],
    assumed: Mapping[str, Sequence[tuple[str, str]]],
    shown: Shown,
    whose: str,
    key: str = "q, by estimator and effects",
) -> Figure:
    """A panel for each term of tables by (q, outcome, term), with pointwise 95% bands.

    `assumed` has the slopes of each table that are the same at every q by assumption.
    """
    labels = next(iter(tables.values())).index.droplevel(0).unique()
    drawn, outcomes = [pair for pair in labels if shown.has(*pair)], list(labels.unique("outcome"))
    note = f"; the first {_MOST_PANELS} terms" if len(drawn) > _MOST_PANELS else ""
    note += f"\nin {whose}" if whose else ""
    figure, axes = panels(min(len(drawn), _MOST_PANELS), 4, 2.5, 2.15 if len(drawn) > 4 else 2.9)
    for ax, label in zip(axes, drawn, strict=False):
        for j, (name, table) in enumerate(tables.items()):
            curve = table[table.index.droplevel(0).isin([label])].droplevel([1, 2])
            colour = COLOURS[(j if len(tables) > 1 else outcomes.index(label[0])) % len(COLOURS)]
            band: dict[str, Any] = {"color": colour, "alpha": 0.2, "lw": 0 if len(curve) > 1 else 4}
            ax.fill_between(curve.index, curve["lower"], curve["upper"], **band)
            [line] = ax.plot(
                curve["estimate"], "os^Dv"[j % 5] + "-", color=colour, ms=4, label=name
            )
            if label in assumed[name]:
                line.set(linestyle="--", markerfacecolor="white")
                ax.text(
                    0.5, 0.1, "assumed slope", color=colour, ha="center", transform=ax.transAxes
                )
        if label[1] != "Intercept":
            ax.axhline(0, color=GREY, lw=0.8, ls=":")
        title, outcome = textwrap.fill(shown.name(*label), 28), shown.labels.of(label[0])
        ax.set_title(plain(title if shown.outcome else f"{outcome}\n{title}"), fontsize=9)
        if len(levels := next(iter(tables.values())).index.unique(0)) < 6:
            ax.set_xticks(levels, [f"{q:g}" for q in levels])
    if len(tables) > 1:
        legend(figure, axes[0], key)
    else:
        figure.supxlabel("q", fontsize=10)
    subject = shown.labels.of(shown.outcome) if shown.outcome else "Coefficients"
    heading = f"{plain(subject)} across q, with pointwise 95% bands{note}"
    figure.suptitle(heading, fontsize=11)
    return figure


def criterion(selection: Selection) -> Figure:
    """The criterion against K, or against the number of states where K is fixed."""
    table, name = selection.maxima, selection.criterion
    across, *lines = sorted(selection.axes, key=lambda axis: -table[axis].nunique())
    lines = [axis for axis in lines if table[axis].nunique() > 1] or lines[-1:]
    figure, axes = panels(table["q"].nunique(), 3, 3.2, 3.3)
    for ax, (q, at_level) in zip(axes, table.groupby("q"), strict=True):
        groups = at_level.groupby(lines)
        for colour, (values, line) in zip(palette(len(groups)), groups, strict=True):
            pairs = zip(lines, values, strict=True)
            names = [f"{plain(axis_name(axis))} = {n}" for axis, n in pairs]
            label = "; ".join(names) if len(groups) > 1 else None
            ax.plot(line[across], line[name], "o-", color=colour, ms=4, label=label)
        barred, chosen = at_level[~at_level["admissible"]], at_level[at_level["selected"]]
        x, y = barred[across], barred[name]
        ax.plot(x, y, "o", color=GREY, mfc="white", ms=6, label="not admissible")
        ax.plot(chosen[across], chosen[name], "*", color=COLOURS[3], ms=14, label="chosen")
        ax.set(title=f"q = {q:g}", xlabel=plain(axis_name(across)))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.ticklabel_format(axis="y", useOffset=False)
    axes[0].set_ylabel(name.upper())
    legend(figure, axes[0])
    return figure


def cdf(results: Sequence[Result]) -> Figure:
    """The paper's figure: cumulative distributions of the random coefficients, by q."""
    fits = list(dict.fromkeys(result.estimate.first for result in results))
    columns = fits[0].support.columns
    if not len(columns):
        raise InputError("This model has no time-constant random effects to draw.")
    figure, axes = panels(len(columns), height=3.7)
    for j, (ax, column) in enumerate(zip(axes, columns, strict=True)):
        supports = [fit.support[column].dropna().to_numpy() for fit in fits]
        points = np.concatenate(supports)
        sds = [fit.normal_cov.iloc[j, j] ** 0.5 if fit.layout.n_normal else 0.0 for fit in fits]
        margin = max(0.06 * np.ptp(points), 3 * max(sds)) or 0.5
        x = np.union1d(np.linspace(points.min() - margin, points.max() + margin, 600), points)
        for fit, support, sd, colour in zip(fits, supports, sds, palette(len(fits)), strict=True):
            gaps = x[:, None] - support
            masses = fit.masses[column[0]] if fit.layout.apart else fit.masses
            heights = (special.ndtr(gaps / sd) if sd else gaps >= 0) @ masses.to_numpy()
            ax.step(x, heights, where="post", color=colour, label=str(fit.candidate))
        ax.set(xlabel=plain(": ".join(column)), ylabel="cumulative mass")
    legend(figure, axes[0])
    return figure
