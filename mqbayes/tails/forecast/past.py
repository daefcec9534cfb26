"""The rows that are known, and the rows ahead of them.

Nothing here looks forward. In particular a Mundlak mean is a running one, over a unit's earlier
cells and the row itself.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError
from mqbayes.likelihood.rows import Rows
from mqbayes.panel import new_rows
from mqbayes.panel.arrays import Panel
from mqbayes.panel.columns import frames
from mqbayes.panel.columns.clocks import elapsed
from mqbayes.panel.columns.grouping import rank_in_unit
from mqbayes.panel.columns.order import check_order


class Place(NamedTuple):
    """Where rows stand."""

    unit: np.ndarray
    time: np.ndarray  # a rank, from zero
    wave: np.ndarray  # of a chain or of Mundlak's terms by occasion; zero if there is neither
    clock: np.ndarray  # the time as a number

    def take(self, rows: np.ndarray) -> "Place":
        return Place(*(field[rows] for field in self))

    @property
    def key(self) -> np.ndarray:
        """It sorts by unit and time."""
        return (self.unit.astype(np.int64) << 32) + self.time


class Ahead(NamedTuple):
    """Rows for which one outcome is forecast."""

    x: np.ndarray  # its design, in the user's units
    alone: np.ndarray  # the same, as if there were no earlier rows
    z: np.ndarray  # the standardised design of its log scale
    wave: np.ndarray
    last_row: np.ndarray  # among the known rows, of any outcome; -1 if there is none
    last_cell: np.ndarray  # among this outcome's known cells
    gaps: np.ndarray | None  # the time since that cell, as in `Outcome.gaps`
    elapsed: np.ndarray  # the same by the clock, with or without serial correlation; else NaN
    entry: np.ndarray  # the clock, in rows that are known to be their unit's first; else NaN


def time_ranks(panel: Panel, column: pd.Series) -> np.ndarray:
    """Each time's rank, or -1 if it is missing."""
    if column.dtype == object and pd.api.types.infer_dtype(column, skipna=True) != "empty":
        raise InputError(
            f"tail='next' needs the order of {panel.spec.time!r}, which is text or of mixed types. "
            "Use numbers, dates or an ordered Categorical, and the same in all tables."
        )
    check_order(column, "tail='next'", panel.spec.rules)
    return frames.factorize(column)[0]


def clock_of_rows(panel: Panel, table: pd.DataFrame) -> np.ndarray:
    """The field `clock` of their `Place`."""
    name = panel.spec.time
    if name not in table:
        return np.zeros(len(table))
    fitted = panel.data[[name]]
    if isinstance(fitted[name].dtype, pd.CategoricalDtype) and not panel.spec.serial:
        fitted = fitted.assign(**{str(name): fitted[name].cat.as_ordered()})  # It has an order.
    return elapsed(table, fitted, panel.spec)


def _latest(known: Place, place: Place) -> np.ndarray:
    """The position of each row's latest earlier one, among rows sorted by unit and time."""
    at = np.searchsorted(known.key, place.key) - 1
    return np.where(np.append(known.unit, -2)[at] == place.unit, at, -1)


def encode(panel: Panel, h: int, table: pd.DataFrame) -> list[np.ndarray]:
    """Rows as outcome h's formula sees them, and as its log scale does."""
    outcome = panel.outcomes[h]
    encoded = outcome.design.encoder(table)
    if outcome.spread is None:
        return [encoded, np.ones((len(table), 1))]
    is_same = outcome.spread.design.encoder.names == outcome.design.encoder.names
    return [encoded, encoded if is_same else outcome.spread.design.encoder(table)]


