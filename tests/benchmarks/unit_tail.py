"""The unit's tail against a fit that knows each unit's level: python -m tests.benchmarks.unit_tail.

The panels are the simulated ones of tests/tail_panels.py, with 500 units. Replicate r has seed r.
The truth is the knowing fit on 200,000 units. Bias is the mean gap to the knowing fit on the same
units, and is that of z; coverage is of z and of x.

A unit's level is the centre of its values, which for a first stage is Huber's. If z widens skewed
errors, that centre and the mean move apart by z, so both are shown.
"""

import sys
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import mqbayes as mq
from tests import tail_panels
from tests.benchmarks.common import say
from tests.benchmarks.coverage import covers, replicates
from tests.short_panels import ERRORS

FORMULA, LEVELS = "y1 ~ x + z + time", (0.1, 0.9)


def centre(widens, law):
    """What z adds to the errors' Huber centre."""
    if (widens, law) != ("errors", "skewed"):
        return 0.0
    errors = pd.DataFrame({"e": ERRORS[law].ppf((np.arange(10**5) + 0.5) / 10**5)}).rename_axis(
        "id"
    )
    return mq.Model("e ~ 1", errors, "id").fit().coef.iloc[0] / 2


def knowing(data, q, shift):
    return (
        mq.Model(FORMULA, data.assign(y1=data["level"] + shift * data["z"]), "id")
        .fit(q, n_jobs=1)
        .coef["y1"]
    )


@cache
def truth(q, widens, law):
    return knowing(tail_panels.panel(200_000, 3, widens, law, seed=10**6), q, centre(widens, law))


def _replicate(seed, waves, widens, law, serial, k, truths, shift):
    data, row = tail_panels.panel(500, waves, widens, law, seed, serial), {}
    model = mq.Model(FORMULA, data, "id", "time", effects="normal")
    search = model.search(LEVELS, k, tail="unit", starts=4, n_jobs=1)
    for q, true in zip(LEVELS, truths, strict=True):
        table = search.best(q).estimates().loc["y1"]
        hits, gap = covers(table, true), table["estimate"] - knowing(data, q, shift)
        row |= {f"bias {q}": gap["z"], f"z {q}": 100.0 * hits["z"], f"x {q}": 100.0 * hits["x"]}
        if shift:
            row[f"bias {q} from the mean"] = gap["z"] + shift
            row[f"z {q} of the mean"] = 100.0 * covers(table, true - shift)["z"]
    return row | {"K": search.best(q).k}


def cell(waves, widens, law, serial=0.0, k=(1,)):
    truths = [truth(q, widens, law) for q in LEVELS]
    means = replicates(
        _replicate, 400, waves, widens, law, serial, k, truths, centre(widens, law)
    ).mean()
    slopes = ", ".join(f"{truth(q, widens, law)['z']:.2f}" for q in (0.1, 0.5, 0.9))
    figures = ", ".join(f"{name} {value:.3f}" for name, value in means.items())
    say(f"{waves} waves, z widens {widens}, {law}, AR {serial}, K in {k} ({slopes}): {figures}")


def main():
    for arguments in product((3, 8), ("effects", "errors", None), ("normal", "skewed")):
        cell(*arguments)


def harder():
    cell(3, "effects", "normal", serial=0.5)
    cell(3, "class", "normal")
    cell(3, "class", "normal", k=(1, 2))


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (main, harder):
        part()
