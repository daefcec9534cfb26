"""From a table to its risk sets and its weights for dropout."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqbayes.exceptions import InputError, listing
from mqbayes.panel.columns.order import check_order
from mqbayes.panel.dropout import odds
from mqbayes.panel.dropout.attrition import Attrition
from mqbayes.panel.dropout.declared import deltas
from mqbayes.panel.dropout.odds import RiskSet
from mqbayes.panel.formulas.encoding import Encoder, columns_of, evaluate
from mqbayes.panel.schedule.visits import Visits, has_common_waves
from mqbayes.panel.specification import Specification

_FEW = 10  # leavers, or stayers


class Present(NamedTuple):
    """The rows that are used, sorted by unit and wave."""

    table: pd.DataFrame
    y: pd.DataFrame  # the outcomes on their latent scales, NaN where missing
    unit: np.ndarray  # among the units that entered
    wave: np.ndarray
    weight: np.ndarray  # of each row, in the mean and the SD by which delta is measured


class Risk(NamedTuple):
    """A risk set, with what is needed to simplify it and to speak of it."""

    at_risk: RiskSet
    names: list[str]  # of its terms, without the constant
    n_products: int  # the last of them, which were added by default
    when: str


def _carried_forward(table: pd.DataFrame, unit: np.ndarray, names: list[str]) -> pd.DataFrame:
    """Some columns, in which a missing value takes its unit's last."""
    return table[names].reset_index(drop=True).groupby(unit).ffill()


def _check_complete(table: pd.DataFrame, index: pd.Index, what: str) -> None:
    if (is_missing := table.isna()).any(axis=None):
        raise InputError(
            f"Dropout's {what} need {listing(table.columns[is_missing.any()])}, which is missing "
            f"in row {index[is_missing.any(axis=1).argmax()]} and in its unit's earlier rows."
        )


def _terms(spec: Specification, rows: pd.DataFrame, unit: np.ndarray) -> pd.DataFrame:
    """At each row, without the constant."""
    encoder = Encoder(spec.dropout_terms or spec.every_term, {})
    table = _carried_forward(rows, unit, encoder.columns)
    if spec.dropout_terms:
        _check_complete(table, rows.index, "terms")
    is_complete = table.notna().all(axis=1).to_numpy()
    encoded = pd.DataFrame(encoder(table[is_complete]), np.flatnonzero(is_complete), encoder.names)
    return encoded.reindex(range(len(table))).drop(columns="Intercept", errors="ignore")


def _products(last: pd.DataFrame, terms: pd.DataFrame, unit: np.ndarray) -> pd.DataFrame:
    """The last outcomes times each unit-level dummy, so that groups may leave differently."""
    products: dict[str, pd.Series] = {}
    for term, column in terms.items():
        by_unit = column.groupby(unit)
        sizes = by_unit.first().value_counts()
        if len(sizes) == 2 and sizes.min() >= _FEW and by_unit.nunique().max() == 1:
            products |= {f"{name} x {term}": values * column for name, values in last.items()}
    return pd.DataFrame(products, terms.index)


def _mean_and_sd(present: Present) -> tuple[pd.Series, pd.Series]:
    """Of each outcome, over the population's rows that the observed ones stand for."""
    y, counts = present.y, present.y.count()
    shares = y.notna().mul(present.weight, axis=0)
    shares = shares / shares.sum()
    mean = (shares * y).sum()
    variance = (shares * (y - mean) ** 2).sum() * counts / (counts - 1)
    return mean, variance**0.5


