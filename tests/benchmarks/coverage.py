"""Simulation studies of bias and coverage: python -m tests.benchmarks.coverage [PART ...].

Every panel is simulated, with 1,000 units, two outcomes and three classes. Replicate r has seed r.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks.common import say

ERRORS = ("normal", "t3", "skewed")
FORMULA = "y1 + y2 ~ x + z"


def replicates(function, count, *arguments):
    def quietly(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(seed, *arguments)

    return pd.DataFrame(joblib.Parallel(-1)(joblib.delayed(quietly)(seed) for seed in range(count)))


def covers(table, truth, prefix=""):
    """An interval that does not exist counts as a miss."""
    return (table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])


def endogenous(seed, q, errors):
    data = mq.datasets.simulate(1000, q=q, errors=errors, endogeneity=0.5, seed=seed)
    fit = mq.Model(FORMULA, data, "id", mundlak=["x"]).fit(q, 3, n_jobs=1)
    truth = pd.Series(data.attrs["truth"]["coef"])
    labels = [(outcome, term) for outcome in ("y1", "y2") for term in truth.index]
    return data, fit, labels, np.tile(truth, 2)


def _sandwich(seed, q, errors):
    data, fit, labels, truth = endogenous(seed, q, errors)
    table = fit.estimates().loc[labels]
    naive = mq.Model(FORMULA, data, "id").fit(q, 3, n_jobs=1).coef.xs("x", level="term")
    row = {"bias without": naive.mean() - 1}
    row |= (
        (table["estimate"] - truth).groupby("term", sort=False).mean().add_prefix("bias ").to_dict()
    )
    return (
        row
        | covers(table, truth).groupby("term", sort=False).mean().add_prefix("covers ").to_dict()
    )


def sandwich():
    rows = {(q, e): replicates(_sandwich, 500, q, e).mean() for q in (0.5, 0.9) for e in ERRORS}
    say(pd.DataFrame(rows).T.round(4).to_string())


def _posterior(seed, errors):
    _, fit, labels, truth = endogenous(seed, 0.9, errors)
    idata = fit.sample(draws=500, tune=150, chains=1, seed=seed, n_jobs=1)
    table = fit.compare(idata).loc[labels]
    kinds = {"sandwich": "", "raw": "posterior_", "calibrated": "calibrated_"}
    return {name: covers(table, truth, prefix).mean() for name, prefix in kinds.items()}


def posterior():
    for errors in ERRORS:
        table = replicates(_posterior, 100, errors)
        say(
            f"{errors}: "
            + ", ".join(f"{n} {c.mean():.3f} ({c.sem():.3f})" for n, c in table.items())
        )


def _latent(seed, q, errors, block):
    options = {"q": q, "errors": errors, "seed": seed}
    if block == "transitions":
        truth = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]])
        data = mq.datasets.simulate(1000, transitions=truth, **options)
        fit = mq.Model(FORMULA, data, "id", "time", markov="1").fit(q, states=3, n_jobs=1)
    else:
        truth = np.array([0, 1, 0, -0.5])
        data = mq.datasets.simulate(1000, membership=[0, 1, -0.5], **options)
        fit = mq.Model(FORMULA, data, "id", membership="w").fit(q, 3, n_jobs=1)
    table = fit.estimates(block)
    return [*(table["estimate"] - truth.ravel()), *covers(table, truth.ravel())]


def latent():
    for block in ("transitions", "membership_coef"):
        for q, errors in ((0.5, "alid"), (0.5, "normal"), (0.75, "normal"), (0.9, "normal")):
            bias, cover = np.split(
                replicates(_latent, 300, q, errors, block).astype(float).mean().to_numpy(), 2
            )
            say(
                f"{block}, q = {q}, {errors}: largest bias {np.abs(bias).max():.4f}, "
                f"coverage {cover.mean():.3f} "
                f"({cover.min():.3f} to {cover.max():.3f})"
            )


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (sandwich, posterior, latent):
        part()
