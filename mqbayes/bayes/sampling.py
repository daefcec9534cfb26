"""Draws for a fit: by NUTS around its mode, or by the Bayesian bootstrap of two stages."""

import multiprocessing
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
from scipy import linalg

from mqbayes.bayes import compat, diagnostics, draws, provenance
from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.fused import LogPosterior
from mqbayes.bayes.own_priors import JointPriors, variables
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


def processes(chains: int, n_jobs: int | None) -> int:
    """How many chains run at once. A spawned process would run an unguarded script again."""
    default = multiprocessing.get_all_start_methods()[0]
    is_forked = (multiprocessing.get_start_method(allow_none=True) or default) == "fork"
    return min(chains, joblib.effective_n_jobs(jobs_wanted(n_jobs))) if is_forked else 1


def run_nuts(
    request: SamplingOptions, rng: np.random.Generator, **options: Any
) -> dict[str, xr.Dataset]:
    """The groups of draws from the current model."""
    with _interruptible() as callback:
        raw = pm.sample(
            request.draws,
            tune=request.tune,
            chains=request.chains,
            cores=processes(request.chains, request.n_jobs),
            callback=callback,
            random_seed=rng,
            quiet=not request.progress,
            progressbar=request.progress,
            compute_convergence_checks=False,
            **options,
        )
    groups = compat.groups_of(raw)
    sizes = groups["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (request.chains, request.draws):
        raise KeyboardInterrupt
    return groups


def _whitened(target: LogPosterior, priors: JointPriors) -> Tensor:
    """Add the free variables to the current model, and return the z that the target takes.

    A coefficient with a PyMC prior is a variable of its own, so that NUTS respects its bounds.
    """
    free = pm.Flat("free", shape=len(target.centre) - len(priors.labels))
    if not priors.labels:
        return free
    at_mode = priors.values(target.centre)
    own = variables(priors.labels, priors.distributions, at_mode)
    pm.Potential("stand-ins", 0.5 * (((own - priors.means) / priors.sds) ** 2).sum())
    slopes = priors.rows @ target.root
    return np.linalg.pinv(slopes) @ (own - at_mode) + linalg.null_space(slopes) @ free


def _nuts(fit: Estimate, request: SamplingOptions, rng: np.random.Generator) -> Sampled:
    layout = fit.layout
    priors = JointPriors(request.priors or fit.options.priors or Priors(), fit.panel, layout)
    problem = replace(fit.problem, penalty=penalty_of(priors.normal, fit.panel, layout))
    # The graph is a single Op that is compiled already; PyTensor has nothing to add.
    interpreted = {"mode": pytensor.compile.Mode(linker="py", optimizer="merge")}
    with one_blas_thread(), pm.Model():
        target = LogPosterior(fit.data, problem, fit.theta)
        z = pm.Deterministic("z", _whitened(target, priors))
        pm.Potential("posterior", target(z)[0])
        step = pm.NUTS(target_accept=request.target_accept, compile_kwargs=interpreted)
        n_free = layout.size - len(priors.labels)
        starts = [{"free": rng.normal(size=n_free)} for _ in range(request.chains)]
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            groups = run_nuts(request, rng, step=step, initvals=starts)
    thetas = target.centre + groups["posterior"]["z"].values @ target.root.T
    thetas = np.apply_along_axis(lambda theta: align_labels(layout, theta, fit.theta), -1, thetas)
    groups["log_likelihood"] = draws.log_likelihood(fit, thetas)
    groups["log_prior"] = draws.log_prior(fit, thetas, priors)
    attrs = {"sampler": "NUTS", "priors": provenance.checksum(priors.given)}
    return thetas, groups, groups["posterior"].attrs | attrs


def _bayesian_bootstrap(result: Result, request: SamplingOptions) -> Sampled:
    """For an estimator with no one likelihood: each draw solves it under Dirichlet weights."""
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
