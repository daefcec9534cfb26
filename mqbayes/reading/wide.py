"""Files with one column for each wave."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing, unknown
from mqbayes.reading import stubs
from mqbayes.reading.binary import Labels
from mqbayes.reading.column_types import level_order
from mqbayes.reading.grid import clean

Plan = dict[str, dict[Any, str]]  # for each long column, its wide column at each wave


def plan(wide: Any, waves: Sequence[Any] | None, names: list[str]) -> tuple[Plan, list[Any]]:
    """Work out which columns belong together, and the waves in order."""
    if isinstance(wide, Mapping) and all(isinstance(v, list | tuple) for v in wide.values()):
        lengths = {len(columns) for columns in wide.values()}
        waves = list(range(1, max(lengths, default=0) + 1) if waves is None else waves)
        if lengths != {len(set(waves))} or len(set(waves)) < len(waves):
            raise InputError(
                "wide= needs one column for each wave in every list; use '' for a gap."
            )
        listed = Counter(c for columns in wide.values() for c in columns if c)
        if twice := [column for column, count in listed.items() if count > 1]:
            raise InputError(f"wide= has the column {listing(twice)} more than once.")
        for column in {c for columns in wide.values() for c in columns if c} - set(names):
            raise unknown("column", column, names)
        by_wave = {n: {w: c for w, c in zip(waves, cs, strict=True) if c} for n, cs in wide.items()}
        return by_wave, waves
    given = [wide] if isinstance(wide, str) else wide
    if isinstance(given, list | tuple) and all(isinstance(stub, str) for stub in given):
        given = {stubs.name_of(stub): stub for stub in given}
    if not isinstance(given, Mapping) or not all(isinstance(s, str) for s in given.values()):
        raise InputError("wide= takes stubs, as ['y'], or lists of columns, as {'y': ['a', 'b']}.")
    found = {name: stubs.columns_of(stub, [*given.values()], names) for name, stub in given.items()}
    numbers, waves = stubs.arranged(found, waves)
    by_number = {
        n: {stubs.value_of(w): c for w, c in of_stub.items()} for n, of_stub in found.items()
    }
    columns = {n: [of_stub.get(j, "") for j in numbers] for n, of_stub in by_number.items()}
    return plan(columns, waves, names)


def owners(groups: Plan) -> dict[str, str]:
    """The long column of each wide one."""
    return {column: name for name, group in groups.items() for column in group.values()}


def row_name(names: list[str]) -> str:
    """The name for a column that numbers the file's rows."""
    name = "row"
    while name in names:
        name = f"file_{name}"
    return name


def has_id(table: pd.DataFrame, groups: Plan) -> bool:
    """Whether some column that is not reshaped tells all the rows apart, as an id does."""
    for name in table.columns.difference(list(owners(groups))):
        column = table[name].dropna()
        is_measured = column.dtype.kind == "f" and (column % 1 != 0).any()
        if column.is_unique and len(column) > len(table) / 2 and not is_measured:
            return True
    return False


def _merged(pieces: list[pd.Series], labels: list[dict[Any, str]]) -> list[Any]:
    """The levels of all waves: in the order of their codes, or else of the fullest wave."""
    by_wave = sorted((list(piece.cat.categories) for piece in pieces), key=len, reverse=True)
    levels = list(dict.fromkeys(level for each in by_wave for level in each))
    codes = {clean(text): code for each in labels for code, text in each.items()}
    if all(level in codes for level in levels):
        return sorted(levels, key=codes.__getitem__)
    if len(levels) == len(by_wave[0]):
        return levels
    return sorted(levels, key=lambda level: level_order(str(level)))


def to_long(
    table: pd.DataFrame, groups: Plan, waves: list[Any], time: str, labels: Labels
) -> pd.DataFrame:
    """One row for each row of `table` and each wave. Value labels give the order of factors."""
    constant = table.drop(columns=[c for columns in groups.values() for c in columns.values()])
    if clash := [name for name in (time, *groups) if name in constant]:
        raise InputError(f"wide= would overwrite the column {listing(clash)}. Use another name.")
    long = constant.iloc[np.repeat(np.arange(len(table)), len(waves))].reset_index(drop=True)
    long[time] = waves * len(table)
    if isinstance(waves[0], str):
        long[time] = pd.Categorical(long[time], waves, ordered=True)
    for name, columns in groups.items():
        pieces = [
            table[column].set_axis(np.arange(len(table)) * len(waves) + waves.index(wave))
            for wave, column in columns.items()
            if table[column].notna().any()
        ]
        if len({piece.dtype.kind == "O" for piece in pieces}) > 1:
            raise InputError(
                f"of {listing(columns.values())}, some hold numbers and some text. Give types=."
            )
        if pieces and all(piece.dtype == "category" for piece in pieces):
            levels = _merged(pieces, [labels.get(column, {}) for column in columns.values()])
            ordered = all(piece.cat.ordered for piece in pieces)
            pieces = [piece.cat.set_categories(levels, ordered) for piece in pieces]
        long[name] = pd.concat(pieces) if pieces else np.nan
    return long
