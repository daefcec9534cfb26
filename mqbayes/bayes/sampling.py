"""NUTS around the mode that EM found."""

from dataclasses import replace
from typing import Any

import joblib
import numpy as np
import pymc as pm
import pytensor

from mqbayes.bayes import compat, diagnostics, draws
from mqbayes.bayes.fused import LogPosterior
from mqbayes.errors import InputError, probability, warn, whole
from mqbayes.estimation.em import collapsed
from mqbayes.estimation.labels import align_labels
from mqbayes.estimation.penalty import penalty_of
from mqbayes.estimation.workers import one_blas_thread
from mqbayes.inference.estimate import Estimate
from mqbayes.limits import check_memory
from mqbayes.parameters.priors import Priors


def sample(
    fit: Estimate,
    n_draws: int,
    tune: int,
    chains: int,
    seed: int,
    priors: Priors,
    target_accept: float,
    predictive: bool | int,
    membership: bool,
    n_jobs: int | None,
    progress: bool,
) -> Any:
    """Run the chains and label the draws; see `Fit.sample`."""
    n_draws, tune, chains = whole("draws", n_draws), whole("tune", tune, 0), whole("chains", chains)
    panel, layout = fit.panel, fit.layout
    n_predictive = (
        n_draws if predictive is True else min(whole("predictive", predictive or 0, 0), n_draws)
    )
    size = n_draws * (panel.n_units * (1 + membership * fit.k) + 10 * layout.size)
    size += n_predictive * sum(len(outcome.y) for outcome in panel.outcomes)
    check_memory(chains * size, "The draws", "Ask for fewer draws, or predictive=50.")
    if collapsed(layout, fit.theta).any():
        raise InputError("This fit's scale has collapsed, so there is no mode to sample around.")

    rng = np.random.default_rng(whole("seed", seed, 0))
    problem = replace(fit.problem, penalty=penalty_of(priors, panel, layout))
    # The graph is a single Op that is compiled already; PyTensor has nothing to add.
    interpreted = {"mode": pytensor.compile.Mode(linker="py", optimizer="merge")}
    with one_blas_thread(), pm.Model():
        target = LogPosterior(fit.record.data, problem, fit.theta)
        pm.Potential("posterior", target(pm.Flat("z", shape=layout.size))[0])
        step = pm.NUTS(
            target_accept=probability("target_accept", target_accept), compile_kwargs=interpreted
        )
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            raw = pm.sample(
                n_draws,
                tune=tune,
                chains=chains,
                cores=min(chains, joblib.effective_n_jobs(-1 if n_jobs is None else n_jobs)),
                step=step,
                initvals=[{"z": rng.normal(size=layout.size)} for _ in range(chains)],
                random_seed=rng,
                quiet=not progress,
                progressbar=progress,
                compute_convergence_checks=False,
            )
    groups = compat.groups_of(raw)
    thetas = target.centre + groups["posterior"]["z"].values @ target.root.T
    thetas = np.apply_along_axis(lambda theta: align_labels(layout, theta, fit.theta), -1, thetas)

    attrs = groups["posterior"].attrs | draws.stamp(fit)
    groups["posterior"] = draws.posterior(fit, thetas, membership).assign_attrs(attrs)
    groups["log_likelihood"] = draws.log_likelihood(fit, thetas)
    groups["observed_data"] = draws.observed(fit)
    if n_predictive:
        kept = np.linspace(0, n_draws - 1, n_predictive).astype(int)
        replicated = draws.predictive(fit, thetas[:, kept], rng)
        groups["posterior_predictive"] = replicated.assign_coords(draw=kept)
    idata = compat.assemble(groups)
    for message in diagnostics.warnings_about(idata):
        warn(message)
    return idata
