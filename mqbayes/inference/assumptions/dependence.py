"""Whether cells are independent given the effects, and the effects are as the model has them.

The base is a Gaussian fit of what the model already allows, and of what outcomes share on the day.
Each further direction gets one scoring step from there. Its variance comes from the clusters'
scores.
"""

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from mqbayes.estimation.searching.workers import one_blas_thread
from mqbayes.inference.assumptions import directions, scoring
from mqbayes.inference.assumptions.cells import Batch, batches
from mqbayes.inference.assumptions.findings import Finding, unsupported
from mqbayes.inference.estimate import Estimate
from mqbayes.panel.memo import remembered
from mqbayes.panel.sampling import Sampling, sum_by_unit
from mqbayes.panel.specification import EVERY_TERM
from mqbayes.variance import sandwich

_LEFT = 1e-4  # the share of a direction's information that the base must leave
CHECKS = ("serial", "same_occasion", "random_slope", "random_spread")


class Columns(NamedTuple):
    """Some of an outcome's terms, each divided by its SD."""

    names: list[str]
    values: np.ndarray
    sds: np.ndarray


def standard_error(influence: np.ndarray, sampling: Sampling) -> np.ndarray:
    """From each unit's influence."""
    return np.linalg.norm(
        sandwich.meat_rows(sandwich.centred(sampling.sum(influence), sampling), sampling), axis=0
    )


def _terms(fit: Estimate, h: int) -> tuple[Columns, Columns]:
    """Those that change within units, by cell, and those that do not, by unit. Both are centred."""
    outcome, n = fit.panel.outcomes[h], fit.n_units
    x = outcome.x @ np.linalg.inv(outcome.design.reporting)
    names = np.array(outcome.design.terms)
    sds = x.std(axis=0)
    varies = sds > 1e-9 * np.abs(x).mean(axis=0)
    x, names, sds = (x - x.mean(axis=0))[:, varies] / sds[varies], names[varies], sds[varies]
    means = sum_by_unit(1 / np.bincount(outcome.unit)[outcome.unit], x, outcome.unit, n)
    changes = np.mean((x - means[outcome.unit]) ** 2, axis=0) > 1e-12
    return (
        Columns(names[changes].tolist(), x[:, changes], sds[changes]),
        Columns(names[~changes].tolist(), means[:, ~changes], sds[~changes]),
    )


class Base:
    """The Gaussian fit. Its parameters are the means', and then those of `ways` in order."""

    def __init__(self, fit: Estimate) -> None:
        self.fit, panel, n = fit, fit.panel, len(fit.panel.outcomes)
        self.pairs = list(combinations(range(n), 2))
        self.chain_pairs = list(combinations_with_replacement(range(n), 2)) * (fit.states > 1)
        start, self.rows = batches(fit)
        unit_terms = [panel.random_spread, panel.membership][: 1 + (fit.k > 1)]
        self.fitted_terms = np.hstack([design.standardised[:, 1:] for design in unit_terms])
        # Errors that widen with a covariate must not pass for effects that do, so all may.
        self.noise_terms = [np.column_stack([np.ones(len(rows.z)), rows.z]) for rows in self.rows]
        if panel.spec.spread != EVERY_TERM:
            self.noise_terms = [
                np.hstack([z, rows.x]) for z, rows in zip(self.noise_terms, self.rows, strict=True)
            ]
        self.n_means = sum(rows.x.shape[1] for rows in self.rows)
        self.solution = scoring.refit(start, panel.weights, self.design, self.ways)

    def design(self, batch: Batch) -> np.ndarray:
        return np.concatenate([batch.of(h, rows.x) for h, rows in enumerate(self.rows)], axis=2)

    def ways(self, batch: Batch) -> list[directions.Directions]:
        noises = np.concatenate([batch.of(h, z) for h, z in enumerate(self.noise_terms)], axis=2)
        return [
            *(directions.same_occasion(batch, *pair) for pair in self.pairs),
            directions.of_effects(batch),
            *(directions.of_chain(batch, *pair) for pair in self.chain_pairs),
            *([directions.of_persistence(batch)] if self.chain_pairs else []),
            *(directions.random_spread(batch, h, self.fitted_terms) for h in range(len(self.rows))),
            directions.Noises(batch.errors, noises),
        ]

    def influence(self) -> np.ndarray:
        """Each unit's on the directions' parameters."""
        assert self.solution is not None
        by_unit, information = self.solution[2]
        return by_unit @ scoring.inverse_of(information)[:, self.n_means :]


@remembered
def base_of(fit: Estimate) -> Base:
    """For a likelihood's maximum."""
    with one_blas_thread():
        return Base(fit)


