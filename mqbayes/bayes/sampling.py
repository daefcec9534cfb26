"""Draws for a fit: by NUTS around its mode, or by the Bayesian bootstrap of two stages."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import joblib
import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from mqbayes.bayes import compat, diagnostics, draws
from mqbayes.bayes.fused import LogPosterior
from mqbayes.bayes.request import SamplingOptions
from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import InputError, warn
from mqbayes.limits import check_memory
from mqbayes.maximisation.labels import align_labels
from mqbayes.maximisation.optimisers.em import collapsed
from mqbayes.maximisation.penalty import penalty_of
from mqbayes.maximisation.searching.workers import jobs_wanted, one_blas_thread
from mqbayes.parameters.priors import Priors
from mqbayes.standard_errors.bootstrap import Plan, resample
from mqbayes.standard_errors.result import Result

Sampled = tuple[np.ndarray, dict[str, xr.Dataset], dict[str, Any]]  # vectors, groups, attributes
_FEW_DEGREES = 60


@contextmanager
def _interruptible() -> Iterator[Callable[..., None]]:
    """`pm.sample` swallows Ctrl-C, and goes on to the next chain. Yields its callback."""
    previous = signal.getsignal(signal.SIGINT)
    pressed: list[bool] = []

    def stop_if_pressed(**_: Any) -> None:
        if pressed:
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield stop_if_pressed
        return

    def note(*arguments: Any) -> None:
        pressed.append(True)
        previous(*arguments)

    signal.signal(signal.SIGINT, note)
    try:
        yield stop_if_pressed
    finally:
        signal.signal(signal.SIGINT, previous)
        if pressed:
            raise KeyboardInterrupt from None


def _nuts(fit: Estimate, request: SamplingOptions, rng: np.random.Generator) -> Sampled:
    priors, layout = request.priors or fit.options.priors or Priors(), fit.layout
    problem = replace(fit.problem, penalty=penalty_of(priors, fit.panel, layout))
    cores = joblib.effective_n_jobs(jobs_wanted(request.n_jobs))
    # The graph is a single Op that is compiled already; PyTensor has nothing to add.
    interpreted = {"mode": pytensor.compile.Mode(linker="py", optimizer="merge")}
    with one_blas_thread(), pm.Model():
        target = LogPosterior(fit.data, problem, fit.theta)
        pm.Potential("posterior", target(pm.Flat("z", shape=layout.size))[0])
        step = pm.NUTS(target_accept=request.target_accept, compile_kwargs=interpreted)
        with pytensor.config.change_flags(mode="FAST_COMPILE"), _interruptible() as callback:
            raw = pm.sample(
                request.draws,
                tune=request.tune,
                chains=request.chains,
                cores=min(request.chains, cores),
                step=step,
                callback=callback,
                initvals=[{"z": rng.normal(size=layout.size)} for _ in range(request.chains)],
                random_seed=rng,
                quiet=not request.progress,
                progressbar=request.progress,
                compute_convergence_checks=False,
            )
    groups = compat.groups_of(raw)
    if groups["posterior"]["z"].shape[:2] != (request.chains, request.draws):
        raise KeyboardInterrupt
    thetas = target.centre + groups["posterior"]["z"].values @ target.root.T
    thetas = np.apply_along_axis(lambda theta: align_labels(layout, theta, fit.theta), -1, thetas)
    groups["log_likelihood"] = draws.log_likelihood(fit, thetas)
    groups["log_prior"] = draws.log_prior(fit, thetas, priors)
    return thetas, groups, groups["posterior"].attrs | {"sampler": "NUTS"}


def _bayesian_bootstrap(result: Result, request: SamplingOptions) -> Sampled:
    """For an estimator with no one likelihood: each draw solves it under Dirichlet weights."""
    if request.priors is not None:
        raise InputError(
            "A fit in two stages or with scale='mad' is sampled by the Bayesian bootstrap, "
            "which has no priors."
        )
    count = request.draws * request.chains
    plan = Plan(count, 1, request.seed, request.n_jobs, request.progress, bayesian=True)
    replicates = resample(result.estimate, plan)
    usable = replicates.thetas[replicates.usable]
    if not (each := len(usable) // request.chains):
        raise InputError("No draw converged: see the fit's warnings.")
    if replicates.n_failed:
        warn(f"{replicates.n_failed} of {count} draws failed to converge, and are left out.")
    thetas = usable[: each * request.chains].reshape(request.chains, each, -1)
    if result.df < _FEW_DEGREES:
        warn(
            f"These draws are too narrow for the fit's t with {result.df:g} degrees of freedom. "
            "fit.calibrate(draws) gives them the width of its own intervals."
        )
    groups = {"log_prior": draws.log_prior(result.estimate, thetas, None)}
    return thetas, groups, {"sampler": result.estimate.panel.sampling.bootstrap_name}


def sample(result: Result, request: SamplingOptions) -> compat.Draws:
    """Draw, and label the draws; see `Fit.sample`."""
    fit, rng = result.estimate, np.random.default_rng(request.seed)
    size = request.draws * (fit.n_units * (1 + request.membership * fit.k) + 10 * len(fit.theta))
    size += request.tune * 10 * len(fit.theta)
    size += request.n_predictive * sum(len(outcome.y) for outcome in fit.panel.outcomes)
    check_memory(
        request.chains * size,
        "The draws",
        "Use fewer draws, tuning steps or chains, or predictive=50.",
    )
    if collapsed(fit.layout, fit.theta).any():
        raise InputError("This fit's scale has collapsed, so there is no mode to sample around.")

    is_joint = fit.has_posterior
    thetas, groups, attrs = (
        _nuts(fit, request, rng) if is_joint else _bayesian_bootstrap(result, request)
    )
    posterior = draws.posterior(fit, thetas, request.membership)
    groups["posterior"] = posterior.assign_attrs(attrs | draws.stamp(fit))
    groups["observed_data"] = draws.observed(fit)
    if count := min(request.n_predictive, thetas.shape[1]):
        kept = np.linspace(0, thetas.shape[1] - 1, count).astype(int)
        replicated = draws.predictive(fit, thetas[:, kept], rng)
        groups["posterior_predictive"] = replicated.assign_coords(draw=kept)
    lost = sum(outcome.n_dropped for outcome in fit.panel.outcomes)
    if is_joint and not fit.panel.spec.weights and lost:
        warn(
            f"This model leaves out {lost:,} cell(s) that have the outcome, and az.compare would "
            "reward it for that. Compare it with other models by mq.loo_compare, which checks."
        )
    idata = compat.assemble(groups)
    for message in diagnostics.warnings_about(idata):
        warn(message)
    return idata
