"""The details of a report, which fold away beneath its findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mqbayes.findings.labels import Labels
from mqbayes.panel.arrays import Panel
from mqbayes.report import (
    check_figures,
    fit_figures,
    latent_figures,
    posterior_figures,
    search_figures,
    search_tables,
    tables,
)
from mqbayes.report.blocks import Block, Remark
from mqbayes.report.numbers import from_frame
from mqbayes.report.shown import Shown
from mqbayes.report.table import Table
from mqbayes.selection import Selection
from mqbayes.standard_errors.result import Result

Sections = dict[str, list[Block]]
_OF_ARVIZ = {
    "trace": "Traces of the three coefficients whose chains agree least.",
    "rank": "Their ranks. Well-mixed chains have flat ones.",
    "khat": "Pareto k of each unit. Above 0.7, LOO is unreliable for that unit.",
    "ppc": "Predictive check. Away from q = 0.5 the working density is skewed by design.",
}


def data_table(panel: Panel) -> Table:
    rows = []
    for name in panel.spec.variables:
        column = panel.data[name]
        if column.dtype.kind in "fiu":
            figures = [f"{value:.4g}" for value in column.agg(["mean", "std", "min", "max"])]
        else:
            figures = [f"{column.nunique()} levels", "", "", ""]
        rows.append([name, f"{column.isna().sum():,}", *figures])
    return Table("Variables", ["name", "missing", "mean", "SD", "least", "greatest"], rows)


def _every_term(selection: Selection, outcome: str | None = None) -> Shown:
    return Shown(selection.panel, Labels(selection.labels), outcome)


def _effects(selection: Selection) -> Iterator[Block]:
    fits = selection.selected()
    for name in selection.panel.outcome_names:
        caption = "A band that rises or falls with q is an effect that differs in the tail."
        yield search_figures.coefficients({"": fits}, _every_term(selection, name)), caption


def _estimates(fits: list[Result], panel: Panel) -> Iterator[Block]:
    yield from search_tables.tables_by_level(fits)
    if panel.n_random:
        yield search_figures.cdf(fits), "Cumulative distributions of the random coefficients."


def _two_estimators(joint: Selection, two_stage: Selection) -> Iterator[Block]:
    analyses = search_tables.by_estimator(joint, two_stage)
    if all(analyses.values()):
        caption = (
            "In short panels the joint estimator's effects are too flat across q, and with "
            "discrete effects its bands for unit-level covariates are too narrow."
        )
        yield search_figures.coefficients(analyses, _every_term(joint)), caption
    yield from search_tables.with_two_stages(joint, two_stage)


def _details(fit: Result) -> Iterator[Block]:
    yield from tables.latent_tables(fit)
    if fit.estimate.layout.n_normal:
        caption = (
            "Posterior means are drawn toward the centre, so they spread less than the effects."
        )
        yield latent_figures.support(fit.estimate), caption
    elif fit.estimate.k > 1:
        yield latent_figures.support(fit.estimate), "Each component's support point."
    if fit.estimate.k > 1:
        yield (
            latent_figures.trajectories(fit.estimate),
            "The lines hold the other covariates at each component's means.",
        )
    if fit.estimate.layout.apart:
        yield latent_figures.masses(fit.estimate), "How the outcomes' components go together."
    if fit.estimate.states > 1:
        yield (
            latent_figures.transitions(fit.estimate),
            "Moves between states, and where units are over time.",
        )
    caption = "The density is only a working one: points off the line do not void the errors."
    yield fit_figures.residuals(fit.estimate), caption
    yield (
        fit_figures.trace(fit.estimate),
        "The winning start's progress, and where every start stopped.",
    )


def _posterior(fit: Result, idata: Any) -> tuple[list[Block], list[str]]:
    from mqbayes.bayes import calibration, diagnostics  # they import PyMC's stack, which is slow

    comparison = calibration.compare(fit, idata, 0.95)
    forest = posterior_figures.forest(comparison, fit)
    if not fit.estimate.has_posterior:
        caption = "95% intervals. Each draw is a refit under random weights for the units."
        title = f"Estimates, and draws of the {fit.estimate.panel.sampling.bootstrap_name}"
        return [tables.comparison_table(comparison, title), (forest, caption)], []
    found = diagnostics.diagnose(idata)
    worst = found.convergence.itertuples()
    rows = [[name, f"{r:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}"] for name, r, bulk, tail in worst]
    facts = [["Divergences", str(found.divergences)]]
    facts += [[f"LOO {name}", f"{round(value, 1):,}"] for name, value in found.loo.items()]
    caption = "95% intervals. The raw posterior trusts the working likelihood; the others do not."
    blocks: list[Block] = [
        Table("Worst value in each variable", ["variable", "R-hat", "bulk ESS", "tail ESS"], rows),
        Table("Sampler, and leaving out one unit", [], facts, 2),
        tables.comparison_table(comparison, "Estimates and posteriors"),
        (forest, caption),
        *((figure, _OF_ARVIZ[kind]) for kind, figure in found.figures.items()),
    ]
    if len(found.sensitivity):
        title = "Prior sensitivity, by power-scaling (above 0.05, a coefficient depends on it)"
        blocks.append(from_frame(title, "coefficient", found.sensitivity.astype(str)))
    return blocks, [f"At q = {fit.estimate.q:g}: {message}" for message in found.warnings]


@dataclass(frozen=True)
class Beside:
    """What a page shows besides its search."""

    complete: Selection | None = None
    two_stage: Selection | None = None
    tails: Sequence[Selection] = ()
    posteriors: Mapping[float, Any] = field(default_factory=dict)  # These are single fits', by q.
    posterior_of_tails: Any = None
    sensitivity: Sequence[pd.DataFrame] = ()


def sorted_posteriors(given: Any, selection: Selection) -> tuple[dict[float, Any], Any]:
    """What `posteriors=` holds: the draws of single fits by q, and those of the tails."""
    if given is None:
        return {}, None
    from mqbayes.bayes import compat, derived  # They import PyMC, which is slow.

    if compat.groups_of(given) or not isinstance(given, Mapping):
        return {}, given
    of_fits = {selection.level(q): one for q, one in given.items() if not derived.is_of_tails(one)}
    return of_fits, next(filter(derived.is_of_tails, given.values()), None)


def _tails(selections: Sequence[Selection]) -> Iterator[Block]:
    caption = (
        "A line that rises with q is an effect that is larger at the high end, and one that falls "
        "is larger at the low end. Where the lines part, the answer depends on whose tail is meant."
    )
    curves = [(one, search_figures.curves_of(one.selected())) for one in selections if one.chosen]
    yield search_figures.tails(curves, _every_term(selections[0])), caption
    yield from search_tables.readings(selections)
    yield from search_tables.with_tails(selections)


def _of_posteriors(selection: Selection, posteriors: Mapping[float, Any]) -> Sections:
    sections: Sections = {}
    for fit in (fit for fit in selection.selected() if fit.estimate.q in posteriors):
        blocks, warnings = _posterior(fit, posteriors[fit.estimate.q])
        remarks = [Remark("Warning", text, "warning") for text in warnings]
        sections[f"Posterior at q = {fit.estimate.q:g}"] = [*remarks, *blocks]
    return sections


def of_model(selection: Selection) -> Sections:
    """The data, the choice of K, and the fits that were chosen."""
    panel, fits = selection.panel, selection.selected()
    facts = search_tables.search_facts(selection)
    sections: Sections = {
        "Data and model": [facts, *tables.dropout_table(panel), data_table(panel)]
    }
    if selection.has_choice:
        criterion = search_figures.criterion(selection), "Smaller is better."
        sections["Selection"] = [search_tables.selection_table(selection), criterion]
    if selection.method == "joint":
        return sections | {f"Fit at q = {fit.estimate.q:g}": list(_details(fit)) for fit in fits}
    for first in (fit.first for fit in fits[:1]):
        spread = tables.spread_table("Spread", {"estimate (se)": first})
        sections["First stage"] = [
            spread,
            *search_tables.log_scale_table([first]),
            *_details(first),
        ]
    return sections


def of_search(selection: Selection, beside: Beside) -> Sections:
    """Every detail of one search, and of what stands beside it."""
    fits, sections = list(selection.selected()), Sections()
    if any(tail.chosen for tail in beside.tails):
        shown = beside.tails if selection in beside.tails else [*beside.tails, selection]
        sections["Whose tail?"] = list(_tails(shown))
    is_paired = selection.method == "joint" and selection not in (beside.tails or [selection])
    if fits:
        whose = " (the paper's estimator)" if is_paired else ""
        if selection not in beside.tails:  # Otherwise "Whose tail?" has drawn its effects.
            sections[f"Effects across q{whose}"] = list(_effects(selection))
        sections[f"Estimates{whose}"] = list(_estimates(fits, selection.panel))
    if beside.two_stage is not None:
        sections["Two estimators"] = list(_two_estimators(selection, beside.two_stage))
    if beside.complete is not None:
        note = "If waves are missing at random, the two sets of estimates should be close."
        compared = search_tables.with_complete_cases(selection, beside.complete)
        sections["Complete cases"] = [note, *compared]
    if len(varied := beside.sensitivity):
        caption = "The data cannot say which δ is true. At zero, dropout is at random."
        figures = map(
            check_figures.sensitivity, [varied] if isinstance(varied, pd.DataFrame) else varied
        )
        sections["Sensitivity to dropout"] = [(figure, caption) for figure in figures]
    if is_paired and beside.tails[0].chosen:
        of_tails = of_model(beside.tails[0]).values()
        sections["The tails' first stage"] = [block for blocks in of_tails for block in blocks]
    return sections | of_model(selection) | _of_posteriors(selection, beside.posteriors)
