"""Tail effects in simulated short panels: python -m tests.benchmarks.tails [PART ...].

tests/short_panels.py has the design. Replicate r has seed r, and each figure is the mean over the
two outcomes.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

import mqbayes as mq
from tests.benchmarks.common import say
from tests.benchmarks.coverage import FORMULA, covers, replicates
from tests.short_panels import ERRORS, LOSSES, panel, true_slope

LEVELS = (0.1, 0.5, 0.9)


def _judged(fits, errors, loss):
    row = {}
    for fit in fits:
        table = fit.estimates().swaplevel()
        for term, truth in (("x", true_slope(fit.q, errors, loss)), ("z", 0.5)):
            row[f"bias {term}", fit.q] = table.loc[term, "estimate"].mean() - truth
            row[f"covers {term}", fit.q] = 100 * covers(table.loc[term], truth).mean()
    return row


def _two_stage(seed, waves, effects, errors, loss):
    model = mq.Model(FORMULA, panel(500, waves, effects, errors, seed), "id", effects="normal")
    search = model.search(LEVELS, method="two-stage", n_jobs=1, **LOSSES[loss])
    return _judged(map(search.best, LEVELS), errors, loss)


def _report(name, table, errors, loss):
    gaps = [true_slope(q, errors, loss) - true_slope(0.5, errors, loss) for q in LEVELS]
    means, spread = table.mean(), table.sem()
    parts = [
        f"{column} " + " ".join(f"{means[column, q]:{form}}" for q in LEVELS)
        for column, form in (("bias x", "+.3f"), ("covers x", ".1f"), ("covers z", ".1f"))
    ]
    shares = [abs(means["bias x", q] / gap) for q, gap in zip(LEVELS, gaps, strict=True) if gap]
    say(
        f"{name}: {'; '.join(parts)}; bias at most {max(shares):.1%} of the gap to the median; "
        f"bias z {max(abs(means['bias z', q]) for q in LEVELS):.3f}; Monte Carlo error at most "
        f"{max(spread[c, q] for c in ('covers x', 'covers z') for q in LEVELS):.1f}"
    )


def two_stage():
    for loss, waves, effects, errors in product(LOSSES, (3, 8), ("normal", "lognormal"), ERRORS):
        table = replicates(_two_stage, 400, waves, effects, errors, loss)
        _report(f"{loss}, {waves} waves, {effects} effects, {errors} errors", table, errors, loss)


def shape():
    table = replicates(_two_stage, 400, 3, "normal", "shape", "quantile")
    _report("quantile, x stretches the upper half", table, "shape", "quantile")


def _joint(seed, effects):
    model = mq.Model(FORMULA, panel(seed=seed), "id", effects=effects)
    search = model.search(LEVELS, range(2, 15) if effects == "discrete" else 1, n_jobs=1)
    warned = {("warned", q): f"At q = {q}: 'y" in " ".join(search.warnings) for q in LEVELS}
    return _judged(map(search.best, LEVELS), "normal", "huber") | warned


def joint():
    for effects in ("discrete", "normal"):
        table = replicates(_joint, 100, effects)
        _report(f"joint, huber, {effects} effects", table, "normal", "huber")
        say(f"  warned of moving: {[float(table['warned', q].mean()) for q in LEVELS]}")
    say(f"  true slopes: {[round(float(true_slope(q, 'normal', 'huber')), 3) for q in LEVELS]}")


def _transitions(seed):
    truth = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]])
    data = mq.datasets.simulate(1000, transitions=truth, q=0.9, seed=seed)
    model = mq.Model(FORMULA, data, "id", "time", markov="1")
    table = model.fit(0.9, states=3, method="two-stage", n_jobs=1).estimates("transitions")
    return [*(table["estimate"] - truth.ravel()), *covers(table, truth.ravel())]


def transitions():
    bias, cover = np.split(replicates(_transitions, 400).astype(float).mean().to_numpy(), 2)
    say(
        f"Two-stage transitions at q = 0.9: largest bias {np.abs(bias).max():.4f}, coverage "
        f"{cover.mean():.3f} ({cover.min():.3f} to {cover.max():.3f})"
    )


def _coin(seed, men):
    flips = pd.Series(np.random.default_rng(seed).integers(0, 2, 545), men["nr"].unique())
    formula = "lwage ~ exper + expersq + union + married + educ + coin"
    model = mq.Model(formula, men.assign(coin=men["nr"].map(flips)), "nr", effects="normal")
    fits = {name: model.fit(0.9, method="two-stage", n_jobs=1, **LOSSES[name]) for name in LOSSES}
    return {name: fit.estimates().loc[("lwage", "coin"), "z"] for name, fit in fits.items()}


def coin():
    """A real panel, and a covariate that can have no effect."""
    for name, z in replicates(_coin, 400, mq.datasets.load("wagepan")).items():
        say(
            f"wagepan, q = 0.9, {name}: a coin is significant in {(z.abs() > 1.96).mean():.1%} of "
            f"{z.count()} tests; largest |z| {z.abs().max():.1f}"
        )


if __name__ == "__main__":
    everything = (two_stage, shape, transitions, coin, joint)
    for part in [globals()[name] for name in sys.argv[1:]] or everything:
        part()
