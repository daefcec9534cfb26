"""Figures of one fit's components, effects and states."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError
from mqbayes.prediction.courses import course
from mqbayes.report.canvas import GREY, MOST_POINTS, legend, palette, panels, plain

_MOST_TIMES = 12


def _normal_effects(fit: Estimate) -> Figure:
    """The units' posterior means, in each component's 95% ellipse or under its density."""
    centres, covariance = fit.support.to_numpy(), fit.normal_cov.to_numpy()
    names = [plain(f"{outcome}: {term}") for outcome, term in fit.support.columns]
    means = fit.random_effects.to_numpy()[:: -(-fit.n_units // MOST_POINTS)]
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
    figure.suptitle(f"Normal effects, and units' means ({fit.first.candidate})", fontsize=11)
    return figure


def support(fit: Estimate) -> Figure:
    """Support points across pairs of outcomes or terms, with areas in proportion to mass."""
    if not fit.panel.n_random:
        raise InputError("This model has no time-constant support points; plot 'transitions'.")
    if fit.layout.n_normal:
        return _normal_effects(fit)
    view = fit.quantities.view(fit.theta)
    points = view.varying[:: fit.states, :, : fit.layout.n_random].reshape(fit.k, -1)
    masses = view.masses
    labels = fit.quantities.labels("mass_table" if fit.layout.apart else "masses")
    names = [plain(f"{outcome}: {term}") for outcome, term in fit.support.columns]
    values = np.column_stack([points, masses])
    pairs = list(combinations(range(len(names)), 2))[:6] or [(0, 1)]
    figure, axes = panels(len(pairs), height=3.8)
    for ax, (a, b) in zip(axes, pairs, strict=True):
        ax.scatter(values[:, a], values[:, b], 1800 * masses, palette(fit.k), alpha=0.65)
        for label, mass, x, y in zip(labels, masses, values[:, a], values[:, b], strict=True):
            is_labelled = not fit.layout.apart or mass > 0.005
            text = ",".join(map(str, np.atleast_1d(label))) if is_labelled else ""
            lift = 3 + np.sqrt(1800 * mass) / 2
            ax.annotate(text, (x, y), (0, lift), textcoords="offset points", ha="center")
        ax.set(xlabel=names[a], ylabel=[*names, "mass"][b])
        ax.margins(0.18)
    figure.suptitle(f"Support points, sized by mass ({fit.first.candidate})", fontsize=11)
    return figure


def trajectories(fit: Estimate) -> Figure:
    """Each component's fitted course, and its observed means. Units count by their membership."""
    panel, shares = fit.panel, fit.membership
    figure, axes = panels(len(panel.outcomes), height=3.9)
    for ax, outcome in zip(axes, panel.outcomes, strict=True):
        timed = panel.spec.time is not None
        steps = outcome.wave if timed else outcome.rank()
        labels = panel.waves if timed else pd.RangeIndex(1, steps.max() + 2)
        numeric = labels.dtype.kind in "iuf"
        seen = steps >= 0
        times = labels.to_numpy(float)[steps[seen]] if numeric else steps[seen]
        groups = steps[seen] * min(_MOST_TIMES, len(labels)) // len(labels)  # pools scattered times
        membership = (shares[outcome.name] if fit.layout.apart else shares).to_numpy()
        for k, colour in enumerate(palette(fit.layout.counts.max())[: membership.shape[1]]):
            weight = (membership[:, k] * panel.weights)[outcome.unit]
            fitted = course(fit.first, outcome, k, weight + 1e-300)[seen]
            weight = weight[seen]
            total = np.bincount(groups, weight)
            x, y, means = (
                np.bincount(groups, weight * values)[total > 0.5] / total[total > 0.5]
                for values in (times, fitted, outcome.observed[seen])
            )
            mass = "" if fit.layout.apart else f" ({fit.masses.iloc[k]:.0%})"
            ax.plot(x, y, color=colour, label=f"{k + 1}{mass}")
            ax.scatter(x, means, 12, colour, alpha=0.6, linewidths=0)
            if len(x):
                end = (x[-1], y[-1])
                ax.annotate(str(k + 1), end, (5, -3), textcoords="offset points", fontsize=8)
        if not numeric:
            ticks = np.unique(np.linspace(0, len(labels) - 1, 5).astype(int))
            ax.set_xticks(ticks, [plain(label) for label in labels.astype(str)[ticks]])
        elif labels.dtype.kind != "f":
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel=plain(panel.spec.time or "occasion"), ylabel=plain(outcome.name))
    figure.suptitle("Fitted courses (lines) and unadjusted means (points)", fontsize=11)
    title = "component of each outcome" if fit.layout.apart else "component (mass)"
    legend(figure, axes[fit.layout.counts.argmax()], f"{title}, {fit.first.candidate}")
    return figure


def _heat(ax: Axes, matrix: np.ndarray, most: float) -> None:
    """Probabilities in shaded cells, with rows and columns counted from one."""
    ax.imshow(matrix, cmap="Blues", vmin=0, vmax=most)
    for (a, b), p in np.ndenumerate(matrix):
        colour = "white" if p > 0.55 * most else "black"
        ax.text(b, a, f"{p:.2f}", ha="center", va="center", color=colour)
    for axis, n in zip((ax.yaxis, ax.xaxis), matrix.shape, strict=True):
        axis.set_ticks(range(n), [str(j + 1) for j in range(n)])


def masses(fit: Estimate) -> Figure:
    """The table of masses, for each pair of outcomes."""
    table, names = fit.series("mass_table"), fit.panel.outcome_names
    pairs = list(combinations(range(len(names)), 2))
    figure, axes = panels(len(pairs), height=4.0)
    for ax, (a, b) in zip(axes, pairs, strict=True):
        matrix = table.groupby(level=[a, b]).sum().unstack().to_numpy()
        _heat(ax, matrix, matrix.max())
        ax.set(ylabel=f"component of {plain(names[a])}", xlabel=f"component of {plain(names[b])}")
    figure.suptitle(f"Masses ({fit.first.candidate})", fontsize=11)
    return figure


def transitions(fit: Estimate) -> Figure:
    """The transition matrix, and the share of units in each state over time."""
    matrix, panel = fit.transitions.to_numpy(), fit.panel
    figure, (grid, shares) = panels(2, height=3.9)
    _heat(grid, matrix, 1.0)
    labels = [str(state) for state in fit.initial.index]
    grid.set(xlabel="to state", ylabel="from state")
    smoothed = fit.state_probabilities.to_numpy().reshape(fit.n_units, len(panel.waves), -1)
    mean = np.average(smoothed, axis=0, weights=panel.weights)
    colours = palette(fit.states)
    shares.stackplot(range(len(mean)), mean.T, colors=colours, labels=labels, alpha=0.85)
    ticks = np.arange(0, len(mean), -(-len(mean) // 6))
    shares.set_xticks(ticks, [plain(label) for label in panel.waves.astype(str)[ticks]])
    shares.set(xlabel=plain(panel.spec.time), ylabel="share of units", ylim=(0, 1))
    shares.margins(x=0)
    legend(figure, shares, f"state, at q = {fit.first.candidate.q:g}")
    return figure
