"""How long a user waits for `regress`: python -m tests.benchmarks.waiting [PART ...].

Every panel is simulated. The time is that of the call and its display, which has the robustness
analysis. tests.benchmarks.paired compares the same times with another checkout's.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import mqbayes as mq
from mqbayes.cli import DEMO
from tests.benchmarks import answers, common
from tests.benchmarks.common import paper_model, say, timed


def panel(units=300, waves=5, covariates=2, outcomes=1):
    """The formula and the data. Half of the covariates change within units."""
    rng, shape = np.random.default_rng(0), (units, waves)
    columns = {"id": np.arange(units)[:, None], "t": np.arange(waves)}
    xs = {f"x{j}": rng.normal(size=(units, waves if j % 2 else 1)) for j in range(covariates)}
    level = xs["x0"] + 0.5 * xs["x1"] + columns["t"] / waves + rng.normal(size=(units, 1))
    ys = {
        f"y{h}": level + rng.normal(size=(units, 1)) + rng.normal(size=shape)
        for h in range(outcomes)
    }
    data = {name: np.broadcast_to(v, shape).ravel() for name, v in (columns | xs | ys).items()}
    return f"{' + '.join(ys)} ~ {' + '.join(xs)} + t", pd.DataFrame(data)


def shown(formula, data, unit="id", time="t"):
    tails = mq.regress(formula, data, unit, time)
    repr(tails)
    return tails


def scaling():
    """Against 300 units, five waves, two covariates and one outcome."""
    sizes = {"outcomes": 10, "units": 3000, "waves": 50, "covariates": 20}
    for name, size in sizes.items():
        small, large = partial(shown, *panel()), partial(shown, *panel(**{name: size}))
        small(), large()
        few, many = np.median([(timed(small)[0], timed(large)[0]) for _ in range(3)], axis=0)
        say(f"Ten times the {name}: {many:.1f} s, {many / few:.1f} times {few:.2f} s")


def against_r():
    """One outcome of the cohort and a trial, beside lme4 and quantreg at the same five levels."""
    cohort, trial = mq.datasets.simulate_mcs(), answers.trial(0)
    studies = {
        "cohort": (f"internalising ~ {common.TERMS}", cohort, "child", "wave"),
        "trial": ("y ~ arm * t", trial, "id", "t"),
    }
    models = {"cohort": paper_model(cohort, "internalising"), "trial": mq.Model(*studies["trial"])}
    for name, study in studies.items():
        seconds = timed(partial(shown, *study), 3)[0]
        if found := common.in_r("quantreg", "rq.R", models[name]):
            say(
                f"The {name}: {seconds:.2f} s. In R, lmer takes {found[0]:.2f} s and rq "
                f"{found[1]:.2f} s, which is {sum(found) / seconds:.1f} times as long"
            )


def posterior():
    """Two chains of 1,000 draws under normal priors, at the paper's size."""
    mq.regress(*panel(50), "id", "t").sample(draws=10, chains=1)
    study = DEMO["formula"], mq.datasets.simulate_mcs(), "child", "wave"
    fitting, tails = timed(partial(mq.regress, *study))
    priors = mq.Priors(terms={"internalising:within(ale)": (0, 0.1)}, change=0.1)
    seconds, idata = timed(lambda: tails.sample(draws=1000, chains=2, priors=priors))
    sampler = idata["posterior"].attrs["sampler"]
    say(
        f"Draws ({sampler}): {seconds:.1f} s, {seconds / fitting:.2f} of the {fitting:.1f} s to fit"
    )


if __name__ == "__main__":
    for part in [globals()[name] for name in sys.argv[1:]] or (scaling, against_r, posterior):
        part()
