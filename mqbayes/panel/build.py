"""Applying a specification to a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing
from mqbayes.panel import unit_design
from mqbayes.panel.arrays import Outcome, Panel, SpreadDesign
from mqbayes.panel.basis import learn_basis, orthogonaliser
from mqbayes.panel.columns import frames, units
from mqbayes.panel.columns.waves import check_shared, find_waves
from mqbayes.panel.design import Cells, Design, learn_design
from mqbayes.panel.dropout import learning
from mqbayes.panel.formulas.baselines import relabelled
from mqbayes.panel.formulas.encoding import columns_of, evaluate
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.terms import INTERCEPT, Term
from mqbayes.panel.formulas.transforms import Coded
from mqbayes.panel.outcomes import recorded
from mqbayes.panel.outcomes.coarsening import Coarsening
from mqbayes.panel.sampling import learn_sampling
from mqbayes.panel.schedule.length_of_stay import without_length_of_stay
from mqbayes.panel.schedule.schedule import schedule_of
from mqbayes.panel.schedule.visits import times_of_waves
from mqbayes.panel.serial import with_times
from mqbayes.panel.specification import EVERY_TERM, Specification
from mqbayes.panel.unit_design import UnitDesign


def is_complete(data: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Mask of the rows that have every one of the columns."""
    return data[columns].notna().all(axis=1).to_numpy()


def response(
    spec: Specification, outcome: Expression, rows: pd.DataFrame, states: dict[str, Any]
) -> dict[str, Any]:
    """From rows that have an outcome, the fields `observed`, `y` and `coarsening` of `Outcome`."""
    name = outcome.text
    kind = spec.kinds.get(outcome.text)
    value = evaluate(outcome, rows, states)
    if isinstance(value, Coded):
        value = recorded.of_levels(name, kind, pd.Series(value.values), states)
    if isinstance(value, dict) or np.ndim(value) != 1:
        raise InputError(f"The outcome {name!r} must be a single column.")
    y = np.asarray(value, dtype=float)
    frames.check_finite(y[:, None], [name], rows.index)
    if kind is None:
        return {"observed": y, "y": y, "coarsening": Coarsening()}
    coarsening = recorded.checked_coarsening(name, kind, rows)
    if spec.rules.snaps_to_bounds:
        y = recorded.snapped(y, coarsening, states)
    recorded.check_values(name, kind, coarsening, y, rows.index)
    return {"observed": y, "y": coarsening.typical(y), "coarsening": coarsening}


def checked_columns(spec: Specification, table: Any, names: list[str]) -> pd.DataFrame:
    """Copy the named columns of a user's table, and check those that formulas use."""
    data = frames.select(frames.as_pandas(table), names, spec.labels)
    factors = spec.declared_factors
    for name in data.columns.intersection(spec.variables):
        column = data[name]
        if column.dtype.kind == "f" and (infinite := np.isinf(column.to_numpy())).any():
            frames.check_finite(column.to_numpy()[infinite, None], [name], data.index[infinite])
        if name not in spec.labels and name not in factors:
            frames.check_text(column)
    return data


