"""Warnings about terms and variances that the data cannot determine."""

import numpy as np

from mqbayes.estimators.estimate import Estimate
from mqbayes.exceptions import listing
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import joined, terms_of
from mqbayes.standard_errors.formulas import degrees
from mqbayes.standard_errors.undetermined_terms import Determined, find
from mqbayes.standard_errors.undetermined_variances import undetermined

REST_ON_A_FEW = "rest on a few"
_FEW = 7  # A coefficient with fewer degrees of freedom than this gets a warning.


def _terms(found: list[Determined]) -> str:
    return listing(dict.fromkeys(term for item in found for term in item.terms))


def of_terms(fit: Estimate) -> list[str]:
    """One warning for each cause."""
    with one_blas_thread():
        found = find(fit)
    spec, messages = fit.panel.spec, []
    if lone := [item for item in found if item.terms and item.cluster is not None]:
        messages.append(
            f"A single {'cluster' if spec.cluster else 'unit'} ({spec.cluster or spec.unit} = "
            f"{listing(dict.fromkeys(item.cluster for item in lone), 3)}) determines "
            f"{_terms(lone)}. The data cannot show how much that would vary, so it has no "
            "standard error."
        )
    if at_bound := [item for item in found if item.terms and item.cluster is None]:
        messages.append(
            f"The rows that determine {_terms(at_bound)} lie wholly at a bound, as when a group's "
            "counts are all zero. No finite value fits them best, so the estimate is arbitrary and "
            "has no standard error. Merge that group with another, or leave it out."
        )
    return messages


def of_rare_terms(fit: Estimate, has_own_df: bool) -> list[str]:
    """Coefficients that rest on a few units, in a study that has many more."""
    panel, rare = fit.panel, {}
    with one_blas_thread():
        is_said = {term for item in find(fit) for term in item.terms} | {"Intercept"}
        for h, outcome in enumerate(panel.outcomes):
            if panel.sampling.df < 3 * _FEW or not degrees.leverages(panel, h).reach(1 / _FEW):
                continue
            for term, df in zip(
                outcome.design.terms, degrees.of_coefficients(panel, h), strict=True
            ):
                if df < _FEW and not is_said & {term, f"{outcome.name}:{term}"}:
                    rare[term] = df
    if not rare:
        return []
    consequence = "The intervals allow for that, and are wide."
    if not has_own_df:
        consequence = (
            "The intervals are too narrow. Use errors='satterthwaite', with method='two-stage'."
        )
    name = "clusters" if panel.spec.cluster else "units"
    return [
        f"The estimates for {listing(rare, 3)} {REST_ON_A_FEW} {name}, and their degrees of "
        f"freedom are as low as {min(rare.values()):.0f}. {consequence}"
    ]


def of_variances(panel: Panel) -> list[str]:
    """One warning for them all."""
    if not (entries := undetermined(panel)).any():
        return []
    names = joined(terms_of(panel, 0, panel.n_random))
    moved = entries.diagonal() if entries.diagonal().any() else entries.any(axis=0)
    message = (
        f"The random effect of {listing(np.array(names)[moved])} cannot be told from the others, "
        "since its term does not vary enough within units. Its SD and its correlations are "
        "arbitrary, and have no standard errors. To let groups of units differ in their SD, take "
        "the term out of random= and put it in random_spread=."
    )
    return [message]
