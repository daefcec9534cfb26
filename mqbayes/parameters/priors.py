"""Priors: as the user states them, and as distributions on stretches of the parameter vector."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mqbayes.exceptions import InputError, positive, unknown
from mqbayes.parameters.probabilities import softmax

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Terms = Mapping[str, "tuple[float, float] | TensorVariable"]
_WIDTHS = ("coef", "scale", "concentration", "membership")


def _of_term(name: str, prior: Any) -> "tuple[float, float] | TensorVariable":
    """A checked pair, or a PyMC distribution. This module does not import PyMC to tell which."""
    if hasattr(prior, "owner"):
        if prior.owner is None or prior.name is not None or prior.ndim or prior.dtype[0] != "f":
            raise InputError(
                f"The prior of {name!r} must be one continuous distribution that belongs to no "
                "model, such as pm.StudentT.dist(nu=3, mu=0, sigma=1)."
            )
        return prior
    mean, sd = map(float, prior)
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        raise InputError(f"The prior of {name!r} needs a finite mean and a positive sd.")
    return mean, sd


def _name(key: Any) -> str:
    return key if isinstance(key, str) else ":".join(key)


def key_of(named: Mapping[str, object], outcome: str, term: str) -> str | None:
    """The entry that applies to a coefficient. One that names the outcome comes first."""
    return next((key for key in (f"{outcome}:{term}", term) if key in named), None)


def check_keys(named: Mapping[str, object], coefficients: Iterable[tuple[str, str]]) -> None:
    """Refuse a prior on a term that the model does not have."""
    known = {key for outcome, term in coefficients for key in (f"{outcome}:{term}", term)}
    for name in named.keys() - known:
        raise unknown("term in the priors", name, sorted(known))


@dataclass(frozen=True)
class Priors:
    """Priors for `Model.fit`, and for the `sample` and `to_pymc` of any model or result.

    The defaults are weakly informative and do not depend on the units of any column. The posterior
    of tails takes only `terms` and `change`, and is flat in everything else.

    Parameters
    ----------
    coef : float
        Standard deviation of the normal prior on coefficients and support points, in standard
        deviations of the outcome for each orthonormalised term. It is centred on the model that
        predicts the outcome's mean everywhere. ``inf`` is flat.
    scale : float
        Scale of the half-normal prior on each outcome's scale, in its standard deviations. It is
        also the SD of the normal priors on the Cholesky factor of normal effects, in the same
        units, and on how far `spread` moves a log scale. The logit of a serial correlation has 1.5
        times this SD.
    concentration : float
        Of the Dirichlet priors on masses, initial states and transitions; 1 is flat.
    membership : float
        Standard deviation of the normal prior on the logits of orthonormalised membership terms.
    terms : mapping
        Priors in the user's units, by ``"term"`` for every outcome that has it or by
        ``"outcome:term"``. Each is a normal ``(mean, sd)`` or, for sampling, a PyMC distribution
        such as ``pm.StudentT.dist(3, mu=0, sigma=1)``. For a random or Markov term of the joint
        model, each support point gets the prior.
    change : float or mapping, optional
        For the posterior of tails: the SD of a normal prior, centred on zero, on a coefficient's
        change from the lowest level of q to the highest. A number applies to every term but the
        intercept, and a mapping to the terms that it names.

    Examples
    --------
    >>> import mqbayes as mq
    >>> priors = mq.Priors(terms={"lwage:union": (0.05, 0.02)})
    """

    coef: float = 2.5
    scale: float = 1.0
    concentration: float = 2.0
    membership: float = 2.5
    terms: Terms = field(default_factory=dict)
    change: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for name in _WIDTHS:
            object.__setattr__(self, name, positive(f"The prior's {name}", getattr(self, name)))
        if not 1 <= self.concentration < math.inf:
            raise InputError("The prior's concentration must be at least 1, or there is no mode.")
        try:
            terms = {_name(key): _of_term(_name(key), prior) for key, prior in self.terms.items()}
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                "The prior's terms must look like {'x': (mean, sd)} or {'x': pm.Cauchy.dist(0, 1)}."
            ) from None
        object.__setattr__(self, "terms", terms)
        if isinstance(self.change, Mapping):
            sds = {
                _name(key): positive("The prior's change", sd) for key, sd in self.change.items()
            }
            object.__setattr__(self, "change", sds)
        elif self.change is not None:
            object.__setattr__(self, "change", positive("The prior's change", self.change))

    @property
    def _distributions(self) -> dict[str, Any]:
        """The terms whose priors are PyMC's."""
        return {key: prior for key, prior in self.terms.items() if not isinstance(prior, tuple)}

    @property
    def _own_widths(self) -> list[str]:
        """The arguments, other than `terms` and `change`, that are neither flat nor the default."""
        usual = Priors(), Priors.flat()
        return [n for n in _WIDTHS if all(getattr(self, n) != getattr(one, n) for one in usual)]

    @classmethod
    def flat(cls, terms: Terms | None = None) -> "Priors":
        """Make flat priors, whose mode is the maximum-likelihood estimate.

        Parameters
        ----------
        terms : mapping, optional
            Priors for some terms, as in `Priors`.

        Returns
        -------
        Priors
        """
        return cls(math.inf, math.inf, 1.0, math.inf, terms or {})


def checked_priors(priors: Any) -> Priors | None:
    """Accept `Priors`, None, or the words 'flat' and 'default'."""
    if priors is None or isinstance(priors, Priors):
        return priors
    if isinstance(priors, str) and priors in ("flat", "default"):
        return Priors() if priors == "default" else Priors.flat()
    raise InputError(f"priors must be mq.Priors(...), 'flat' or 'default', not {priors!r}.")


def check_for_one_level(priors: Priors) -> None:
    """Refuse what the likelihood at one level of q cannot use."""
    if priors.change is not None:
        raise InputError(
            "Priors(change=) ties several levels of q together, and a fit has one. Give it to the "
            "sample() of a search in two stages, or of the result of regress."
        )


def check_for_optimiser(priors: Priors) -> None:
    """Refuse what only a sampler can use."""
    check_for_one_level(priors)
    for name in priors._distributions:
        raise InputError(
            f"The optimiser takes normal priors, as (mean, sd), and that of {name!r} is a PyMC "
            "distribution. Fit without it, and give it to sample(priors=) or to_pymc(priors=)."
        )


@dataclass(frozen=True)
class Normal:
    """On the values themselves. It is flat wherever the precision is zero."""

    name: str
    centre: np.ndarray
    precision: np.ndarray
    proper: bool

    @property
    def size(self) -> int:
        return len(self.centre)

    def variable(self, values: np.ndarray) -> np.ndarray:
        """What the distribution describes, given its stretch of the vector."""
        return values.copy()


@dataclass(frozen=True)
class HalfNormal:
    """On the exponentials of the values."""

    name: str
    axis: str
    precision: np.ndarray

    @property
    def size(self) -> int:
        return len(self.precision)

    def variable(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values)


@dataclass(frozen=True)
class Dirichlet:
    """On rows of probabilities, whose logits against their first entry the values are."""

    name: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    concentration: float

    @property
    def size(self) -> int:
        return math.prod(self.shape[:-1]) * (self.shape[-1] - 1)

    def variable(self, values: np.ndarray) -> np.ndarray:
        return softmax(np.insert(values.reshape(*self.shape[:-1], -1), 0, 0.0, axis=-1))


Prior = Normal | HalfNormal | Dirichlet
