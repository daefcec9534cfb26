"""The tables of fits and searches."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mqbayes.inference.result import Result
from mqbayes.inference.selection import Selection
from mqbayes.inference.uncertainty import Replicates
from mqbayes.panel.arrays import Panel
from mqbayes.report.document import Summary, Table

Format = Callable[[float], str]


def number_format(estimates: np.ndarray | pd.Series, errors: np.ndarray | pd.Series) -> Format:
    """One number of decimals, enough for two digits of the smallest error."""
    sizes = np.abs(np.concatenate([estimates, errors]))
    known = np.asarray(errors)[np.asarray(errors) > 0]
    finest = known.min() if len(known) else np.nanmin(sizes[sizes > 0], initial=1.0) / 10
    pattern = f"{{:.{max(1 - int(np.floor(np.log10(finest))), 1)}f}}"
    if finest < 1e-6 or np.nanmax(sizes, initial=0) > 1e8:
        pattern = "{:.4g}"
    return lambda value: pattern.format(value) if np.isfinite(value) else "n/a"


def _with_errors(table: pd.DataFrame, number: Format | None = None) -> list[str]:
    number = number or number_format(table["estimate"], table["se"])
    return [
        f"{number(a)} ({number(b)})" for a, b in zip(table["estimate"], table["se"], strict=True)
    ]


def _p(value: float) -> str:
    return "n/a" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _three(value: float) -> str:
    return f"{value:.3f}" if np.isfinite(value) else "n/a"


def panel_facts(panel: Panel) -> list[list[str]]:
    """What was fitted, and to how much data."""
    spec = panel.spec
    facts = [
        ["Formula" if not j else "", " ".join(formula.split())]
        for j, formula in enumerate(spec.formula)
    ]
    facts.append(["Units", f"{panel.n_units:,} ({spec.unit}), from {len(panel.data):,} rows"])
    for option in ("random", "markov", "membership", "weights", "cluster"):
        facts += [[option.capitalize(), value] for value in [getattr(spec, option)] if value]
    if spec.mundlak:
        facts.append(["Mundlak", f"{', '.join(spec.mundlak)} ({spec.mundlak_form})"])
    if spec.markov_terms:
        shown = [str(wave) for wave in panel.waves]
        facts.append(
            ["Waves", ", ".join(shown if len(shown) < 9 else [*shown[:3], "...", shown[-1]])]
        )
    for o in panel.outcomes:
        dropped = "a missing covariate" + " or a zero weight" * (spec.weights is not None)
        counts = (
            f"{len(o.y):,} used, {o.n_missing:,} missing, {o.n_dropped:,} dropped for {dropped}"
        )
        facts.append([o.name, counts])
    return facts


def _method(fit: Result) -> list[list[str]]:
    replicates, over = (
        fit.uncertainty,
        fit.estimate.panel.spec.cluster or fit.estimate.panel.spec.unit,
    )
    errors = f"sandwich, clustered on {over}"
    if isinstance(replicates, Replicates):
        errors = f"bootstrap over {over}, {replicates.usable.sum()} replicates"
    loss = f"Huber, c = {fit.estimate.loss.c:g}" if fit.estimate.loss.smooth else "quantile"
    estimator = "posterior mode" if fit.estimate.problem.penalty.applies else "maximum likelihood"
    return [["Loss", f"{loss}; {estimator}"], ["Errors", errors if fit.uncertainty else "none"]]


def _coefficients(outcome: str, table: pd.DataFrame) -> Table:
    number = number_format(table["estimate"], table["se"])
    rows = [
        [str(term), number(r.estimate), number(r.se), "n/a" if np.isnan(r.z) else f"{r.z:.2f}"]
        + [_p(r.p), number(r.lower), number(r.upper)]
        for term, r in table.iterrows()
    ]
    return Table(
        f"Coefficients: {outcome}", ["term", "estimate", "se", "z", "p", "2.5%", "97.5%"], rows
    )


def _points(fit: Result, block: str, shares: str, share_name: str, title: str) -> Table:
    points, probabilities = fit.table(block), fit.table(shares)
    columns = {share_name: _with_errors(probabilities, _three)}
    for (outcome, term), group in points.groupby(level=[1, 2], sort=False):
        columns[f"{outcome}: {term}"] = _with_errors(group)
    rows = zip(map(str, probabilities.index), *columns.values(), strict=True)
    return Table(title, [str(probabilities.index.name), *columns], [list(row) for row in rows])


def _spread(fit: Result) -> pd.Series:
    """Scales, and the random effects' standard deviations and correlations."""
    cells, intercepts_only = {}, set(fit.estimate.random_sd.index.unique("term")) == {"Intercept"}

    def name(outcome: object, term: object) -> str:
        return str(outcome) if intercepts_only else f"{outcome}: {term}"

    for outcome, row in fit.table("scale").groupby(level=0, sort=False):
        cells[f"scale, {outcome}"] = _with_errors(row)[0]
    for (outcome, term), row in fit.table("random_sd").groupby(level=[0, 1], sort=False):
        if row["estimate"].iloc[0] > 0:
            cells[f"random SD, {name(outcome, term)}"] = _with_errors(row)[0]
    constant = fit.estimate.support.columns.unique("term")
    correlations = fit.table("random_corr").dropna(subset="estimate")
    for (a, s, b, t), text in zip(
        correlations.index, _with_errors(correlations, _three), strict=True
    ):
        if (s in constant) == (t in constant):  # chain and component are independent by assumption
            cells[f"correlation, {name(a, s)} with {name(b, t)}"] = text
    return pd.Series(cells)