class Past:
    """Known cells: each outcome's are positions in a table sorted by unit and time."""

    def __init__(
        self,
        panel: Panel,
        table: pd.DataFrame,
        place: Place,
        cells: list[np.ndarray],
        y: list[np.ndarray],
    ) -> None:
        self.outcomes, self.place, self.cells, self.y = panel.outcomes, place, cells, y
        self._encoded = [encode(panel, h, table.iloc[at]) for h, at in enumerate(cells)]
        self.aheads = [
            self.ahead(h, self._encoded[h], place.take(at)) for h, at in enumerate(cells)
        ]
        self.rows = [self._rows(h) for h in range(len(cells))]

    @classmethod
    def of_fitted(cls, panel: Panel) -> "Past":
        """The panel's own cells."""
        data, time = panel.data, panel.spec.time
        unit = new_rows.find_units(panel.ids, data[panel.spec.unit])
        ranks, waves = time_ranks(panel, data[time]), new_rows.waves_of(panel, data)
        place = Place(unit, ranks, waves, clock_of_rows(panel, data))
        used = np.unique(np.concatenate([outcome.rows for outcome in panel.outcomes]))
        if (untimed := place.time[used] < 0).any():
            raise InputError(
                f"tail='next' needs every row's {time!r}, and row {data.index[used[untimed][0]]} "
                f"has none ({untimed.sum():,} such row(s)). Fill it in or drop those rows."
            )
        used = used[np.argsort(place.key[used])]
        cells = [np.searchsorted(place.key[used], place.key[o.rows]) for o in panel.outcomes]
        return cls(panel, data.iloc[used], place.take(used), cells, [o.y for o in panel.outcomes])

    def _rows(self, h: int) -> Rows:
        ahead, unit = self.aheads[h], self.place.unit[self.cells[h]]
        y, x = self.outcomes[h].basis.standardise(self.y[h], ahead.x)
        return Rows(y, x, unit, ahead.wave, ahead.z, None, gaps=ahead.gaps)

    def _running(
        self, h: int, part: int, encoded: np.ndarray, place: Place, last: np.ndarray
    ) -> np.ndarray:
        """The design of the formula, or of the log scale, with Mundlak's summaries so far."""
        outcome = self.outcomes[h]
        design = outcome.spread.design if part and outcome.spread else outcome.design
        mundlak, known = design.mundlak, self.place.take(self.cells[h])
        earlier, now = self._encoded[h][part][:, mundlak.columns], encoded[:, mundlak.columns]
        first = np.searchsorted(known.unit, place.unit)
        counts = np.where(last >= 0, last + 1 - first, 0)
        if mundlak.form == "occasion":  # a wave to come is taken to be like this one
            summaries = np.repeat(now[:, :, None], len(mundlak.waves), axis=2)
            for back in range(counts.max(initial=0) if mundlak.columns else 0):
                rows = np.flatnonzero(counts > back)
                summaries[rows, :, known.wave[last[rows] - back]] = earlier[last[rows] - back]
        else:
            sums = pd.DataFrame(earlier).groupby(known.unit).cumsum().to_numpy()
            so_far = np.vstack([sums.reshape(earlier.shape), np.zeros(now.shape[1])])[last]
            summaries = ((so_far + now) / (counts + 1)[:, None])[:, :, None]
            if mundlak.form == "sum":
                summaries *= len(outcome.y) / len(np.unique(outcome.unit))
        return design.assemble(encoded, summaries)

    def _origins(self, h: int, place: Place, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The last cell and the last row that are known so many cells before some places."""
        known = self.place.take(self.cells[h])
        last, last_row = _latest(known, place), _latest(self.place, place)
        if horizon == 1:
            return last, last_row
        origin = last - (horizon - 1)
        exists = (origin >= 0) & (np.append(known.unit, -2)[origin.clip(min=-1)] == place.unit)
        next_row = np.append(self.cells[h], 0)[np.where(exists, origin + 1, -1)]
        return np.where(exists, origin, -1), np.where(exists, next_row - 1, -1)

    def pairs(self, h: int, horizons: int) -> tuple[np.ndarray, Ahead]:
        """Each known cell, as seen from each of its last few earlier ones; and which cell it is.

        A cell has one log scale in all its pairs, so that the sandwich can nudge it once.
        """
        place, cells, aheads = self.place.take(self.cells[h]), [], []
        rank = rank_in_unit(place.unit)
        for horizon in range(1, min(horizons, max(int(rank.max()), 1)) + 1):
            cells.append(at := np.flatnonzero(rank >= horizon))
            encoded = [part[at] for part in self._encoded[h]]
            ahead = self.ahead(h, encoded, place.take(at), horizon)
            aheads.append(ahead._replace(z=self.aheads[h].z[at]))
        fields = zip(*aheads, strict=True)
        stacked = (None if each[0] is None else np.concatenate(each) for each in fields)
        return np.concatenate(cells), Ahead._make(stacked)

    def ahead(self, h: int, encoded: list[np.ndarray], place: Place, horizon: int = 1) -> Ahead:
        """Rows to forecast, as `encode` gives them. A unit of which nothing is known is -1.

        At a `horizon` of 2 the latest cell before each row is taken as unknown, and so on.
        """
        spread = self.outcomes[h].spread
        last, last_row = self._origins(h, place, horizon)
        since = place.clock - np.append(self.place.clock[self.cells[h]], np.nan)[last]
        z = np.zeros((len(last), 0))
        if spread is not None:
            z = self._running(h, 1, encoded[1], place, last) @ spread.transform[:, 1:]
        gaps = None
        if step := self.outcomes[h].time_step:
            gaps = np.where(last >= 0, since / step, np.inf)
        return Ahead(
            x=self._running(h, 0, encoded[0], place, last),
            alone=self._running(h, 0, encoded[0], place, np.full(len(last), -1)),
            z=z,
            wave=place.wave,
            last_row=last_row,
            last_cell=last,
            gaps=gaps,
            elapsed=since,
            entry=np.where((last < 0) & (horizon == 1), place.clock, np.nan),
        )
