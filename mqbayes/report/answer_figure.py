"""The answer's figure: each group's low, middle and high values, beside their difference."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mqbayes.answers import weights
from mqbayes.answers.answer import Answer
from mqbayes.answers.focus import Position, nearest
from mqbayes.answers.paragraphs import Paragraph, ordinal
from mqbayes.findings.values import written
from mqbayes.report.canvas import COLOURS, GREY, panels, plain

_MOST_OUTCOMES, _MOST_GROUPS = 6, 4
_ROWS = 300  # Predictions are averaged over about so many rows.
_FEWEST = 8  # An observed percentile needs so many values.


class Courses:
    """The left panel of one outcome. Time runs across, or else the focus."""

    def __init__(self, paragraph: Paragraph) -> None:
        self.paragraph, self.compared, focus = paragraph, paragraph.compared, paragraph.focus
        self.focus, self.groups = focus, [Position(None, {})]
        self.across, self.points = focus.name, focus.course
        if focus.axis and not focus.is_time and focus.has_levels(focus.name):
            self.across, self.points = focus.axis, focus.visits(focus.axis)
            lead = self.compared.rows[paragraph.lead].contrast
            self.groups = (
                focus.course if len(focus.course) <= _MOST_GROUPS else [lead.base, lead.to]
            )
        self.is_numeric = focus.rows[self.across].dtype.kind in "fiu"
        self.x = np.array(
            [point.value for point in self.points], float if self.is_numeric else object
        )
        self.x = self.x if self.is_numeric else np.arange(len(self.points), dtype=float)
        self.levels = sorted({0, self.compared.middle, len(self.compared.levels) - 1})

    def fitted(self, group: Position) -> np.ndarray:
        """(levels, points): the predictions, averaged over the other covariates."""
        subject, outcome = self.compared.subject, self.compared.outcome
        settings = [point.setting | group.setting for point in self.points]
        step, names = max(len(outcome.y) // _ROWS, 1) | 1, outcome.design.encoder.columns
        encoded = weights.mean_encoded(subject.panel, outcome, settings, names, step)
        curves = self.compared.curves_in(
            subject, weights.on_coefficients(subject.panel, outcome, encoded)
        )
        if curves is None or subject.fit.tail.uses_history:  # A forecast also needs a history.
            return np.full((len(self.levels), len(self.points)), np.nan)
        return curves.estimates[self.levels]

    def observed(self, group: Position) -> np.ndarray:
        """(levels, points): the percentiles of the values that were seen."""
        rows, shares = self.focus.rows, [self.paragraph.shares[level] for level in self.levels]
        at = nearest(rows[self.across], self.points)
        if group.setting:
            at = np.where(rows[self.focus.name] == group.value, at, -1)
        found = np.full((len(shares), len(self.points)), np.nan)
        for j in range(len(self.points)):
            if (at == j).sum() >= _FEWEST:
                found[:, j] = np.quantile(self.compared.outcome.y[at == j], shares)
        return found

    def draw(self, ax: Axes) -> None:
        labels, outcome = self.paragraph.labels, self.compared.outcome
        is_joined = (
            self.focus.is_curve or self.groups[0].setting or not self.focus.has_levels(self.across)
        )
        for j, (group, colour) in enumerate(zip(self.groups, COLOURS, strict=False)):
            nudge = 0.012 * np.ptp(self.x) * (2 * j + 1 - len(self.groups))
            each = zip(self.levels, self.fitted(group), self.observed(group), strict=True)
            for level, fitted, observed in each:
                is_middle = level == self.compared.middle
                style = ("-" if is_middle else "--") if is_joined else "_"
                ax.plot(
                    self.x,
                    fitted,
                    style,
                    color=colour,
                    lw=2.2 if is_middle else 1.1,
                    ms=26,
                    mew=2.5 if is_middle else 1.1,
                )
                face = colour if is_middle else "white"
                ax.plot(self.x + nudge, observed, "o", color=colour, mfc=face, ms=4, alpha=0.7)
        if not self.is_numeric or (
            len(self.x) <= 8 and self.focus.rows[self.across].nunique() <= 8
        ):
            names = [self.paragraph.value(self.across, point).strip("“”") for point in self.points]
            is_long = sum(map(len, names)) > 36
            ax.set_xticks(
                self.x,
                map(plain, names),
                rotation=35 * is_long,
                ha="right" if is_long else "center",
            )
        ax.margins(x=0.05 if is_joined else 0.25)
        name = labels.of(outcome.name)
        name = f"log of {name}" if outcome.kind and outcome.log_base else name
        ax.set_xlabel(plain(labels.of(self.across)), fontsize=9)
        ax.set_ylabel(plain(textwrap.fill(name, 34)), fontsize=9)

    def handles(self) -> list[Line2D]:
        """For a legend of the groups."""
        names = [self.paragraph.named(self.focus.name, one) for one in self.groups if one.setting]
        pairs = zip(names, COLOURS, strict=False)
        return [Line2D([], [], color=colour, lw=2.2, label=plain(name)) for name, colour in pairs]


def _difference(ax: Axes, paragraph: Paragraph) -> None:
    """The lead comparison across the distribution, with its pointwise intervals."""
    compared, measure = paragraph.compared, paragraph.measure
    found = np.array([compared.at(paragraph.lead, j)[:4] for j in range(len(compared.levels))])
    estimate, _, lower, upper = found.T
    if measure.log_base is not None:
        estimate, lower, upper = np.vectorize(measure.ratio)([estimate, lower, upper])
    x = 100 * np.array(paragraph.shares)
    ax.fill_between(x, lower, upper, color=GREY, alpha=0.25, lw=0 if len(x) > 1 else 6)
    ax.plot(x, estimate, "o-", color="black", ms=4, lw=1.4)
    ax.axhline(float(measure.log_base is not None), color=GREY, lw=0.8, ls=":")
    ax.set_xlim(0, 100)
    ax.set_xlabel("percentile", fontsize=9)
    ax.set_ylabel("difference" if measure.log_base is None else "ratio", fontsize=9)
    title = ", ".join(
        filter(None, [paragraph.contrast(paragraph.lead), paragraph.when(paragraph.lead)])
    )
    ax.set_title(plain(textwrap.fill(title, 38)), fontsize=9)


def figure(answer: Answer, outcome: str | None = None) -> Figure:
    """A row for each of the first few outcomes."""
    paragraphs = answer.about(outcome)[:_MOST_OUTCOMES]
    drawn, axes = panels(2 * len(paragraphs), 2, 3.45, 2.9)
    for paragraph, left, right in zip(paragraphs, axes[::2], axes[1::2], strict=True):
        (courses := Courses(paragraph)).draw(left)
        shares = ", ".join(ordinal(paragraph.shares[level]) for level in courses.levels)
        left.set_title(f"Near these percentiles: {shares}", fontsize=9)
        _difference(right, paragraph)
    if handles := courses.handles():
        drawn.set_figheight(drawn.get_figheight() + 0.2 * -(-len(handles) // 2))
        drawn.legend(
            handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9
        )
    return drawn


def caption(answer: Answer) -> str:
    text = (
        "Left: fitted low, middle and high values (lines), averaged over the other covariates, and "
        "the percentiles of the values that were seen (points). Right: the comparison across the "
        "distribution, with 95% intervals."
    )
    if any(paragraph.focus.is_split for paragraph in answer.paragraphs):
        text += f" The lines show changes within {answer.units}, but the points do not."
    if len(answer.paragraphs) > _MOST_OUTCOMES:
        text += f" Only the first {written(_MOST_OUTCOMES)} outcomes are drawn."
    return text
