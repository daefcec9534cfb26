"""Which terms Mundlak's device should split, and which term is the trend in time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.formulas.terms import Term
from mqbayes.panel.lags import lagged_outcomes
from mqbayes.panel.schedule.schedule import schedule_of

_CHANGERS = 5  # A split covariate changes in so many units, or in a fifth of a smaller study.
_BETWEEN = 0.005  # At least this share of its variance lies between the units' means.
_STRAIGHT = 0.9  # Within units, a trend has at least this correlation with time.


class Covariates:
    """The terms of one outcome, and how they vary within and between units."""

    def __init__(self, panel: Panel, outcome: Outcome) -> None:
        self.panel, self.outcome, self.encoder = panel, outcome, outcome.design.encoder
        self.x = self.encoder(panel.data.iloc[outcome.rows])
        by_unit = pd.DataFrame(self.x).groupby(outcome.unit)
        self.deviations = self.x - by_unit.transform("mean").to_numpy()
        noise = 1e-9 * np.abs(self.x).max(axis=0)
        changes = (by_unit.max() - by_unit.min() > noise)[by_unit.size() > 1]
        self.changers, self.schedule = changes.sum().to_numpy(), schedule_of(panel)
        self.terms = [term for term in self.encoder.terms if term.factors]

    def _columns(self, term: Term) -> list[int]:
        return [j for j, owner in enumerate(self.encoder.owners) if owner.key == term.key]

    def _is_design_by_time(self, columns: list[int]) -> bool:
        """Whether unit-level terms and time determine the columns, as with arm times follow-up."""
        x, of_units, wave = self.x[:, columns], self.x[:, self.changers == 0], self.outcome.wave
        of_units = np.column_stack([np.ones(len(x)), of_units])
        groups = [wave == one for one in np.unique(wave)] if self.schedule.shares_waves else []
        if not groups:
            groups, time = [np.ones(len(x), bool)], self.schedule.times[wave, None]
            of_units = np.column_stack([of_units, of_units * (time - time.mean())])
        fitted = np.empty_like(x)
        for rows in groups:
            fitted[rows] = of_units[rows] @ np.linalg.lstsq(of_units[rows], x[rows], rcond=None)[0]
        return bool(((x - fitted).var(axis=0) < 1e-6 * x.var(axis=0)).all())

    def _can_be_split(self, term: Term) -> bool:
        columns = self._columns(term)
        within = self.deviations[:, columns].var(axis=0) / self.x[:, columns].var(axis=0)
        varies = self.changers[columns] >= min(_CHANGERS, self.panel.n_units / 5)
        return bool((varies & (1 - within >= _BETWEEN)).any())

    def time_varying(self) -> Iterator[tuple[str, bool]]:
        """Each column that changes otherwise than with time, and whether it can be split."""
        for name in self.encoder.columns:
            values = self.panel.data[name].iloc[self.outcome.rows]
            if values.groupby(self.outcome.unit).nunique().max() == 1:
                continue
            if self.schedule.is_time(name) or name in lagged_outcomes(self.panel):
                continue
            containing = [term for term in self.terms if name in term.columns]
            own = [term for term in containing if set(term.columns) == {name}] or containing
            if not self._is_design_by_time([j for term in own for j in self._columns(term)]):
                yield name, all(map(self._can_be_split, own))

    def trends(self) -> Iterator[Term]:
        """The terms that are one number which rises or falls steadily with time."""
        time = pd.Series(self.schedule.times[self.outcome.wave])
        time = time - time.groupby(self.outcome.unit).transform("mean")
        for term in self.terms if time.std() > 0 else ():
            first, *others = self._columns(term)
            names = set(term.columns)
            if others or len(names) != 1 or len(np.unique(self.x[:, first])) < 3:
                continue
            if not self.schedule.is_time(*names):
                continue
            correlation = time.corr(pd.Series(self.deviations[:, first]))
            if abs(correlation) >= _STRAIGHT or names == {self.panel.spec.time}:
                yield term


def to_split(every: list[Covariates]) -> tuple[list[str], list[str]]:
    """The terms to split, and the columns that change too little for that."""
    verdicts = [verdict for one in every for verdict in one.time_varying()]
    kept = list(dict.fromkeys(name for name, can_be_split in verdicts if not can_be_split))
    split = {name for name, _ in verdicts} - set(kept)
    terms = [term.label for one in every for term in one.terms if split & set(term.columns)]
    return list(dict.fromkeys(terms)), kept


def _source(term: Term) -> str:
    """A term as a formula must write it."""
    is_column = term.columns == [term.label]
    return f"`{term.label}`" if is_column and not term.label.isidentifier() else term.label


def trend(every: list[Covariates]) -> str | None:
    """The first trend that every outcome's formula has."""
    first, *others = (list(map(_source, one.trends())) for one in every)
    return next((label for label in first if all(label in other for other in others)), None)
