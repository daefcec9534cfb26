"""The lead comparison of each outcome, repeated under other analyses. Nothing here selects one.

A `shift` is the move of the estimate in its own standard errors. It `matters` if it is over one,
and clearly more than the noise of the difference. Both analyses use the same clusters, so that
noise is the root sum of squares of the difference between their influences.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.answers import weights
from mqbayes.answers.alternatives import Alternative, alternatives
from mqbayes.answers.comparisons import Compared
from mqbayes.estimators import fitting
from mqbayes.estimators.joint import Maxima, Task, maximise_one
from mqbayes.estimators.two_stage import TwoStageEstimate
from mqbayes.exceptions import InputError
from mqbayes.likelihood.vectors.tiling import tile
from mqbayes.maximisation.options import Candidate, Options, checked_candidates
from mqbayes.maximisation.searching.solve import Solution
from mqbayes.maximisation.searching.workers import workers
from mqbayes.panel.arrays import Panel
from mqbayes.panel.build import build_panel
from mqbayes.panel.specification import EVERY_TERM
from mqbayes.selection import Selection
from mqbayes.standard_errors import rubin, two_stage
from mqbayes.standard_errors.result import Result, block_jacobian
from mqbayes.tails.kinds import TAILS

COLUMNS = ["analysis", "outcome", "contrast", "q", "estimate", "se", "shift", "matters", "call"]
PHRASE = "phrase"  # This further column says in words what each analysis is.
NOT_MADE = "not made"  # This attribute lists the analyses that the data could not support.
# A move is clear below these p-values. The last is for one of two standard errors in the middle.
_IN_THE_MIDDLE, _AT_THE_ENDS, _IF_LARGE = 0.01, 0.002, 0.05
_MANY = 2000  # Among more clusters than this, one is left out only if it has much influence.
_MUCH = 0.25  # of a standard error


class Lead(NamedTuple):
    """The lead comparison in one fit, with each cluster's influence on it."""

    estimate: float
    influence: pd.Series


Leads = dict[tuple[int, float], Lead]  # The key is the outcome and q.


def _influence(result: Result, slopes: np.ndarray) -> np.ndarray | None:
    """Each cluster's influence on a quantity, given its derivatives in the parameters."""
    fit = result.estimate
    if isinstance(fit, TwoStageEstimate) and not slopes[: fit.n_params].any():
        rows, slopes = two_stage.influence(fit), slopes[fit.n_params :]
    else:
        rows = result.influence(by_cluster=True)
    return None if rows is None else rows @ slopes


def _leads(results: Sequence[Result], compared: Sequence[Compared]) -> Leads:
    found, panel = {}, results[0].estimate.panel
    names = panel.sampling.names
    index = names if names.is_unique else pd.RangeIndex(len(names))
    for one in compared:
        outcome, pairs = panel.outcomes[one.h], [one.rows[one.lead].settings]
        [by_term] = weights.differences(panel, outcome, one.focus.name, pairs)
        by_label = dict(
            zip([(outcome.name, t) for t in outcome.design.terms], by_term, strict=True)
        )
        for result in results:
            fit = result.estimate
            if fit.degenerate or not fit.has_sandwich or not by_term.any():
                continue
            wide = np.array([by_label.get(label, 0.0) for label in fit.quantities.labels("coef")])
            if (influence := _influence(result, block_jacobian(fit, "coef") @ wide)) is not None:
                estimate = wide @ fit.quantities(fit.theta, "coef")
                found[one.h, fit.q] = Lead(estimate, pd.Series(influence, index))
    return found


def _one_by_one(task: Task, candidates: Sequence[Candidate]) -> Maxima:
    return {one: maximise_one(task, [one])[one] for one in candidates}


def _left_at_zero(task: Task, candidates: Sequence[Candidate]) -> Maxima:
    """Stands for a first stage that the tail does not use, and so need not be maximised."""
    theta = np.zeros(task.data.layout(1).size)
    return {one: task.estimate(one, Solution(theta, [], True, [])) for one in candidates}


def _fitted(alternative: Alternative, original: Panel) -> list[Result]:
    """The tail that its call would give, without compiling any further kernel if possible."""
    data = original.data
    given, spec = alternative.arguments, alternative.specification()
    [name], method = fitting.checked_tails(given["tail"], given["method"])
    if method != "joint" and spec.spread is None:  # A first stage would build the panel again.
        spec = replace(spec, spread=EVERY_TERM if spec.random_terms or spec.kinds else "1")
    spec = spec.for_tail(name, TAILS[name].is_of_values)
    panel = build_panel(spec, alternative.select(data) if alternative.select else data)
    options = Options(**{key: given[key] for key in ("c", "loss", "scale", "errors", "priors")})
    candidates = checked_candidates(panel, given["q"], given["k"], given["states"])
    tiled = replace(tile(panel), always_filters=bool(original.spec.serial))
    is_plain = method != "joint" and options.scale == "ml"
    is_plain &= not (spec.random_terms or spec.markov or spec.kinds or TAILS[name].uses_history)
    maximise = _left_at_zero if is_plain else _one_by_one
    task = Task(panel, tiled, options, 1, False)
    found = fitting.estimate(task, candidates, method, [name], maximise)[name]
    return [Result(estimate) for estimate in found.values() if estimate]


