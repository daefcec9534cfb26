"""Whether a term that changes within units goes together with their random effects.

Mundlak's test adds the unit's mean of the term to the regression. Here the means M of all such
terms are added to the null model, and their coefficients are estimated by one step of generalised
least squares. The departure is how far that moves the term's own coefficient.

If units leave after high values, a mean over the rows that remain depends on the outcome. So where
units have unequal numbers of rows, M has an instrument Z that uses only the rows so far.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.diagnostics import scoring
from mqbayes.diagnostics.departure import Departure, not_checked, standard_error
from mqbayes.diagnostics.null_model import NullModel
from mqbayes.diagnostics.residuals import Batch
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.schedule.schedule import schedule_of

CHECK = "endogeneity"
_LEAST_SHARE = 1e-4  # of a mean's information that the model's terms must leave


class VaryingTerm(NamedTuple):
    """A term of outcome h. The arrays are over its cells, centred and in SDs of the term."""

    h: int
    term: str
    sd: float
    mean: np.ndarray  # the unit's
    mean_so_far: np.ndarray


def _changing_columns(panel: Panel, outcome: Outcome) -> set[str]:
    """The columns of the data that the outcome's terms use, and that change within units."""
    table = panel.data[outcome.design.encoder.columns].iloc[outcome.rows]
    follows = np.diff(outcome.unit) == 0
    return {name for name in table if np.diff(pd.factorize(table[name])[0])[follows].any()}


def _candidates(panel: Panel, h: int) -> Iterator[VaryingTerm]:
    """The terms that change within units, are not split, and are not functions of time alone."""
    outcome = panel.outcomes[h]
    design, unit, changing = outcome.design, outcome.unit, _changing_columns(panel, outcome)
    schedule = schedule_of(panel)
    changing = {name for name in changing if not schedule.is_calendar(name)}
    in_step = {name for name in changing if schedule.is_time(name)}
    x = outcome.x @ np.linalg.inv(design.reporting)
    for j, (term, owner) in enumerate(
        zip(design.encoder.names, design.encoder.owners, strict=True)
    ):
        columns = changing.intersection(owner.columns)
        if not columns or j in design.mundlak.columns or term not in design.terms:
            continue
        values = x[:, design.terms.index(term)]
        by_unit = pd.Series((values - values.mean()) / values.std()).groupby(unit)
        mean = by_unit.transform("mean").to_numpy()
        so_far = by_unit.cumsum().to_numpy() / (outcome.rank() + 1)
        if columns <= in_step:  # as age is: units differ only in where they start
            mean = so_far = by_unit.transform("first").to_numpy()
        yield VaryingTerm(h, term, values.std(), mean, so_far)


def _instruments(batch: Batch, candidates: list[VaryingTerm]) -> np.ndarray:
    """Z = L (k * m), where V = L L', k = L^-1 1 and m is the mean so far.

    Z'V^-1 r is then the sum of k_t m_t times the innovations of r. Each has a mean of zero, whether
    or not the unit's earlier values decided that it stayed.
    """
    root = np.linalg.cholesky(batch.latent + batch.errors)
    ones = np.stack([batch.h == one.h for one in candidates], axis=2).astype(float)
    so_far = np.concatenate([batch.of(one.h, one.mean_so_far[:, None]) for one in candidates], 2)
    return root @ (np.linalg.solve(root, ones) * so_far)


def _scores(
    panel: Panel, null: NullModel, solution: scoring.GaussianFit, candidates: list[VaryingTerm]
) -> scoring.Scores:
    """Of the means, then of their instruments, and then of the null model's coefficients."""
    counts = panel.cell_counts()
    is_balanced = (counts == counts[:, :1]).all()

    def design(batch: Batch) -> np.ndarray:
        means = np.concatenate([batch.of(one.h, one.mean[:, None]) for one in candidates], axis=2)
        instruments = means if is_balanced else _instruments(batch, candidates)
        return np.concatenate([means, instruments, null.design(batch)], axis=2)

    return scoring.scores(solution.batches, panel.weights, design, lambda batch: {})


def _coefficient(panel: Panel, one: VaryingTerm, size: int) -> np.ndarray:
    """The weights that give a term's coefficient from the null model's coefficients."""
    outcome, weights = panel.outcomes[one.h], np.zeros(size)
    to_user = outcome.basis.scale * outcome.design.reporting @ outcome.basis.transform
    start = sum(earlier.x.shape[1] for earlier in panel.outcomes[: one.h])
    weights[start : start + len(to_user)] = to_user[outcome.design.terms.index(one.term)]
    return weights


def _tested(
    panel: Panel, null: NullModel, solution: scoring.GaussianFit, candidates: list[VaryingTerm]
) -> Iterator[Departure]:
    by_unit, information = _scores(panel, null, solution, candidates)
    n = len(candidates)
    m, z, rest = slice(n), slice(n, 2 * n), slice(2 * n, None)
    # Adding M with the coefficients g moves the null model's coefficients by -slopes[:, m] @ g.
    slopes = scoring.inverse_of(information[rest, rest]) @ information[rest]
    efficient = information - information[:, rest] @ slopes
    is_known = efficient.diagonal()[m] > _LEAST_SHARE * information.diagonal()[m]
    scores = by_unit[:, z] - by_unit[:, rest] @ slopes[:, z]
    influence = scores @ np.linalg.pinv(efficient[z, m] * np.outer(is_known, is_known), 1e-9).T
    for one, known in zip(candidates, is_known, strict=True):
        outcome = panel.outcomes[one.h]
        if not known:
            why = "Its unit mean is the same for all, or is among the terms already."
            yield not_checked(CHECK, outcome.name, why, one.term)
            continue
        is_its_mean = np.array([other.term == one.term for other in candidates])
        moves = -_coefficient(panel, one, len(slopes)) @ slopes[:, m] * is_its_mean
        move = (influence @ moves).sum()
        [error] = standard_error(influence @ moves[:, None], panel.sampling)
        size = abs(move) * one.sd / outcome.basis.scale
        yield Departure(CHECK, outcome.name, one.term, move, error, size)


def departures(panel: Panel, null: NullModel, solution: scoring.GaussianFit) -> Iterator[Departure]:
    """For each outcome and term."""
    by_outcome = [list(_candidates(panel, h)) for h in range(len(panel.outcomes))]
    if candidates := [one for of_outcome in by_outcome for one in of_outcome]:
        yield from _tested(panel, null, solution, candidates)
    for name, of_outcome in zip(panel.outcome_names, by_outcome, strict=True):
        if not of_outcome:
            why = "Every term is split already, constant within units, or a function of time."
            yield not_checked(CHECK, name, why)
