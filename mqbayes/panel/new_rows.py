"""Applying what a panel has learned to other rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing, warn
from mqbayes.limits import check_memory
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.build import checked_columns, is_complete, response
from mqbayes.panel.columns import frames, units
from mqbayes.panel.columns.clocks import elapsed
from mqbayes.panel.columns.waves import extended, locate
from mqbayes.panel.design import Design
from mqbayes.panel.formulas.encoding import columns_of
from mqbayes.panel.mundlak import Mundlak
from mqbayes.panel.outcomes.coarsening import Coarsening
from mqbayes.panel.robust import with_gross
from mqbayes.panel.sampling import Sampling


def covariate_table(panel: Panel, table: Any, extra: list[str]) -> pd.DataFrame:
    """The covariates, which are required, and those `extra` columns that the table has."""
    spec, table = panel.spec, frames.as_pandas(table)
    names = [name for outcome in panel.outcomes for name in outcome.design.encoder.columns]
    if spec.needs_waves and spec.time is not None:
        names.append(spec.time)
    names += [name for name in extra if name in table.columns or name in table.index.names]
    return checked_columns(spec, table, names)


def waves_of(panel: Panel, data: pd.DataFrame) -> np.ndarray:
    """Each row's wave, or -1 if it has none; zero throughout for a model that ignores time."""
    if not panel.spec.needs_waves:
        return np.zeros(len(data), dtype=int)
    by_occasion = bool(panel.spec.mundlak) and panel.spec.mundlak_form == "occasion"
    return locate(data[panel.spec.time], panel.waves, extend=not by_occasion)


def find_units(ids: pd.Index, column: pd.Series) -> np.ndarray:
    """Positions among `ids`, or -1."""
    codes, values = frames.factorize(column)
    found = ids.astype(object).get_indexer(values.astype(object))
    if (found < 0).any() and ids.inferred_type != values.inferred_type:
        lookalikes = values[found < 0][values[found < 0].map(str).isin(ids.map(str))]
        if len(lookalikes):
            raise InputError(
                f"The id {listing(lookalikes, 3)} is of type {values.inferred_type} here, but "
                f"{ids.inferred_type} in the fitted data. Convert {column.name!r} to match."
            )
    return np.append(found, -1)[codes]


def own_summaries(
    panel: Panel, outcome: Outcome, mundlak: Mundlak, encoded: np.ndarray
) -> np.ndarray:
    """Mundlak summaries for rows without a history: as if each value had always been so."""
    values = encoded[:, mundlak.columns, None]
    if mundlak.form == "sum":
        return values * len(outcome.y) / len(np.unique(outcome.unit))
    return np.repeat(values, len(panel.waves), axis=2) if mundlak.form == "occasion" else values


def _history_of(
    outcome: Outcome,
    panel: Panel,
    data: pd.DataFrame,
    order: np.ndarray,
    unit: np.ndarray,
    wave: np.ndarray,
    n_units: int,
) -> Outcome:
    """An outcome's cells among other rows, which `order` lists by unit and wave."""
    spread = outcome.spread
    columns = outcome.design.encoder.columns + (spread.design.encoder.columns if spread else [])
    rows = order[is_complete(data, columns)[order]]
    rows = rows[~outcome.design.encoder.beyond(data.iloc[rows], panel.data)]
    seen = is_complete(data, outcome.expression.columns)[rows]
    # As in fitting, means run over the rows with the outcome, if the unit has any.
    counted = seen | ~np.isin(unit[rows], unit[rows[seen]])
    cells, used = (unit[rows[counted]], wave[rows[counted]]), rows[seen]

    def applied(design: Design) -> dict[str, Any]:
        encoded = design.encoder(data.iloc[rows])
        summaries = design.mundlak.summarise(encoded[counted], *cells, n_units)
        if np.isnan(summaries[cells[0]]).any():
            raise InputError("mundlak_form='occasion' needs a history with every wave.")
        x = design.assemble(encoded[seen], summaries[unit[used]])
        return {"design": replace(design, summaries=summaries), "x": x}

    values: dict[str, Any] = {"observed": np.zeros(0), "y": np.zeros(0), "coarsening": Coarsening()}
    if len(used):
        kind_columns = outcome.kind.columns if outcome.kind else []
        frames.select(data, kind_columns, ())  # names any that the rows lack
        values = response(panel.spec, outcome.expression, data.iloc[used], outcome.states)
    spread = spread and replace(spread, **applied(spread.design))
    changes = {"rows": used, "unit": unit[used], "wave": wave[used], "spread": spread}
    if outcome.time_step:
        changes["time"] = elapsed(data, panel.data, panel.spec)[used]
    other = replace(outcome, **changes, **values, **applied(outcome.design))
    return with_gross(other, outcome.gross_limit)


