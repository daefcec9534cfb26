"""Fits to and from plain values, which files and pickles both hold.

These are the columns that the model uses, the specification, and each fit's parameter vector
together with its standardisation. Everything else is rebuilt from them, and so is free to change.
"""

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, one_line
from mqbayes.estimation.options import Cell, Options, checked_cell
from mqbayes.estimation.solve import Ending, Solution
from mqbayes.inference.estimate import Record
from mqbayes.inference.joint import Joint
from mqbayes.inference.result import Result
from mqbayes.inference.uncertainty import Replicates
from mqbayes.likelihood.tiling import tile
from mqbayes.parameters.priors import Priors
from mqbayes.storage import container, panels, tables
from mqbayes.storage.tables import Arrays

Results = Mapping[Cell, Result | None]
Rule = Any  # a search's rule of selection, as a dict; None for a lone fit
Saved = tuple[dict[str, Any], Arrays, pd.DataFrame]


def _describe_fit(result: Result, prefix: str, arrays: Arrays) -> dict[str, Any]:
    joint = result.estimator.first
    solution = joint.record.solution
    arrays |= {f"{prefix}_theta": solution.theta, f"{prefix}_trace": np.array(solution.trace)}
    entry = {
        "loglik": joint.estimate.loglik,
        "converged": solution.converged,
        "starts": [list(ending) for ending in solution.endings],
    }
    if result.replicates is not None:
        arrays[f"{prefix}_replicates"] = result.replicates.thetas
        entry["bootstrap_seed"] = result.replicates.seed
    return entry


def describe(results: Results, rule: Rule) -> Saved:
    """Fits of one panel as a header, arrays and the table."""
    record = next(result for result in results.values() if result).estimator.first.record
    header, arrays = panels.describe(record.panel)
    entries = [
        cell._asdict() | (_describe_fit(result, f"fit_{j}", arrays) if result else {})
        for j, (cell, result) in enumerate(results.items())
    ]
    header |= {"options": asdict(record.options), "fits": entries, "search": rule}
    return header, arrays, record.panel.data


def rebuild(header: dict[str, Any], arrays: Arrays, table: pd.DataFrame) -> tuple[Results, Rule]:
    """The inverse of `describe`."""
    panel, priors = panels.rebuild(header, arrays, table), header["options"]["priors"]
    data = tile(panel)
    options = Options(**header["options"] | {"priors": priors and Priors(**priors)})
    results: dict[Cell, Result | None] = {}
    for j, entry in enumerate(header["fits"]):
        cell = checked_cell(panel, entry["q"], entry["k"], entry["states"])
        results[cell], replicates = None, None
        if "loglik" not in entry:
            continue
        # The kernels check no bounds, so every length is checked here.
        size = options.problem(panel, data, cell).layout.size
        theta, trace = arrays[f"fit_{j}_theta"].astype(float), arrays[f"fit_{j}_trace"].tolist()
        endings = [Ending(*ending) for ending in entry["starts"]]
        solution = Solution(theta.reshape(size), trace, entry["converged"], endings)
        joint = Joint(Record(panel, data, cell, options, solution))
        if "bootstrap_seed" in entry:
            thetas = arrays[f"fit_{j}_replicates"].astype(float).reshape(-1, size)
            replicates = Replicates(thetas, entry["bootstrap_seed"])
        if not np.isclose(joint.estimate.loglik, entry["loglik"], rtol=1e-7):
            raise ValueError("its data and estimates do not give its log-likelihood")
        results[cell] = Result(joint, replicates)
    return results, header["search"]


def save(path: str | os.PathLike[str], results: Results, rule: Rule) -> None:
    """Write a file."""
    header, arrays, table = describe(results, rule)
    described, columns = tables.encode(table)
    container.write(path, header | described, arrays | columns)


def load(path: str | os.PathLike[str]) -> tuple[Results, Rule]:
    """Read a file."""
    header, arrays = container.read(path)
    try:
        return rebuild(header, arrays, tables.decode(header, arrays))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"Cannot restore the fit in {path}: {one_line(error)}") from None
