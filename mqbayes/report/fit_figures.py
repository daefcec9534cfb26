"""Figures that check one fit, and the list of all its figures."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.prediction.by_row import fitted_and_residuals
from mqbayes.report.canvas import COLOURS, GREY, MOST_POINTS, legend, panels, plain
from mqbayes.report.latent_figures import masses, support, trajectories, transitions


def _latent_values(fit: Estimate, h: int) -> np.ndarray:
    """For each interval, a draw from within it under the likelihood's density; else the value.

    Midpoints would show stripes, and a floor would show as a slope.
    """
    outcome, first = fit.panel.outcomes[h], fit.first
    if outcome.kind is None:
        return outcome.y
    centre = fitted_and_residuals(first)[0].to_numpy()[outcome.rows, h]
    scale = first.cell_scales(h)
    ends = ((end - centre) / scale for end in outcome.coarsening.bounds(outcome.observed))
    p = np.random.default_rng(0).random(len(centre))
    return centre + scale * first.loss.draw_between(next(ends), next(ends), p)


def residuals(fit: Estimate) -> Figure:
    """Residuals against fitted values, and against the working density's quantiles."""
    fitted = fitted_and_residuals(fit)[0]
    figure, axes = panels(2 * len(fit.scale), 2, height=2.9)
    for h, outcome in enumerate(fit.panel.outcomes):
        left, right = axes[2 * h : 2 * h + 2]
        name = f"latent {outcome.name}" if outcome.kind else outcome.name
        x = fitted.to_numpy()[outcome.rows, h]
        u = (_latent_values(fit, h) - x) / fit.cell_scales(h)
        shown = np.unique(np.linspace(0, len(u) - 1, MOST_POINTS).astype(int))
        order = np.argsort(u)[shown]
        left.scatter(x[order], u[order], 5, COLOURS[0], alpha=0.3, linewidths=0)
        left.axhline(0, color=GREY, lw=1)
        left.set(xlabel=f"fitted {plain(name)}", ylabel="residual / scale")
        expected = fit.loss.quantiles((shown + 0.5) / len(u))
        right.plot(expected, u[order], ".", ms=3, color=COLOURS[0])
        right.axline((0, 0), slope=1, color=GREY, lw=1)
        right.set(xlabel="quantile of the working density", ylabel="residual / scale")
    drawn = ", drawn within intervals" if fit.data.has_intervals else ""
    figure.suptitle(f"Residuals{drawn} ({fit.candidate})\nfrom {wording.whose(fit)}", fontsize=11)
    return figure


def trace(fit: Estimate) -> Figure:
    """The winning start's progress, and where every start ended."""
    figure, (progress, ends) = panels(2, height=3.6)
    gaps = fit.trace[-1] - fit.trace
    progress.plot(np.maximum(gaps, 1e-9), ".-", color=COLOURS[0], ms=4)
    progress.set(yscale="log", xlabel="step", ylabel="objective still to gain")
    for colour, (status, group) in zip(COLOURS, fit.starts.groupby("status"), strict=False):
        ends.plot(group.index, fit.loglik - group["loglik"], "o", ms=4, color=colour, label=status)
    ends.set_yscale("symlog", linthresh=1)
    ends.set(xlabel="start", ylabel="log-likelihood below the best")
    ends.set_ylim(bottom=min(-0.2, ends.dataLim.ymin * 1.5), top=max(1.0, ends.dataLim.ymax * 1.5))
    for ax in (progress, ends):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure, ends)
    figure.suptitle(f"The optimiser ({fit.first.candidate})", fontsize=11)
    return figure


FIGURES = {f.__name__: f for f in (support, trajectories, residuals, trace, transitions, masses)}
