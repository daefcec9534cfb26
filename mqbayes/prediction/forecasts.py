"""Forecasts from the tail of the next value. A row's forecast uses only its unit's earlier rows."""

from typing import Any

import numpy as np
import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, listing, warn
from mqbayes.panel import new_rows
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import is_complete, response
from mqbayes.panel.columns import frames, units
from mqbayes.panel.columns.grouping import rank_in_unit
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.tails.forecast.past import Past, Place, clock_of_rows, encode, time_ranks
from mqbayes.tails.next import Next

_ALMOST = 1.05  # A gap may be so many times the longest, since months and years differ in length.
_MUCH_SHORTER = 0.75  # A gap may be so many times a short one that was learned.
_FEWEST_UNITS = 20
_MUCH_LONGER = 1.25  # A history may be so many times as long as the longest fitted unit.


def _table(panel: Panel, table: Any, required: list[str], optional: list[str]) -> pd.DataFrame:
    """Rows with their covariates, and their times of the fitted data's type."""
    spec, table = panel.spec, frames.as_pandas(table)
    required = [*required, *columns_of(spec.spread_terms)]
    frames.select(table, required, spec.labels)
    data = new_rows.covariate_table(panel, table, [*required, *optional, *spec.kind_columns])
    kind = panel.data[spec.time].dtype
    if spec.time in data and isinstance(kind, pd.CategoricalDtype):
        times = data[spec.time].astype(object)
        if len(unknown := times[times.notna() & ~times.isin(kind.categories)].unique()):
            raise InputError(
                f"{spec.time!r} has {listing(unknown)}, which is not among its categories."
            )
        data[spec.time] = times.astype(kind)
    return data


def _usable(panel: Panel, h: int, data: pd.DataFrame) -> np.ndarray:
    """Mask of the rows whose covariates can be encoded."""
    outcome, usable = panel.outcomes[h], np.ones(len(data), dtype=bool)
    for design in [outcome.design, *([outcome.spread.design] if outcome.spread else [])]:
        usable &= is_complete(data, design.encoder.columns)
        usable[usable] = ~design.encoder.beyond(data[usable], panel.data)
    return usable


def _check_earlier(history: Place, wanted: Place, ids: pd.Index) -> None:
    """A row of the history is of use if it comes before some row that is to be forecast."""
    latest = np.full(len(ids), -1)
    np.maximum.at(latest, wanted.unit[wanted.unit >= 0], wanted.time[wanted.unit >= 0])
    concerned = (latest[history.unit] >= 0) & (history.time >= 0)
    is_late = concerned & (history.time >= latest[history.unit])
    names = listing(ids[np.unique(history.unit[is_late])], 3)
    if is_late.any() and (is_late == concerned).all():
        raise InputError(
            f"The history of {names} is not earlier than the rows to forecast. A forecast uses "
            "earlier rows only: give those as history=, and the later ones as the new data."
        )
    if (is_late & ~np.isin(history.key, wanted.key)).any():  # else the forecasts roll along it
        warn(
            f"Some of the history of {names} is not earlier than any row to forecast, and is not "
            "used."
        )


