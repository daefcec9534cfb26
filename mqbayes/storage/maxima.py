"""One maximum of the likelihood to and from plain values."""

from typing import Any

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import whole
from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import sites_by_cell, tiled_sites
from mqbayes.maximisation.optimisers.integration import MOST_NODES
from mqbayes.maximisation.options import Candidate, Options
from mqbayes.maximisation.searching.solve import Ending, Solution
from mqbayes.panel.arrays import Panel
from mqbayes.storage.tables import Arrays


def describe(fit: Estimate) -> tuple[dict[str, Any], Arrays]:
    """Entries of the header, and arrays."""
    solution = fit.solution
    arrays = {"theta": solution.theta, "trace": np.array(solution.trace)}
    starts = [list(ending) for ending in solution.endings]
    entry = {"loglik": fit.loglik, "converged": solution.converged, "starts": starts}
    if solution.rivals:
        arrays["rivals"] = np.array(solution.rivals)
    if (quadrature := solution.quadrature) is not None:
        entry |= {"nodes": quadrature.per_axis, "integration_error": solution.integration_error}
        sites = sites_by_cell(fit.panel, fit.data, quadrature.sites)
        arrays |= {f"sites_{h}": of_outcome for h, of_outcome in enumerate(sites)}
    return entry, arrays


def rebuild(
    entry: dict[str, Any],
    arrays: Arrays,
    panel: Panel,
    data: TiledPanel,
    candidate: Candidate,
    options: Options,
) -> Estimate:
    """The inverse of `describe`. The kernels check no bounds, so every length is checked here."""
    size, quadrature = options.problem(panel, data, candidate).layout.size, None
    if panel.n_normal:
        per_axis = whole("nodes", entry["nodes"], 1, int(MOST_NODES ** (1 / panel.n_normal)))
        sites = [arrays[f"sites_{h}"] for h in range(len(panel.outcomes))]
        quadrature = Quadrature(per_axis, tiled_sites(panel, data, sites))
    theta, trace = arrays["theta"].astype(float).reshape(size), arrays["trace"].tolist()
    endings = [Ending(*ending) for ending in entry["starts"]]
    rivals = tuple(np.reshape(arrays.get("rivals", []), (-1, size)))
    error = entry.get("integration_error", 0.0)
    solution = Solution(theta, trace, entry["converged"], endings, rivals, quadrature, error)
    fit = Estimate(panel, data, candidate, options, solution)
    if not np.isclose(fit.loglik, entry["loglik"], rtol=1e-7):
        raise ValueError("its data and estimates do not give its log-likelihood")
    return fit
