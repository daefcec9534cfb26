"""How often an answer is right: python -m tests.benchmarks.answers [REPLICATES [STUDY ...]].

Every panel is simulated. A trial has 150 units and five waves, of which about a fifth are lost by
chance. The studies of the source have 280 units and six waves, and a group that is twice as wide.
"""

import sys

import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks.common import say
from tests.benchmarks.coverage import replicates

LEVELS = [0.1, 0.5, 0.9]


def trial(seed, units=150, waves=5, effect=0.0, widens=None, nugget=0.0, bend=0.0, leaving=0.0):
    """The arms part by `effect` at the last wave. High values of arm 1 leave, if `leaving`."""
    rng, t = np.random.default_rng(seed), np.arange(waves)
    arm, e = (np.arange(units) % 2)[:, None], rng.normal(size=(units, waves))
    for wave in range(1, waves):
        e[:, wave] = 0.5 * e[:, wave - 1] + np.sqrt(0.75) * e[:, wave]
    e = np.sqrt(1 - nugget) * e + np.sqrt(nugget) * rng.normal(size=e.shape)
    level = 1.2 * rng.normal(size=(units, 1)) * (1 + arm * (widens == "units"))
    y = level + e * (1 + arm * (widens == "occasions")) + 0.3 * t
    y = y + arm * (effect * t / t[-1] + bend * (t - t.mean()) ** 2)
    last = ((y - y.mean(axis=0)) / y.std(axis=0))[:, :-1]
    leaves = rng.logistic(size=last.shape) < leaving * arm * last - 2.2
    stays = np.pad(leaves.cumsum(axis=1) == 0, ((0, 0), (1, 0)), constant_values=True)
    columns = {"id": np.arange(units)[:, None], "t": t, "arm": arm, "y": y}
    return pd.DataFrame({name: np.broadcast_to(v, y.shape)[stays] for name, v in columns.items()})


def confounded(seed, strength, units=150, waves=4):
    """x has a slope of one, and goes with the units' levels."""
    rng = np.random.default_rng(seed)
    trait = rng.normal(size=(units, 1))
    x = trait + rng.normal(size=(units, waves))
    y = x + strength * trait + rng.normal(size=(units, 1)) + rng.normal(size=x.shape)
    columns = {"id": np.arange(units)[:, None], "t": np.arange(waves), "x": x, "y": y}
    return pd.DataFrame({n: np.broadcast_to(v, y.shape).ravel() for n, v in columns.items()})


def _shift(seed, effect):
    tails = mq.regress("y ~ arm * t", trial(seed, effect=effect), "id", "t", n_jobs=1)
    lead = tails.comparisons.query("time == 4").set_index("q")
    row = {f"covers at {q}": lead["lower"][q] <= effect <= lead["upper"][q] for q in LEVELS}
    row["claims an effect"] = lead["pattern"].iloc[0] != "none"
    row["claims a change across q"] = lead["pattern"].iloc[0] not in ("none", "shift")
    return row | {"something matters": tails.robustness()["matters"].any()}


def _source(seed, widens, nugget):
    data = trial(seed, 280, 6, widens=widens, nugget=nugget)
    tails = mq.regress("y ~ arm + t", data, "id", "t", q=LEVELS, n_jobs=1)
    source = tails.comparisons["source"].iloc[0]
    is_wrong = source in {"units", "occasions", "both"} - {widens}
    return {"right source": source == widens, "wrong source": is_wrong}


def _moved(tails, analysis):
    table = tails.robustness()
    row = table[(table["analysis"] == analysis) & (table["q"] == 0.5)].iloc[0]
    is_large = abs(row["shift"]) > 2
    found = {"something matters": table["matters"].any(), "moves by two errors": is_large}
    return found | {"and then matters": row["matters"] if is_large else np.nan}


def _curve(seed):
    data = trial(seed, bend=0.3, leaving=1.0)
    tails = mq.regress("y ~ arm * t", data, "id", "t", tail="population", q=LEVELS, n_jobs=1)
    return _moved(tails, "time as a factor")


def _trait(seed, strength):
    data = confounded(seed, strength)
    tails = mq.regress("y ~ x + t", data, "id", "t", tail="population", q=LEVELS, n_jobs=1)
    return _moved(tails, "focus not split")


STUDIES = {
    "no effect": (_shift, 0.0),
    "a pure shift": (_shift, 1.0),
    "wrong curve": (_curve,),
    "stable trait": (_trait, 0.3),
    "no trait": (_trait, 0.0),
    "wider levels": (_source, "units", 0.0),
    "wider errors": (_source, "occasions", 0.0),
    "wider levels, nugget": (_source, "units", 0.4),
    "wider errors, nugget": (_source, "occasions", 0.4),
}

if __name__ == "__main__":
    for name in sys.argv[2:] or STUDIES:
        function, *arguments = STUDIES[name]
        each = replicates(function, int(sys.argv[1]) if sys.argv[1:] else 200, *arguments)
        say(f"{name}: " + "; ".join(f"{k} {v:.1%}" for k, v in each.astype(float).mean().items()))
