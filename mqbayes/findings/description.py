"""Everything that one tail says: its bands, its findings and its checks."""

from functools import cached_property

import numpy as np
import pandas as pd

from mqbayes.diagnostics import checking
from mqbayes.estimators import wording
from mqbayes.estimators.estimate import Estimate
from mqbayes.findings import caveats, patterns
from mqbayes.findings.labels import Labels
from mqbayes.findings.sentences import capitalised
from mqbayes.findings.subjects import subjects
from mqbayes.findings.table import Finding, Subjects, findings_of
from mqbayes.hypotheses.curves import Curves, curves_of
from mqbayes.panel.memo import remembered
from mqbayes.selection import Selection
from mqbayes.standard_errors import rubin
from mqbayes.standard_errors.result import Result


class Description:
    """Of one tail, from a selection for each imputation."""

    def __init__(self, *selections: Selection) -> None:
        self.selections, first = selections, selections[0]
        self.tail, self.panel, self.labels = first.tail, first.panel, Labels(first.labels)
        self.levels = [q for q in first.levels if all(q in one.chosen for one in selections)]

    @property
    def result(self) -> Result:
        """Any one of the fits, for what they all share."""
        first = self.selections[0]
        return next(filter(None, [*first.selected(), *first.fits.values()]))

    @property
    def fit(self) -> Estimate:
        return self.result.estimate

    def question(self, labels: Labels) -> str:
        """Whom or what this tail is about."""
        return wording.tail_of(self.fit).question.format(units=labels.units(self.panel))

    @property
    def heading(self) -> str:
        return capitalised(self.question(self.labels))

    def fits(self, q: float) -> list[Result]:
        """Each imputation's, at one level."""
        return [one.result(one.choice(q)) for one in self.selections]

    @property
    def coefficients(self) -> pd.DataFrame:
        """By (q, outcome, term), with pointwise intervals."""
        tables = {q: rubin.pooled(Result.table, 0.95, self.fits(q)) for q in self.levels}
        empty = pd.DataFrame(index=pd.Index([], name="q"))
        return pd.concat(tables, names=["q"]) if tables else empty

    @cached_property
    def curves(self) -> Curves | None:
        return curves_of([self.fits(q) for q in self.levels])

    def band(self, level: float) -> pd.DataFrame:
        """The coefficients, with limits that hold at all levels of q at once."""
        table = self.coefficients.assign(lower=np.nan, upper=np.nan)
        if (curves := self.curves) is None:
            return table
        for j, label in enumerate(curves.labels):
            found = patterns.band(curves, np.ones(1), np.array([j]), level)
            rows = [(q, *label) for q in curves.levels]
            table.loc[rows, ["lower", "upper"]] = np.column_stack([found.lower, found.upper])
        return table

    @cached_property
    def subjects(self) -> Subjects:
        panel = self.panel
        return {one.name: list(subjects(panel, one, self.labels)) for one in panel.outcomes}

    @cached_property
    def findings(self) -> list[Finding]:
        """Of the terms that can be tested."""
        if self.curves is None:
            return []
        results = self.fits(self.curves.levels[0])
        return list(findings_of(results, self.curves, self.labels, self.subjects))

    @cached_property
    def checks(self) -> pd.DataFrame:
        """At the levels that have a fit. If none has, the error says why."""
        return checking.check([one.at(self.levels or None) for one in self.selections])

    @cached_property
    def cautions(self) -> list[caveats.Caution]:
        """What a reader must know beside the findings."""
        found = caveats.failed_checks(self.fit, self.checks, self.labels) if self.levels else ()
        lacking = caveats.without_errors(self.fit, self.curves, self.labels)
        return [*lacking, *caveats.of_classes(self.fit), *found]


@remembered
def description_of(first: Selection, *others: Selection) -> Description:
    """Kept with the selection, so that no check is run twice."""
    return Description(first, *others)
