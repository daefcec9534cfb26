"""Figures of one fit."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mqbayes.errors import InputError
from mqbayes.inference.estimate import Estimate
from mqbayes.inference.prediction import fitted_and_residuals
from mqbayes.report.canvas import COLOURS, GREY, legend, palette, panels, plain

_MOST_POINTS = 4000
_MOST_TIMES = 12


def _normal_effects(fit: Estimate) -> Figure:
    """The units' posterior means, in each component's 95% ellipse or under its density."""
    centres, covariance = fit.support.to_numpy(), fit.normal_cov.to_numpy()
    names = [plain(f"{outcome}: {term}") for outcome, term in fit.support.columns]
    means = fit.random_effects.to_numpy()[:: -(-fit.n_units // _MOST_POINTS)]
    pairs = [list(pair) for pair in combinations(range(len(names)), 2)][:6]
    figure, axes = panels(len(pairs) or 1, height=3.8)
    angles, colours = np.linspace(0, 2 * np.pi, 200), palette(fit.k)
    for ax, pair in zip(axes, pairs, strict=False):
        ax.scatter(means[:, pair[0]], means[:, pair[1]], 5, GREY, alpha=0.3, linewidths=0)
        variances, directions = np.linalg.eigh(covariance[np.ix_(pair, pair)])
        radii = np.sqrt(-2 * np.log(0.05) * np.maximum(variances, 0))
        ring = directions * radii @ [np.cos(angles), np.sin(angles)]
        for k, colour in enumerate(colours):
            ax.plot(*(centres[k, pair, None] + ring), color=colour, label=str(k + 1))
        ax.set(xlabel=names[pair[0]], ylabel=names[pair[1]])
    if not pairs:
        axes[0].hist(means[:, 0], 30, density=True, color=GREY, alpha=0.4)
        z, sd = np.linspace(-3.5, 3.5, 200), max(covariance[0, 0] ** 0.5, 1e-12)
        for k, (mass, colour) in enumerate(zip(fit.masses, colours, strict=True)):
            height = mass * np.exp(-(z**2) / 2) / (sd * np.sqrt(2 * np.pi))
            axes[0].plot(centres[k, 0] + sd * z, height, color=colour, label=str(k + 1))
        axes[0].set(xlabel=names[0], ylabel="density")
    if fit.k > 1:
        legend(figure, axes[0], "component")
    figure.suptitle(f"Normal effects, and units' means ({fit.record.cell})", fontsize=11)
    return figure


def support(fit: Estimate) -> Figure:
    """Support points across pairs of outcomes or terms, with areas in proportion to mass."""
    if not fit.panel.n_random:
        raise InputError("This model has no time-constant support points; plot 'transitions'.")
    if fit.layout.n_normal:
        return _normal_effects(fit)
    points, masses = fit.support, fit.masses
    names = [plain(f"{outcome}: {term}") for outcome, term in points.columns]
    values = np.column_stack([points, masses])
    pairs = list(combinations(range(len(names)), 2))[:6] or [(0, 1)]
    figure, axes = panels(len(pairs), height=3.8)
    for ax, (a, b) in zip(axes, pairs, strict=True):
        ax.scatter(values[:, a], values[:, b], 1800 * masses, palette(fit.k), alpha=0.65)
        for component, x, y in zip(masses.index, values[:, a], values[:, b], strict=True):
            lift = 3 + np.sqrt(1800 * masses[component]) / 2
            ax.annotate(str(component), (x, y), (0, lift), textcoords="offset points", ha="center")
        ax.set(xlabel=names[a], ylabel=[*names, "mass"][b])
        ax.margins(0.18)
    figure.suptitle(f"Support points, sized by mass ({fit.record.cell})", fontsize=11)
    return figure


def trajectories(fit: Estimate) -> Figure:
    """Mean outcomes over time in each component, units weighted by their membership."""
    panel, membership = fit.panel, fit.membership.to_numpy() * fit.panel.weights[:, None]
    figure, axes = panels(len(panel.outcomes), height=3.9)
    for ax, outcome in zip(axes, panel.outcomes, strict=True):
        timed = panel.spec.time is not None
        steps = outcome.wave if timed else outcome.rank()
        labels = panel.waves if timed else pd.RangeIndex(1, steps.max() + 2)
        numeric = labels.dtype.kind in "iuf"
        seen = steps >= 0
        times = labels.to_numpy(float)[steps[seen]] if numeric else steps[seen]
        groups = steps[seen] * min(_MOST_TIMES, len(labels)) // len(labels)  # pools scattered times
        for k, colour in enumerate(palette(fit.k)):
            weight = membership[outcome.unit[seen], k]
            total = np.bincount(groups, weight)
            x, y = (
                np.bincount(groups, weight * values)[total > 0.5] / total[total > 0.5]
                for values in (times, outcome.y[seen])
            )
            ax.plot(x, y, "o-", color=colour, ms=4, label=f"{k + 1} ({fit.masses.iloc[k]:.0%})")
            if len(x):
                end = (x[-1], y[-1])
                ax.annotate(str(k + 1), end, (5, -3), textcoords="offset points", fontsize=8)
        if not numeric:
            ticks = np.unique(np.linspace(0, len(labels) - 1, 5).astype(int))
            ax.set_xticks(ticks, [plain(label) for label in labels.astype(str)[ticks]])
        elif labels.dtype.kind != "f":
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel=plain(panel.spec.time or "occasion"), ylabel=f"mean {plain(outcome.name)}")
    legend(figure, axes[0], f"component (mass), {fit.record.cell}")
    return figure


def residuals(fit: Estimate) -> Figure:
    """Residuals against fitted values, and against the working density's quantiles."""
    fitted, raw = fitted_and_residuals(fit)
    figure, axes = panels(2 * len(fit.scale), 2, height=2.9)
    for h, (outcome, left, right) in enumerate(
        zip(fit.panel.outcomes, axes[::2], axes[1::2], strict=True)
    ):
        name, scale = outcome.name, fit.cell_scales(h)
        x, u = fitted.to_numpy()[outcome.rows, h], raw.to_numpy()[outcome.rows, h] / scale
        shown = np.unique(np.linspace(0, len(u) - 1, _MOST_POINTS).astype(int))
        order = np.argsort(u)[shown]
        left.scatter(x[order], u[order], 5, COLOURS[0], alpha=0.3, linewidths=0)
        left.axhline(0, color=GREY, lw=1)
        left.set(xlabel=f"fitted {plain(name)}", ylabel="residual / scale")
        right.plot(
            fit.loss.quantiles((shown + 0.5) / len(u)),
            u[order],
            ".",
            ms=3,
            color=COLOURS[0],
        )
        right.axline((0, 0), slope=1, color=GREY, lw=1)
        right.set(xlabel="quantile of the working density", ylabel="residual / scale")
    figure.suptitle(f"Residuals ({fit.cell})", fontsize=11)
    return figure


