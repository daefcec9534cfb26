"""Checks that cells are independent given the effects, and that the effects are as modelled.

Each check adds one parameter of the covariance to the null model, and estimates it by a single
step of Fisher scoring. The standard error is a sandwich over clusters, so the result is a robust
score test. "same_occasion" needs no step, because the null model fits that correlation itself.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mqbayes.diagnostics import directions, endogeneity, scoring
from mqbayes.diagnostics.departure import Departure, not_checked, standard_error
from mqbayes.diagnostics.null_model import NullModel, null_model
from mqbayes.diagnostics.residuals import Batch
from mqbayes.estimators import by_outcome
from mqbayes.estimators.estimate import Estimate
from mqbayes.maximisation.searching.workers import one_blas_thread
from mqbayes.panel.arrays import Outcome
from mqbayes.panel.columns.grouping import sum_by_unit
from mqbayes.panel.columns.order import why_unordered
from mqbayes.panel.memo import remembered

CHECKS = ("serial", "same_occasion", "random_slope", "random_spread", endogeneity.CHECK)
_LEAST_SHARE = 1e-4  # of a parameter's information that the other parameters must leave
_HIGHEST_CORRELATION = 0.99
_TOO_FEW_ROWS = "Units have too few rows to tell it from what the model fits already."


class Columns(NamedTuple):
    """Some of an outcome's terms, centred and divided by their SDs."""

    names: list[str]
    values: np.ndarray
    sds: np.ndarray


def _terms(outcome: Outcome, n_units: int) -> tuple[Columns, Columns]:
    """The terms that change within units, by cell, and those that do not, by unit."""
    x = outcome.x @ np.linalg.inv(outcome.design.reporting)
    varies = x.std(axis=0) > 1e-9 * np.abs(x).mean(axis=0)
    names, x = np.array(outcome.design.terms)[varies], x[:, varies]
    sds = x.std(axis=0)
    x = (x - x.mean(axis=0)) / sds
    means = sum_by_unit(1 / np.bincount(outcome.unit)[outcome.unit], x, outcome.unit, n_units)
    changes = np.mean((x - means[outcome.unit]) ** 2, axis=0) > 1e-12
    within = Columns(names[changes].tolist(), x[:, changes], sds[changes])
    between = Columns(names[~changes].tolist(), means[:, ~changes], sds[~changes])
    return within, between


class ScoreTests:
    """The scores of every added parameter, taken at the null model's maximum."""

    def __init__(self, fit: Estimate, null: NullModel, solution: scoring.GaussianFit) -> None:
        self.panel, self._null = fit.panel, null
        self.terms = [_terms(outcome, fit.n_units) for outcome in fit.panel.outcomes]
        self.at = scoring.positions(solution.batches[0], null.design, self._directions)
        scores = scoring.scores(solution.batches, fit.panel.weights, null.design, self._directions)
        # The efficient scores, s - I_an I_nn^-1 s_n, allow for the null model's parameters n.
        n, information = len(solution.parameters), scores.information
        slopes = scoring.inverse_of(information[:n, :n]) @ information[:n]
        self._scores = scores.by_unit - scores.by_unit[:, :n] @ slopes
        self._information = information - information[:, :n] @ slopes
        self._least = _LEAST_SHARE * information.diagonal()

    def _directions(self, batch: Batch) -> scoring.Named:
        named = self._null.directions(batch)
        for h, (within, between) in enumerate(self.terms):
            named["serial", h] = directions.serial(batch, h)
            named["slope", h] = directions.slope_variances(batch, h, within.values)
            named["slope_covariance", h] = directions.slope_covariances(batch, h, within.values)
            named["random_spread", h] = directions.random_spread(batch, h, between.values)
        return named

    def one_step(self, tested: int, nuisance: Sequence[int] = ()) -> tuple[float, float] | None:
        """A parameter's estimate and error, with the `nuisance` ones added to the model too.

        It is None if the data cannot tell the parameter from the others.
        """
        information = self._information
        others = [j for j in nuisance if information[j, j] > self._least[j]]
        slopes = np.linalg.solve(information[np.ix_(others, others)], information[others, tested])
        remaining = information[tested, tested] - information[tested, others] @ slopes
        if not remaining > self._least[tested]:
            return None
        influence = (self._scores[:, tested] - self._scores[:, others] @ slopes) / remaining
        return influence.sum(), standard_error(influence[:, None], self.panel.sampling)[0]


def _serial(tests: ScoreTests, h: int) -> Departure:
    """The correlation of an outcome's neighbouring errors, beyond what `serial=` gives them."""
    name = tests.panel.outcome_names[h]
    if tests.panel.spec.time is None:
        return not_checked("serial", name, "It needs time= in the model, to order a unit's rows.")
    if reason := why_unordered(tests.panel.data[tests.panel.spec.time], "It"):
        return not_checked("serial", name, reason)
    if (step := tests.one_step(tests.at["serial", h][0])) is None:
        return not_checked("serial", name, _TOO_FEW_ROWS)
    # One step from zero can overshoot. The error shrinks with it, so the test stays the same.
    correlation, error = np.divide(step, max(1, abs(step[0]) / _HIGHEST_CORRELATION))
    return Departure("serial", name, "", correlation, error, abs(correlation))


