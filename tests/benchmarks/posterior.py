"""Credible intervals in short panels: python -m tests.benchmarks.posterior [REPLICATES].

The simulated panels are those of tests/short_panels.py, with 500 units, three waves and skewed
errors that x widens. The slope is that of x in the occasion's tail at q = 0.9.
"""

import sys

import numpy as np

import mqbayes as mq
from tests import short_panels
from tests.benchmarks.common import say
from tests.benchmarks.coverage import replicates

Q = 0.9


def _replicate(seed, truth):
    data = short_panels.panel(500, 3, errors="skewed", seed=seed)
    tails = mq.regress("y1 ~ x + z", data, "id", "time", mundlak=None, n_jobs=1)
    draws = tails.sample(draws=1000, chains=2, seed=seed)["posterior"]["coef"]
    found = {"tails": draws.sel(tail="occasion", q=Q, term="y1:x")}
    fit = mq.Model("y1 ~ x + z", data, "id").search(Q, range(2, 7), n_jobs=1).best()
    idata = fit.sample(draws=400, tune=150, chains=1, seed=seed, n_jobs=1)
    for name, each in {"joint": idata, "joint, calibrated": fit.calibrate(idata)}.items():
        found[name] = each["posterior"]["coef"].sel(term="y1:x")
    row = {}
    for name, slopes in found.items():
        lower, upper = np.quantile(slopes, [0.025, 0.975])
        row |= {f"{name}: covers": lower <= truth <= upper, f"{name}: width": upper - lower}
        row[f"{name}: bias"] = float(slopes.mean()) - truth
    return row


if __name__ == "__main__":
    truth = short_panels.true_slope(Q, "skewed", "huber")
    each = replicates(_replicate, int(sys.argv[1]) if sys.argv[1:] else 200, truth)
    say(f"The true slope is {truth:.2f}.\n{each.mean().round(3).to_string()}")