class Forecaster:
    """Forecasts for a table's rows, from the fitted data and from a history."""

    def __init__(self, fit: Estimate, table: Any, history: Any, horizon: int = 1) -> None:
        panel, unit, time = fit.panel, fit.panel.spec.unit, str(fit.panel.spec.time)
        table = frames.as_pandas(table)
        has_ids = history is not None or unit in table.columns or unit in table.index.names
        self.data = data = _table(panel, table, [unit, time] if has_ids else [], [])
        responses = columns_of(outcome.expression for outcome in panel.outcomes)
        fitted = panel.data.iloc[np.unique(np.concatenate([o.rows for o in panel.outcomes]))]
        tables = [fitted[fitted[unit].isin(data[unit])] if has_ids else fitted[:0]]
        if history is not None:
            tables.append(_table(panel, history, [unit, time], responses))
            if not set(responses) & set(tables[1]):
                raise InputError(f"The history needs the earlier values of {listing(responses)}.")
        known = pd.concat([rows for rows in tables if len(rows)] or tables[:1])
        known = known.reindex(columns=fitted.columns)
        place, wanted = self._places(panel, known, len(tables[0]), has_ids)
        past = self._past(panel, known, place)
        is_on_record = np.full(len(data), True) if history is not None else wanted.unit >= 0
        self.rows, self.aheads, self.past = [], [], past
        for h in range(len(panel.outcomes)):
            rows = np.flatnonzero(_usable(panel, h, data) & (wanted.time >= 0) & (wanted.wave >= 0))
            self.rows.append(rows)
            ahead = past.ahead(h, encode(panel, h, data.iloc[rows]), wanted.take(rows), horizon)
            # A stranger with no history= may have earlier rows of which we were not told.
            entry = np.where(is_on_record[rows], ahead.entry, np.nan)
            self.aheads.append(ahead._replace(entry=entry))
        assert isinstance(fit.tail, Next)
        self.tail, self.forecasts = fit.tail, fit.tail.forecasts(past, wanted.wave.max(initial=0))

    def warn_of_gaps(self) -> None:
        """Forecasts are calibrated only over the gaps that the fitted data have."""
        each = zip(self.past.outcomes, self.aheads, self.tail.history, strict=True)
        for outcome, ahead, summary in each:
            if count := int(np.sum(ahead.elapsed > _ALMOST * summary.longest_gap)):
                warn(
                    f"{count:,} forecast(s) of {outcome.name!r} lie up to "
                    f"{np.nanmax(ahead.elapsed):.3g} after the unit's last value, but the longest "
                    f"gap that was learned is {summary.longest_gap:.3g}. The bands may be off."
                )
            if count := int(np.sum(ahead.elapsed < _MUCH_SHORTER * summary.short_gap)):
                warn(
                    f"{count:,} forecast(s) of {outcome.name!r} lie as little as "
                    f"{np.nanmin(ahead.elapsed):.3g} after the unit's last value, but hardly any "
                    f"gap that was learned is below {summary.short_gap:.3g}. The bands may be far "
                    "off. Fit the model to data with such short gaps."
                )

    def warn_of_few_units(self, n_units: int) -> None:
        """The bands take the fit as known, and few units show little of how units differ."""
        if n_units < _FEWEST_UNITS:
            warn(
                f"The forecasts were learned from only {n_units} units, so their bands are likely "
                f"to be too narrow for other units. Fit at least {_FEWEST_UNITS}."
            )

    def warn_of_long_histories(self) -> None:
        """A band narrows as a history grows, and a term for time would carry that on too far."""
        for h, (outcome, ahead) in enumerate(zip(self.past.outcomes, self.aheads, strict=True)):
            so_far = rank_in_unit(self.past.place.unit[self.past.cells[h]]) + 1
            lengths, longest = np.append(so_far, 0)[ahead.last_cell], outcome.rank().max() + 1
            if count := int(np.sum(lengths > _MUCH_LONGER * longest)):
                warn(
                    f"{count:,} forecast(s) of {outcome.name!r} follow up to {lengths.max()} "
                    f"earlier values, but no fitted unit has more than {longest} values. The bands "
                    "may be too narrow. Fit the model to units that were followed for as long."
                )

    def _places(
        self, panel: Panel, known: pd.DataFrame, n_fitted: int, has_ids: bool
    ) -> tuple[Place, Place]:
        """Of the known rows, the fitted ones first, and of those to forecast."""
        spec, data, n = panel.spec, self.data, len(known)
        waves = new_rows.waves_of(panel, known), new_rows.waves_of(panel, data)
        clock = clock_of_rows(panel, data)
        if has_ids:
            new_rows.find_units(panel.ids, data[spec.unit])  # refuses ids of another type
        if not n:
            nobody = np.full(len(data), -1)
            return Place._make([waves[0]] * 4), Place(nobody, nobody + 1, waves[1], clock)
        codes, ids = units.identify(known[spec.unit])
        times = time_ranks(panel, pd.concat([known[spec.time], data[spec.time]]))
        place = Place(codes, times[:n], waves[0], clock_of_rows(panel, known))
        wanted = Place(new_rows.find_units(ids, data[spec.unit]), times[n:], waves[1], clock)
        history = place.take(np.arange(n_fitted, n))
        if len(keys := history.key[history.time >= 0]) > len(np.unique(keys)):
            raise InputError(f"The history has more than one row for a unit at one {spec.time!r}.")
        _check_earlier(history, wanted, ids)
        return place, wanted

    @staticmethod
    def _past(panel: Panel, known: pd.DataFrame, place: Place) -> Past:
        """Where the history repeats a fitted row, it takes that row's place."""
        timed = np.flatnonzero((place.time >= 0) & (place.wave >= 0))[::-1]
        order = timed[np.unique(place.key[timed], return_index=True)[1]]
        known, cells, values = known.iloc[order], [], []
        for h, outcome in enumerate(panel.outcomes):
            has_outcome = is_complete(known, outcome.expression.columns)
            at = np.flatnonzero(_usable(panel, h, known) & has_outcome)
            y = np.zeros(0)
            if len(at):
                y = response(panel.spec, outcome.expression, known.iloc[at], outcome.states)["y"]
            cells.append(at)
            values.append(y)
        return Past(panel, known, place.take(order), cells, values)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """Forecasts, outcome after outcome; NaN where a covariate or the time is missing."""
        values = np.full((len(self.rows), len(self.data)), np.nan)
        for h, (rows, ahead) in enumerate(zip(self.rows, self.aheads, strict=True)):
            values[h, rows] = self.forecasts(h, ahead, theta)
        return values.ravel()