def _same_occasion(
    fit: Estimate, null: NullModel, solution: scoring.GaussianFit
) -> Iterator[Departure]:
    """The correlation of two outcomes' errors in one row."""
    panel, names = fit.panel, fit.panel.outcome_names
    if not null.pairs:
        yield not_checked("same_occasion", names[0], "It needs two outcomes.")
    for h, g in null.pairs:
        shared_rows = np.intersect1d(panel.outcomes[h].rows, panel.outcomes[g].rows)
        if not len(shared_rows) or panel.cell_counts()[[h, g]].max() < 2:
            why = "It needs both outcomes in one row, and in different rows."
            yield not_checked("same_occasion", names[h], why, names[g])
            continue
        at = null.at["same_occasion", h, g]
        [correlation] = solution.parameters[at]
        influence = solution.influence(at)
        if null.chain_pairs:
            # A chain leaves the errors' variances so uncertain that a correlation is far from
            # normal. So the error is that of the covariance, divided by the estimated SDs.
            log_sds = (null.mean_log_variance(h) + null.mean_log_variance(g)) / 2
            influence += correlation * solution.influence(null.at["noise"]) @ log_sds[:, None]
        [error] = standard_error(influence, panel.sampling)
        yield Departure("same_occasion", names[h], names[g], correlation, error, abs(correlation))


def _random_slopes(tests: ScoreTests, h: int, error_variance: float) -> Iterator[Departure]:
    """The variance between units of each slope that the model takes as fixed."""
    outcome, within = tests.panel.outcomes[h], tests.terms[h][0]
    random = outcome.design.names[: tests.panel.n_random]
    if set(within.names) <= set(random):
        why = "Every term is random already, or constant within units."
        yield not_checked("random_slope", outcome.name, why)
    for j, term in enumerate(within.names):
        if term in random:
            continue
        step = tests.one_step(tests.at["slope", h][j], [tests.at["slope_covariance", h][j]])
        if step is None:
            yield not_checked("random_slope", outcome.name, _TOO_FEW_ROWS, term)
            continue
        variance, error = np.multiply(step, (outcome.basis.scale / within.sds[j]) ** 2)
        size = np.sqrt(max(step[0], 0) / error_variance)
        yield Departure("random_slope", outcome.name, term, variance, error, size)


def _random_spreads(tests: ScoreTests, h: int) -> Iterator[Departure]:
    """The slope of the effects' log SD on each term that is constant within units."""
    panel, between = tests.panel, tests.terms[h][1]
    name = panel.outcome_names[h]
    if not between.names or not (panel.n_random or panel.n_markov):
        why = "No term is constant within units."
        if not (panel.n_random or panel.n_markov):
            why = "It needs random effects."
        elif panel.random_spread.x.shape[1] > 1:
            why = "The model allows for it already."
        yield not_checked("random_spread", name, why)
        return
    for j, term in enumerate(between.names):
        if (step := tests.one_step(tests.at["random_spread", h][j])) is None:
            why = "The model allows for it already, or units have too few rows."
            yield not_checked("random_spread", name, why, term)
            continue
        slope, error = np.divide(step, between.sds[j])
        yield Departure("random_spread", name, term, slope, error, abs(step[0]))


def _of_outcomes_together(fit: Estimate) -> list[Departure]:
    null = null_model(fit)
    if (solution := null.solution) is None:
        why = "The residuals have no Gaussian maximum. Look for wild values or tiny groups."
        return [not_checked(check, "", why) for check in CHECKS]
    with one_blas_thread():
        tests = ScoreTests(fit, null, solution)
        found = list(_same_occasion(fit, null, solution))
        for h in range(len(fit.panel.outcomes)):
            found.append(_serial(tests, h))
            found += _random_slopes(tests, h, solution.error_variance(h))
            found += _random_spreads(tests, h)
        found += endogeneity.departures(fit.panel, null, solution)
    return found


def _of_each_outcome(fit: Estimate) -> list[Departure]:
    """Each outcome has its own null model, as it has its own first stage."""
    found = [one for own in by_outcome.split(fit.first) for one in _of_outcomes_together(own)]
    why = "Each outcome has a first stage of its own, and the standard errors allow for any link."
    return [
        not_checked("same_occasion", "", why),
        *(one for one in found if one.check != "same_occasion"),
    ]


@remembered
def departures(fit: Estimate) -> list[Departure]:
    """These checks and that of endogeneity, for a maximum of the likelihood."""
    found = _of_each_outcome(fit) if fit.options.by_outcome else _of_outcomes_together(fit)
    return sorted(found, key=lambda departure: CHECKS.index(departure.check))
