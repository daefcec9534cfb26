"""False findings, and bands: python -m tests.benchmarks.findings [PART ...]."""

import sys

import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks import battery
from tests.benchmarks.common import say
from tests.benchmarks.coverage import covers, replicates
from tests.real_panels import real_panel
from tests.tail_panels import panel


def _coin(seed, formula, data, unit, time):
    """Even seeds flip for each unit, and odd ones for each row."""
    rng, codes = np.random.default_rng(seed), pd.factorize(data[unit])[0]
    flips = rng.integers(0, 2, len(data))
    data = data.assign(coin=flips if seed % 2 else flips[codes])
    findings = mq.regress(f"{formula} + coin", data, unit, time, n_jobs=1).findings
    of_coin = findings[findings["term"].str.contains("coin")]
    return (of_coin["pattern"] != "none").groupby(of_coin["tail"]).mean()


def coin():
    """The share of findings other than "none", for a covariate that can have no effect."""
    for name in ("blues", "pigs", "crashes"):
        found = replicates(_coin, 200, *real_panel(name))
        say(f"{name}: {found.mean().round(3).to_dict()}, in all {found.mean(axis=1).mean():.3f}")


def _whole_terms(seed):
    data = panel(300, seed=seed).assign(group=lambda table: table["id"] % 4)
    model = mq.Model("y1 ~ C(group) + bs(x, df=4)", data, "id", "time", random=None)
    factor, spline = model.search([0.1, 0.5, 0.9], n_jobs=1).findings["pattern"]
    return {"a factor with no effect": factor != "none", "a spline that shifts": spline != "shift"}


def whole_terms():
    """The share of wrong patterns, where several coefficients are tested together."""
    say(replicates(_whole_terms, 600).mean().round(3).to_string())


def _band(seed, design, truth):
    data = battery.simulate(design, seed)
    model = mq.Model("y ~ x + z + t", data, "id", "t", effects="normal", mundlak=["x"])
    tails = model.search(list(truth.index.unique("q")), tail=list(battery.COLUMNS), n_jobs=1)
    tables = {"band": tails.band(), "pointwise": tails.coefficients}
    found = {}
    for name, table in tables.items():
        holds = covers(table.set_index(["tail", "q", "term"]).reindex(truth.index), truth)
        found[name] = holds.groupby(["tail", "term"]).all().groupby("tail").mean()
    return pd.concat(found)


def band():
    """How often a slope's limits hold at all five levels at once."""
    design = battery.Design(units=500)
    truth = battery.truths(design, [0.1, 0.25, 0.5, 0.75, 0.9])
    say(replicates(_band, 400, design, truth).agg(["mean", "sem"]).T.round(3).to_string())


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (coin, whole_terms, band):
        part()
