"""Draws from the posterior of the tails.

Under normal priors they are exact and independent. With b = estimates + z R, the priors say that
G z - g is standard normal. The likelihood says that z is normal with precision w, where w is 1, or
for a t with v degrees is chi-squared over v. Given w, the posterior of z is conjugate.
"""

import numpy as np
import xarray as xr
from scipy import special

from mqbayes.answers.answer import Answer
from mqbayes.bayes import compat, diagnostics
from mqbayes.bayes.request import SamplingOptions
from mqbayes.bayes.sampling import run_nuts
from mqbayes.bayes.sandwich import graph
from mqbayes.bayes.sandwich.beliefs import Beliefs
from mqbayes.bayes.sandwich.estimates import Estimates
from mqbayes.exceptions import InputError, warn
from mqbayes.limits import check_memory
from mqbayes.maximisation.searching.workers import one_blas_thread

_LOG_PRECISIONS = np.linspace(-30, 5, 7001)


def _precisions(
    df: float, slopes: np.ndarray, gaps: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of w from its posterior, over a fine grid. Each gap is N(0, 1 + slope^2 / w)."""
    if np.isinf(df):
        return np.ones((count, 1))
    grid = np.exp(_LOG_PRECISIONS)
    variances = 1 + slopes**2 / grid[:, None]
    log_prior = df / 2 * (_LOG_PRECISIONS - grid)
    log_likelihood = -0.5 * (np.log(variances) + gaps**2 / variances).sum(axis=1)
    return rng.choice(grid, (count, 1), p=special.softmax(log_prior + log_likelihood))


def _exact(
    estimates: Estimates, beliefs: Beliefs, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(draws, coefficients). Along the singular vectors of G, the entries of z are independent."""
    rows = np.reshape([belief.row for belief in beliefs.every], (-1, len(estimates.values)))
    means, sds = np.reshape([belief.prior for belief in beliefs.every], (-1, 2)).T
    left, slopes, axes = np.linalg.svd(rows @ estimates.root.T / sds[:, None])
    gaps = (left.T @ ((means - rows @ estimates.values) / sds))[: len(slopes)]
    w = _precisions(estimates.df, slopes, gaps, count, rng)
    slopes, gaps = (np.pad(values, (0, len(axes) - len(values))) for values in (slopes, gaps))
    precision = w + slopes**2
    z = slopes * gaps / precision + rng.normal(size=precision.shape) / np.sqrt(precision)
    return estimates.values + z @ (axes @ estimates.root)


def _independent_draws(
    estimates: Estimates, beliefs: Beliefs, request: SamplingOptions, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    shape, axes = (request.chains, request.draws), ("chain", "draw")
    with one_blas_thread():
        vectors = _exact(estimates, beliefs, shape[0] * shape[1], rng).reshape(*shape, -1)
        reported = estimates.reported(vectors)
    coords = {axis: np.arange(size) for axis, size in zip(axes, shape, strict=True)}
    variables = {name: ((*axes, *dims), values) for name, (dims, values) in reported.items()}
    return {
        "posterior": xr.Dataset(variables, {**coords, **estimates.coords}, {"sampler": "exact"}),
        "sample_stats": xr.Dataset({"diverging": (axes, np.zeros(shape, bool))}, coords),
    }


def _by_nuts(
    estimates: Estimates, beliefs: Beliefs, request: SamplingOptions, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    reported = list(estimates.reported(estimates.values))
    with one_blas_thread(), graph.build(estimates, beliefs):
        # A jitter of one would be far too large for a coefficient in small units.
        options = {"init": "adapt_diag", "nuts_sampler": "pymc", "var_names": reported}
        groups = run_nuts(request, rng, target_accept=request.target_accept, **options)
    groups = {name: groups[name] for name in ("posterior", "sample_stats")}
    groups["posterior"].attrs["sampler"] = "NUTS"
    for message in diagnostics.warnings_about(compat.assemble(groups), "a wider prior"):
        warn(message)
    return groups


def sample(estimates: Estimates, request: SamplingOptions) -> compat.Draws:
    """See `Tails.sample`."""
    beliefs, rng = Beliefs(estimates, request.priors), np.random.default_rng(request.seed)
    size = 5 * request.chains * request.draws * len(estimates.values)
    check_memory(size, "The draws", "Use fewer draws or chains.")
    draw = _independent_draws if beliefs.are_normal else _by_nuts
    groups = draw(estimates, beliefs, request, rng)
    groups["posterior"].attrs |= {"prior": beliefs.described(), "df": estimates.df}
    dims, values = estimates.reported(estimates.values)["coef"]
    coords = {dim: estimates.coords[dim] for dim in dims}
    groups["constant_data"] = xr.Dataset({"estimate": (dims, np.nan_to_num(values))}, coords)
    return compat.assemble(groups)


def sample_one_fit(answer: Answer, request: SamplingOptions) -> compat.Draws:
    """As `sample`, but with `coef` over the terms alone, as a fit's other draws have it."""
    if request.predictive or request.membership:
        raise InputError(
            "With priors, a fit in two stages draws only its coefficients. Leave out priors= for "
            "predictive draws or membership."
        )
    groups = compat.groups_of(sample(Estimates(answer), request))
    groups["posterior"] = groups["posterior"].squeeze(["tail", "q"])
    return compat.assemble(groups)
