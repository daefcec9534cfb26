"""Files with one column for each wave."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, listing, unknown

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
        for column in {c for columns in wide.values() for c in columns if c} - set(names):
            raise unknown("column", column, names)
        return {
            n: {w: c for w, c in zip(waves, cs, strict=True) if c} for n, cs in wide.items()
        }, waves
    stubs = [wide] if isinstance(wide, str) else wide
    if not isinstance(stubs, list | tuple) or not all(isinstance(stub, str) for stub in stubs):
        raise InputError("wide= takes stubs, as ['y'], or lists of columns, as {'y': ['a', 'b']}.")
    found: Plan = {}
    for stub in stubs:
        matches = [
            m for name in names if (m := re.fullmatch(rf"{re.escape(stub)}[_. ]?(\d+)", name))
        ]
        found[stub] = {int(match[1]): match[0] for match in matches}
        if not matches or len(found[stub]) < len(matches):
            raise InputError(f"wide= needs one column like '{stub}1' or '{stub}_1' for each wave.")
    numbers = sorted({wave for columns in found.values() for wave in columns})
    lists = {
        stub: [columns.get(number, "") for number in numbers] for stub, columns in found.items()
    }
    return plan(lists, numbers if waves is None else waves, names)


def to_long(table: pd.DataFrame, groups: Plan, waves: list[Any], time: str) -> pd.DataFrame:
    """One row for each row of `table` and each wave."""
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
            levels = list(
                dict.fromkeys(level for piece in pieces for level in piece.cat.categories)
            )
            pieces = [piece.cat.set_categories(levels) for piece in pieces]
        long[name] = pd.concat(pieces) if pieces else np.nan
    return long
