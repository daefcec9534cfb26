"""One maximum of the likelihood to and from plain values."""

from dataclasses import asdict

import numpy as np

from mqbayes.estimators.estimate import JointEstimate
from mqbayes.exceptions import whole
from mqbayes.likelihood.latent.quadrature import Quadrature
from mqbayes.likelihood.vectors.tiles import TiledPanel
from mqbayes.likelihood.vectors.tiling import sites_by_cell, tiled_sites
from mqbayes.maximisation.optimisers.integration import MOST_NODES
from mqbayes.maximisation.options import Candidate, Options, checked_candidate
from mqbayes.maximisation.searching.solve import Ending, Solution
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.priors import Priors
from mqbayes.storage import corrections
from mqbayes.storage.container import Entry


def describe(fit: JointEstimate) -> Entry:
    """All but its panel and its covariance."""
    solution = fit.solution
    entry = {"options": asdict(fit.options), **fit.candidate._asdict(), "loglik": fit.loglik}
    entry |= {"theta": solution.theta, "trace": solution.trace, "converged": solution.converged}
    entry["starts"] = [list(ending) for ending in solution.endings]
    if solution.rivals:
        entry["rivals"] = np.array(solution.rivals)
    if (quadrature := solution.quadrature) is not None:
        entry |= {"nodes": quadrature.per_axis, "integration_error": solution.integration_error}
        entry["sites"] = sites_by_cell(fit.panel, fit.data, quadrature.sites)
    return entry


def candidate_of(entry: Entry, panel: Panel) -> Candidate:
    """From an entry's q, k and states."""
    if isinstance(k := entry["k"], list | tuple):
        k = dict(zip(panel.outcome_names, k, strict=True))
    return checked_candidate(panel, entry["q"], k, entry["states"])


def rebuild(entry: Entry, panel: Panel, data: TiledPanel) -> JointEstimate:
    """The inverse of `describe`. The kernels check no bounds, so every length is checked here."""
    candidate, priors = candidate_of(entry, panel), entry["options"]["priors"]
    options = Options(**entry["options"] | {"priors": priors and Priors(**priors)})
    size, quadrature = options.problem(panel, data, candidate).layout.size, None
    if panel.n_normal:
        per_axis = whole("nodes", entry["nodes"], 1, int(MOST_NODES ** (1 / panel.n_normal)))
        sites = [entry["sites"][h] for h in range(len(panel.outcomes))]
        quadrature = Quadrature(per_axis, tiled_sites(panel, data, sites))
    theta, trace = entry["theta"].astype(float).reshape(size), list(map(float, entry["trace"]))
    endings = [Ending(*ending) for ending in entry["starts"]]
    rivals = tuple(np.reshape(entry.get("rivals", []), (-1, size)))
    error = entry.get("integration_error", 0.0)
    solution = Solution(theta, trace, entry["converged"], endings, rivals, quadrature, error)
    fit = JointEstimate(panel, data, candidate, options, solution)
    if not np.isclose(fit.loglik, entry["loglik"], rtol=1e-7):
        raise ValueError("its data and estimates do not give its log-likelihood")
    fit.corrections = corrections.lacking(fit)
    return fit