def latent_tables(fit: Result, suffix: str = "") -> list[Table]:
    """Components, their covariates, and states."""
    tables = []
    if fit.estimate.k > 1:
        tables.append(_points(fit, "support", "masses", "mass", f"Components{suffix}"))
    if fit.estimate.k > 1 and fit.estimate.layout.n_membership > 1:
        logits, odds = fit.table("membership_coef"), fit.odds_ratios()
        rows = [
            [str(k), term, text, *(f"{v:.3g}" if np.isfinite(v) else "n/a" for v in ratios), _p(p)]
            for text, ((k, term), *ratios, p) in zip(
                _with_errors(logits), odds.itertuples(), strict=True
            )
        ]
        header = ["component", "term", "logit", "odds ratio", "2.5%", "97.5%", "p"]
        tables.append(Table(f"Membership, against component 1{suffix}", header, rows, 2))
    if fit.estimate.states > 1:
        tables.append(_points(fit, "state_support", "initial", "initial", f"States{suffix}"))
        cells = np.reshape(
            _with_errors(fit.table("transitions"), _three), (fit.estimate.states, -1)
        )
        header = ["from", *(f"to {state}" for state in range(1, fit.estimate.states + 1))]
        rows = [[str(state), *row] for state, row in enumerate(cells.tolist(), start=1)]
        tables.append(Table(f"Transitions{suffix}", header, rows))
    return tables


def _from_frame(title: str, label: str, frame: pd.DataFrame) -> Table:
    rows = [[str(name), *row] for name, *row in frame.fillna("").itertuples()]
    return Table(title, [label, *frame.columns], rows)


def fit_summary(fit: Result) -> Summary:
    """Everything about one fit."""
    estimates, starts = fit.table(), fit.estimate.starts
    at_best = (starts["loglik"] > starts["loglik"].max() - 0.01).sum()
    criteria = f"log-likelihood {fit.estimate.loglik:,.2f}, {fit.estimate.n_params} parameters"
    facts = [
        *panel_facts(fit.estimate.panel),
        *_method(fit),
        ["Fit", f"{criteria}; AIC {fit.estimate.aic:,.1f}, BIC {fit.estimate.bic:,.1f}"],
        ["Starts", f"{len(starts)}, of which {at_best} ran to the best value"],
    ]
    tables = [Table(f"M-quantile mixture, {fit.estimate.cell}", [], facts, 2)]
    tables += [
        _coefficients(name, estimates.loc[name]) for name in fit.estimate.panel.outcome_names
    ]
    spread = _from_frame("Spread", "", _spread(fit).to_frame("estimate (se)"))
    return Summary([*tables, *latent_tables(fit), spread], fit.warnings)


def _heading(fit: Result) -> str:
    return str(fit.estimate.cell)


