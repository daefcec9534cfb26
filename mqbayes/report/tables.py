"""The tables of one fit."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from mqbayes.diagnostics import stable
from mqbayes.estimators import wording
from mqbayes.fit_warnings.collect import warnings_of
from mqbayes.panel.arrays import Panel
from mqbayes.panel.dropout.learning import effective_size
from mqbayes.report.document import Summary
from mqbayes.report.facts import method_facts, notes, panel_facts
from mqbayes.report.numbers import from_frame, number_format, p_value, three, with_errors
from mqbayes.report.table import Table
from mqbayes.standard_errors.result import Result


def coefficient_table(title: str, table: pd.DataFrame) -> Table:
    """Each term with its error, test and interval."""
    rows = []
    for term, r in table.iterrows():
        number = number_format(np.array([r.estimate]), np.array([r.se]), least=2)
        test = ["n/a" if np.isnan(r.z) else f"{r.z:.2f}", p_value(r.p)]
        limits = map(number, (r.lower, r.upper))
        rows.append([str(term), number(r.estimate), number(r.se), *test, *limits])
    return Table(title, ["term", "estimate", "se", "z", "p", "2.5%", "97.5%"], rows)


def with_marks(table: pd.DataFrame, fit: Result, outcome: str) -> pd.DataFrame:
    """A table by term, in which the assumed slopes are marked."""
    return table.rename(index=lambda term: wording.marked(term, fit.estimate, outcome, term))


def _by_outcome_of(fit: Result, block: str, title: str) -> list[Table]:
    groups = fit.table(block).groupby(level=0, sort=False)
    return [coefficient_table(f"{title}: {name}", table.loc[name]) for name, table in groups]


def _points(points: pd.DataFrame, probabilities: pd.DataFrame, share: str, title: str) -> Table:
    columns = {share: with_errors(probabilities, three)}
    for (outcome, term), group in points.groupby(level=[1, 2], sort=False):
        columns[f"{outcome}: {term}"] = with_errors(group)
    rows = zip(map(str, probabilities.index), *columns.values(), strict=True)
    return Table(title, [str(probabilities.index.name), *columns], [list(row) for row in rows])


def _by_outcome(fit: Result, suffix: str) -> list[Table]:
    """Each outcome's own components, and the table that joins them."""
    points = fit.table("support")
    masses = fit.table("masses")
    names = fit.estimate.scale.index
    tables = [
        _points(of_outcome, masses.loc[name], "mass", f"Components of {name}{suffix}")
        for name, of_outcome in points.groupby(level="outcome", sort=False)
    ]
    joint = fit.table("mass_table")
    cells = pd.Series(with_errors(joint, three), joint.index).unstack().add_prefix(f"{names[-1]} ")
    labels = [" x ".join(map(str, np.atleast_1d(row))) for row in cells.index]
    return [*tables, from_frame(f"Masses{suffix}", " x ".join(names[:-1]), cells.set_axis(labels))]


def _stable_correlations(fit: Result) -> pd.DataFrame:
    """As `text`, and whether each `differs` from the fitted one by over 0.02 and over its error."""
    fitted = fit.table("random_corr")["estimate"].dropna()
    if len(fit.estimate.panel.outcomes) < 2 or fitted.empty or fit.estimate.options.by_outcome:
        return pd.DataFrame({"text": [], "differs": np.zeros(0, bool)})
    table = stable.table(fit).loc[fitted.index]
    differs = (table["estimate"] - fitted).abs() > table["se"].clip(lower=0.02)
    return pd.DataFrame({"text": with_errors(table, three), "differs": differs})


def dropout_table(panel: Panel) -> list[Table]:
    """The units lost at each wave, and the weights of those that are left."""
    if (attrition := panel.sampling.attrition) is None:
        return []
    rows = []
    for risk in attrition.risks:
        stayers = np.flatnonzero(attrition.last_wave >= risk.wave)
        weights = attrition.weights[stayers, risk.wave]
        effective = effective_size(weights * attrition.survey_weights[stayers])
        counts = f"{risk.leaves.sum():,}", f"{len(stayers):,}"
        span = f"{weights.min():.2f} to {weights.max():.2f}"
        when = str(panel.waves[risk.wave]) if risk.wave else "first outcome"
        rows.append([when, *counts, span, f"{effective:,.0f}"])
    header = [f"before {panel.spec.time}", "units lost", "left", "weights", "effective sample size"]
    return [Table("Dropout", header, rows or [["any", "0", f"{panel.n_units:,}", "1", ""]])]


def spread_table(title: str, fits: Mapping[str, Result]) -> Table:
    """Scales, and the random effects' SDs and correlations, with a column for each fit.

    A stable correlation has a row if it differs from the fitted one in any column.
    """
    lasting = {heading: _stable_correlations(fit) for heading, fit in fits.items()}
    shown = {pair for table in lasting.values() for pair in table.index[table["differs"]]}
    columns = {}
    for heading, fit in fits.items():
        texts = {pair: text for pair, text in lasting[heading]["text"].items() if pair in shown}
        columns[heading] = _spreads(fit, texts)
    return from_frame(title, "", pd.concat(columns, axis=1, sort=False))


def _of_process(panel: Panel) -> dict[str, str]:
    """The blocks of the errors' process, with their titles.

    One unit of time may be so many gaps that the correlation over it rounds to zero, or to one.
    """
    if not (steps := [outcome.time_step for outcome in panel.outcomes if outcome.time_step]):
        return {}
    titles = {"serial_corr": "serial correlation"} if 0.1 < min(steps) < 100 else {}
    if not np.allclose(steps, 1):
        titles["typical_corr"] = "serial correlation at the typical gap"
    return titles | ({"nugget": "nugget"} if panel.spec.has_nugget else {})


