"""A comparison as a weighted sum of an outcome's coefficients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mqbayes.answers.focus import Setting
from mqbayes.panel.arrays import Outcome, Panel
from mqbayes.panel.formulas.encoding import columns_of


def _set(table: pd.DataFrame, settings: Sequence[Setting]) -> pd.DataFrame:
    """The table once for each setting, one below the other."""
    stacked = table.iloc[np.tile(np.arange(len(table)), len(settings))].reset_index(drop=True)
    for name in table.columns.intersection(list(settings[0])):
        kind = None if table[name].dtype.kind in "fiu" else table[name].dtype
        values = pd.Series([setting[name] for setting in settings], dtype=kind)
        stacked[name] = values.repeat(len(table)).reset_index(drop=True)
    return stacked


def mean_encoded(
    panel: Panel, outcome: Outcome, settings: Sequence[Setting], over: list[str], step: int = 1
) -> np.ndarray:
    """The formula's columns under each setting, averaged over every `step`-th fitted row.

    Only the columns `over` are averaged. Any other keeps the value of some one row.
    """
    encoder = outcome.design.encoder
    table = panel.data[encoder.columns].iloc[outcome.rows[::step]]
    over = [name for name in over if name not in settings[0]]
    codes = np.zeros(len(table), int)
    if over:
        codes = table.groupby(over, observed=True).ngroup().to_numpy()
    shares = np.bincount(codes, panel.cell_weights(outcome)[::step])
    distinct = table.iloc[np.unique(codes, return_index=True)[1]]
    encoded = encoder(_set(distinct, settings)).reshape(len(settings), len(distinct), -1)
    return shares @ encoded / shares.sum()


def on_coefficients(panel: Panel, outcome: Outcome, encoded: np.ndarray) -> np.ndarray:
    """The weights on the coefficients that predict some rows, for the mean Mundlak terms."""
    design = outcome.design
    means = np.average(design.summaries[outcome.unit], axis=0, weights=panel.cell_weights(outcome))
    x = design.assemble(encoded, np.broadcast_to(means, (len(encoded), *means.shape)))
    return np.linalg.solve(design.reporting.T, x.T).T


def differences(
    panel: Panel, outcome: Outcome, focus: str, pairs: Sequence[tuple[Setting, Setting]]
) -> np.ndarray:
    """For each pair of settings, the weights that give the first's prediction less the second's."""
    terms = [term for term in outcome.design.encoder.terms if set(term.columns) & set(pairs[0][0])]
    terms = [term for term in terms if focus in term.columns] or terms
    settings = [setting for pair in pairs for setting in pair]
    each = on_coefficients(
        panel, outcome, mean_encoded(panel, outcome, settings, columns_of(terms))
    )
    weights = each[0::2] - each[1::2]
    noise = 1e-10 * np.maximum(np.abs(each).max(axis=0), 1e-3 * np.abs(weights).max())
    return np.where(np.abs(weights) > noise, weights, 0.0)
