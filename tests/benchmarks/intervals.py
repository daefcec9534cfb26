"""Scores, counts and tables of masses: python -m tests.benchmarks.intervals [PART ...].

`coverage` is on the simulated panels of tests/short_panels.py. Replicate r has seed r.
"""

import sys

import numpy as np

import mqbayes as mq
from tests import short_panels
from tests.benchmarks.common import TERMS, paper_model, say, timed
from tests.benchmarks.coverage import covers, replicates
from tests.benchmarks.speed import one_start

LEVELS = (0.5, 0.9)


def _replicate(seed, name, errors):
    kind, unit = (mq.Score(0, 6), 1) if name == "scores" else (mq.Count(), 0.5)
    data = getattr(short_panels, name)(500, errors, seed)
    model = mq.Model("y1 ~ x + z", data, "id", effects="normal", outcomes={"y1": kind})
    search = model.search(LEVELS, method="two-stage", loss="quantile", n_jobs=1)
    row = {"floor": (data["y1"] == 0).mean()}
    for q in LEVELS:
        table = search.best(q).estimates().loc["y1"].loc[["x", "z"]]
        truth = unit * np.array([short_panels.true_slope(q, errors, "quantile"), 0.5])
        row[f"bias x {q}"] = table["estimate"].iloc[0] - truth[0]
        row |= {f"covers {t} {q}": 1.0 * hit for t, hit in covers(table, truth).items()}
    return row


def coverage():
    for name in ("scores", "counts"):
        for errors in ("normal", "skewed"):
            means = replicates(_replicate, 400, name, errors).mean()
            say(f"{name}, {errors}: " + ", ".join(f"{n} {v:.3f}" for n, v in means.items()))


def speed():
    names = ("internalising", "externalising")
    plain, scores = paper_model(), paper_model(kinds=dict.fromkeys(names, mq.Score(0, 20)))
    for q in (0.5, 0.75, 0.9):
        runs = ((plain, 5), (scores, 5), (plain, dict.fromkeys(names, 5)))
        rounds = np.array([[one_start(model, q, k, 1)[0] for model, k in runs] for _ in range(25)])
        base, (_, interval, table) = np.median(rounds[:, 0]), np.median(rounds / rounds[:, :1], 0)
        say(
            f"One start, q = {q}, K = 5: {base:.3f} s; both outcomes as scores "
            f"{interval:.1f} times; a 5 x 5 table {table:.1f} times"
        )


def exposure():
    """The exposures are all but one, so that both fits take the same path."""
    data = mq.datasets.simulate_mcs()
    data["months"] = 1 + 1e-6 * np.random.default_rng(0).random(len(data))

    def seconds(kind):
        formula, kinds = f"internalising ~ {TERMS}", {"internalising": kind}
        return timed(
            lambda: mq.Model(formula, data, "child", outcomes=kinds).fit(0.75, 5, starts=1).se
        )[0]

    ratios = [seconds(mq.Count(exposure="months")) / seconds(mq.Count()) for _ in range(16)]
    say(
        f"A count with an exposure, from the table to the errors: {np.median(ratios[1:]):.2f} times"
    )


def star():
    formula = "read + math ~ yrs + cltype + exp + ses + sx"
    model = mq.Model(formula, mq.datasets.load("star"), "id", mundlak=["exp"])
    for k in (range(2, 13), dict.fromkeys(("read", "math"), range(4, 9))):
        fit = model.search(0.5, k).best()
        say(f"STAR, q = 0.5: K = {fit.k}, {fit.n_params} parameters, BIC {fit.bic:,.1f}")


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (speed, exposure, star, coverage):
        part()
