"""Every result is a collection of fits, indexed by some of tail, q and imputation.

A table is made for the fits of one tail at one level, pooled if there are several imputations. The
tables are then stacked, with a label for the tail and the level wherever the result has several.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from mqbayes.answers.answer import Answer, answer_of
from mqbayes.estimators import wording
from mqbayes.exceptions import InputError, probability, warn
from mqbayes.findings.account import STEP_BACK, Account
from mqbayes.findings.description import Description, description_of
from mqbayes.hypotheses import wald
from mqbayes.hypotheses.assumed import leaving_out_assumed
from mqbayes.hypotheses.pooled import pooled_test
from mqbayes.maximisation.searching.workers import Workers
from mqbayes.prediction import by_row, levels
from mqbayes.report import checks, columns, pooled_tables, search_tables, tables, tail_findings
from mqbayes.report.document import Summary
from mqbayes.report.search_tables import gathered
from mqbayes.selection import Selection
from mqbayes.standard_errors import rubin
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Evaluator
from mqbayes.storage import records

Imputations = Sequence[Result]  # Each data set has a fit. There is one unless fits were pooled.


def _coef(fits: Imputations) -> pd.DataFrame:
    return rubin.pooled(Result.table, 0.95, fits)


def _run_checks(description: Description, _: object) -> object:
    return description.checks if description.levels else None


def _wald_test(each: Sequence[wald.Equations]) -> wald.WaldTest:
    return pooled_test(each) if len(each) > 1 else each[0].test()


def _as_column(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack long tables, with their tail as the first column."""
    return pd.concat(tables, names=["tail"]).reset_index(level=0).reset_index(drop=True)


