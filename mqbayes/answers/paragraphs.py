"""The sentences of an answer. They describe associations, and need no glossary."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize

from mqbayes.answers.alternatives import FOCUS_SPLIT, MIXED_MODEL
from mqbayes.answers.comparisons import SPREADS, Compared, Estimated
from mqbayes.answers.focus import Position
from mqbayes.answers.measure import Measure, name_of
from mqbayes.answers.robustness import PHRASE
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import capitalised, joined
from mqbayes.findings.values import amount, written

_MOST_CONTRASTS = 3  # Of more contrasts than this, only the largest is quoted.
_COUNTS = ("No", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight")


def ordinal(share: float) -> str:
    """A share as the nearest fifth percentile."""
    percent = 5 * round(20 * share)
    return {0: "1st", 100: "99th"}.get(percent, f"{percent}th")


def _m_quantile(values: np.ndarray, weights: np.ndarray, q: float, c: float) -> float:
    """The root m of sum w psi_q(value - m) = 0, for values in units of their scale."""

    def balance(m: float) -> float:
        return float(weights @ (np.where(values > m, q, 1 - q) * np.clip(values - m, -c, c)))

    return float(optimize.brentq(balance, values.min() - 1, values.max() + 1, xtol=1e-4))


def shares_below(compared: Compared) -> list[float]:
    """For each level, the share of the values that lie below it. An M-quantile's is not q.

    A tail that is not about the values themselves is given the shares of normal errors.
    """
    subject, outcome, shares = compared.subject, compared.outcome, []
    for result in subject.selections[0].at(compared.levels):
        fit = result.estimate
        if not fit.loss.smooth:
            shares.append(fit.q)
        elif fit.tail.is_of_values and not fit.tail.uses_history and outcome.kind is None:
            fitted = outcome.x @ fit.quantities.tables(fit.theta)[compared.h][0]
            weights = subject.panel.cell_weights(outcome)
            residuals = (outcome.y - fitted) / fit.scale.iloc[compared.h]
            if fit.tail.is_filled(subject.panel):  # The values that were seen may lie to one side.
                residuals = residuals - _m_quantile(residuals, weights, fit.q, fit.loss.c)
            shares.append(float(np.average(residuals < 0, weights=weights)))
        else:
            shares.append(0.5 + 0.9 * (fit.q - 0.5))
    return shares


class Paragraph:
    """What the comparisons of one outcome say."""

    def __init__(self, compared: Compared, labels: Labels, has_source: bool) -> None:
        self.compared, self.focus, self.has_source = compared, compared.focus, has_source
        self.labels, self.lead = labels, compared.lead
        self.units = self.labels.units(compared.subject.panel)
        self.outcome = name_of(compared.outcome, self.labels)
        self.name = self.labels.of(self.focus.name)
        self.label = compared.rows[self.lead].contrast.label
        self.main = compared.at(self.lead, compared.middle)
        self.measure = Measure(compared.outcome.log_base, self.main)
        self.shares = shares_below(compared)

    def value(self, column: str, point: Position) -> str:
        return self.labels.value(column, point.value)

    def named(self, column: str, point: Position) -> str:
        """As in "month = 8" or "arm “b”"."""
        value = self.value(column, point)
        return f"{self.labels.of(column)} {'' if value.startswith('“') else '= '}{value}"

    def when(self, row: int) -> str:
        """As in "at month = 8", or nothing if the comparison is the same at all times."""
        time = self.focus.time
        return f"at {self.named(time, self.compared.rows[row].time)}" if time else ""

    def _briefly(self, point: Position) -> str:
        """A value of the focus, which has been named already. A bare number would be unclear."""
        value = self.value(self.focus.name, point)
        return value if value.startswith("“") else self.named(self.focus.name, point)

    def contrast(self, row: int) -> str:
        """As in "arm “b” against “a”"."""
        _, to, base = self.compared.rows[row].contrast
        if self.focus.is_straight:
            return f"{self.name}, per {amount(to.value)}"
        return f"{self.named(self.focus.name, to)} against {self.value(self.focus.name, base)}"

    def _where(self, level: int) -> str:
        if self.compared.levels[level] == 0.5:
            return "in the middle of the distribution"
        return f"near the {ordinal(self.shares[level])} percentile"

    def _side(self, row: int) -> str:
        """The rows that a contrast compares with its base."""
        if self.focus.is_straight:
            return f"at higher values of {self.name}"
        preposition = "at" if self.focus.is_curve else "for"
        return f"{preposition} {self.named(self.focus.name, self.compared.rows[row].contrast.to)}"

    def _statement(self, row: int, found: Estimated) -> str:
        """As in "3.1 lower for arm “b” than for “a”"."""
        contrast, size = self.compared.rows[row].contrast, self.measure.size(found.estimate)
        if self.focus.is_straight:
            return f"{size} for each increase of {amount(contrast.to.value)} in {self.name}"
        link = "as" if self.measure.is_manifold else "than"
        base = self._briefly(contrast.base)
        return f"{size} {self._side(row)} {link} {'at' if self.focus.is_curve else 'for'} {base}"

    def _with_limits(self, found: Estimated) -> str:
        return f"{self.measure.size(found.estimate)} ({self.measure.limits(found)})"

    def _opening(self) -> Iterator[str]:
        compared, middle = self.compared, self.compared.middle
        place = ", ".join(filter(None, [self.when(self.lead), self._where(middle)]))
        text = f"{capitalised(place)}, {self.outcome} was {self._statement(self.lead, self.main)}"
        text += f" (95% interval {self.measure.limits(self.main)})"
        others = [row for row in compared.lasts if row != self.lead]
        if len(others) >= _MOST_CONTRASTS:
            yield f"{text}, the largest of {len(others) + 1} comparisons."
            return
        for row in others:
            found = compared.at(row, middle)
            phrase = self._statement(row, found)
            if not self.focus.is_curve:
                level = self._briefly(compared.rows[row].contrast.to)
                phrase = f"{self.measure.size(found.estimate)} for {level}"
            text += (
                f", {'and ' if row == others[-1] else ''}{phrase} ({self.measure.limits(found)})"
            )
        yield f"{text}."
        if others and self.focus.is_curve:
            yield (
                "So it rose and then fell."
                if self.main.estimate > 0
                else "So it fell and then rose."
            )

    def _other_times(self) -> Iterator[str]:
        """The first time if the groups differed then, and any peak between it and the last."""
        compared, middle = self.compared, self.compared.middle
        *earlier, last = compared.by_contrast[self.label]
        if not earlier:
            return
        first, *inner = earlier
        start = compared.at(first, middle)
        peak = max(inner, key=lambda row: abs(compared.at(row, middle).estimate), default=first)
        top = compared.at(peak, middle)
        is_above = abs(top.estimate) > max(abs(start.estimate), abs(self.main.estimate))
        stands_out = compared.at(peak, middle, last).is_clear or not self.main.is_clear
        if is_above and top.is_clear and stands_out:
            yield f"The difference was largest {self.when(peak)}: {self._with_limits(top)}."
        if start.is_clear:
            text = f"{capitalised(self.when(first))} it was {self._with_limits(start)}"
            if (change := compared.at(last, middle, first)).is_clear:
                ends = " to ".join(map(self.measure.signed, (change.lower, change.upper)))
                text += f", so it changed by {self.measure.signed(change.estimate)} ({ends})"
            yield f"{text}."

    def _verdict(self) -> Iterator[str]:
        """Where the quoted interval and the test over all times and levels might seem to clash."""
        compared = self.compared
        if self.compared.patterns[self.label] == "none":
            if not self.main.is_clear:
                yield "That is no clear difference."
            else:
                yield "That may be chance, given the number of comparisons made."
            return
        rows = compared.by_contrast[self.label]
        is_shown = any(compared.at(row, compared.middle).is_clear for row in rows)
        if is_shown or compared.patterns[self.label] in SPREADS:
            yield from self._other_times()
            return
        places = [(row, level) for row in rows for level in range(len(compared.levels))]
        row, level = max(places, key=lambda place: abs(compared.at(*place).z))
        if (found := compared.at(row, level)).is_clear:
            place = " ".join(filter(None, [self.when(row), self._where(level)]))
            yield f"The difference was clearest {place}: {self._with_limits(found)}."

    def _passing_difference(self) -> Iterator[str]:
        """An earlier visit whose interval leaves out zero, which a reader will see in the table."""
        compared, middle = self.compared, self.compared.middle
        if compared.patterns[self.label] != "none" or self.main.is_clear:
            return
        rows = compared.by_contrast[self.label]
        row = max(rows, key=lambda row: abs(compared.at(row, middle).z))
        if (found := compared.at(row, middle)).is_clear:
            yield (
                f"{capitalised(self.when(row))} the middle was {self._with_limits(found)}, "
                "which may be chance, given the number of comparisons made."
            )

    def _within_and_between(self) -> Iterator[str]:
        if not self.focus.is_split:
            return
        count = f"{self.focus.n_changers:,} {self.units}"
        yield f"This rests on changes within the {count} whose {self.name} changed."
        row = self.compared.disagreeing
        if row is not None and (found := self.compared.between_units(row)):
            side = f" {self._side(row)}" if len(self.compared.by_contrast) > 1 else ""
            yield f"Between different {self.units} it was {self._with_limits(found[0])}{side}."

    def _ends(self, row: int) -> str:
        low, high = (self.compared.at(row, level).estimate for level in (0, -1))
        first, last = self._where(0), self._where(-1)
        last = last.removesuffix(" percentile") if first.endswith("percentile") else last
        return f"{self.measure.size(low)} {first}, and {self.measure.size(high)} {last}"

    def _across(self) -> Iterator[str]:
        """The two ends, whether they differ, and if the spread changes, its source."""
        compared = self.compared
        if len(compared.levels) < 2:
            return
        changing = [label for label, found in compared.patterns.items() if found in SPREADS]
        label = self.label if self.label in changing or not changing else changing[0]
        row, pattern = compared.where_spread_changes(label), compared.patterns[label]
        context = [self._side(row)] if len(compared.by_contrast) > 1 else []
        if self.focus.is_curve and context:
            _, to, base = compared.rows[row].contrast
            context = [f"from {self.named(self.focus.name, base)} to {written(to.value)}"]
        is_other_time = compared.rows[row].time != compared.rows[self.lead].time
        names_time = compared.patterns[self.label] != "none" and any(self._verdict())
        has_left = is_other_time or (self.focus.time and names_time)
        context += [self.when(row)] if has_left else []
        subject = capitalised(", ".join([*context, "the difference"]))
        if pattern == "assumed":
            yield "The model assumes that the difference is the same for low and high values."
        elif pattern in SPREADS:
            yield from self._spread(subject, label, row)
        else:
            verb = "varied" if pattern == "other" else "did not clearly vary"
            claim = f"{subject} {verb} across the distribution"
            if pattern == "none" and not context and not self.main.is_clear:
                claim = "Nor was one clear at the ends"
            yield f"{claim}: {self._ends(row)}."
            if self.has_source and (sign := compared.opposite_change(row)):
                between, within = ("more", "less") if sign > 0 else ("less", "more")
                yield (
                    f"Yet {self.units} differed {between} from one another {self._side(row)}, "
                    f"while each varied {within} over time."
                )

    def _spread(self, subject: str, label: str, row: int) -> Iterator[str]:
        compared, change = self.compared, self.compared.change(row)
        low, high = (compared.at(row, level) for level in (0, -1))
        course = (
            f"was wider among {'high' if abs(high.estimate) > abs(low.estimate) else 'low'} values"
        )
        if low.estimate * high.estimate < 0 and min(abs(low.z), abs(high.z)) > 1:
            course = "changed direction across the distribution"
        p = "p < 0.001" if change.p < 0.001 else f"p = {change.p:.{3 if change.p < 0.01 else 2}f}"
        yield f"{subject} {course}: {self._ends(row)} ({p})."
        more = "more" if change.estimate > 0 else "less"
        relative = "" if self.measure.log_base is None else ", in relative terms,"
        yield f"So {self.outcome} was{relative} {more} spread out {self._side(row)}."
        between = (
            f"{'larger' if change.estimate > 0 else 'smaller'} differences between {self.units}"
        )
        match compared.source(label) if self.has_source else "unclear":
            case "units":
                yield f"That comes mainly from {between}."
            case "occasions":
                yield f"That comes mainly from {more} variation within {self.units} over time."
            case "both":
                yield f"That comes both from {between} and from {more} variation within them."
            case _ if len(compared.tails) > 1:
                yield f"The data do not show whether that lies between {self.units} or within them."

    def results(self) -> list[str]:
        """The comparison, how it differs across the distribution, and the source of that."""
        return [
            *self._opening(),
            *self._verdict(),
            *self._across(),
            *self._passing_difference(),
            *self._within_and_between(),
        ]

    def _dependence(self, rows: pd.DataFrame, middle: pd.DataFrame) -> str:
        """The two analyses that move the middle most or, failing that, an end."""
        moved = rows[rows["matters"]].assign(is_end=lambda t: ~t.index.isin(middle.index))
        moved = moved.assign(size=-moved["shift"].abs()).sort_values(["is_end", "size"])
        phrases = []
        for row in moved.drop_duplicates("analysis").head(2).to_dict("records"):
            place = f" {self._where(self.compared.levels.index(row['q']))}" if row["is_end"] else ""
            phrase = row[PHRASE].replace("{units}", self.units)
            phrases.append(f"{self.measure.size(row['estimate'])}{place} {phrase}")
        return f"The result depends on the analysis: {self.outcome} was {joined(phrases)}."

    def _agreement(self, middle: pd.DataFrame) -> str:
        count, values = len(middle), middle["estimate"]
        text = f"One other reasonable analysis gave {self.measure.size(values.iloc[0])}"
        if count > 1:
            span = self.measure.span(values.min(), values.max())
            text = f"{_COUNTS[count]} other reasonable analyses gave {span}"
        if middle["shift"].abs().max() <= 1:
            return f"{text}, so the result holds."
        return f"{text}, which chance could explain."

    def robustness(self, table: pd.DataFrame) -> Iterator[str]:
        """Whether the lead comparison holds under other analyses, or on what it depends.

        A reader will compare it with an ordinary mixed model, so any gap to that is explained.
        """
        rows = table[table["outcome"] == self.compared.outcome.name]
        middle = rows[rows["q"] == self.compared.levels[self.compared.middle]]
        if middle.empty:
            return
        yield self._dependence(rows, middle) if rows["matters"].any() else self._agreement(middle)
        mixed = middle[(middle["analysis"] == MIXED_MODEL) & (middle["shift"].abs() > 1)]
        within = middle.loc[middle["analysis"] == FOCUS_SPLIT, "shift"]
        for row in mixed.to_dict("records"):
            reason = "compares means, which extreme values move more"
            if (within / row["shift"] > 1).any():  # It lies between ours and the one within units.
                reason = f"gives more weight to changes within {self.units}"
            size = "" if row["matters"] else f" gave {self.measure.size(row['estimate'])}, but it"
            yield f"A mixed model{size} {reason}."
