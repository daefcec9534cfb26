"""Answers on real panels, beside a plain analysis: python -m tests.benchmarks.real_answers [NAME].

The peer is statsmodels: a random intercept by maximum likelihood or, where the answer compares
units with themselves, fixed effects. It makes the same comparison from its own predictions.
"""

import sys
import warnings

import formulaic
import numpy as np
import pandas as pd
import statsmodels.api as sm

import mqbayes as mq
from tests.benchmarks.common import say
from tests.real_panels import PANELS, real_panel


def peer(formula, data, unit, compared):
    """The estimate of the lead comparison, and the name of the analysis."""
    formula = f"I({compared.outcome.name}) ~ {formula.partition('~')[2]}"
    y, x = formulaic.model_matrix(formula, data := data.reset_index(drop=True))
    rows, y = data.loc[x.index], y.iloc[:, 0].astype(float)
    encoded, x = x.model_spec, pd.DataFrame(x.to_numpy(float), x.index)
    if compared.focus.is_split:
        within = [table - table.groupby(rows[unit]).transform("mean") for table in (x, y)]
        name, coef = "fixed effects", np.linalg.lstsq(*within, rcond=1e-10)[0]
    else:
        sizes = x.abs().max().to_numpy()
        model = sm.MixedLM(y, x / sizes, rows[unit])
        name, coef = "mixed model", model.fit(reml=False).fe_params.to_numpy() / sizes

    def mean_row(setting):
        changed = rows.assign(**setting).astype(rows.select_dtypes("category").dtypes)
        return encoded.get_model_matrix(changed).to_numpy(float).mean(axis=0)

    to, base = map(mean_row, compared.rows[compared.lead].settings)
    return (to - base) @ coef, name


def beside_a_peer(name):
    """The result, and for each outcome our middle comparison with the peer's."""
    formula, data, unit, time = real_panel(name)
    tails = mq.regress(formula, data, unit, time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        paragraphs = tails._collection.answer.paragraphs
        return tails, [(one.main, *peer(formula, data, unit, one.compared)) for one in paragraphs]


if __name__ == "__main__":
    for name in sys.argv[1:] or PANELS:
        tails, found = beside_a_peer(name)
        say(f"## {name}, {len(repr(tails).split())} words\n{tails!r}")
        for ours, theirs, kind in found:
            say(f">> {name}: {ours.estimate:.3g} ({ours.se:.2g}); {kind} {theirs:.3g}")
