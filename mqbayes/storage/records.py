"""Fits to and from the container.

A file holds the columns that the model uses, the specification, and each fit's parameter vector
together with the standardisation that gives it meaning. Loading rebuilds the panel from these.
"""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, one_line
from mqbayes.estimation.options import Cell, Options, checked_cell
from mqbayes.estimation.priors import Priors
from mqbayes.estimation.solve import Ending, Solution
from mqbayes.inference.estimate import Estimate, Record
from mqbayes.inference.uncertainty import Replicates
from mqbayes.likelihood.tiling import tile
from mqbayes.panel.arrays import Panel
from mqbayes.panel.basis import Basis
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import Specification
from mqbayes.storage import columns, container

Arrays = dict[str, np.ndarray]
_BASIS_ARRAYS = ("transform", "origin", "null")


def _write_panel(panel: Panel, arrays: Arrays) -> dict[str, Any]:
    data, header = panel.data, {"specification": asdict(panel.spec)}
    described: dict[str, Any] = {"column": [], "index": [], "outcomes": []}
    levels = [data.index.get_level_values(j) for j in range(data.index.nlevels)]
    for kind, items in (("column", [data[name] for name in data]), ("index", levels)):
        for j, item in enumerate(items):
            arrays[f"{kind}_{j}"], description = columns.encode(item)
            described[kind].append(description)
    for h, outcome in enumerate(panel.outcomes):
        basis = outcome.basis
        arrays |= {f"outcome_{h}_{name}": getattr(basis, name) for name in _BASIS_ARRAYS}
        own = {"terms": outcome.design.names, "scale": basis.scale, "spread": basis.spread}
        described["outcomes"].append(own)
    arrays["membership_transform"] = panel.membership.transform
    return header | described | {"credit": data.attrs.get("credit")}


def _read_panel(header: dict[str, Any], arrays: Arrays) -> Panel:
    series, levels = (
        [columns.decode(arrays[f"{kind}_{j}"], d) for j, d in enumerate(header[kind])]
        for kind in ("column", "index")
    )
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    data = pd.concat(series, axis=1).set_axis(index)
    data.attrs["credit"] = header["credit"]
    panel = build_panel(Specification(**header["specification"]), data)
    outcomes = []
    for h, (outcome, stored) in enumerate(zip(panel.outcomes, header["outcomes"], strict=True)):
        if outcome.design.names != stored["terms"]:
            raise ValueError(f"its data no longer gives the terms of {outcome.name!r}")
        transform, origin, null = (arrays[f"outcome_{h}_{name}"] for name in _BASIS_ARRAYS)
        basis = Basis(transform, origin, stored["scale"], null, stored["spread"])
        outcomes.append(replace(outcome, basis=basis))
    membership = replace(panel.membership, transform=arrays["membership_transform"])
    return replace(panel, outcomes=tuple(outcomes), membership=membership)


def save(
    path: str | os.PathLike[str], fits: Mapping[Cell, Estimate | None], rule: dict[str, Any] | None
) -> None:
    """Save fits of one panel. `rule` is a search's rule of selection, and None for a lone fit."""
    arrays: Arrays = {}
    first = next(fit for fit in fits.values() if fit is not None)._record
    entries = []
    for j, (cell, fit) in enumerate(fits.items()):
        entry = cell._asdict()
        if fit is not None:
            solution, replicates = fit._record.solution, fit._record.replicates
            arrays |= {f"fit_{j}_theta": solution.theta, f"fit_{j}_trace": np.array(solution.trace)}
            entry |= {
                "loglik": fit.loglik,
                "converged": solution.converged,
                "starts": solution.endings,
            }
            if replicates is not None:
                arrays[f"fit_{j}_replicates"], entry["bootstrap_seed"] = (
                    replicates.thetas,
                    replicates.seed,
                )
        entries.append(entry)
    header = _write_panel(first.panel, arrays)
    container.write(
        path, header | {"options": asdict(first.options), "fits": entries, "search": rule}, arrays
    )


def load(path: str | os.PathLike[str]) -> tuple[dict[Cell, Record | None], dict[str, Any] | None]:
    """The records by cell, and the rule of selection."""
    header, arrays = container.read(path)
    try:
        panel, priors = _read_panel(header, arrays), header["options"]["priors"]
        data, options = (
            tile(panel),
            Options(**header["options"] | {"priors": priors and Priors(**priors)}),
        )
        records: dict[Cell, Record | None] = {}
        for j, entry in enumerate(header["fits"]):
            cell = checked_cell(panel, entry["q"], entry["k"], entry["states"])
            records[cell] = None
            if "loglik" not in entry:
                continue
            # The kernels check no bounds, so every length is checked here.
            size = options.problem(panel, data, cell).layout.size
            theta, trace = (
                arrays[f"fit_{j}_theta"].astype(float).reshape(size),
                arrays[f"fit_{j}_trace"],
            )
            endings = [Ending(*ending) for ending in entry["starts"]]
            record = Record(
                panel,
                data,
                cell,
                options,
                Solution(theta, trace.tolist(), entry["converged"], endings),
            )
            if "bootstrap_seed" in entry:
                thetas = arrays[f"fit_{j}_replicates"].astype(float).reshape(-1, size)
                record = replace(record, replicates=Replicates(thetas, entry["bootstrap_seed"]))
            if not np.isclose(Estimate(record).loglik, entry["loglik"], rtol=1e-7):
                raise ValueError("its data and estimates do not give its log-likelihood")
            records[cell] = record
        return records, header["search"]
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"Cannot restore the fit in {path}: {one_line(error)}") from None
