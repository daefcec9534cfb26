"""`regress_draws`: python -m tests.benchmarks.draws [PART ...].

The simulated panels have 40 schools of 12 pupils with 3 waves: y = x + school + pupil + (1 + x / 2)
e. The first stage is the Gaussian three-level model with known variances, whose posterior is exact.
Replicate r has seed r, and 200 draws.
"""

import sys
import tracemalloc

import numpy as np
import pandas as pd

import mqbayes as mq
from tests import short_panels
from tests.benchmarks import common
from tests.benchmarks.common import COMPONENTS, LEVELS, paper_model, say, timed
from tests.benchmarks.coverage import replicates

SCHOOLS, PUPILS, WAVES, SDS = 40, 12, 3, (0.6, 1.0)


def _errors_drawn(data, scales, rng):
    """Posterior draws of y less the effects, under a flat prior on the coefficients."""
    effects = np.hstack([np.eye(SCHOOLS)[data["school"]], np.eye(SCHOOLS * PUPILS)[data["id"]]])
    design = np.column_stack([effects, np.ones(len(data)), data["x"]]) / scales[:, None]
    prior = np.repeat([SDS[0] ** -2, SDS[1] ** -2, 0], [SCHOOLS, SCHOOLS * PUPILS, 2])
    precision = design.T @ design + np.diag(prior)
    mean = np.linalg.solve(precision, design.T @ (data["y"].to_numpy() / scales))
    noise = np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=(len(mean), 200)))
    return data["y"].to_numpy() - (mean + noise.T)[:, :-2] @ effects.T


def _replicate(seed, errors, knows_spread, truths):
    rng, unit = np.random.default_rng(seed), np.arange(SCHOOLS * PUPILS).repeat(WAVES)
    data = pd.DataFrame({"id": unit, "school": unit // PUPILS, "x": rng.uniform(0, 2, len(unit))})
    effects = (
        rng.normal(0, SDS[0], SCHOOLS)[data["school"]] + rng.normal(0, SDS[1], unit.max() + 1)[unit]
    )
    scales = 1 + data["x"].to_numpy() / 2
    data["y"] = (
        data["x"] + effects + scales * short_panels.ERRORS[errors].rvs(len(unit), random_state=rng)
    )
    values = _errors_drawn(
        data, scales if knows_spread else np.full(len(unit), np.sqrt(np.mean(scales**2))), rng
    )
    idata = mq.regress_draws(
        values, "x", data, "id", list(truths), cluster="school", seed=seed, n_jobs=1
    )
    row = {}
    for q, truth in truths.items():
        slopes = idata["posterior"]["coef"].sel(q=q, term="x").to_numpy()
        lower, upper = np.quantile(slopes, [0.025, 0.975])
        row |= {
            f"truth {q}": truth,
            f"mean {q}": slopes.mean(),
            f"covers {q}": lower <= truth <= upper,
        }
    return row


def coverage():
    for errors, knows_spread in (("normal", True), ("skewed", True), ("normal", False)):
        truths = {q: short_panels.true_slope(q, errors, "huber") for q in (0.1, 0.9)}
        means = replicates(_replicate, 200, errors, knows_spread, truths).mean()
        say(
            f"{errors} errors, spread {'modelled' if knows_spread else 'left out'}: "
            + ", ".join(f"{n} {v:.3f}" for n, v in means.items())
        )


def speed():
    data, model = mq.datasets.simulate_mcs(), paper_model()
    values = (
        np.random.default_rng(0).normal(size=(4, 250, len(data)))
        + data["internalising"].fillna(0).to_numpy()
    )
    terms = (
        common.TERMS + " + I(ale**2) + I(sed**2) + I(kessler**2) + I(imd**2)"
    )  # for the Mundlak terms

    def run(draws):
        return mq.regress_draws(draws, terms, data, "child", LEVELS)

    run(values[:1, :2]), model.fit(0.5, 2, starts=1)
    search = timed(lambda: model.search(LEVELS, COMPONENTS).coefficients)[0]
    seconds = timed(lambda: run(values))[0]
    tracemalloc.start()
    run(values[:1, :100])
    memory = tracemalloc.get_traced_memory()[1] / 1e9
    say(
        f"1,000 draws at three levels: {seconds:.1f} s, {seconds / search:.2f} of the paper's "
        f"search; {memory:.2f} GB more"
    )


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (speed, coverage):
        part()
