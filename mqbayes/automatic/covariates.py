"""Which terms Mundlak's device should split, and which term is the trend in time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.every_wave import is_of_time, shares_waves
from mqbayes.panel.formulas.terms import Term

_CHANGERS = 0.2  # the least share of units in which a split covariate changes
_WITHIN, _BETWEEN = 0.01, 0.02  # the least shares of its variance
_IN_STEP = 0.9  # the least correlation of a trend with time, within units


class Covariates:
    """The terms of one outcome, and how they vary within and between units."""

    def __init__(self, panel: Panel, outcome: Outcome) -> None:
        self.panel, self.outcome, self.encoder = panel, outcome, outcome.design.encoder
        self.x = self.encoder(panel.data.iloc[outcome.rows])
        by_unit = pd.DataFrame(self.x).groupby(outcome.unit)
        self.deviations = self.x - by_unit.transform("mean").to_numpy()
        noise = 1e-9 * np.abs(self.x).max(axis=0)
        changes = (by_unit.max() - by_unit.min() > noise)[by_unit.size() > 1]
        self.changers = changes.mean().fillna(0.0).to_numpy()  # among units with several rows
        self.terms = [term for term in self.encoder.terms if term.factors]

    def _columns(self, term: Term) -> list[int]:
        return [j for j, owner in enumerate(self.encoder.owners) if owner.key == term.key]

    def _is_time(self, name: str) -> bool:
        return is_of_time(self.panel, self.outcome, name)

    def _is_design_by_time(self, columns: list[int]) -> bool:
        """Whether unit-level terms and time determine the columns, as with arm times follow-up."""
        x, of_units, wave = self.x[:, columns], self.x[:, self.changers == 0], self.outcome.wave
        of_units = np.column_stack([np.ones(len(x)), of_units])
        groups = [wave == one for one in np.unique(wave)] if shares_waves(self.outcome) else []
        if not groups:
            groups = [np.ones(len(x), bool)]
            if self.panel.waves.dtype.kind in "fiu" and self.panel.spec.time:
                time = self.panel.waves.to_numpy(float)[wave, None]
                of_units = np.column_stack([of_units, of_units * time])
        fitted = np.empty_like(x)
        for rows in groups:
            fitted[rows] = of_units[rows] @ np.linalg.lstsq(of_units[rows], x[rows], rcond=None)[0]
        return bool(((x - fitted).var(axis=0) < 1e-6 * x.var(axis=0)).all())

    def _can_be_split(self, term: Term) -> bool:
        columns = self._columns(term)
        within = self.deviations[:, columns].var(axis=0) / self.x[:, columns].var(axis=0)
        varies = (self.changers[columns] >= _CHANGERS) & (within >= _WITHIN)
        return bool((varies & (1 - within >= _BETWEEN)).all())

    def time_varying(self) -> Iterator[tuple[str, bool]]:
        """Each column that changes otherwise than with time, and whether it can be split."""
        for name in self.encoder.columns:
            values = self.panel.data[name].iloc[self.outcome.rows]
            if values.groupby(self.outcome.unit).nunique().max() == 1 or self._is_time(name):
                continue
            containing = [term for term in self.terms if name in term.columns]
            own = [term for term in containing if set(term.columns) == {name}] or containing
            if not self._is_design_by_time([j for term in own for j in self._columns(term)]):
                yield name, all(map(self._can_be_split, own))

    def trends(self) -> Iterator[Term]:
        """The terms that are one number which rises or falls steadily with time."""
        rank = pd.Series(self.outcome.wave if self.panel.spec.time else np.nan, range(len(self.x)))
        rank = rank - rank.groupby(self.outcome.unit).transform("mean")
        for term in self.terms:
            first, *others = self._columns(term)
            names = set(term.columns)
            if others or len(names) != 1 or len(np.unique(self.x[:, first])) < 3:
                continue
            if names == {self.panel.spec.time}:
                yield term
            elif self._is_time(*names):
                correlation = (
                    rank.corr(pd.Series(self.deviations[:, first])) if rank.std() > 0 else 1
                )
                yield from [term] if abs(correlation) >= _IN_STEP else []


def to_split(every: list[Covariates]) -> tuple[list[str], list[str]]:
    """The terms to split, and the columns that change too little for that."""
    verdicts = [verdict for one in every for verdict in one.time_varying()]
    kept = list(dict.fromkeys(name for name, can_be_split in verdicts if not can_be_split))
    split = {name for name, _ in verdicts} - set(kept)
    terms = [term.label for one in every for term in one.terms if split & set(term.columns)]
    return list(dict.fromkeys(terms)), kept


def trend(every: list[Covariates]) -> str | None:
    """The first trend that every outcome's formula has."""
    first, *others = ([term.label for term in one.trends()] for one in every)
    return next((label for label in first if all(label in other for other in others)), None)
