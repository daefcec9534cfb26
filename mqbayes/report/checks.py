"""The table of checks, as a reader sees it."""

import numpy as np
import pandas as pd

from mqbayes.console import printable
from mqbayes.diagnostics.advice import NO_SIGN, NOT_CHECKED, TOO_SMALL, WEAK
from mqbayes.report.document import Summary
from mqbayes.report.numbers import p_value
from mqbayes.report.search_tables import gathered
from mqbayes.report.table import Table

_COLUMNS = ["check", "outcome", "term", "estimate", "se", "pvalue", "advice"]


def verdict(advice: str) -> str:
    """In a word or two."""
    if advice.startswith(NOT_CHECKED):
        return "not checked"
    return {NO_SIGN: "no sign", WEAK: "weak", TOO_SMALL: "small"}.get(advice, "matters")


def _where(row: pd.Series) -> str:
    return ": ".join(filter(None, [row["outcome"], row["term"]]))


def summary(checks: pd.DataFrame) -> Summary:
    """A table for each tail, followed by each piece of advice once."""
    if "tail" not in checks:
        return _of_tail(checks, checks.attrs.get("tail", "this fit"))
    groups = checks.groupby("tail", sort=False)
    each = {name: _of_tail(rows, f"tail={name!r}") for name, rows in groups}
    notes = gathered({str(name): list(one.notes) for name, one in each.items()}, "Tail")
    return Summary([one.tables[0] for one in each.values()], notes=tuple(notes))


def _of_tail(checks: pd.DataFrame, whose: str) -> Summary:
    rows = []
    notes: dict[tuple[str, str], list[str]] = {}
    for _, row in checks.iterrows():
        name = row["check"] + (f", q = {row['q']:g}" if np.isfinite(row.get("q", np.nan)) else "")
        numbers = [f"{row['estimate']:.3g}", f"{row['se']:.2g}", p_value(row["pvalue"])]
        is_made = np.isfinite(row["estimate"])
        cells = numbers if is_made else [""] * 3
        rows.append([name, row["outcome"], row["term"], *cells, verdict(row["advice"])])
        if row["advice"] not in (NO_SIGN, WEAK, TOO_SMALL):
            notes.setdefault((row["check"], row["advice"]), []).append(_where(row))
    header = ["check", "outcome", "term", "estimate", "se", "p", "verdict"]
    texts = []
    for (check, advice), where in notes.items():
        places = "; ".join(dict.fromkeys(where))
        texts.append(f"{check} ({places}). {advice}" if places else f"{check}. {advice}")
    return Summary([Table(f"Checks for {whose}", header, rows, 3)], notes=tuple(texts))


class Checks(pd.DataFrame):
    """A DataFrame that prints its advice in full. Any selection from it is a plain one."""

    def __repr__(self) -> str:
        is_whole = set(_COLUMNS) <= set(self)
        return printable(summary(self).as_text() if is_whole else super().__repr__())

    def _repr_html_(self) -> str | None:
        return summary(self).as_html() if set(_COLUMNS) <= set(self) else super()._repr_html_()


def shown(table: pd.DataFrame) -> Checks:
    """With its `attrs`."""
    checks = Checks(table)
    checks.attrs = table.attrs
    return checks