def build_panel(spec: Specification, table: Any) -> Panel:
    """Check the table and turn it into arrays sorted by unit and time."""
    data = checked_columns(spec, table, spec.columns)
    if data.empty:
        raise InputError("The data has no rows.")
    unit, ids = units.identify(data[spec.unit])
    wave, waves = np.full(len(data), -1), pd.Index([])
    if spec.time is not None:
        wave, waves = find_waves(data[spec.time], bool(spec.markov_terms), spec.rules)
    order = np.lexsort((wave, unit))
    units.check_unique(unit[order], wave[order], ids, waves, (table, order))

    weights = np.ones(len(ids))
    if spec.weights is not None:
        weights = units.weights(data[spec.weights], unit, ids)
    by_unit = units.covariates(data, columns_of(spec.membership_terms), unit, ids)
    usable = ((weights > 0) & is_complete(by_unit, list(by_unit)))[unit]
    usable &= is_complete(data, columns_of(spec.spread_terms))
    has_terms = is_complete(data, columns_of(spec.random_spread_terms[0]))
    usable &= (np.bincount(unit, has_terms) > 0)[unit]
    if spec.needs_waves or spec.has_dropout_weights or spec.serial or spec.fill:
        usable &= wave >= 0

    observed = [is_complete(data, columns_of([outcome])) for outcome, _ in spec.equations]
    masks = [
        usable & is_observed & is_complete(data, columns_of(terms))
        for is_observed, (_, terms) in zip(observed, spec.equations, strict=True)
    ]
    for mask, (outcome, terms) in zip(masks, spec.equations, strict=True):
        if not mask.any():
            needed = columns_of([outcome, *terms, *spec.spread_terms])
            empty = [c for c in needed if data[c].isna().all()]
            cause = f"{listing(empty)} is always missing" if empty else "each lacks some value"
            raise InputError(f"No row is usable for {outcome.text!r}: {cause}.")
    used = np.logical_or.reduce(masks)
    entered = kept = np.bincount(unit[used], minlength=len(ids)) > 0
    attrition, warnings = None, list[str]()
    if spec.has_dropout_weights:
        baselines = order[_baseline_rows(spec, data, unit, usable, observed)[order]]
        entered = kept | (np.bincount(unit[baselines], minlength=len(ids)) > 0)
        among_entered = np.cumsum(entered)[unit] - 1
        present = _present(
            spec, data, order[used[order]], masks, among_entered, wave, weights[unit]
        )
        unseen = data.iloc[baselines].set_axis(among_entered[baselines])
        unseen = unseen[~unseen.index.duplicated()]
        times = times_of_waves(spec, data, waves)
        attrition, warnings = learning.learn(spec, present, unseen, weights[entered], waves, times)
        if not attrition.by_row:
            weights = weights.copy()
            weights[entered] *= attrition.stayed * attrition.weights[:, -1]
            kept = entered & (weights > 0)
            used, masks = used & kept[unit], [mask & kept[unit] for mask in masks]
    if kept.sum() < 2:
        raise InputError(f"The data has a single usable unit in {spec.unit!r}; a panel needs more.")
    if spec.markov_terms:
        check_shared(waves, int(used.sum()), int(kept.sum()))

    new_code = np.cumsum(kept) - 1
    outcomes = _outcomes(spec, data, order, masks, observed, new_code[unit], wave, waves)
    if spec.serial:
        outcomes = tuple(with_times(spec, data, outcome) for outcome in outcomes)
    sampling = learn_sampling(spec, data, unit, ids, entered)
    if attrition is not None:
        sampling = sampling.with_attrition(attrition)

    designs = _unit_designs(spec, by_unit[kept], data, new_code[unit], kept[unit], used)
    weights = weights[kept] / weights[kept].mean()
    panel = Panel(spec, data, ids[kept], waves, outcomes, weights, sampling, *designs)
    if spec.fill and (reason := schedule_of(panel).why_unfilled):
        raise InputError(reason)
    return replace(panel, warnings=tuple(warnings))


def _baseline_rows(
    spec: Specification,
    data: pd.DataFrame,
    unit: np.ndarray,
    usable: np.ndarray,
    observed: list[np.ndarray],
) -> np.ndarray:
    """Mask of the rows with covariates of units that left before they showed any outcome."""
    if not spec.rules.counts_unseen_leavers:
        return np.zeros(len(data), dtype=bool)
    has_outcome = np.bincount(unit, np.logical_or.reduce(observed)) > 0
    covariates = columns_of((spec.dropout_terms or spec.every_term) + spec.among_terms)
    return usable & ~has_outcome[unit] & is_complete(data, covariates)


def _present(
    spec: Specification,
    data: pd.DataFrame,
    rows: np.ndarray,
    masks: list[np.ndarray],
    unit: np.ndarray,
    wave: np.ndarray,
    weight: np.ndarray,
) -> learning.Present:
    y = {}
    for mask, (outcome, _) in zip(masks, spec.equations, strict=True):
        y[outcome.text] = np.full(len(rows), np.nan)
        y[outcome.text][mask[rows]] = response(spec, outcome, data.iloc[rows[mask[rows]]], {})["y"]
    weight = weight[rows] if spec.rules.weights_delta else np.ones(len(rows))
    return learning.Present(data.iloc[rows], pd.DataFrame(y), unit[rows], wave[rows], weight)


def _unit_designs(
    spec: Specification,
    by_unit: pd.DataFrame,
    data: pd.DataFrame,
    unit: np.ndarray,
    of_kept: np.ndarray,
    used: np.ndarray,
) -> tuple[UnitDesign, UnitDesign]:
    """Those of membership and of the effects' SD. The masks are of the rows of `data`."""
    membership = unit_design.of_values(spec.membership_terms, by_unit, "membership")
    if spec.random_spread in (None, EVERY_TERM):
        random_spread = unit_design.of_values((INTERCEPT,), by_unit, "random_spread")
    else:
        terms, averaged = spec.random_spread_terms
        random_spread = unit_design.of_means(terms, averaged, data[of_kept], unit[of_kept])
    if EVERY_TERM in (spec.membership, spec.random_spread):
        terms = spec.every_term
        if spec.rules.omits_length_of_stay and spec.time is not None:
            terms = without_length_of_stay(terms, data[used], spec.time, unit[used])
        every = unit_design.of_every_term(terms, data[used], unit[used])
        membership = every if spec.membership == EVERY_TERM else membership
        random_spread = every if spec.random_spread == EVERY_TERM else random_spread
    return membership, random_spread