def _delta_y(spec: Specification, present: Present, values: pd.DataFrame) -> np.ndarray:
    """delta'y for some values of the outcomes at each row; zero where `among` does not hold."""
    assert spec.dropout is not None
    mean, sd = _mean_and_sd(present)
    standardised = ((values - mean) / sd).fillna(0.0)
    tilt = standardised.to_numpy() @ deltas(spec.dropout["delta"], list(values))
    for term in spec.among_terms:
        table = _carried_forward(present.table, present.unit, columns_of([term]))
        _check_complete(table, present.table.index, "condition and its delta")
        holds = evaluate(term.factors[0], table, {})
        if not (np.isin(holds, (0, 1)).all() and np.any(holds)):
            raise InputError(
                f"among={spec.dropout['among']!r} must be a condition that holds in some rows, "
                "such as 'arm == 1'."
            )
        tilt = np.where(holds, tilt, 0.0)
    return tilt


def _standardised(columns: pd.DataFrame) -> pd.DataFrame:
    """What is constant or missing becomes zero."""
    sd = columns.std()
    return ((columns - columns.mean()) / sd.where(sd > 1e-12 * columns.abs().mean())).fillna(0.0)


def _design(columns: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(columns)), _standardised(columns)])


def _at_entry(spec: Specification, present: Present, unseen: pd.DataFrame) -> Risk:
    """All units, of which the `unseen` leave before their first outcome."""
    first = np.flatnonzero(np.diff(present.unit, prepend=-1))
    unit = np.append(present.unit[first], unseen.index)
    terms = _terms(spec, pd.concat([present.table.iloc[first], unseen]), unit)
    tilt = _delta_y(spec, present, present.y.groupby(present.unit).bfill())[first]
    leaves = np.arange(len(unit)) >= len(first)
    risk = RiskSet(0, unit, _design(terms), np.append(tilt, np.zeros(len(unseen))), leaves)
    return Risk(risk, list(terms), 0, "their first outcome")


def _at_risk(visits: Visits, is_planned: bool) -> Iterator[tuple[int, np.ndarray]]:
    """Each wave after the first, with the visits before it after which a unit was due back."""
    is_shared = is_planned and visits.shares_waves
    waves = visits.shared_waves if is_shared else np.unique(visits.wave)
    period = np.searchsorted(waves, visits.wave, side="right")
    is_due = visits.is_last | (np.roll(period, -1) > period)
    if is_planned:
        is_due &= visits.expects_more
    for j, wave in enumerate(waves[1:].tolist(), start=1):
        if len(rows := np.flatnonzero(is_due & (period == j))):
            yield wave, rows


def _at_later_waves(
    spec: Specification, present: Present, visits: Visits, waves: pd.Index
) -> Iterator[Risk]:
    y, unit = present.y, present.unit
    last, terms = y.groupby(unit).ffill(), _terms(spec, present.table, unit)
    # A stayer who skips a wave or an outcome shows its next value, or failing that its last.
    tilt = _delta_y(spec, present, y.groupby(unit).bfill().groupby(unit).shift(-1).fillna(last))
    last = last.add_prefix("the last ")
    products = terms.iloc[:, :0]
    if spec.rules.dropout_by_group and not spec.dropout_terms:
        products = _products(last, terms, unit)
    h = pd.concat([last, terms, products], axis=1)
    for now, rows in _at_risk(visits, spec.rules.plans_follow_up):
        risk = RiskSet(now, unit[rows], _design(h.iloc[rows]), tilt[rows], visits.is_last[rows])
        yield Risk(risk, list(h), products.shape[1], f"{spec.time} = {waves[now]}")


def _no_stand_ins(risk: RiskSet, names: list[str], when: str) -> InputError:
    stayers, middle = risk.h[~risk.leaves, 1:], risk.h[risk.leaves, 1:].mean(axis=0)
    count = f"{risk.leaves.sum():,} of {len(risk.units):,} units leave before {when}"
    if len(stayers) < _FEW:
        return InputError(
            f"{count}, and too few stay to stand for them. Leave out the rows from then on."
        )
    beyond = np.maximum(middle - stayers.max(axis=0), stayers.min(axis=0) - middle)
    named = np.array(names)[beyond > 1e-9]
    cause = (
        f"{listing(named)} predicts leaving perfectly"
        if len(named)
        else "the terms together predict leaving perfectly"
    )
    return InputError(
        f"{count}, and {cause}: no unit that stays is like them, so no weights can stand for them. "
        "Give Dropout fewer terms, merge rare levels, or leave that group out."
    )


