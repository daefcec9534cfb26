"""The priors of the joint model: as a table, and as draws with the data that they expect."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mqbayes.bayes import compat, draws, own_priors
from mqbayes.bayes.own_priors import JointPriors
from mqbayes.bayes.prior_densities import draw
from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.joint import Task
from mqbayes.exceptions import InputError, whole
from mqbayes.limits import check_memory
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.solve import Solution
from mqbayes.parameters.coefficients import Coefficients, named_by
from mqbayes.parameters.priors import Normal, Priors, key_of
from mqbayes.parameters.quantities import Quantities, placed_priors

_COLUMNS = ["block", "parameter", "distribution", "mean", "sd", "lower", "upper"]
_ENDS = [0.025, 0.975]
_FLAT = ["flat", np.nan, np.inf, -np.inf, np.inf]
_SIMULATED = 2000


def _vectors(
    priors: JointPriors, count: int, rng: np.random.Generator, lenient: bool
) -> np.ndarray:
    """Draws of the parameter vector. If `lenient`, those under a flat prior are NaN."""
    stretches = []
    for _, prior in placed_priors(priors.normal, priors.panel, priors.layout):
        try:
            stretches.append(draw(prior, count, rng))
        except InputError:
            if not lenient:
                raise
            stretches.append(np.full((count, prior.size), np.nan))
    if not priors.labels or np.isnan(np.hstack(stretches)).any():
        return np.hstack(stretches)
    own = [own_priors.draws_of(prior, count, rng) for prior in priors.distributions]
    return priors.with_values(np.hstack(stretches), np.column_stack(own))


def sample_prior(
    task: Task, candidate: Candidate, given: Priors, count: int, seed: int
) -> compat.Draws:
    """See `Model.sample_prior`."""
    panel, rng = task.panel, np.random.default_rng(whole("seed", seed, 0))
    layout = task.options.problem(panel, task.data, candidate).layout
    size = whole("draws", count, 1, 1_000_000) * sum(len(outcome.y) for outcome in panel.outcomes)
    check_memory(size, "The draws", "Use fewer draws.")
    thetas = _vectors(JointPriors(given, panel, layout), count, rng, lenient=False)[None]
    # Only its labels are used.
    model = JointEstimate(
        panel, task.data, candidate, task.options, Solution(thetas[0, 0], [], False, [])
    )
    groups = {
        "prior": draws.posterior(model, thetas),
        "prior_predictive": draws.predictive(model, thetas, rng),
        "observed_data": draws.observed(model),
    }
    return compat.assemble(groups)


def _exactly(name: str, distribution: Any) -> list[Any]:
    return [name, distribution.mean(), distribution.std(), *distribution.ppf(_ENDS)]


def _by_simulation(name: str, values: np.ndarray) -> list[Any]:
    if np.isnan(values).any():
        return _FLAT
    return [name, values.mean(), values.std(), *np.quantile(values, _ENDS)]


def _of_coefficients(priors: JointPriors) -> Iterator[list[Any]]:
    """For a random or Markov term, the prior of each of its support points."""
    panel, layout, given = priors.panel, priors.layout, priors.given.terms
    [normal] = Coefficients().prior(priors.normal, panel, layout)
    assert isinstance(normal, Normal)
    covariance = np.linalg.pinv(normal.precision, 1e-13, hermitian=True)
    for outcome, term in ((o.name, term) for o in panel.outcomes for term in o.design.terms):
        label, own = f"{outcome}:{term}", given.get(key_of(given, outcome, term) or "")
        if isinstance(own, tuple):
            figures = _exactly("Normal", stats.norm(*own))
        elif own is not None:
            figures = _by_simulation(own_priors.described(own), own_priors.draws_of(own))
        elif normal.proper:
            _, _, (row, *_), (offset, *_) = named_by({label: None}, panel, layout)
            sd = np.sqrt(row @ covariance @ row)
            figures = _exactly("Normal", stats.norm(row @ normal.centre + offset, sd))
        else:
            figures = _FLAT
        yield ["coef", label, *figures]


def _of_scales(priors: JointPriors) -> Iterator[list[Any]]:
    for outcome in priors.panel.outcomes:
        width = priors.given.scale * outcome.basis.spread
        figures = _exactly("HalfNormal", stats.halfnorm(scale=width)) if width < np.inf else _FLAT
        yield ["scale", outcome.name, *figures]


def _of_others(priors: JointPriors) -> Iterator[list[Any]]:
    """What the priors on the free variables imply for everything else that is reported."""
    quantities = Quantities(priors.panel, priors.layout)
    thetas = _vectors(priors, _SIMULATED, np.random.default_rng(0), lenient=True)
    for name in quantities.drawn:
        if name in ("coef", "scale", "support", "state_support"):
            continue
        family = "Dirichlet" if name in ("masses", "initial", "transitions") else "implied"
        family = "implied" if name == "masses" and priors.layout.n_membership > 1 else family
        values = np.array([quantities(theta, name).ravel() for theta in thetas])
        for label, column in zip(quantities.labels(name), values.T, strict=True):
            text = ":".join(map(str, label)) if isinstance(label, tuple) else str(label)
            if np.ptp(column) != 0:
                yield [name, text, *_by_simulation(family, column)]


def table(task: Task, candidate: Candidate, given: Priors) -> pd.DataFrame:
    """See `Model.priors`."""
    layout = task.options.problem(task.panel, task.data, candidate).layout
    priors = JointPriors(given, task.panel, layout)
    rows = [*_of_coefficients(priors), *_of_scales(priors), *_of_others(priors)]
    return pd.DataFrame(rows, columns=_COLUMNS).set_index(_COLUMNS[:2])
