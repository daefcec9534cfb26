"""PyMC distributions that a user gives as priors on named coefficients.

In the joint model, a normal prior of about the same place and width stands in for each of them.
That finds a mode and a mass matrix. The exact prior then replaces it in whatever is sampled.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from scipy import stats

from mqbayes.bayes.alid import Tensor
from mqbayes.exceptions import InputError
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.coefficients import Coefficients, named_by
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.priors import Normal, Priors, check_for_one_level

_MANY = 4000  # This many draws describe a distribution.
_NORMAL_IQR = 1.349
_INTERPRETED = "FAST_COMPILE"


def draws_of(prior: Tensor, count: int = _MANY, seed: Any = 0) -> np.ndarray:
    """Independent draws from a PyMC distribution."""
    try:
        return pm.draw(change_dist_size(prior, (count,)), random_seed=seed, mode=_INTERPRETED)
    except (NotImplementedError, AttributeError, TypeError):
        raise InputError(
            "A prior on a term must be a proper PyMC distribution, made by .dist(). For a flat "
            "prior, leave the term out."
        ) from None


def described(prior: Any) -> str:
    """The name of a distribution, given as a pair or as PyMC's."""
    if isinstance(prior, tuple):
        return "Normal"
    return str(getattr(prior.owner.op, "_print_name", [prior.owner.op.name])[0])


def variables(labels: Sequence[str], priors: Sequence[Any], near: np.ndarray) -> Tensor:
    """Add a free variable with each prior to the current model, and return them as a vector.

    Each starts at the draw of its prior that is nearest to its value in `near`.
    """
    made = []
    for label, prior, value in zip(labels, priors, near, strict=True):
        name = label.replace("/", "\u2215").replace("::", ": :")
        if isinstance(prior, tuple):
            made.append(pm.Normal(name, *prior))
            continue
        model, candidates = pm.modelcontext(None), draws_of(prior)
        made.append(model.register_rv(change_dist_size(prior, ()), name))
        if np.isfinite(value):
            model.set_initval(made[-1], candidates[np.abs(candidates - value).argmin()])
    return pt.stack(made)


def _stand_in(prior: Tensor) -> tuple[float, float]:
    low, middle, high = np.quantile(draws_of(prior), [0.25, 0.5, 0.75])
    return float(middle), float(high - low) / _NORMAL_IQR


class JointPriors:
    """The priors of one joint model. `normal` has a stand-in for each PyMC distribution."""

    def __init__(self, given: Priors, panel: Panel, layout: Layout) -> None:
        check_for_one_level(given)
        self.given, self.panel, self.layout = given, panel, layout
        stand_ins = {key: _stand_in(prior) for key, prior in given._distributions.items()}
        self.normal = replace(given, terms={**given.terms, **stand_ins})
        named = named_by(given.terms, panel, layout)
        own = [j for j, key in enumerate(named.keys) if key in stand_ins]
        self.labels = [named.labels[j] for j in own]
        self.distributions = [given.terms[named.keys[j]] for j in own]
        self.means, self.sds = np.reshape([stand_ins[named.keys[j]] for j in own], (-1, 2)).T
        self.offsets, self._span = named.offsets[own], layout.span("coefficients")
        self.rows = np.zeros((len(own), layout.size))
        self.rows[:, self._span] = named.rows[own]

    def values(self, theta: Any) -> Any:
        """The coefficients that have PyMC distributions, from vectors (..., parameters)."""
        return theta @ self.rows.T + self.offsets

    def with_values(self, theta: Any, values: Any) -> Any:
        """Move vectors to other `values`, and all else by its regression on them in the prior.

        If the vectors follow the stand-ins and the values their own priors, the result follows the
        exact prior.
        """
        [prior] = Coefficients().prior(self.normal, self.panel, self.layout)
        assert isinstance(prior, Normal)
        rows, gain = self.rows[:, self._span], np.zeros(self.rows.shape)
        covariance = rows @ np.linalg.pinv(prior.precision, 1e-13, hermitian=True)
        gain[:, self._span] = np.linalg.solve(covariance @ rows.T, covariance)
        return theta + (values - self.values(theta)) @ gain

    def log_ratio(self, thetas: np.ndarray) -> np.ndarray | float:
        """The log of the exact prior's density over that of `normal`."""
        values = np.moveaxis(self.values(thetas), -1, 0)
        pairs = zip(self.distributions, values, strict=True)
        exact = sum(pm.logp(prior, value).eval(mode=_INTERPRETED) for prior, value in pairs)
        return exact - stats.norm.logpdf(self.values(thetas), self.means, self.sds).sum(axis=-1)
