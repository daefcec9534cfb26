"""The columns that sum up a unit's past: the filter's, and those that depend on the horizon."""

import numpy as np
import pandas as pd

from mqbayes.panel.columns.grouping import rank_in_unit
from mqbayes.rules import Rules
from mqbayes.tails.forecast.filtering import FEATURES, Filtered
from mqbayes.tails.forecast.own_spread import OwnSpread
from mqbayes.tails.forecast.past import Ahead, Past

HORIZONS = 5  # In fitting, each cell is forecast from at most so many earlier cells.
_PRIOR_ROWS = 4  # `_shrunken_excess` is shrunk as if so many more rows had shown no excess.
_NEGLIGIBLE = 0.05  # A column is left out if |column| < 0.05 |residuals|.
# At q = 0.9, a coefficient of one has |z| > 2 if about rows (|column| / |residuals|)^2 > 10.
_LEAST_SIGNAL = 10
_MEAN_ABSOLUTE = np.sqrt(2 / np.pi)  # E|z| for z ~ N(0, 1)
_LEVEL, _, _RESIDUAL, _ABSOLUTE = FEATURES
_SPREAD, _OWN_LEVEL = "past(spread)", "past(own_level)"
OWN = [_SPREAD, _OWN_LEVEL]
PRODUCTS = [f"log(gap):{name}" for name in (_LEVEL, _RESIDUAL, _ABSOLUTE)]


def _shrunken_excess(filtered: Filtered, h: int, ahead: Ahead) -> np.ndarray:
    """By what share of an SD the unit's errors of prediction were larger than usual, shrunken.

    The first error is left out, since it mostly shows the unit's level. Only saved fits that lack
    the rule `learns_own_spread` use this.
    """
    past = filtered.past
    unit = past.place.unit[past.cells[h]]
    rank = rank_in_unit(unit)
    excess = np.where(rank > 0, np.abs(filtered.surprises[h, past.cells[h]]) - _MEAN_ABSOLUTE, 0.0)
    shrunken = pd.Series(excess).groupby(unit).cumsum().to_numpy() / (rank + _PRIOR_ROWS)
    return np.append(shrunken, 0.0)[ahead.last_cell]


def _last_residual(filtered: Filtered, g: int, ahead: Ahead) -> np.ndarray:
    """Of another outcome g, in its units; zero if the unit has none."""
    past, cells = filtered.past, filtered.past.cells[g]
    row = np.append(cells, -1)[np.searchsorted(cells, ahead.last_row, side="right") - 1]
    unit = np.append(past.place.unit, -1)
    is_own = (row >= 0) & (unit[row] == unit[ahead.last_row])
    residual = np.append(filtered.residuals[g], 0.0)[row]
    return past.outcomes[g].basis.scale * np.where(is_own, residual, 0.0)


class HistoryColumns:
    """The columns that sum up the past, for one outcome."""

    def __init__(self, past: Past, h: int, rules: Rules, horizons: int | None = None) -> None:
        self.h, self.horizons = h, horizons or (HORIZONS if rules.forecasts_by_horizon else 1)
        self.knows_horizon, self.learns_spread = rules.forecasts_by_horizon, rules.learns_own_spread
        # The distribution of units' own spreads is None unless a regression uses it.
        self.masses: np.ndarray | None = None
        self.first_time = past.place.clock[past.cells[h]].min()
        self.n_with_history = int(np.sum(past.aheads[h].last_cell >= 0))
        self.cells, self.pairs = past.pairs(h, self.horizons)
        # Far pairs outnumber adjacent ones, and would otherwise blunt the commonest forecast.
        self.counts_twice = self.knows_horizon & (self.pairs.last_cell == self.cells - 1)
        adjacent = past.aheads[h].elapsed[past.aheads[h].last_cell >= 0]
        self.usual_gap, self.longest_gap = np.median(adjacent), self.pairs.elapsed.max()
        self.short_gap = np.quantile(adjacent, 0.02)  # A few odd visits teach nothing.
        self.others = [g for g in range(len(past.outcomes)) if g != h]
        self.names = list(FEATURES)
        if self.knows_horizon:
            own = OWN if self.learns_spread else [_SPREAD]
            self.names = ["log(gap)", "sqrt(gap)", *FEATURES, *own, *PRODUCTS]
            self.names += [f"past(residual of {past.outcomes[g].name})" for g in self.others]

    def enters_late(self, ahead: Ahead) -> np.ndarray:
        """Mask of the rows that are their unit's first, and later than the first fitted time."""
        return ahead.entry > self.first_time

    def negligible(self, columns: np.ndarray) -> list[str]:
        """The level where the effects vanish, and the residual where no correlation remains.

        Their coefficients would be vast, and a shorter gap or a longer history would multiply them.
        The columns of a unit's own spread need to be larger where there are fewer rows to fit.
        """
        if not self.knows_horizon:
            return []
        size = dict(zip(self.names, np.linalg.norm(columns, axis=0), strict=True))
        small = [name for name in (_LEVEL, _RESIDUAL) if size[name] < _NEGLIGIBLE * size[_ABSOLUTE]]
        small += [f"log(gap):{name}" for name in small]
        if self.learns_spread:
            least = np.sqrt(_LEAST_SIGNAL / self.n_with_history) * size[_ABSOLUTE]
            small += [name for name in OWN if size[name] < least]
        return small

    def __call__(
        self,
        filtered: Filtered,
        own: OwnSpread,
        ahead: Ahead,
        log_scale_offset: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """A column for each of `names`."""
        features = filtered.features(self.h, ahead, log_scale_offset)
        if not self.knows_horizon:
            return features
        level, sd, residual, absolute = features.T
        gap = np.where(ahead.last_cell >= 0, ahead.elapsed / self.usual_gap, 1.0)
        log_gap = np.log(gap)
        columns = [log_gap, np.sqrt(gap) - 1, features]
        if self.learns_spread:
            columns.append(sd * own.excess[ahead.last_row])
            columns.append(filtered.change_in_level(self.h, ahead, own.shift))
        else:
            columns.append(sd * _shrunken_excess(filtered, self.h, ahead))
        columns += [log_gap * level, log_gap * residual, log_gap * absolute]
        columns += [_last_residual(filtered, g, ahead) for g in self.others]
        return np.column_stack(columns)
