"""The priors of the tails, as distributions of linear functions of their coefficients."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mqbayes.bayes import own_priors
from mqbayes.bayes.sandwich.estimates import Estimates
from mqbayes.exceptions import InputError, listing
from mqbayes.parameters.priors import Priors, check_keys, key_of

_INTERCEPT = "Intercept"
_FIXED = 1e-7  # A change whose error is below this share of its ends' is zero by assumption.


class Belief(NamedTuple):
    """The function `row @ coefficients` has the distribution `prior`."""

    label: str
    row: np.ndarray
    prior: Any  # This is a pair (mean, sd), or a PyMC distribution.


def _on_terms(estimates: Estimates, named: Mapping[str, Any]) -> Iterator[Belief]:
    """Each counts once. The tails and levels move together, so on all it would count many times."""
    check_keys(named, estimates.terms)
    for outcome, term in estimates.terms:
        if (key := key_of(named, outcome, term)) is None:
            continue
        if (row := estimates.row(estimates.subject, estimates.middle, (outcome, term))) is None:
            raise InputError(
                f"The prior on {key!r} cannot reach it: the {estimates.subject} tail has no "
                "standard error for that term. See .warnings."
            )
        yield Belief(f"{outcome}:{term}", row, named[key])


def _sds_of_change(
    estimates: Estimates, change: float | Mapping[str, float]
) -> Mapping[str, float]:
    if isinstance(change, Mapping):
        check_keys(change, estimates.terms)
        return change
    if any((outcome, _INTERCEPT) not in estimates.terms for outcome, _ in estimates.terms):
        raise InputError(
            "Without an intercept, some coefficients must rise with q. Name the terms whose "
            "change is to shrink, as in Priors(change={'x': 1})."
        )
    return {term: change for _, term in estimates.terms if term != _INTERCEPT}


def _on_changes(estimates: Estimates, sds: Mapping[str, float]) -> Iterator[Belief]:
    """In each tail, on the coefficient at the highest level less that at the lowest."""
    for tail in estimates.tails:
        levels = estimates.levels_of(tail)
        for term in estimates.terms:
            low, high = (estimates.row(tail, q, term) for q in (levels[0], levels[-1]))
            if (key := key_of(sds, *term)) is None or low is None or high is None:
                continue
            error, scale = (np.linalg.norm(estimates.root @ row) for row in (high - low, high))
            if np.isfinite(sds[key]) and error > _FIXED * scale:
                yield Belief(f"{tail} {':'.join(term)}", high - low, (0.0, sds[key]))


class Beliefs:
    """Everything else has a flat prior."""

    def __init__(self, estimates: Estimates, priors: Priors | None) -> None:
        priors = priors or Priors.flat()
        if widths := priors._own_widths:
            raise InputError(
                f"The priors' {listing(widths)} cannot reach the tails' coefficients: it belongs "
                "to the joint model. Use Priors(terms=) or Priors(change=), in your own units."
            )
        self.terms, self.changes = list(_on_terms(estimates, priors.terms)), list[Belief]()
        self._change, self._estimates = priors.change, estimates
        if priors.change is not None:
            self.changes += _on_changes(estimates, _sds_of_change(estimates, priors.change))
        if priors.change not in (None, np.inf) and not self.changes:
            raise InputError(
                "Priors(change=) cannot reach any coefficient: it needs two levels of q, and a "
                "term that the tail allows to differ between them."
            )
        spread = (
            estimates.root
            @ np.reshape([one.row for one in self.terms], (-1, len(estimates.values))).T
        )
        if self.terms and np.linalg.matrix_rank(spread / np.linalg.norm(spread, axis=0)) < len(
            self.terms
        ):
            raise InputError("There are too few clusters for priors on so many terms.")

    @property
    def every(self) -> list[Belief]:
        return [*self.terms, *self.changes]

    @property
    def are_normal(self) -> bool:
        return all(isinstance(belief.prior, tuple) for belief in self.terms)

    def described(self) -> str:
        """A sentence for a report."""
        parts, estimates = [], self._estimates
        for label, _, prior in self.terms:
            kind = f"a {own_priors.described(prior)} prior"
            if isinstance(prior, tuple):
                kind = f"a normal prior with mean {prior[0]:g} and SD {prior[1]:g}"
            parts.append(f"{label} had {kind} at q = {estimates.middle:g}")
        if self.changes:
            sds = (
                self._change if isinstance(self._change, Mapping) else {"each slope": self._change}
            )
            parts += [
                f"the change in {name} across q had a normal prior with mean 0 and SD {sd:g}"
                for name, sd in sds.items()
            ]
        return f"Priors were flat{', except that ' * bool(parts)}{'; '.join(parts)}."
