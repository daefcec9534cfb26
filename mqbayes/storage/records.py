"""Fits to and from plain values, which files and pickles both hold.

These are the columns that the model uses, the specification, and each fit's parameter vector
together with its standardisation. Everything else is rebuilt from them, and so is free to change.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from mqbayes.errors import InputError, choice, one_line
from mqbayes.estimation.options import Cell, Options, checked_cell
from mqbayes.inference.errors.uncertainty import Replicates
from mqbayes.inference.estimators.joint import Joint
from mqbayes.inference.estimators.two_stage import Question, Stages, TwoStage
from mqbayes.inference.record import Second
from mqbayes.inference.result import Estimator, Result
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.priors import Priors
from mqbayes.storage import container, maxima, panels, tables
from mqbayes.storage.tables import Arrays
from mqbayes.tails.kinds import TAILS

Results = Mapping[Cell, Result | None]
Rule = Any  # a search's rule of selection, as a dict; None for a lone fit
Saved = tuple[dict[str, Any], Arrays, pd.DataFrame]


def _describe_fit(
    result: Result, maxima_at: dict[Joint, int], j: int
) -> tuple[dict[str, Any], Arrays]:
    """Fit j. A first stage that several levels share is kept with the first of them."""
    estimator = result.estimator
    owner = maxima_at.setdefault(estimator.first, j)
    entry, arrays = maxima.describe(estimator.first) if owner == j else ({}, {})
    if isinstance(estimator, TwoStage):
        entry |= {"first_stage": owner} | estimator.stages.question._asdict()
        if (second := estimator.stages.solved.get(estimator.q)) is not None:
            arrays["second"], entry["second_converged"] = second.theta, second.converged
    if result.replicates is not None:
        arrays["replicates"] = result.replicates.thetas
        entry["bootstrap_seed"] = result.replicates.seed
    return entry, arrays


def describe(results: Results, rule: Rule) -> Saved:
    """Fits of one panel as a header, arrays and the table."""
    record = next(filter(None, results.values())).estimator.first.record
    header, arrays = panels.describe(record.panel)
    maxima_at: dict[Joint, int] = {}
    entries = []
    for j, (cell, result) in enumerate(results.items()):
        entry, of_fit = _describe_fit(result, maxima_at, j) if result else ({}, {})
        entries.append(cell._asdict() | entry)
        arrays |= {f"fit_{j}_{name}": array for name, array in of_fit.items()}
    header |= {"options": asdict(record.options), "fits": entries, "search": rule}
    return header, arrays, record.panel.data


def rebuild(header: dict[str, Any], arrays: Arrays, table: pd.DataFrame) -> tuple[Results, Rule]:
    """The inverse of `describe`."""
    panel, priors = panels.rebuild(header, arrays, table), header["options"]["priors"]
    options = Options(**header["options"] | {"priors": priors and Priors(**priors)})
    cells = [_cell(panel, entry) for entry in header["fits"]]
    data, levels, stages = tile(panel), sorted({cell.q for cell in cells}), {}
    results: dict[Cell, Result | None] = dict.fromkeys(cells)
    for j, (cell, entry) in enumerate(zip(cells, header["fits"], strict=True)):
        estimator: Estimator | None = None
        of_fit = _under(f"fit_{j}_", arrays)
        if "first_stage" in entry:
            if "loglik" in entry:
                first = maxima.rebuild(entry, of_fit, panel, data, cell._replace(q=0.5), options)
                stages[j] = Stages(first, _question(entry, options), levels)
            estimator = _with_second(stages[entry["first_stage"]], cell.q, entry, of_fit)
        elif "loglik" in entry:
            estimator = maxima.rebuild(entry, of_fit, panel, data, cell, options)
        if estimator is not None:
            results[cell] = Result(estimator, _replicates(estimator, entry, of_fit))
    return results, header["search"]


def _cell(panel: Panel, entry: dict[str, Any]) -> Cell:
    if isinstance(k := entry["k"], list | tuple):
        k = dict(zip(panel.outcome_names, k, strict=True))
    return checked_cell(panel, entry["q"], k, entry["states"])


def _question(entry: dict[str, Any], options: Options) -> Question:
    """Before format 3, the tail was the occasion's and the scale the first stage's."""
    checked = replace(options, loss=entry["loss"], scale=entry.get("scale", options.scale))
    return Question(
        choice("tail", entry.get("tail", "occasion"), list(TAILS)), checked.loss, checked.scale
    )


def _with_second(stages: Stages, q: float, entry: dict[str, Any], arrays: Arrays) -> TwoStage:
    if "second" in arrays:
        theta = arrays["second"].astype(float).reshape(stages.tail.size)
        stages.solved[q] = Second(stages.losses[q], theta, entry["second_converged"], stages.tail)
    return TwoStage(stages, q)


def _replicates(estimator: Estimator, entry: dict[str, Any], arrays: Arrays) -> Replicates | None:
    if "bootstrap_seed" not in entry:
        return None
    thetas = arrays["replicates"].astype(float).reshape(-1, len(estimator.estimate.theta))
    return Replicates(thetas, entry["bootstrap_seed"])


def _encoded(results: Results, rule: Rule) -> tuple[dict[str, Any], Arrays]:
    header, arrays, table = describe(results, rule)
    described, columns = tables.encode(table)
    return header | described, arrays | columns


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def save(path: str | os.PathLike[str], results: Results, rule: Rule) -> None:
    """Write a file."""
    container.write(path, *_encoded(results, rule))


def save_several(
    path: str | os.PathLike[str], kind: str, each: Sequence[tuple[Results, Rule]]
) -> None:
    """Write a file with what `save` would write for each of some "imputations" or "tails"."""
    headers, arrays = zip(*(_encoded(*part) for part in each), strict=True)
    named = {f"part_{m}_{name}": a for m, its in enumerate(arrays) for name, a in its.items()}
    container.write(path, {"kind": kind, "parts": headers}, named)


def load(path: str | os.PathLike[str]) -> tuple[str | None, list[tuple[Results, Rule]]]:
    """Read a file: the kind of its parts if it has several, and each of them."""
    header, arrays = container.read(path)
    try:
        parts = [
            (its, _under(f"part_{m}_", arrays)) for m, its in enumerate(header.get("parts", ()))
        ]
        rebuilt = [rebuild(*part, tables.decode(*part)) for part in parts or [(header, arrays)]]
        return header.get("kind"), rebuilt
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"Cannot restore the fit in {path}: {one_line(error)}") from None