def _in_order_of_time(
    panel: Panel, data: pd.DataFrame, unit: np.ndarray, ids: pd.Index
) -> np.ndarray:
    """The rows that have a time, by unit and time. A unit may not have two at one time."""
    name = panel.spec.time
    codes, times = frames.factorize(data[name])
    time = elapsed(data, panel.data, panel.spec)
    order = np.lexsort((time, unit))
    units.check_unique(unit[order], codes[order], ids, times)
    return order[np.isfinite(time[order])]


def of_leavers(panel: Panel, wanted: pd.Series) -> pd.DataFrame:
    """The rows of those `wanted` units that the weights for dropout left out of the fit."""
    spec, data = panel.spec, panel.data
    if not spec.has_dropout_weights or spec.dropout_by_row:
        return data[:0]
    needed = panel.membership.encoder.columns + panel.random_spread.encoder.columns
    rows = data[spec.unit].isin(wanted) & (find_units(panel.ids, data[spec.unit]) < 0)
    rows &= is_complete(data, [*needed, str(spec.time)])
    if spec.weights is not None:
        rows &= data.groupby(spec.unit, observed=True)[spec.weights].transform("first") > 0
    return data[rows]


def history_panel(panel: Panel, history: Any) -> Panel:
    """Other units' rows under the fitted panel's terms and standardisation."""
    spec, history = panel.spec, frames.as_pandas(history)
    responses = columns_of(outcome.expression for outcome in panel.outcomes)
    covariates = panel.membership.encoder.columns + panel.random_spread.encoder.columns
    required = [spec.unit, *covariates, *columns_of(spec.spread_terms)]
    if spec.serial:
        required.append(str(spec.time))
    frames.select(history, required, spec.labels)
    data = covariate_table(panel, history, [*required, *responses, *spec.kind_columns])
    data = data.assign(**{name: np.nan for name in responses if name not in data})
    if data.empty:
        raise InputError("The history has no rows.")
    unit, ids = units.identify(data[spec.unit])
    wave = waves_of(panel, data)
    order = np.lexsort((wave, unit))
    waves = panel.waves
    if wave.max() >= len(waves) > 0:
        check_memory(wave.max() * 100.0 * len(ids), "The history", "Check its times.")
        waves = extended(waves, wave.max() + 1)
    if spec.needs_waves:
        units.check_unique(unit[order], wave[order], ids, waves)

    if spec.serial:
        order = _in_order_of_time(panel, data, unit, ids)
    cells = order[wave[order] >= 0], unit, wave, len(ids)
    outcomes = [_history_of(outcome, panel, data, *cells) for outcome in panel.outcomes]
    designs = [d.of_others(data, unit, ids) for d in (panel.membership, panel.random_spread)]
    ones = np.ones(len(ids))
    sampling = Sampling(np.arange(len(ids)), ids)
    return Panel(spec, data, ids, waves, tuple(outcomes), ones, sampling, designs[0], designs[1])


def coarsening_of(outcome: Outcome, rows: pd.DataFrame) -> Coarsening:
    """How an outcome would be recorded in other rows; NaN where they do not say."""
    if outcome.kind is None:
        return Coarsening()
    if absent := [name for name in outcome.kind.columns if name not in rows]:
        raise InputError(f"On the observed scale, {outcome.name!r} needs {listing(absent)} too.")
    coarsening = outcome.kind.on(rows)
    unusable = np.isnan(coarsening.offset)
    unusable = unusable | np.isnan(coarsening.floor) | np.isnan(coarsening.ceiling)
    if np.any(unusable):
        warn(
            f"In {unusable.sum():,} row(s), such as {rows.index[unusable.argmax()]}, "
            f"{listing(outcome.kind.columns)} is missing, or is an exposure that is not positive. "
            f"There {outcome.name!r} has no value on the observed scale."
        )
    return coarsening
