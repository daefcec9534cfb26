"""A table to and from plain values."""

import pandas as pd

from mqbayes.panel.columns.frames import KEPT
from mqbayes.storage import columns
from mqbayes.storage.container import Entry


def encode(data: pd.DataFrame) -> Entry:
    """Its columns, the levels of its index, and what `read_table` noted about it."""
    levels = [data.index.get_level_values(j) for j in range(data.index.nlevels)]
    return {
        "column": [columns.encode(data[name]) for name in data],
        "index": [columns.encode(level) for level in levels],
        "attributes": {name: data.attrs[name] for name in KEPT if name in data.attrs},
    }


def decode(entry: Entry) -> pd.DataFrame:
    """The inverse of `encode`."""
    series, levels = (list(map(columns.decode, entry[kind])) for kind in ("column", "index"))
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    data = pd.concat(series, axis=1).set_axis(index)
    data.attrs = entry["attributes"]
    return data