def _under(alternative: Alternative, compared: Sequence[Compared]) -> list[Leads]:
    """For each imputation. An analysis that the data cannot support gives nothing."""
    found = []
    for selection in compared[0].subject.selections:
        try:
            results = _fitted(alternative, selection.panel)
            found.append(_leads(results, compared) if results else {})
        except (InputError, np.linalg.LinAlgError):
            return []
    return found


def _first_possible(
    alternative: Alternative, compared: Sequence[Compared]
) -> tuple[Alternative, list[Leads]]:
    """The first form of an analysis that every imputation supports, with what it gives."""
    for form in alternative.with_steps_back():
        if (found := _under(form, compared)) and all(found):
            return form, found
    return alternative, []


def _pooled(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """An estimate and its error, from those of each imputation."""
    if len(values) == 1:
        return values[0], errors[0]
    table = rubin.table(values[:, None], errors[:, None], pd.RangeIndex(1), 0.95, np.inf)
    return table["estimate"].item(), table["se"].item()


def _noise(main: Lead, other: Lead) -> float:
    if main.influence.index.equals(other.influence.index):
        return float(np.linalg.norm(main.influence.to_numpy() - other.influence.to_numpy()))
    return float(np.linalg.norm(main.influence.sub(other.influence, fill_value=0.0)))


def _row(one: Compared, q: float, main: list[Lead], other: list[Lead], is_noisy: bool) -> dict:
    assert one.curves is not None
    level = one.levels.index(q)
    values = np.array([lead.estimate for lead in other])
    estimate, se = _pooled(values, np.array([np.linalg.norm(lead.influence) for lead in other]))
    moves = values - np.array([lead.estimate for lead in main])
    move, noise = _pooled(moves, np.array(list(map(_noise, main, other))))
    shift = move / one.curves.se[level, one.lead]
    p = 2 * special.stdtr(one.curves.df[level, one.lead], -abs(move) / max(noise, 1e-300))
    in_the_middle = _IF_LARGE if abs(shift) > 2 else _IN_THE_MIDDLE
    is_clear = p < (in_the_middle if level == one.middle else _AT_THE_ENDS) or not is_noisy
    row = {"outcome": one.outcome.name, "contrast": one.rows[one.lead].contrast.label, "q": q}
    return row | {
        "estimate": estimate,
        "se": se,
        "shift": shift,
        "matters": abs(shift) > 1 and is_clear,
    }


def _most_influential(leads: Leads, q: float) -> int | None:
    """The cluster that moves some outcome's middle comparison by the most standard errors."""
    each = [lead.influence.to_numpy() for (_, level), lead in leads.items() if level == q]
    shares = np.max([np.abs(rows) / np.linalg.norm(rows) for rows in each], axis=0)
    return int(shares.argmax()) if len(shares) <= _MANY or shares.max() > _MUCH else None


def _main(selection: Selection, levels: list[float], compared: Sequence[Compared]) -> Leads:
    return _leads(selection.at(levels), compared)


def robustness(compared: Sequence[Compared]) -> pd.DataFrame:
    """A row for each analysis, outcome and level. `compared` has those that have a lead."""
    empty = pd.DataFrame(columns=[*COLUMNS, PHRASE])
    if not compared:
        return empty
    first, subject = compared[0], compared[0].subject
    middle = first.levels[first.middle]
    levels = sorted({first.levels[0], middle, first.levels[-1]})
    main = [_main(selection, levels, compared) for selection in subject.selections]
    if not any(q == middle for _, q in main[0]):
        return empty
    fit = subject.selections[0].at([middle])[0].estimate
    every = alternatives(fit, first.focus, levels, _most_influential(main[0], middle))
    with workers(compared, fit.first.later_jobs, fit.first.progress, is_local=True) as pool:
        found = list(pool.map([partial(_first_possible, one) for one in every], "other analyses"))
    rows = []
    for alternative, others in found:
        named = {"analysis": alternative.name, "call": alternative.call(first.focus.name)}
        named[PHRASE] = alternative.phrase
        for one, q in ((one, q) for one in compared for q in levels):
            if others and all((one.h, q) in leads for leads in (*main, *others)):
                pair = [leads[one.h, q] for leads in main], [leads[one.h, q] for leads in others]
                rows.append(named | _row(one, q, *pair, alternative.is_noisy))
    table = pd.DataFrame(rows, columns=empty.columns).astype({"matters": bool})
    table.attrs[NOT_MADE] = [alternative.name for alternative, others in found if not others]
    return table
