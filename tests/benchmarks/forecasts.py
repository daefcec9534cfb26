"""Forecasts on real panels, and what tails cost: python -m tests.benchmarks.forecasts [PART ...].

Half of each panel's units are held out, by seed 0. The rival is quantile regression on the same
terms and the last value. Losses are means over nineteen levels of q, in rows with a history.
"""

import json
import sys

import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks import common
from tests.benchmarks.common import paper_model, say, timed

LEVELS, TAILS = np.arange(1, 20) / 20, ["occasion", "unit", "population", "next"]
PANELS = [
    ("wagepan", "nr", "year", "exper + expersq + union + married + educ", ["lwage", "hours"]),
    ("star", "id", "yrs", "yrs + cltype + exp + ses + sx", ["read", "math"]),
    ("pbcseq", "id", "day", "day + age + sex", ["log_bili", "albumin"]),
    ("HELPfull", "ID", "TIME", "TIME + AGE", ["MCS", "PCS"]),
]


def check_loss(y, quantiles):
    gaps = y.to_numpy()[:, None] - quantiles.to_numpy()
    return np.mean(gaps * (LEVELS - (gaps < 0)))


def scores(data, unit, time, terms, y):
    """Of one outcome, fitted alone."""
    data = data.dropna(subset=[y, *terms.split(" + ")]).sort_values([unit, time])
    data = data.assign(last=data.groupby(unit)[y].shift())
    ids = np.random.default_rng(0).permutation(data[unit].unique())
    fitted, held = (data[data[unit].isin(half)] for half in np.array_split(ids, 2))
    model = mq.Model(f"{y} ~ {terms}", fitted, unit, time, effects="normal")
    search, later = model.search(LEVELS, tail="next", loss="quantile"), held.dropna(subset="last")
    forecast = search.predict(later, history=held, rearrange=True).droplevel(1, axis=1)
    alone = search.predict(held, rearrange=True).droplevel(1, axis=1)
    rival = mq.Model(f"{y} ~ {terms} + last", fitted, unit).search(LEVELS, 1, loss="quantile")
    plain = rival.predict(later, rearrange=True)
    risk = search.risk(later, above=(cut := data[y].quantile(0.75)), history=held)[y]
    by_risk = (
        pd.DataFrame({"risk": risk, "share": later[y] > cut})
        .groupby(pd.qcut(risk, 5, duplicates="drop"), observed=True)
        .mean()
    )
    return {
        "with a history": later[y].between(forecast[0.1], forecast[0.9]).mean(),
        "without": held[y].between(alone[0.1], alone[0.9]).mean(),
        "loss ratio": check_loss(later[y], forecast) / check_loss(later[y], plain),
        "worst gap of a fifth's risk": (by_risk["risk"] - by_risk["share"]).abs().max(),
    }


def real():
    for name, unit, time, terms, outcomes in PANELS:
        data = mq.datasets.load(name)
        data = data.assign(log_bili=np.log(data["bili"])) if name == "pbcseq" else data
        for y in outcomes:
            found = scores(data, unit, time, terms, y)
            say(f"{name}, {y}: " + ", ".join(f"{n} {value:.3f}" for n, value in found.items()))


def _run(n_units, n_levels, *tails):
    levels = common.LEVELS if n_levels == "3" else LEVELS
    paper_model(200, effects="normal").fit(0.9, tail=tails)
    model = paper_model(int(n_units), effects="normal")
    seconds = timed(lambda: model.search(levels, tail=tails, method="two-stage").coefficients)[0]
    say(json.dumps([seconds, common.peak_gb()]))


def speed():
    model = paper_model(effects="normal")

    def seconds(tails):
        return timed(lambda: model.search(common.LEVELS, tail=tails, method="two-stage"))[0]

    seconds(TAILS)
    rounds = np.array(
        [[seconds(TAILS[:1])] + [seconds([TAILS[0], t]) for t in TAILS[1:]] for _ in range(5)]
    )
    further = np.median(rounds[:, 1:] / rounds[:, :1] - 1, axis=0)
    say(
        f"The occasion's tail: {np.median(rounds[:, 0]):.2f} s. Each further one, as a share of "
        "that:"
    )
    say(", ".join(f"{tail} {share:.2f}" for tail, share in zip(TAILS[1:], further, strict=True)))
    small, many, large = (
        json.loads(common.in_new_process("tests.benchmarks.forecasts", "_run", *size, *TAILS))
        for size in ((9021, 3), (9021, 19), (90210, 3))
    )
    say(f"All four: {small[0]:.1f} s; at nineteen levels {many[0]:.1f} s and {many[1]:.2f} GB")
    say(f"Ten times the units: {large[0] / small[0]:.1f} times as long; {large[1]:.2f} GB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["_run"]:
        _run(*sys.argv[2:])
    else:
        for part in [globals()[name] for name in sys.argv[1:]] or (real, speed):
            part()
