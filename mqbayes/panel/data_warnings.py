"""What is doubtful in a formula or in the data, before any fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mqbayes.exceptions import listing
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.lags import lagged_outcomes
from mqbayes.panel.memo import remembered
from mqbayes.panel.outcomes.recorded import unreached_bounds

_OUTCOME_GAP, _COVARIATE_GAP = 3.0, 10.0  # in ranges of the other values
_SEVERAL = 10  # So many equal values are no accident.


def _of_mundlak(panel: Panel, outcome: Outcome) -> Iterator[str]:
    """A term that contains a split covariate, and is left whole, lets stable traits back in."""
    design, encoder = outcome.design, outcome.design.encoder
    split = {encoder.owners[j].key: encoder.owners[j] for j in design.mundlak.columns}
    of_one_column = [term for term in split.values() if len(set(term.columns)) == 1]
    columns = {name for term in of_one_column for name in term.columns}
    for term in encoder.terms:
        if term.key not in split and (shared := columns.intersection(term.columns)):
            yield (
                f"The term {term.label!r} contains the Mundlak covariate {listing(sorted(shared))} "
                "but is not split, so stable traits can bias the within effect. Add "
                f"{term.label!r} to mundlak=."
            )


def _of_lags(panel: Panel) -> Iterator[str]:
    """An earlier value contains the unit's lasting level, whichever way it is treated."""
    for name in lagged_outcomes(panel) if panel.n_random else ():
        yield (
            f"{name!r} is an earlier value of an outcome, and so contains the unit's lasting "
            "level. Its coefficient overstates how much one value drives the next. Splitting it "
            "understates that by about one over the number of waves (Nickell's bias). To forecast "
            "from earlier values, leave it out and use tail='next'."
        )


def never_changes(outcome: Outcome) -> bool:
    """Whether some units have several rows of an outcome, and each has one value in them all."""
    follows = np.diff(outcome.unit) == 0
    return bool(follows.sum() >= _SEVERAL and not np.diff(outcome.observed)[follows].any())


def _of_constants(panel: Panel, outcome: Outcome) -> Iterator[str]:
    """An outcome that has no spread within units, or none at one visit."""
    if never_changes(outcome):
        yield (
            f"{outcome.name!r} never changes within units, so nothing that changes within them "
            "can go with it. Analyse one row for each unit."
        )
    if panel.spec.time is None or outcome.kind is not None:
        return
    by_wave = pd.Series(outcome.observed).groupby(outcome.wave).agg(["min", "max", "size"])
    is_constant = (by_wave["min"] == by_wave["max"]) & (by_wave.index >= 0)
    constant = by_wave[is_constant & (by_wave["size"] >= max(_SEVERAL, panel.n_units / 2))]
    for wave, value in zip(constant.index[:1], constant["min"], strict=False):
        yield (
            f"{outcome.name!r} is {value:g} for every unit at {panel.spec.time} = "
            f"{panel.waves[wave]}, as a change from baseline is. It has no low and high values "
            "there. Leave out the rows of that visit."
        )


def _of_text(column: pd.Series, is_declared: bool) -> Iterator[str]:
    levels = pd.Series([level for level in column.dropna().unique() if isinstance(level, str)])
    if not len(levels):
        return
    is_text = column.dtype == object and not is_declared
    if is_text and pd.to_numeric(levels, errors="coerce").notna().all():
        yield (
            f"Column {column.name!r} holds numbers as text, such as {listing(levels[:2])}, and is "
            f"taken for a factor. Convert it, as with types={{{column.name!r}: 'number'}} for a "
            f"file; or write C({column.name}) if it is one."
        )
    folded = levels.str.casefold().str.split().str.join(" ")
    if (alike := folded.duplicated(keep=False)).any():
        yield (
            f"Column {column.name!r} has levels that differ only in case or spaces "
            f"({listing(sorted(levels[alike], key=str.casefold), 4)}), and they are kept apart."
        )


def of_file(panel: Panel) -> list[str]:
    """What was doubtful when the table was read."""
    merged = panel.data.attrs.get("merged", {})
    of_labels = [merged[name] for name in panel.spec.labels if name in merged]
    return [*panel.data.attrs.get("warnings", ()), *of_labels]


