"""Figures of a posterior."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from mqbayes.inference import wording
from mqbayes.inference.result import Result
from mqbayes.panel.arrays import Panel
from mqbayes.report.canvas import COLOURS, GREY, legend, palette, panels, plain


def forest(comparison: pd.DataFrame, fit: Result) -> Figure:
    """The three intervals of each coefficient, about the estimate and in its standard errors."""
    outcomes = comparison.index.unique("outcome")
    most = max(len(comparison.loc[name]) for name in outcomes)
    figure, axes = panels(len(outcomes), 2, 5.0, 1.5 + 0.42 * most)
    raw = "raw posterior" if fit.estimate.has_posterior else "Bayesian bootstrap"
    kinds = [
        (fit.error_kind, "estimate", ""),
        (raw, "posterior_mean", "posterior_"),
        ("calibrated posterior", "posterior_mean", "calibrated_"),
    ]
    for ax, name in zip(axes, outcomes, strict=True):
        rows = comparison.loc[name]
        scaled = rows.sub(rows["estimate"], axis=0).div(rows["se"], axis=0)
        for j, (label, centre, prefix) in enumerate(kinds):
            y = np.arange(len(rows)) + 0.24 * (j - 1)
            ax.hlines(
                y, scaled[f"{prefix}lower"], scaled[f"{prefix}upper"], COLOURS[j], lw=2, label=label
            )
            ax.plot(scaled[centre], y, "o", color=COLOURS[j], ms=3.5)
        labels = [f"{plain(term)} = {value:.4g}" for term, value in rows["estimate"].items()]
        ax.set_yticks(range(len(rows)), labels)
        ax.axvline(0, color=GREY, lw=0.8, ls=":")
        ax.set(
            title=plain(name),
            xlabel="standard errors from the estimate",
            ylim=(len(rows) - 0.4, -0.6),
        )
    legend(figure, axes[0], f"q = {fit.estimate.q:g}, in {wording.whose(fit.estimate)}")
    return figure


def ranks(coef: np.ndarray, labels: pd.Index) -> Figure:
    """Trace and rank plots of the three coefficients whose chains agree least."""
    disagreement = coef.mean(axis=1).std(axis=0) / coef.std(axis=(0, 1))
    worst = np.argsort(-disagreement)[:3]
    figure, axes = panels(2 * len(worst), 2, 4.4, 1.9)
    for j, left, right in zip(worst, axes[::2], axes[1::2], strict=True):
        draws = coef[:, :, j]
        rank = stats.rankdata(draws).reshape(draws.shape) / draws.size
        for chain, colour in enumerate(palette(len(draws))):
            left.plot(draws[chain], color=colour, lw=0.4, alpha=0.7)
            right.hist(rank[chain], 10, range=(0, 1), density=True, histtype="step", color=colour)
        right.axhline(1, color=GREY, lw=0.8, ls=":")
        left.set_title(plain(": ".join(labels[j])), fontsize=9)
    axes[-2].set_xlabel("draw")
    axes[-1].set_xlabel("rank among all chains' draws")
    return figure


def predictive(panel: Panel, replicated: list[np.ndarray]) -> Figure:
    """The observed distribution of each outcome among replicates from the working model."""
    figure, axes = panels(len(panel.outcomes), height=3.6)
    levels = np.linspace(0.002, 0.998, 250)
    for ax, outcome, draws in zip(axes, panel.outcomes, replicated, strict=True):
        lines = ax.plot(np.quantile(draws[:40], levels, axis=1), levels, color=COLOURS[5], lw=0.6)
        lines[0].set_label("replicated")
        ax.plot(np.quantile(outcome.observed, levels), levels, color="black", label="observed")
        ax.set(xlabel=plain(outcome.name), ylabel="cumulative share")
    legend(figure, axes[0])
    return figure
