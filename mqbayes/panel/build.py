"""Applying a specification to a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mqbayes.errors import InputError, listing
from mqbayes.panel.arrays import Membership, Outcome, Panel, Spread
from mqbayes.panel.basis import learn_basis, orthogonaliser
from mqbayes.panel.columns import frames, units
from mqbayes.panel.columns.waves import check_shared, find_waves
from mqbayes.panel.design import Design, learn_design
from mqbayes.panel.formulas.baselines import relabelled
from mqbayes.panel.formulas.encoding import Encoder, columns_of, evaluate
from mqbayes.panel.formulas.expressions import Expression
from mqbayes.panel.formulas.transforms import Coded
from mqbayes.panel.kinds import Kind, check_informative, check_values
from mqbayes.panel.sampling import learn_sampling
from mqbayes.panel.specification import Specification


def is_complete(data: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Mask of the rows that have every one of the columns."""
    return data[columns].notna().all(axis=1).to_numpy()


def response(
    outcome: Expression, kind: Kind | None, rows: pd.DataFrame, states: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """An outcome's values on rows that have it: as recorded, and on the latent scale."""
    value = evaluate(outcome, rows, states)
    if isinstance(value, Coded):
        raise InputError(
            f"The outcome {outcome.text!r} is text or a factor "
            f"({listing(pd.unique(value.values), 3)}). Outcomes must be numeric."
        )
    if isinstance(value, dict) or np.ndim(value) != 1:
        raise InputError(f"The outcome {outcome.text!r} must be a single column.")
    y = np.asarray(value, dtype=float)
    frames.check_finite(y[:, None], [outcome.text], rows.index)
    if kind is None:
        return y, y
    check_values(outcome.text, kind, y, rows.index)
    return y, kind.coarsening.typical(y)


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
        wave, waves = find_waves(data[spec.time], bool(spec.markov_terms), spec.edition)
    order = np.lexsort((wave, unit))
    units.check_unique(unit[order], wave[order], ids, waves)

    weights = np.ones(len(ids))
    if spec.weights is not None:
        weights = units.weights(data[spec.weights], unit, ids)
    by_unit = units.covariates(data, columns_of(spec.membership_terms), unit, ids)
    usable = ((weights > 0) & is_complete(by_unit, list(by_unit)))[unit]
    usable &= is_complete(data, columns_of(spec.spread_terms))
    if spec.needs_waves:
        usable &= wave >= 0

    observed = [is_complete(data, columns_of([outcome])) for outcome, _ in spec.equations]
    masks = [
        usable & present & is_complete(data, columns_of(terms))
        for present, (_, terms) in zip(observed, spec.equations, strict=True)
    ]
    for mask, (outcome, terms) in zip(masks, spec.equations, strict=True):
        if not mask.any():
            needed = columns_of([outcome, *terms, *spec.spread_terms])
            empty = [c for c in needed if data[c].isna().all()]
            cause = f"{listing(empty)} is always missing" if empty else "each lacks some value"
            raise InputError(f"No row is usable for {outcome.text!r}: {cause}.")
    used = np.logical_or.reduce(masks)
    kept = np.bincount(unit[used], minlength=len(ids)) > 0
    if kept.sum() < 2:
        raise InputError(f"The data has a single usable unit in {spec.unit!r}; a panel needs more.")
    if spec.markov_terms:
        check_shared(waves, int(used.sum()), int(kept.sum()))

    new_code = np.cumsum(kept) - 1
    outcomes = _outcomes(spec, data, order, masks, observed, new_code[unit], wave, waves)
    sampling = learn_sampling(spec, data, unit, ids, kept)

    encoder = Encoder(spec.membership_terms, {})
    z = encoder(by_unit[kept])
    membership = Membership(encoder, z, orthogonaliser(z, encoder.names, "membership"))
    weights = weights[kept] / weights[kept].mean()
    return Panel(spec, data, ids[kept], waves, outcomes, weights, sampling, membership)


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
        return replace(
            design, names=relabelled(design.encoder, design.names, [d.encoder for d in others])
        )

    designs, spreads = [o.design for o in outcomes], [o.spread.design for o in outcomes if o.spread]
    return [
        replace(
            o,
            design=renamed(o.design, designs),
            spread=o.spread and replace(o.spread, design=renamed(o.spread.design, spreads)),
        )
        for o in outcomes
    ]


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
    for mask, present, (expression, terms) in zip(masks, observed, spec.equations, strict=True):
        rows = order[mask[order]]
        own_states: dict[str, Any] = {}
        kind, values = spec.kinds.get(expression.text), data[columns_of([expression])].iloc[rows]
        recorded, y = response(expression, kind, values, own_states)
        if kind is not None:
            check_informative(expression.text, recorded)
        for twin in outcomes:
            if twin.design.encoder.terms is terms and np.array_equal(twin.rows, rows):
                design, x, spread = twin.design, twin.x, twin.spread
                break
        else:
            table = data[columns_of(terms + spec.spread_terms)].iloc[rows]
            cells = (unit[rows], wave[rows], n_units, waves)
            design, x = learn_design(spec, terms, states, table, *cells)
            spread = None
            if spec.spread is not None:
                of_spread, z = learn_design(
                    spec, spec.spread_of(terms), states, table, *cells, False
                )
                where = f"the spread of {expression.text!r}"
                spread = Spread(of_spread, z, orthogonaliser(z, of_spread.names, where))
        basis = learn_basis(expression.text, y, x, design.names, design.n_random, design.n_markov)
        counts = int((~present).sum()), int((present & ~mask).sum())
        cell = (rows, unit[rows], wave[rows], y, x)
        outcomes.append(
            Outcome(expression, own_states, *cell, design, basis, *counts, spread, kind, recorded)
        )
        if spec.effects == "normal":
            _check_repeats(outcomes[-1])

    outcomes = outcomes if spec.edition == 1 else _with_baselines(outcomes)
    varying = {tuple(o.design.names[: o.design.n_random + o.design.n_markov]) for o in outcomes}
    if len(varying) > 1:
        raise InputError(
            "The random terms must be the same for every outcome, but the formulas or the levels "
            f"observed make them {' and '.join(f'({listing(names)})' for names in varying)}."
        )
    return tuple(outcomes)
