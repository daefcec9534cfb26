"""Serial correlation: python -m tests.benchmarks.serial [PART ...].

The panels are the simulated ones of tests/tail_panels.py, with 500 units. Replicate r has seed r.
The truth is a fit that knows each unit's level, on 600,000 rows and their twins in the other group
of z. A replicate whose interval does not exist is left out, and counted.
"""

import json
import sys
import tracemalloc
from itertools import product

import numpy as np
import pandas as pd

import mqbayes as mq
from tests import tail_panels
from tests.benchmarks import common
from tests.benchmarks.common import paper_model, say, timed
from tests.benchmarks.coverage import covers, replicates

FORMULA, LEVELS, TAILS = "y1 ~ x + z + time", (0.1, 0.9), ("unit", "occasion")
SERIAL = {"effects": "normal", "serial": True}


def _panel(n_units, seed, waves, rho, widens, law, process):
    """Other than "ar1", the errors mix an AR(1) with 40% white noise, or are a moving average."""
    data = tail_panels.panel(n_units, waves, widens, ("normal", law), seed, rho)
    if process == "ar1":
        return data
    white = tail_panels.panel(n_units, waves + 1, widens, ("normal", law), [seed, 2])
    white = ((white["y1"] - white["level"]) / (1 + white["z"] / 2)).to_numpy().reshape(n_units, -1)
    widening = 1 + data["z"] / 2
    errors = (white[:, 1:] + white[:, :-1]).ravel() * widening / np.sqrt(2)
    if process == "with noise":
        errors = (
            0.6**0.5 * (data["y1"] - data["level"]) + 0.4**0.5 * white[:, 1:].ravel() * widening
        )
    return data.assign(y1=data["level"] + errors)


def _with_twins(data, widens):
    """Each unit again with the other z, so that the groups do not differ by chance."""
    z, fixed = data["z"], data["x"] + 0.3 * data["time"]
    ratio = (1 + (1 - z) / 2) / (1 + z / 2)
    effects = (data["level"] - fixed - z / 2) * (ratio if widens == "effects" else 1)
    errors = (data["y1"] - data["level"]) * (ratio if widens == "errors" else 1)
    level = fixed + (1 - z) / 2 + effects
    twins = data.assign(id=-1 - data["id"], z=1 - z, level=level, y1=level + errors)
    return pd.concat([data, twins], ignore_index=True)


def _knowing(data, levels):
    """The slopes of z. A unit's level is the Huber centre of its values."""

    def slope(values, q):
        return mq.Model(FORMULA, data.assign(y1=values), "id").fit(q, n_jobs=1).coef["y1", "z"]

    errors = data["y1"] - data["level"]
    centre = slope(errors, 0.5)
    found = {("unit", q): slope(data["level"], q) + centre for q in levels}
    return found | {("occasion", q): 0.5 + slope(errors, q) for q in levels}


def _replicate(seed, design, truths, serial):
    model = mq.Model(
        FORMULA, _panel(500, seed, *design), "id", "time", effects="normal", serial=serial
    )
    table = model.search(LEVELS, tail=TAILS, n_jobs=1).estimates()
    row = {}
    for tail, q in product(TAILS, LEVELS):
        z, x = table.loc[tail, q, "y1", "z"], table.loc[tail, q, "y1", "x"]
        exists = 1.0 if np.isfinite(z["se"]) else np.nan
        row["bias", tail, q] = exists * (z["estimate"] - truths[tail, q])
        row["z", tail, q] = exists * 100 * covers(z, truths[tail, q])
        row["x", tail, q] = exists * 100 * covers(x, 1.0)
    return row


