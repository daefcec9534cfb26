"""The answer of one result: its comparisons, their robustness, and its text."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property

import pandas as pd

from mqbayes.answers import comparisons, robustness
from mqbayes.answers.comparisons import Compared
from mqbayes.answers.focus import checked_focus
from mqbayes.answers.measure import name_of
from mqbayes.answers.paragraphs import Paragraph
from mqbayes.diagnostics import advice, remedies
from mqbayes.exceptions import InputError
from mqbayes.findings.account import DRIFTING, Account
from mqbayes.findings.description import Description
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import assumed_of_dropout, joined
from mqbayes.panel import data_warnings
from mqbayes.panel.memo import remembered
from mqbayes.panel.schedule.schedule import schedule_of

_MOST_NAMED = 4  # Of more covariates than this, only the number is given.


class Answer:
    """Its subject is the population's tail, which assumes least, or else the first tail."""

    def __init__(self, account: Account, *tails: Description) -> None:
        self.tails, self.has_source = tails, not account.tagged(DRIFTING)
        usable = [tail for tail in tails if tail.levels] or list(tails)
        of_values = [one for one in usable if one.fit.tail.is_of_values]
        of_values.sort(key=lambda one: one.fit.tail.uses_history)
        self.subject = (of_values or usable)[0]
        self.panel, self.labels = self.subject.panel, self.subject.labels
        self.units = self.labels.units(self.panel)
        self._given = account.focus

    @cached_property
    def focus(self) -> str | None:
        """The column that the answer is about."""
        return checked_focus(self.panel, self._given)

    @cached_property
    def compared(self) -> list[Compared]:
        """For each outcome whose formula has the focus."""
        return [
            Compared(self.subject, self.tails, h, self.focus)
            for h, outcome in enumerate(self.panel.outcomes)
            if self.focus is not None and self.focus in outcome.design.encoder.columns
        ]

    @cached_property
    def paragraphs(self) -> list[Paragraph]:
        """For the outcomes whose comparisons have standard errors."""
        return [
            Paragraph(one, self.labels, self.has_source)
            for one in self.compared
            if one.by_contrast and not self._is_constant(one)
        ]

    def about(self, outcome: str | None) -> list[Paragraph]:
        """The paragraph of one outcome, or else of all, for a table or a figure."""
        found = [one for one in self.paragraphs if outcome in (None, one.compared.outcome.name)]
        if not found:
            raise InputError(f"There is no comparison to show. {self.text}")
        return found

    def relabelled(self, labels: Labels) -> "Answer":
        """The same numbers under other names."""
        other = copy(self)
        other.labels, other.units = labels, labels.units(self.panel)
        other.paragraphs = [Paragraph(p.compared, labels, self.has_source) for p in self.paragraphs]
        return other

    def _is_constant(self, compared: Compared) -> bool:
        """Whether the comparison is within units, in an outcome that never changes there."""
        is_within = compared.focus.is_split or compared.focus.is_time
        return is_within and data_warnings.never_changes(compared.outcome)

    def table(self) -> pd.DataFrame:
        """The comparisons of every outcome."""
        tables = [one.table(self.has_source) for one in self.compared if one.curves]
        if not tables:
            return pd.DataFrame(columns=comparisons.COLUMNS)
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def robustness(self) -> pd.DataFrame:
        return robustness.robustness([paragraph.compared for paragraph in self.paragraphs])

    def _why_not(self, h: int) -> str:
        """For an outcome that has no paragraph."""
        outcome = self.panel.outcomes[h]
        name, focus = name_of(outcome, self.labels), self.labels.of(str(self.focus))
        if not (own := [one for one in self.compared if one.h == h]):
            return f"The formula of {name} does not have {focus}, so there is nothing to compare."
        if self._is_constant(own[0]):
            constant = f"{name} never changes within {self.units}"
            return f"The outcome {constant}, so it cannot change with {focus}."
        lack = "has no standard errors" if self.subject.levels else "could not be fitted"
        causes = [*data_warnings.of_specification(self.panel)]
        causes += [text for one in self.subject.selections for text in one.warnings()]
        return " ".join([f"The comparison of {name} by {focus} {lack}.", *causes[:1]])

    def _adjustment(self) -> str:
        schedule = schedule_of(self.panel)
        names = [name for outcome in self.panel.outcomes for name in outcome.design.encoder.columns]
        others = [self.labels.of(name) for name in dict.fromkeys(names) if name != self.focus]
        if self.paragraphs and (time := self.paragraphs[0].focus.time or self.focus):
            times = [self.labels.of(name) for name in names if schedule.is_time(name)]
            others = [name for name in others if not schedule.is_time(time) or name not in times]
        if len(others) > _MOST_NAMED:
            return f", adjusted for {len(others)} other covariates"
        return f", adjusted for {joined(others)}" if others else ""

    def _sample(self) -> Iterator[str]:
        """Whom the figures describe, and what they assume about missing visits."""
        panel, fit, spec = self.panel, self.subject.fit, self.panel.spec
        size = f"{panel.n_units:,} {self.units}"
        yield f"These are associations in {size}{self._adjustment()}."
        if not fit.tail.is_of_values and fit.has_effects or fit.tail.uses_history:
            yield f"They describe {self.subject.question(self.labels)}."
        if any(outcome.kind and not outcome.log_base for outcome in panel.outcomes):
            yield "Differences are on the scale that the outcome would have without its bounds."
        if spec.time is None:
            return
        schedule = schedule_of(panel)
        n_missed = len(set(schedule.unit[schedule.absent.before])) if schedule.absent else 0
        if assumption := assumed_of_dropout(spec):
            yield f"They assume that {assumption}."
        elif n_missed and (fit.tail.is_filled(panel) or spec.has_dropout_weights):
            yield (
                f"They include the {n_missed:,} with incomplete follow-up, and assume that "
                "missing a visit depended only on what was recorded."
            )
        elif len(schedule.leavers) and fit.tail.is_of_values:
            yield f"They describe those still seen, after {len(schedule.leavers):,} left early."

    @cached_property
    def text(self) -> str:
        """A paragraph for each outcome, and then one on what they all assume."""
        if self.focus is None:
            return "The formula has no covariate, so there is nothing to compare."
        outcomes = range(len(self.panel.outcomes))
        said = {paragraph.compared.h: paragraph for paragraph in self.paragraphs}
        parts = [said[h].results() if h in said else [self._why_not(h)] for h in outcomes]
        last = list(self._sample()) if said else []
        for h, paragraph in said.items():
            (last if len(parts) == 1 else parts[h]).extend(paragraph.robustness(self.robustness))
        return "\n\n".join(" ".join(sentences) for sentences in [*parts, last] if sentences)

    def _failed(self, tail: Description, check: str, outcome: str) -> pd.DataFrame:
        checks = tail.checks
        is_its = (checks["check"] == check) & (checks["outcome"] == outcome)
        return checks[is_its & checks["advice"].map(advice.matters)]

    def _bends(self, paragraph: Paragraph) -> bool:
        """Whether the outcome bends along a focus for which one slope was quoted."""
        if not paragraph.focus.is_straight:
            return False
        failed = self._failed(self.subject, "calibration", paragraph.compared.outcome.name)
        return bool((failed["term"] == self.focus).any())

    def _source_is_doubtful(self, paragraph: Paragraph) -> bool:
        """Whether a source is named although the model misdescribes how errors persist."""
        compared = paragraph.compared
        sources = {compared.source(label) for label in compared.patterns} - {None, "unclear"}
        if not sources or not self.has_source:
            return False
        return len(self._failed(self.subject, "serial", compared.outcome.name)) > 0

    @cached_property
    def cautions(self) -> list[str]:
        """The failed checks that bear on the answer, each with what to do."""
        found, focus = [], str(self.focus)
        if bent := [one.outcome for one in self.paragraphs if self._bends(one)]:
            found.append(
                f"The relation of {joined(bent)} to {self.labels.of(focus)} is not straight, so "
                f"the difference is an average. Try {remedies.curve(self.subject.fit, focus)}."
            )
        if doubtful := [one.outcome for one in self.paragraphs if self._source_is_doubtful(one)]:
            found.append(
                f"The model misdescribes how {joined(doubtful)} persists over time, so do not rely "
                f"on whether its spread changes between or within {self.units}. See .check()."
            )
        return found


@remembered
def _answer(first: Description, account: Account, *others: Description) -> Answer:
    return Answer(account, first, *others)


def answer_of(tails: Sequence[Description], account: Account) -> Answer:
    """It is kept with the first tail, so that nothing is fitted twice."""
    return _answer(tails[0], account, *tails[1:])