@dataclass(frozen=True)
class Collection:
    """The fits behind a result."""

    selections: dict[str, list[Selection]]  # Each tail has one for each imputation.
    by_tail: bool = False  # True if tables are labelled by tail.
    account: Account = field(default_factory=Account)

    @classmethod
    def of(cls, *imputations: Selection) -> "Collection":
        """For a single tail."""
        return cls({imputations[0].tail: list(imputations)})

    @property
    def first(self) -> Selection:
        return next(iter(self.selections.values()))[0]

    @property
    def by_level(self) -> bool:
        """Whether the fits come from searches, whose tables are labelled by q."""
        return self.first.rule is not None

    @property
    def is_pooled(self) -> bool:
        return len(next(iter(self.selections.values()))) > 1

    def fits(self, tail: str, q: float) -> Imputations:
        """The chosen fits of one tail at one level."""
        return [selection.result(selection.choice(q)) for selection in self.selections[tail]]

    def _at_each_level(self, tail: str, make: Callable[[Imputations], Any]) -> dict[float, Any]:
        return {q: make(self.fits(tail, q)) for q in self.first.levels}

    def _stacked(self, by_tail: dict[str, dict[float, pd.DataFrame]], axis: Any) -> pd.DataFrame:
        """With the tail and q first in the index, or in the columns, where they are labels."""
        tables = {tail: by_q[self.first.levels[0]] for tail, by_q in by_tail.items()}
        if self.by_level:
            tables = {tail: pd.concat(by_tail[tail], axis=axis, names=["q"]) for tail in by_tail}
        if self.by_tail:
            return pd.concat(tables, axis=axis, names=["tail"])
        return tables[self.first.tail]

    def table(self, make: Callable[[Result], pd.DataFrame], level: float) -> pd.DataFrame:
        """Any table of estimates and errors that one fit has, pooled and stacked."""
        pooled = partial(rubin.pooled, make, level)
        return self._stacked(
            {tail: self._at_each_level(tail, pooled) for tail in self.selections}, 0
        )

    def drawn(self, make: Callable[[Result, Evaluator], pd.DataFrame], idata: Any) -> pd.DataFrame:
        """A table with a column for each draw, averaged over imputations and stacked."""
        from mqbayes.bayes import derived  # It imports PyMC, which is slow.

        is_only_fit = len(self.selections) * len(self.first.levels) == 1

        def of(fits: Imputations) -> pd.DataFrame:
            tables = list(map(make, fits, derived.evaluators(fits, idata, is_only_fit)))
            return sum(tables[1:], tables[0]) / len(tables)

        return self._stacked({tail: self._at_each_level(tail, of) for tail in self.selections}, 0)

    def over_levels(self, make: Callable[[list[list[Result]]], pd.DataFrame]) -> pd.DataFrame:
        """A table that takes each imputation's fits at all levels, stacked by tail."""
        tables = {
            tail: make([selection.at() for selection in selections])
            for tail, selections in self.selections.items()
        }
        return pd.concat(tables, names=["tail"]) if self.by_tail else tables[self.first.tail]

    def cov(self, block: str) -> pd.DataFrame:
        fits = self.fits(self.first.tail, self.first.levels[0])
        return rubin.covariance(fits, block) if self.is_pooled else fits[0].cov(block)

    def curves(self, tail: str) -> pd.DataFrame:
        """A tail's coefficients by (q, outcome, term), at the levels that have a chosen fit."""
        return description_of(*self.selections[tail]).coefficients

    def coefficients(self) -> pd.DataFrame:
        tables = {tail: self.curves(tail).reset_index() for tail in self.selections}
        return _as_column(tables) if self.by_tail else tables[self.first.tail]

    def descriptions(self) -> list[Description]:
        return [description_of(*selections) for selections in self.selections.values()]

    @property
    def answer(self) -> Answer:
        return answer_of(self.descriptions(), self.account)

    def checked_descriptions(self) -> list[Description]:
        """With their checks run, under a progress bar if that is slow."""
        descriptions = self.descriptions()
        jobs = [partial(_run_checks, description) for description in descriptions]
        list(Workers(None, progress=None).map(jobs, "Checks"))
        return descriptions

    def band(self, level: float) -> pd.DataFrame:
        level = probability("level", level)
        tables = {
            description.tail: description.band(level).reset_index()
            for description in self.descriptions()
        }
        return _as_column(tables) if self.by_tail else tables[self.first.tail]

    def findings(self) -> pd.DataFrame:
        rows = [
            (found.outcome, found.subject.term, description.tail, found.pattern, found.sentence)
            for description in self.descriptions()
            for found in description.findings
        ]
        return tail_findings.Findings(rows, columns=tail_findings.FINDINGS)

    def _equations(
        self, selection: Selection, hypothesis: str | Sequence[str], block: str, q: Any
    ) -> wald.Equations:
        if self.by_level:
            return wald.between_levels(selection.at(q), hypothesis, block)
        if q is not None:
            raise InputError("q= names levels to compare, and a fit has one. Use Model.search.")
        return wald.within_fit(selection.at()[0], hypothesis, block)

    def test(
        self, hypothesis: str | Sequence[str], block: str, q: Any
    ) -> wald.WaldTest | wald.WaldTests:
        tests = {}
        for tail, selections in self.selections.items():
            each = [self._equations(selection, hypothesis, block, q) for selection in selections]
            null = wald.SAME_AT_EVERY_Q if self.by_level else ""
            tests[tail] = replace(leaving_out_assumed(_wald_test, each), null=null)
        return wald.by_tail(tests) if self.by_tail else tests[self.first.tail]

    def check(self) -> pd.DataFrame:
        tables = {
            description.tail: description.checks.copy()
            for description in self.checked_descriptions()
        }
        table = _as_column(tables) if self.by_tail else tables[self.first.tail]
        return checks.shown(table if self.by_level else table.drop(columns="q"))

    def predict(self, request: by_row.Request, rearrange: bool) -> pd.DataFrame:
        tables = {}
        for tail, (selection, *_) in self.selections.items():
            by_q = self._at_each_level(tail, lambda fits: by_row.predict(fits, request))
            may_mislead = self.by_level or request.rows is not None
            if may_mislead and any(wording.is_no_forecast(fit.estimate) for fit in selection.at()):
                warn(wording.NO_FORECAST)
            tables[tail] = levels.rearranged(by_q) if rearrange else by_q
            levels.warn_of_crossing(tables[tail])
        return self._stacked(tables, 1)

    def table_columns(self) -> list[columns.Column]:
        def of(fits: Imputations) -> list[columns.Column]:
            return columns.pooled(fits, _coef(fits)) if self.is_pooled else columns.of(fits[0])

        by_tail = [self._at_each_level(tail, of) for tail in self.selections]
        each = [found for by_q in by_tail for found in by_q.values()]
        return [column for of_outcome in zip(*each, strict=True) for column in of_outcome]

    def pooling_warnings(self) -> list[str]:
        """What is doubtful in pooling these imputations."""
        found = rubin.warnings([selection.panel for selection in self.selections[self.first.tail]])
        if any(len({one.corrections for one in each}) > 1 for each in self.selections.values()):
            found.append(
                "Some of these fits were saved under rules that have since been corrected, and "
                "others were not, so the pooled result mixes two methods. Fit them all again."
            )
        return found

    def warnings(self) -> list[str]:
        by_tail = {}
        for tail, selections in self.selections.items():
            each = {str(m): one.warnings() for m, one in enumerate(selections, start=1)}
            by_tail[tail] = self.pooling_warnings() + gathered(each, "Imputation")
        return self.account.tagged(STEP_BACK) + gathered(by_tail, "Tail")

    def _pooled_summary(self) -> Summary:
        each = []
        for tail, selections in self.selections.items():
            if self.by_level:
                each.append(pooled_tables.of_searches(selections, self.curves(tail)))
            else:
                fits = self.fits(tail, self.first.levels[0])
                each.append(pooled_tables.of_fits(fits, _coef(fits)))
        tables = [table for summary in each for table in summary.tables]
        return replace(each[0], tables=tables, warnings=self.warnings())

    def summary(self) -> Summary:
        if self.is_pooled:
            return self._pooled_summary()
        if self.by_tail:
            selections = [selection for [selection] in self.selections.values()]
            return search_tables.tails_summary(selections, self.warnings())
        if self.by_level:
            return search_tables.search_summary(self.first)
        return tables.fit_summary(*self.first.at())

    def saved(self) -> dict[str, Any]:
        """As plain values, for a file or a pickle."""
        return records.describe(self.selections, self.account if self.by_tail else None)
