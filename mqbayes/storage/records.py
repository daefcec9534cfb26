"""Fits to and from plain values, which files and pickles both hold.

These are the columns that the model uses, the specification, and each fit's parameter vector
together with its standardisation. Everything else is rebuilt from them, and so is free to change.
"""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from mqbayes.estimators.estimate import Estimate
from mqbayes.estimators.two_stage import SecondStage, SecondStages, TwoStageEstimate
from mqbayes.exceptions import InputError, choice, one_line
from mqbayes.findings.account import Account
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.options import Candidate, Options, checked_candidate
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.priors import Priors
from mqbayes.selection import Criterion, Selection
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Replicates
from mqbayes.storage import container, maxima, panels, tables
from mqbayes.storage.tables import Arrays
from mqbayes.tails.kinds import TAILS

Saved = tuple[dict[str, Any], Arrays, pd.DataFrame]


def _describe_fit(
    result: Result, maxima_at: dict[Estimate, int], j: int
) -> tuple[dict[str, Any], Arrays]:
    """Fit j. A first stage that several levels share is kept with the first of them."""
    fit = result.estimate
    owner = maxima_at.setdefault(fit.first, j)
    entry, arrays = maxima.describe(fit.first) if owner == j else ({}, {})
    if isinstance(fit, TwoStageEstimate):
        entry |= {"tail": fit.tail.name, "loss": fit.stages.loss, "scale": fit.stages.scale}
        entry |= {"first_stage": owner, "second_converged": fit.second.converged}
        arrays["second"] = fit.second.theta
    if result.replicates is not None:
        arrays["replicates"] = result.replicates.thetas
        entry["bootstrap_seed"] = result.replicates.seed
    return entry, arrays


def describe(selection: Selection) -> Saved:
    """Fits of one panel as a header, arrays and the table."""
    options = next(filter(None, selection.fits.values())).estimate.options
    header, arrays = panels.describe(selection.panel)
    maxima_at: dict[Estimate, int] = {}
    entries = []
    for j, (candidate, result) in enumerate(selection.fits.items()):
        entry, of_fit = _describe_fit(result, maxima_at, j) if result else ({}, {})
        entries.append(candidate._asdict() | entry)
        arrays |= {f"fit_{j}_{name}": array for name, array in of_fit.items()}
    rule = selection.rule and selection.rule._asdict()
    header |= {"options": asdict(options), "fits": entries, "search": rule}
    header["labels"] = selection.labels
    return header, arrays, selection.panel.data


def rebuild(header: dict[str, Any], arrays: Arrays, table: pd.DataFrame) -> Selection:
    """The inverse of `describe`."""
    panel, priors = panels.rebuild(header, arrays, table), header["options"]["priors"]
    options = Options(**header["options"] | {"priors": priors and Priors(**priors)})
    candidates = [_cell(panel, entry) for entry in header["fits"]]
    data, levels, stages = tile(panel), sorted({candidate.q for candidate in candidates}), {}
    results: dict[Candidate, Result | None] = dict.fromkeys(candidates)
    for j, (candidate, entry) in enumerate(zip(candidates, header["fits"], strict=True)):
        of_fit = _under(f"fit_{j}_", arrays)
        if "first_stage" in entry:
            if "loglik" in entry:
                first = maxima.rebuild(
                    entry, of_fit, panel, data, candidate._replace(q=0.5), options
                )
                stages[j] = _second_stages(first, entry, levels)
            fit: Estimate = _two_stage(stages[entry["first_stage"]], candidate.q, entry, of_fit)
        elif "loglik" in entry:
            fit = maxima.rebuild(entry, of_fit, panel, data, candidate, options)
        else:
            continue
        results[candidate] = Result(fit, _replicates(fit, entry, of_fit))
    return Selection(
        results, header["search"] and Criterion(**header["search"]), header.get("labels")
    )


def _cell(panel: Panel, entry: dict[str, Any]) -> Candidate:
    if isinstance(k := entry["k"], list | tuple):
        k = dict(zip(panel.outcome_names, k, strict=True))
    return checked_candidate(panel, entry["q"], k, entry["states"])


def _second_stages(first: Estimate, entry: dict[str, Any], levels: list[float]) -> SecondStages:
    """Before format 3, the tail was the occasion's and the scale the first stage's."""
    scale = entry.get("scale", first.options.scale)
    checked = replace(first.options, loss=entry["loss"], scale=scale)
    tail = TAILS[choice("tail", entry.get("tail", "occasion"), list(TAILS))]
    return SecondStages(first, [tail], levels, checked.loss, checked.scale)


def _two_stage(
    stages: SecondStages, q: float, entry: dict[str, Any], arrays: Arrays
) -> TwoStageEstimate:
    """Before format 4, a second stage that had never been used was saved without its solution."""
    [tail] = stages.tails.values()
    if "second" in arrays:
        theta = arrays["second"].astype(float).reshape(tail.size)
        stages.solutions[tail.name, q] = SecondStage(theta, entry["second_converged"])
    else:
        stages.solve()
    return TwoStageEstimate(stages, tail.name, q)


def _replicates(fit: Estimate, entry: dict[str, Any], arrays: Arrays) -> Replicates | None:
    if "bootstrap_seed" not in entry:
        return None
    thetas = arrays["replicates"].astype(float).reshape(-1, len(fit.theta))
    return Replicates(thetas, entry["bootstrap_seed"])


def _encoded(selection: Selection) -> tuple[dict[str, Any], Arrays]:
    header, arrays, table = describe(selection)
    described, columns = tables.encode(table)
    return header | described, arrays | columns


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def save(
    path: str | os.PathLike[str], kind: str, parts: Sequence[Selection], account: Account
) -> None:
    """Write a file. `kind` says what its parts are: "tails", or else "imputations" of one tail."""
    headers, arrays = zip(*map(_encoded, parts), strict=True)
    if kind != "tails" and len(parts) == 1:
        return container.write(path, *headers, *arrays)
    named = {f"part_{m}_{name}": a for m, its in enumerate(arrays) for name, a in its.items()}
    container.write(path, {"kind": kind, "parts": headers, "account": account._asdict()}, named)


def load(path: str | os.PathLike[str]) -> tuple[str | None, list[Selection], Account]:
    """Read a file: the kind of its parts if it has several, each of them, and their account."""
    header, arrays = container.read(path)
    try:
        headers = header.get("parts", ())
        parts = [(its, _under(f"part_{m}_", arrays)) for m, its in enumerate(headers)]
        rebuilt = [rebuild(*part, tables.decode(*part)) for part in parts or [(header, arrays)]]
        return header.get("kind"), rebuilt, Account.of(header.get("account", {}))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"Cannot restore the fit in {path}: {one_line(error)}") from None