def tables_by_level(fits: Sequence[Result], suffix: str = "") -> list[Table]:
    """The paper's tables: estimates (errors) by q for each outcome, and the spreads."""
    if not fits:
        return []
    estimates, tables = [fit.table() for fit in fits], []
    for name in fits[0].estimate.panel.outcome_names:
        own = [table.loc[name] for table in estimates]
        number = number_format(pd.concat(own)["estimate"], pd.concat(own)["se"])
        columns = {_heading(f): _with_errors(t, number) for f, t in zip(fits, own, strict=True)}
        title = f"{name}{suffix}: estimates (standard errors)"
        tables.append(_from_frame(title, "term", pd.DataFrame(columns, own[0].index)))
    spreads = pd.concat({_heading(fit): _spread(fit) for fit in fits}, axis=1, sort=False)
    return [*tables, _from_frame(f"Spread{suffix}", "", spreads)]


def side_by_side(full: Sequence[Result], complete: Sequence[Result]) -> list[Table]:
    """Each outcome's estimates on all units, above those on the complete cases."""
    pairs = [(a, b) for a in full for b in complete if a.estimate.q == b.estimate.q]
    if not pairs:
        return []
    estimates = pd.concat(
        {
            (units, fit.estimate.q): fit.table()
            for pair in pairs
            for units, fit in zip(("all", "complete"), pair, strict=True)
        }
    )
    header = ["term", "units", *(f"q = {a.estimate.q:g}" for a, _ in pairs)]
    sizes = [["K", "all"], ["", "complete"]]
    sizes = [row + [str(pair[j].estimate.k) for pair in pairs] for j, row in enumerate(sizes)]
    tables = []
    for name, own in estimates.groupby(level="outcome", sort=False):
        cells = dict(zip(own.index, _with_errors(own), strict=True))
        rows = [
            [label, units, *(cells.get((units, a.estimate.q, name, term), "") for a, _ in pairs)]
            for term in own.index.unique("term")
            for label, units in ((term, "all"), ("", "complete"))
        ]
        counts = [fits[0].estimate.n_units for fits in (full, complete)]
        title = f"{name}: all {counts[0]:,} units and {counts[1]:,} complete cases"
        tables.append(Table(title, header, rows + sizes, 2))
    return tables


def selection_table(selection: Selection) -> Table:
    """The criterion for each K and q."""
    table, name = selection.table, selection.criterion
    marks = np.where(table["selected"], " *", np.where(table["admissible"], "  ", " x"))
    cells = [f"{value:,.1f}{mark}" for value, mark in zip(table[name], marks, strict=True)]
    keys = ["k", "states"] if table["states"].max() > 1 else ["k"]
    wide = table.assign(cell=cells).pivot(index=keys, columns="q", values="cell").reset_index()
    header = ["K", "states"][: len(keys)] + [f"q = {q:g}" for q in selection.levels]
    title = (
        f"{name.upper()} (* chosen; x has a mass below {selection.min_mass:g}, or is degenerate)"
    )
    rows = [[str(cell) for cell in row] for row in wide.to_numpy()]
    return Table(title, header, rows, len(keys))


def search_facts(selection: Selection) -> Table:
    """The model, the data and the method."""
    method = [fact for fit in selection.selected()[:1] for fact in _method(fit)]
    return Table("M-quantile mixture", [], panel_facts(selection.panel) + method, 2)


def search_summary(selection: Selection) -> Summary:
    """The selection, and the chosen fits side by side."""
    by_level = tables_by_level(selection.selected())
    tables = [search_facts(selection), selection_table(selection), *by_level]
    return Summary(tables, selection.warnings())


def comparison_table(comparison: pd.DataFrame, title: str) -> Table:
    """The first columns of `Fit.compare`."""
    names, rows = ["estimate", "se", "posterior_mean", "posterior_sd", "calibrated_sd"], []
    for outcome, group in comparison[names].groupby(level=0, sort=False):
        number = number_format(group["estimate"], group["posterior_sd"])
        rows += [[str(outcome), term, *map(number, row)] for (_, term), *row in group.itertuples()]
    return Table(title, ["outcome", "term", *(name.replace("_", " ") for name in names)], rows, 2)
