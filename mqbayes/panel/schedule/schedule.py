"""The schedule of one panel."""

from functools import cached_property

import numpy as np

from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.columns.order import why_unordered
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.panel.memo import remembered
from mqbayes.panel.schedule.time_columns import TimeColumns
from mqbayes.panel.schedule.visits import MOST_ABSENT, Visits, times_of_waves


class Schedule(Visits):
    """A visit is a row with a time and some outcome. Nothing here uses the outcomes' values."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        keys = np.concatenate([self._keys(o)[o.wave >= 0] for o in panel.outcomes])
        self._sorted_keys, first = np.unique(keys, return_index=True)
        self.rows = np.concatenate([o.rows[o.wave >= 0] for o in panel.outcomes])[first]
        times = times_of_waves(panel.spec, panel.data, panel.waves) if len(keys) else np.zeros(1)
        super().__init__(*np.divmod(self._sorted_keys, len(times)), times)

    def _keys(self, outcome: Outcome) -> np.ndarray:
        return outcome.unit.astype(np.int64) * len(self.panel.waves) + outcome.wave

    def visits_of(self, outcome: Outcome) -> np.ndarray:
        """The visit of each cell, or -1 if it has no time."""
        visit = np.searchsorted(self._sorted_keys, self._keys(outcome))
        return np.where(outcome.wave >= 0, visit, -1)

    @cached_property
    def columns(self) -> TimeColumns:
        """The covariates at the visits."""
        spec = self.panel.spec
        table = self.panel.data[columns_of(spec.every_term + spec.spread_terms)].iloc[self.rows]
        return TimeColumns(table, self.unit, self.times[self.wave], spec.declared_factors)

    def is_calendar(self, name: str) -> bool:
        """Whether a column is the time, or has one value for all units at each time."""
        return name == self.panel.spec.time or name in self.columns.of_calendar

    def is_time(self, name: str) -> bool:
        """Whether time determines a column, with a value of the unit's at most, as it does age."""
        return self.is_calendar(name) or name in self.columns.names

    @remembered
    def reads_as_time(self, name: str) -> bool:
        """Whether a sentence should speak of a column as time: it is time, or close to it."""
        if self.is_time(name):
            return True
        is_only_trend = not self.columns.names
        return is_only_trend and self.columns.trend(name) is not None

    @property
    def why_unfilled(self) -> str | None:
        """Why it is unknown which rows are absent, if it is."""
        name = self.panel.spec.time
        if reason := why_unordered(self.panel.data[name], "fill=True"):
            return reason
        if self.absent is not None:
            return None
        return (
            f"fill=True would add more than {MOST_ABSENT} rows for each of the {len(self.rows):,} "
            f"that were seen, so the model would decide the answer. Leave out the rows after most "
            f"units have left, round {name!r} to fewer waves, or use fill=False."
        )


@remembered
def schedule_of(panel: Panel) -> Schedule:
    """It is worked out once for each panel."""
    return Schedule(panel)