class _Steps:
    """One scoring step from the base, in any few of the further directions."""

    def __init__(self, scores: scoring.Scores, n_base: int, sampling: Sampling) -> None:
        base = slice(n_base)
        further = slice(n_base, None)
        information = scores.information
        projection = scoring.inverse_of(information[base, base]) @ information[base, further]
        self.scores = scores.by_unit[:, further] - scores.by_unit[:, base] @ projection
        self.information = information[further, further] - information[further, base] @ projection
        self.sizes, self.sampling = information.diagonal()[further], sampling

    def __call__(self, *at: int) -> tuple[float, float] | None:
        """The estimate in the first direction with its error; None if the others span it."""
        first, *others = at
        others = [j for j in others if self.information[j, j] > _LEFT * self.sizes[j]]
        slopes = np.linalg.solve(
            self.information[np.ix_(others, others)], self.information[others, first]
        )
        left = self.information[first, first] - self.information[first, others] @ slopes
        if not left > _LEFT * self.sizes[first]:
            return None
        influence = (self.scores[:, [first]] - self.scores[:, others] @ slopes[:, None]) / left
        return influence.sum(), standard_error(influence, self.sampling)[0]


def _same_occasion(base: Base) -> Iterator[Finding]:
    panel, names = base.fit.panel, base.fit.panel.outcome_names
    assert base.solution is not None
    if not base.pairs:
        yield unsupported("same_occasion", names[0], "It needs two outcomes.")
    errors = standard_error(base.influence()[:, : len(base.pairs)], panel.sampling)
    for j, (h, g) in enumerate(base.pairs):
        shared = np.intersect1d(panel.outcomes[h].rows, panel.outcomes[g].rows)
        if not len(shared) or panel.cell_counts()[[h, g]].max() < 2:
            yield unsupported(
                "same_occasion",
                names[h],
                "It needs both outcomes in one row, and in different rows.",
                names[g],
            )
            continue
        correlation = base.solution[1][base.n_means + j]
        yield Finding("same_occasion", names[h], names[g], correlation, errors[j], abs(correlation))


def _of_outcome(
    base: Base, h: int, steps: _Steps, at: int, terms: tuple[Columns, Columns]
) -> Iterator[Finding]:
    """Its further directions start `at` the serial one."""
    outcome, (within, between), fit = base.fit.panel.outcomes[h], terms, base.fit
    name, n_slopes = outcome.name, len(within.names)
    too_few = "Units have too few rows to tell it from what the model fits already."
    if fit.panel.spec.time is None:
        yield unsupported("serial", name, "It needs time= in the model, to order a unit's rows.")
    elif found := steps(at):
        yield Finding("serial", name, "", *found, abs(found[0]))
    else:
        yield unsupported("serial", name, too_few)
    assert base.solution is not None
    noise = np.concatenate([batch.noise[batch.h == h] for batch in base.solution[0]]).mean()
    random = outcome.design.names[: fit.layout.n_random]
    candidates = [(j, term) for j, term in enumerate(within.names) if term not in random]
    if not candidates:
        why_not = "Every term is random already, or constant within units."
        yield unsupported("random_slope", name, why_not)
    for j, term in candidates:
        if (found := steps(at + 1 + j, at + 1 + n_slopes + j)) is None:
            yield unsupported("random_slope", name, too_few, term)
            continue
        variance, error = np.multiply(found, (outcome.basis.scale / within.sds[j]) ** 2)
        yield Finding(
            "random_slope", name, term, variance, error, np.sqrt(max(found[0], 0) / noise)
        )
    if not between.names or not (fit.panel.n_random or fit.panel.n_markov):
        yield unsupported(
            "random_spread",
            name,
            "It needs random effects, and a term that is constant within units.",
        )
        return
    for j, term in enumerate(between.names):
        if found := steps(at + 1 + 2 * n_slopes + j):
            slope, error = np.divide(found, between.sds[j])
            yield Finding("random_spread", name, term, slope, error, abs(found[0]))
        else:
            yield unsupported(
                "random_spread",
                name,
                "The model allows for it already, or units have too few rows.",
                term,
            )


@remembered
def findings(fit: Estimate) -> list[Finding]:
    """The four checks, for a likelihood's maximum."""
    base, panel = base_of(fit), fit.panel
    if base.solution is None:
        why = "The residuals have no Gaussian maximum. Look for wild values or tiny groups."
        return [unsupported(check, "", why) for check in CHECKS]
    terms = [_terms(fit, h) for h in range(len(panel.outcomes))]

    def ways(batch: Batch) -> list[directions.Directions]:
        found = base.ways(batch)
        for h, (within, between) in enumerate(terms):
            found.append(directions.serial(batch, h))
            found.append(directions.random_slopes(batch, h, within.values))
            found.append(directions.random_spread(batch, h, between.values))
        return found

    with one_blas_thread():
        scores = scoring.scores(base.solution[0], panel.weights, base.design, ways)
        steps = _Steps(scores, len(base.solution[1]), panel.sampling)
        found = list(_same_occasion(base))
        at = 0
        for h, (within, between) in enumerate(terms):
            found += _of_outcome(base, h, steps, at, (within, between))
            at += 1 + 2 * len(within.names) + len(between.names)
    return sorted(found, key=lambda finding: CHECKS.index(finding.check))
