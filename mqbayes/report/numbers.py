"""Numbers as the cells of tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mqbayes.report.table import Table

Format = Callable[[float], str]


def number_format(
    estimates: np.ndarray | pd.Series, errors: np.ndarray | pd.Series, least: int = 1
) -> Format:
    """One number of decimals, enough for two digits of the smallest error."""
    sizes = np.abs(np.concatenate([estimates, errors]))
    known = np.asarray(errors)[np.asarray(errors) > 0]
    finest = known.min() if len(known) else np.nanmin(sizes[sizes > 0], initial=1.0) / 10
    pattern = f"{{:z.{max(1 - int(np.floor(np.log10(finest))), least)}f}}"
    if finest < 1e-6 or np.nanmax(sizes, initial=0) > 1e8:
        pattern = "{:.4g}"
    return lambda value: pattern.format(value) if np.isfinite(value) else "n/a"


def with_errors(table: pd.DataFrame, number: Format | None = None) -> list[str]:
    number = number or number_format(table["estimate"], table["se"])
    pairs = zip(table["estimate"], table["se"], strict=True)
    return [f"{number(estimate)} ({number(se)})" for estimate, se in pairs]


def with_intervals(table: pd.DataFrame, number: Format) -> list[str]:
    rows = table[["estimate", "lower", "upper"]].itertuples(index=False)
    return [f"{number(value)} ({number(lower)} to {number(upper)})" for value, lower, upper in rows]


def p_value(value: float) -> str:
    return "n/a" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def three(value: float) -> str:
    return f"{value:.3f}" if np.isfinite(value) else "n/a"


def from_frame(title: str, label: str, frame: pd.DataFrame) -> Table:
    rows = [[str(name), *row] for name, *row in frame.fillna("").itertuples()]
    return Table(title, [label, *frame.columns], rows)


def by_term(table: pd.DataFrame) -> list[str]:
    """Estimates with errors, each with the digits that suit all the rows of its term."""
    terms = table.index.get_level_values("term")
    cells = np.empty(len(table), object)
    for term in terms.unique():
        cells[terms == term] = with_errors(table[terms == term])
    return cells.tolist()