def cell(*design, serial=True, count=400):
    waves, _, widens, *_ = design
    population = _with_twins(_panel(600_000 // waves, 10**6, *design), widens)
    truths = _knowing(population, (0.1, 0.5, 0.9))
    gap = max(abs(truths[tail, q] - truths[tail, 0.5]) for tail, q in product(TAILS, LEVELS))
    table = replicates(_replicate, count, design, truths, serial)
    bias, z, x = (table[[key for key in table if key[0] == kind]] for kind in ("bias", "z", "x"))
    say(
        f"{design}, serial={serial}: gap {gap:.2f}; bias {bias.mean().round(3).tolist()} "
        f"(Monte Carlo SE {bias.sem().max():.3f}); coverage of z {z.mean().round(1).tolist()}, "
        f"of x {x.mean().round(1).tolist()}; no interval in {z.isna().any(axis=1).sum()}"
    )


def coverage():
    """Each list has the unit's tail at q = 0.1 and 0.9, and then the occasion's."""
    laws = "normal", "skewed"
    for waves, rho, widens, law in product((3, 8), (0.6, 0.3, 0.0), ("errors", "effects"), laws):
        cell(waves, rho, widens, law, "ar1")


def other_errors():
    for waves, (rho, process) in product((3, 8), [(0.8, "with noise"), (0.0, "moving average")]):
        for serial in (False, True, "nugget")[: 3 if waves > 3 else 2]:
            cell(waves, rho, "errors", "normal", process, serial=serial, count=100)


def _coin(seed, men):
    tosses = np.random.default_rng(seed).integers(0, 2, men["nr"].nunique())
    men = men.assign(coin=tosses[pd.factorize(men["nr"])[0]])
    model = mq.Model("lwage ~ exper + union + educ + coin", men, "nr", "year", **SERIAL)
    return model.fit(0.9, tail=TAILS, n_jobs=1).estimates().xs("coin", level="term")["z"].to_numpy()


def no_effect():
    """A coin is tossed for each man of wagepan, a real panel."""
    z = replicates(_coin, 200, mq.datasets.load("wagepan")).abs()
    say(f"Rejections in {TAILS}: {(z > 1.96).mean().tolist()}; largest |z| {z.max(axis=None):.1f}")


def _ratio(rounds, first, second):
    times = [[timed(function)[0] for function in (first, second)] for _ in range(rounds + 1)]
    return np.median([a / b for a, b in times[1:]])


def _cohort(rho):
    """The simulated cohort, with AR(1) noise added to its outcomes."""
    data, rng = mq.datasets.simulate_mcs(9021), np.random.default_rng(0)
    child, wave = pd.factorize(data["child"])[0], pd.factorize(data["wave"], sort=True)[0]
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    for name in ("internalising", "externalising"):
        noise = rng.multivariate_normal(np.zeros(3), rho**lags, child.max() + 1)
        data[name] = data[name] + 2 * noise[child, wave]
    return data


def speed():
    for rho in (0.0, 0.6):
        data = _cohort(rho)
        calls = {
            "a first stage": lambda model: model.fit().se,
            "three tails": lambda model: (
                model.search([0.1, 0.5, 0.9], tail=[*TAILS, "population"]).coefficients
            ),
        }
        for name, call in calls.items():
            ratio = _ratio(
                9,
                lambda data=data, call=call: call(paper_model(data, **SERIAL)),
                lambda data=data, call=call: call(paper_model(data, effects="normal")),
            )
            say(f"Added noise with rho = {rho}: {name} takes {ratio:.2f} times as long")
    model = paper_model(data, "internalising", **SERIAL)
    seconds, fit = timed(lambda: model.fit(c=np.inf), 5)
    if found := common.in_r("nlme", "lme.R", model):
        say(
            f"nlme: {found[0]:.2f} s against {seconds:.3f} s, {found[0] / seconds:.0f} times; "
            f"log-likelihoods {found[1]:.4f} and {fit.loglik:.4f}"
        )


def _four_waves():
    """A nugget needs four rows, so this has the paper's 22,000 rows and 16 terms in fewer units."""
    data = tail_panels.noisy_panel(5500, 4)
    noise = np.random.default_rng(1).normal(size=(len(data), 12))
    data = data.join(pd.DataFrame(noise).add_prefix("w"))
    return data, "x + z + time + " + " + ".join(f"w{j}" for j in range(12))


def nugget():
    data, terms = _four_waves()

    def model(serial, outcomes="y1 + y2"):
        formula = f"{outcomes} ~ {terms}"
        return mq.Model(formula, data, "id", "time", effects="normal", serial=serial)

    def tails(serial):
        return model(serial).search([0.1, 0.5, 0.9], tail=[*TAILS, "population"]).coefficients

    first = _ratio(
        5, lambda: model("nugget").fit(c=np.inf).se, lambda: model(True).fit(c=np.inf).se
    )
    every = _ratio(3, lambda: tails("nugget"), lambda: tails(True))
    say(
        f"With a nugget, a first stage takes {first:.2f} times as long, and three tails {every:.2f}"
    )
    seconds, fit = timed(lambda: model("nugget", "y1").fit(c=np.inf), 5)
    if found := common.in_r("nlme", "lme_nugget.R", model("nugget", "y1")):
        say(
            f"nlme: {found[0]:.2f} s against {seconds:.3f} s, {found[0] / seconds:.0f} times; "
            f"log-likelihoods {found[1]:.4f} and {fit.loglik:.4f}"
        )


def filling():
    """Three tails at the paper's size, with filling or with weights for the population's."""
    data = mq.datasets.simulate_mcs()

    def tails(**options):
        model = paper_model(data, **SERIAL, **options)
        return model.search([0.1, 0.5, 0.9], tail=[*TAILS, "population"]).coefficients

    weights = mq.Dropout(tails=["population"])
    ratio = _ratio(3, lambda: tails(fill=True), lambda: tails(dropout=weights))
    say(f"Filling takes {ratio:.2f} times as long as weights")


def _cost(n_units, waves):
    def run(data):
        data = data[np.random.default_rng(0).random(len(data)) < 0.8]
        options = {"effects": "normal", "serial": "nugget", "fill": True}
        model = mq.Model("y1 + y2 ~ x + z", data, "id", "time", **options)
        return model.fit(0.9, tail=[*TAILS, "population"], n_jobs=1).coefficients

    run(tail_panels.noisy_panel(200, 5))
    data = tail_panels.noisy_panel(int(n_units), int(waves))
    seconds = timed(lambda: run(data))[0]
    tracemalloc.start()
    run(data)
    say(json.dumps([round(seconds, 2), round(tracemalloc.get_traced_memory()[1] / 1e6)]))


def scaling():
    """With a nugget, and with a fifth of the planned rows filled in."""
    for n_units, waves in ((5000, 5), (20000, 5), (40, 500), (40, 2000)):
        cost = common.in_new_process("tests.benchmarks.serial", "_cost", n_units, waves)
        say(f"{n_units} units of {waves} rows: seconds and MB {cost}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["_cost"]:
        _cost(*sys.argv[2:])
    else:
        parts = [globals()[name] for name in sys.argv[1:]]
        for part in parts or (speed, nugget, filling, scaling, coverage, other_errors, no_effect):
            part()