def _spreads(fit: Result, lasting: Mapping[Hashable, str]) -> pd.Series:
    cells = {}
    intercepts_only = set(fit.estimate.random_sd.index.unique("term")) == {"Intercept"}

    def name(outcome: object, term: object) -> str:
        return str(outcome) if intercepts_only else f"{outcome}: {term}"

    for outcome, row in fit.table("scale").groupby(level=0, sort=False):
        cells[f"scale, {outcome}"] = with_errors(row)[0]
    for block, title in _of_process(fit.estimate.panel).items():
        table = fit.table(block)
        for outcome, text in zip(table.index, with_errors(table, three), strict=True):
            cells[f"{title}, {outcome}"] = text
    for (outcome, term), row in fit.table("random_sd").groupby(level=[0, 1], sort=False):
        if row["estimate"].iloc[0] > 0:
            cells[f"random SD, {name(outcome, term)}"] = with_errors(row)[0]
    constant = fit.estimate.support.columns.unique("term")
    correlations = fit.table("random_corr").dropna(subset="estimate")
    texts = with_errors(correlations, three)
    for (a, s, b, t), text in zip(correlations.index, texts, strict=True):
        if (s in constant) == (t in constant):  # chain and component are independent by assumption
            cells[f"correlation, {name(a, s)} with {name(b, t)}"] = text
            if (a, s, b, t) in lasting:
                cells[f"stable correlation, {name(a, s)} with {name(b, t)}"] = lasting[a, s, b, t]
    return pd.Series(cells)


def latent_tables(fit: Result, suffix: str = "") -> list[Table]:
    """Components, their covariates, and states."""
    tables = []
    if fit.estimate.layout.apart:
        tables += _by_outcome(fit, suffix)
    elif fit.estimate.k > 1:
        points, masses = fit.table("support"), fit.table("masses")
        tables.append(_points(points, masses, "mass", f"Components{suffix}"))
    if fit.estimate.layout.n_random_spread:
        tables += _by_outcome_of(fit, "random_spread_coef", f"Log SD of the effects{suffix}")
    if fit.estimate.k > 1 and fit.estimate.layout.n_membership > 1:
        logits, odds = fit.table("membership_coef"), fit.odds_ratios()
        rows = []
        for text, row in zip(with_errors(logits), odds.itertuples(), strict=True):
            (k, term), *ratios, p = row
            shown = [f"{ratio:.3g}" if np.isfinite(ratio) else "n/a" for ratio in ratios]
            rows.append([str(k), term, text, *shown, p_value(p)])
        header = ["component", "term", "logit", "odds ratio", "2.5%", "97.5%", "p"]
        tables.append(Table(f"Membership, against component 1{suffix}", header, rows, 2))
    if fit.estimate.states > 1:
        points, initial = fit.table("state_support"), fit.table("initial")
        tables.append(_points(points, initial, "initial", f"States{suffix}"))
        cells = np.reshape(with_errors(fit.table("transitions"), three), (fit.estimate.states, -1))
        header = ["from", *(f"to {state}" for state in range(1, fit.estimate.states + 1))]
        rows = [[str(state), *row] for state, row in enumerate(cells.tolist(), start=1)]
        tables.append(Table(f"Transitions{suffix}", header, rows))
    return tables


def fit_summary(fit: Result) -> Summary:
    """Everything about one fit."""
    estimates, starts = fit.table(), fit.estimate.starts
    at_best = (starts["loglik"] > starts["loglik"].max() - 0.01).sum()
    criteria = f"log-likelihood {fit.estimate.loglik:,.2f}, {fit.estimate.n_params} parameters"
    facts = [
        *panel_facts(fit.estimate.panel),
        *method_facts(fit),
        ["Fit", f"{criteria}; AIC {fit.estimate.aic:,.1f}, BIC {fit.estimate.bic:,.1f}"],
        ["Starts", f"{len(starts)}, of which {at_best} ran to the best value"],
    ]
    tables = [Table(f"M-quantile mixture, {fit.estimate.candidate}", [], facts, 2)]
    for name in fit.estimate.panel.outcome_names:
        title = f"Coefficients: {name}, in {wording.whose(fit.estimate)}"
        tables.append(coefficient_table(title, with_marks(estimates.loc[name], fit, name)))
    if fit.estimate.layout.spread_at[-1] and fit.estimate.method == "joint":
        tables += _by_outcome_of(fit, "spread_coef", "Log scale")
    if fit.estimate.tail.uses_history:
        tables += _by_outcome_of(fit, "no_history_coef", "Rows with no history")
    spread = spread_table("Spread", {"estimate (se)": fit})
    tables += [*latent_tables(fit), spread, *dropout_table(fit.estimate.panel)]
    return Summary(tables, warnings_of(fit), notes([fit]))


def comparison_table(comparison: pd.DataFrame, title: str) -> Table:
    """The first columns of `Fit.compare`."""
    names, rows = ["estimate", "se", "posterior_mean", "posterior_sd", "calibrated_sd"], []
    for outcome, group in comparison[names].groupby(level=0, sort=False):
        number = number_format(group["estimate"], group["posterior_sd"])
        rows += [[str(outcome), term, *map(number, row)] for (_, term), *row in group.itertuples()]
    return Table(title, ["outcome", "term", *(name.replace("_", " ") for name in names)], rows, 2)