@remembered
def of_specification(panel: Panel) -> list[str]:
    """Terms that do not mean what they seem to."""
    spec, found = panel.spec, list(panel.spec.reader.warnings)
    found += [text for outcome in panel.outcomes for text in _of_mundlak(panel, outcome)]
    found += _of_lags(panel)
    for o in panel.outcomes:
        found += _of_constants(panel, o)
        if spec.serial and o.kind is not None:
            found.append(
                f"serial= does not reach {o.name!r}, because scores, counts and censored values "
                "keep independent errors. To allow for its serial correlation, leave it out of "
                "outcomes=, or add a random slope in time."
            )
        found += unreached_bounds(o.name, o.kind, o.coarsening, o.observed) if o.kind else ()
    for name in spec.variables:
        if panel.data[name].dtype.kind == "O":
            found += _of_text(panel.data[name], name in spec.declared_factors)
    return list(dict.fromkeys([*of_file(panel), *found, *panel.warnings]))


def wild(values: np.ndarray, gap: float) -> np.ndarray:
    """Mask of the values that a wide gap parts from the rest.

    The rest grows outward from the middle of the distinct values. A code that is repeated counts
    once, so it is found however common it is.
    """
    distinct = np.unique(values)
    if len(distinct) < 4:
        return np.zeros(len(values), dtype=bool)
    low, high = len(distinct) // 4 + (len(distinct) < 8), (3 * len(distinct) - 2) // 4
    low, steps = min(low, high - 1), np.diff(distinct)
    while True:
        reach = gap * (distinct[high] - distinct[low])
        below = np.flatnonzero(steps[:low] > reach)
        above = np.flatnonzero(steps[high:] > reach)
        grown = below[-1] + 1 if len(below) else 0, high + above[0] if len(above) else len(steps)
        if grown == (low, high):
            return (values < distinct[low]) | (values > distinct[high])
        low, high = grown


@remembered
def of_values(panel: Panel, is_robust: bool) -> dict[str, str]:
    """By outcome or covariate, the wild values among those that are used."""
    used = np.flatnonzero(np.bincount(np.concatenate([outcome.rows for outcome in panel.outcomes])))
    responses = {name for o in panel.outcomes for name in o.expression.columns}
    numeric = [n for n in panel.spec.variables if panel.data[n].dtype.kind in "fiu"]
    outcomes = () if is_robust else panel.outcomes
    checked = [(o.name, o.y, o.observed, o.rows, _OUTCOME_GAP) for o in outcomes]
    for name in (n for n in numeric if n not in responses | panel.spec.declared_factors):
        rows = used[panel.data[name].notna().to_numpy()[used]]
        values = panel.data[name].to_numpy()[rows]
        checked.append((name, values, values, rows, _COVARIATE_GAP))
    found = {
        o.name: f"{(~o.counted).sum():,} value(s) of {o.name!r}, as in row "
        f"{panel.data.index[o.rows[~o.counted][0]]}, lie over {o.gross_limit:.0f} robust SDs "
        "from the rest. They are left out of the likelihood, and so of the random effects."
        for o in panel.outcomes
        if not o.counted.all()
    }
    for o in (o for o in panel.outcomes if o.absurd):
        found[o.name] = (
            f"{len(o.absurd):,} value(s) of {o.name!r}, as in row {panel.data.index[o.absurd[0]]}, "
            f"lie over {o.absurd_limit:.0f} robust SDs from the rest, and are treated as missing. "
            f"{found.get(o.name, '')}"
        ).strip()
    for name, values, shown, rows, gap in checked:
        if (far := wild(values, gap)).any():
            first = f"{shown[far][0]:g} in row {panel.data.index[rows[far][0]]}"
            count = f"{far.sum():,} values of {name!r}, such as {first}, dominate"
            count = f"One value of {name!r}, {first}, dominates" if far.sum() == 1 else count
            found[name] = (
                f"{count} its scale and may distort every estimate. Look for an error or a code "
                "for missing" + (", or use scale='mad'." if gap == _OUTCOME_GAP else ".")
            )
    return found