def trace(fit: Estimate) -> Figure:
    """The winning start's climb, and where every start ended."""
    figure, (climb, ends) = panels(2, height=3.6)
    gaps = fit.trace[-1] - fit.trace
    climb.plot(np.maximum(gaps, 1e-9), ".-", color=COLOURS[0], ms=4)
    climb.set(yscale="log", xlabel="step", ylabel="objective still to gain")
    for colour, (status, group) in zip(COLOURS, fit.starts.groupby("status"), strict=False):
        ends.plot(group.index, fit.loglik - group["loglik"], "o", ms=4, color=colour, label=status)
    ends.set_yscale("symlog", linthresh=1)
    ends.set(xlabel="start", ylabel="log-likelihood below the best")
    ends.set_ylim(bottom=min(-0.2, ends.dataLim.ymin * 1.5), top=max(1.0, ends.dataLim.ymax * 1.5))
    for ax in (climb, ends):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, ends)
    figure.suptitle(f"The optimiser ({fit.record.cell})", fontsize=11)
    return figure


def transitions(fit: Estimate) -> Figure:
    """The transition matrix, and the share of units in each state over time."""
    matrix, panel = fit.transitions.to_numpy(), fit.panel
    figure, (grid, shares) = panels(2, height=3.9)
    grid.imshow(matrix, cmap="Blues", vmin=0, vmax=1)
    for (a, b), p in np.ndenumerate(matrix):
        grid.text(
            b, a, f"{p:.2f}", ha="center", va="center", color="white" if p > 0.55 else "black"
        )
    labels = [str(state) for state in fit.initial.index]
    grid.set_xticks(range(fit.states), labels)
    grid.set_yticks(range(fit.states), labels)
    grid.set(xlabel="to state", ylabel="from state")
    smoothed = fit.state_probabilities.to_numpy().reshape(fit.n_units, len(panel.waves), -1)
    mean = np.average(smoothed, axis=0, weights=panel.weights)
    shares.stackplot(
        range(len(mean)), mean.T, colors=palette(fit.states), labels=labels, alpha=0.85
    )
    ticks = np.arange(0, len(mean), -(-len(mean) // 6))
    shares.set_xticks(ticks, [plain(label) for label in panel.waves.astype(str)[ticks]])
    shares.set(xlabel=plain(panel.spec.time), ylabel="share of units", ylim=(0, 1))
    shares.margins(x=0)
    legend(figure, shares, f"state, at q = {fit.record.cell.q:g}")
    return figure


FIGURES = {f.__name__: f for f in (support, trajectories, residuals, trace, transitions)}
