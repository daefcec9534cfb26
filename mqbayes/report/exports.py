"""Long tables for other programs, and CSV that a spreadsheet will not run."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from mqbayes.atomic import write_text
from mqbayes.standard_errors.result import Result

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not re.fullmatch(r"-[\d.]+", cell)
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table without its index.

    It starts with a byte order mark, without which Excel on Windows garbles text beyond ASCII.
    """
    table = table.rename(columns=_inert)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(j, table.iloc[:, j].astype(object).map(_inert))
    write_text(path, "\ufeff" + table.to_csv(index=False, lineterminator="\n"))


def by_level(fits: Sequence[Result], table_of: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
    """Stack one table from each fit, with q and its index as the first columns."""
    if not fits:
        return pd.DataFrame(columns=["q"])
    table = pd.concat({fit.estimate.q: table_of(fit) for fit in fits}, names=["q"])
    # The id and the time keep their names, unless these are ours too.
    taken = {"q", *table.columns}
    names = [f"{name}_key" if name in taken else name for name in table.index.names[1:]]
    return table.rename_axis(["q", *names]).reset_index()


def other_parameters(fit: Result) -> pd.DataFrame:
    """Every block but the coefficients, indexed by block and label."""
    blocks = {}
    for name in list(fit.estimate.quantities.all)[1:]:
        table = fit.table(name)[["estimate", "se", "lower", "upper"]]
        parts = table.index.to_frame().astype(str).itertuples(index=False)
        if len(table):
            blocks[name] = table.set_axis([" | ".join(part) for part in parts])
    return pd.concat(blocks, names=["block", "label"])


def membership(fit: Result) -> pd.DataFrame:
    """Each unit's likeliest component, and its probabilities of all."""
    shares = fit.estimate.membership
    if fit.estimate.layout.apart:
        names = fit.estimate.scale.index
        each = [_classified(shares[name]).add_prefix(f"{name}_") for name in names]
        return pd.concat(each, axis=1)
    return _classified(shares)


def _classified(shares: pd.DataFrame) -> pd.DataFrame:
    likeliest = shares.idxmax(axis=1).rename("component")
    return pd.concat([likeliest, shares.add_prefix("p")], axis=1)


def states(fit: Result) -> pd.DataFrame:
    """Each unit's most likely path, and its smoothed probabilities, by wave."""
    shares = fit.estimate.state_probabilities.add_prefix("p")
    shares.insert(0, "state", fit.estimate.state_paths.to_numpy().ravel())
    return shares