def _check_repeats(outcome: Outcome) -> None:
    n_units, n_random = len(np.unique(outcome.unit)), outcome.design.n_random
    if np.bincount(outcome.unit).max() <= n_random:
        raise InputError(
            f"None of the {n_units:,} units has more rows of {outcome.name!r} than its {n_random} "
            "random term(s), so normal effects cannot be told from the errors. Use fewer random "
            "terms, or effects='discrete'."
        )


def _with_baselines(outcomes: list[Outcome]) -> list[Outcome]:
    """Rename the terms of a factor whose baseline an outcome lacks."""

    def renamed(design: Design, others: list[Design]) -> Design:
        encoders = [other.encoder for other in others]
        return design.renamed(lambda names: relabelled(design.encoder, names, encoders))

    designs = [o.design for o in outcomes]
    spreads = {id(o.spread): o.spread for o in outcomes if o.spread}  # Twins go on sharing theirs.
    of_spreads = [spread.design for spread in spreads.values()]
    spreads = {key: replace(s, design=renamed(s.design, of_spreads)) for key, s in spreads.items()}
    return [
        replace(o, design=renamed(o.design, designs), spread=spreads.get(id(o.spread)))
        for o in outcomes
    ]


def _spread(
    spec: Specification,
    outcome: Expression,
    terms: tuple[Term, ...],
    states: dict[str, Any],
    cells: Cells,
) -> SpreadDesign | None:
    if spec.spread is None:
        return None
    # Taken from the formula, the terms may span the intercept, or a random slope, twice over.
    added = spec.added_terms[outcome.text]
    added = list(terms) if terms[0].factors or terms[0] in added else added
    spare = [term for term in added if term.factors] if spec.spread == EVERY_TERM else []
    design, z = learn_design(spec, spec.spread_of(terms), states, cells, spare, varying=False)
    return SpreadDesign(
        design, z, orthogonaliser(z, design.names, f"the spread of {outcome.text!r}")
    )


def _outcomes(
    spec: Specification,
    data: pd.DataFrame,
    order: np.ndarray,
    masks: list[np.ndarray],
    observed: list[np.ndarray],
    unit: np.ndarray,
    wave: np.ndarray,
    waves: pd.Index,
) -> tuple[Outcome, ...]:
    # Knots and centres are learned once for all outcomes, so that their terms mean the same.
    states: dict[str, Any] = {}
    users: dict[str, tuple[Expression, np.ndarray]] = {}
    for mask, (_, terms) in zip(masks, spec.equations, strict=True):
        for factor in (factor for term in terms + spec.spread_terms for factor in term.factors):
            users[factor.text] = factor, mask | users.get(factor.text, (factor, mask))[1]
    for factor, mask in users.values():
        if factor.columns != [factor.text]:
            evaluate(factor, data[columns_of([factor])].iloc[order[mask[order]]], states)

    n_units = unit[np.logical_or.reduce(masks)].max() + 1
    outcomes: list[Outcome] = []
    for mask, is_observed, (expression, terms) in zip(masks, observed, spec.equations, strict=True):
        rows = order[mask[order]]
        learned: dict[str, Any] = {}
        kind = spec.kinds.get(expression.text)
        table = data[list(dict.fromkeys(expression.columns + (kind.columns if kind else [])))]
        values = response(spec, expression, table.iloc[rows], learned)
        if kind is not None:
            recorded.check_informative(expression.text, values["observed"])
        for twin in outcomes:
            if twin.design.encoder.terms is terms and np.array_equal(twin.rows, rows):
                design, x, spread = twin.design, twin.x, twin.spread
                break
        else:
            table = data[columns_of(terms + spec.spread_terms)].iloc[rows]
            cells = Cells(table, unit[rows], wave[rows], n_units, waves)
            design, x = learn_design(spec, terms, states, cells, spec.added_terms[expression.text])
            spread = _spread(spec, expression, terms, states, cells)
        widths = design.n_random, design.n_markov
        outcomes.append(
            Outcome(
                expression=expression,
                states=learned,
                rows=rows,
                unit=unit[rows],
                wave=wave[rows],
                x=x,
                design=design,
                basis=learn_basis(expression.text, values["y"], x, design.names, *widths),
                n_missing=int((~is_observed).sum()),
                n_dropped=int((is_observed & ~mask).sum()),
                spread=spread,
                kind=kind,
                **values,
            )
        )
        if spec.effects == "normal":
            _check_repeats(outcomes[-1])

    outcomes = _with_baselines(outcomes) if spec.rules.names_baselines else outcomes
    varying = {tuple(o.design.names[: o.design.n_random + o.design.n_markov]) for o in outcomes}
    if len(varying) > 1:
        raise InputError(
            "The random terms must be the same for every outcome, but the formulas or the levels "
            f"observed make them {' and '.join(f'({listing(names)})' for names in varying)}."
        )
    return tuple(outcomes)