def _solved(risk: Risk, weights: np.ndarray) -> tuple[RiskSet, np.ndarray, list[str]]:
    """The risk set with as many of its terms as the stayers can match, its odds, and any doubts."""
    at_risk, names, n_products, when = risk
    count, width = int(at_risk.leaves.sum()), at_risk.h.shape[1]
    attempts: list[tuple[int, list[str]]] = [(width, [])]
    if n_products:
        message = (
            f"Too few units stay to give each group its own odds of leaving before {when}, so "
            "there the odds depend on the last values in the same way in all groups."
        )
        attempts.append((width - n_products, [message]))
    if count < _FEW and not at_risk.leaves.all():
        message = (
            f"Only {count} unit(s) leave before {when}, so there the odds of leaving ignore the "
            "terms and the last values."
        )
        attempts.append((1, [message]))
    for n_columns, doubts in attempts:
        at_risk = at_risk._replace(h=at_risk.h[:, :n_columns])
        if (values := odds.solve(at_risk, weights[at_risk.units])) is not None:
            return at_risk, values, doubts
    raise _no_stand_ins(at_risk, names[: n_columns - 1], when)


def learn(
    spec: Specification,
    present: Present,
    unseen: pd.DataFrame,
    weights: np.ndarray,
    waves: pd.Index,
    times: np.ndarray,
) -> tuple[Attrition, list[str]]:
    """The weights, and what is doubtful about them.

    `unseen` has a row of covariates for each unit that never shows an outcome, indexed by its code.
    `times` has the elapsed time at each of the `waves`.
    """
    check_order(present.table[spec.time], "dropout=", spec.rules)
    visits = Visits(present.unit, present.wave, times)
    if not (visits.shares_waves or has_common_waves(present.unit, present.wave)):
        raise InputError(
            f"dropout= needs waves that units share, but {spec.time!r} has {len(waves):,} values "
            f"in {len(present.unit):,} rows. Give a visit number as time=, or round the times."
        )
    risks, solved, warnings = [], [], []
    at_entry = [_at_entry(spec, present, unseen)] if len(unseen) else []
    for risk in (*at_entry, *_at_later_waves(spec, present, visits, waves)):
        at_risk, values, doubts = _solved(risk, weights)
        warnings += doubts
        if at_risk.leaves.any():
            risks.append(at_risk)
            solved.append(values)
    last_wave = np.full(len(weights), -1)
    np.maximum.at(last_wave, present.unit, present.wave)
    stayed = last_wave == last_wave.max()
    if spec.rules.plans_follow_up:
        stayed = last_wave >= 0
        stayed[visits.leavers] = False
    attrition = Attrition(
        risks=risks,
        odds=solved,
        survey_weights=weights,
        last_wave=last_wave,
        stayed=stayed,
        n_waves=len(waves),
        by_row=spec.dropout_by_row,
        clusters=np.zeros(0, int),
        corrects_leverage=spec.rules.corrects_leverage,
    )
    return attrition, warnings + _of_extremes(attrition)


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _of_extremes(attrition: Attrition) -> list[str]:
    last = attrition.weights[attrition.stayed, -1]
    effective, largest = effective_size(last), np.sort(last)[-5:].sum() / last.sum()
    if not attrition.risks or (effective > max(len(last) / 4, 30) and last.mean() < 10):
        return []
    return [
        f"The weights for dropout are extreme: {len(last):,} of {len(attrition.stayed):,} units "
        f"stay to the end, they are as informative as {effective:.0f}, and five of them carry "
        f"{largest:.0%} of the weight. A few units may decide the answer. No weight is trimmed: "
        "try fewer terms, a delta nearer to zero, or fewer waves."
    ]
