"""Who was seen when. Nothing here depends on the values of the outcomes."""

from dataclasses import dataclass
from functools import cached_property

from mqbayes.exceptions import InputError
from mqbayes.panel.arrays import Panel
from mqbayes.panel.columns.clocks import elapsed
from mqbayes.panel.dropout.learning import effective_size
from mqbayes.panel.schedule.schedule import Schedule, schedule_of


@dataclass(frozen=True)
class Study:
    """The design of a panel."""

    panel: Panel

    @property
    def n_units(self) -> int:
        return self.panel.n_units

    def units_with(self, rows: int) -> int:
        """How many units have at least so many rows, for the outcome that has the fewest."""
        return int((self.panel.cell_counts() >= rows).sum(axis=1).min())

    def has_enough_with(self, rows: int, share: float) -> bool:
        """Whether that share of the units has so many rows. In a small study it must be half."""
        return self.units_with(rows) >= max(share * self.n_units, min(20, self.n_units / 2))

    @cached_property
    def why_untimed(self) -> str | None:
        """Why the order of a unit's rows is unknown, if it is."""
        if (name := self.panel.spec.time) is None:
            return "No time was given."
        try:
            elapsed(self.panel.data, self.panel.data, self.panel.spec)
        except InputError:
            return f"The time {name!r} is text, so its order is unknown."
        return None

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self.panel)

    @property
    def n_leavers(self) -> int:
        return len(self.schedule.leavers)

    @property
    def effective_clusters(self) -> float:
        """Clusters, or else units, of equal weight that would be as informative."""
        return effective_size(self.panel.sampling.sum(self.panel.weights))
