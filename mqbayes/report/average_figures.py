"""The figure of average effects or predictions."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mqbayes.exceptions import InputError
from mqbayes.findings.labels import Labels
from mqbayes.report.canvas import GREY, legend, palette, panels, plain

_MOST_LINES = 24


def _named(labels: Labels, column: object, value: object) -> str:
    """A value of one key. A contrast is two levels."""
    levels = str(value).split(" vs ") if column == "contrast" else [value]
    return " vs ".join(labels.value(str(column), level).strip("“”") for level in levels)


def averages(table: pd.DataFrame, given: Mapping[str, str] | None) -> Figure:
    """A panel for each outcome. Time, or else the key with the most values, runs across."""
    columns = {"estimate", "lower", "upper"}
    if not columns <= set(getattr(table, "columns", ())) or "outcome" not in table.index.names:
        raise InputError("plot_averages takes the result of average_effect or average_prediction.")
    names = list(table.index.names)
    keys = pd.DataFrame({j: table.index.get_level_values(j) for j in range(len(names))})
    outcome = keys.pop(names.index("outcome"))
    if keys.empty:
        keys[len(names)], names = "all rows", [*names, ""]
    is_scale = {j: keys[j].dtype.kind in "fiu" and keys[j].nunique() > 2 for j in keys}
    is_time = {j: names[j] in table.attrs.get("times", ()) and keys[j].nunique() > 1 for j in keys}
    across = max(keys, key=lambda j: (is_time[j], is_scale[j], keys[j].nunique()))
    named = Labels({**table.attrs.get("labels", {}), **(given or {})})
    codes, ticks = pd.factorize(x := keys.pop(across))
    lines = [
        ", ".join(
            f"{named.of(str(names[j]))} = {_named(named, names[j], value)}"
            for j, value in zip(keys, row, strict=True)
        )
        for row in keys.to_numpy(object)
    ]
    if len(labels := list(dict.fromkeys(lines))) > _MOST_LINES:
        raise InputError(f"The figure would have {len(labels)} lines. Select some rows first.")
    title = re.sub(
        r"(?<= of |for ).+", lambda name: named.of(name[0]), table.attrs.get("title", "Average")
    )
    whose = f"\nin {table.attrs['tail']}" if "tail" in table.attrs else ""
    figure, axes = panels(outcome.nunique())
    for ax, name in zip(axes, outcome.unique(), strict=True):
        for j, (label, colour) in enumerate(zip(labels, palette(len(labels)), strict=True)):
            rows = np.flatnonzero((outcome == name) & (np.array(lines) == label))
            rows = rows[np.argsort(x.to_numpy()[rows])] if is_scale[across] else rows
            middle, lower, upper = table[["estimate", "lower", "upper"]].to_numpy()[rows].T
            if is_scale[across]:
                ax.fill_between(x[rows], lower, upper, color=colour, alpha=0.2, lw=0)
                ax.plot(x[rows], middle, "o-", color=colour, ms=4, label=plain(label))
            else:
                at = codes[rows] + 0.5 * (j + 0.5) / len(labels) - 0.25
                bars = [middle - lower, upper - middle]
                ax.errorbar(at, middle, bars, fmt="o", color=colour, label=plain(label))
                ax.set_xticks(
                    range(len(ticks)), [plain(_named(named, names[across], tick)) for tick in ticks]
                )
                ax.set_xlim(-0.5, len(ticks) - 0.5)
        if title.startswith(("Average effect", "Average ratio")):
            ax.axhline(float(title.startswith("Average ratio")), color=GREY, lw=0.8, ls=":")
        ax.set_title(plain(named.of(name)), fontsize=10)
        ax.set_xlabel(plain(named.of(str(names[across]))))
    if len(labels) > 1:
        legend(figure, axes[0])
    figure.suptitle(f"{plain(title)}, with confidence intervals{whose}", fontsize=11)
    return figure
