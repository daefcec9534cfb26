"""The speed of two stages with normal effects: python -m tests.benchmarks.two_stage."""

import json
import sys

import numpy as np

import mqbayes as mq
from tests.benchmarks import common
from tests.benchmarks.common import COMPONENTS, LEVELS, paper_model, say, timed

MODULE = "tests.benchmarks.two_stage"


def _two_stages(n_units, n_levels):
    model = paper_model(int(n_units), effects="normal")
    levels = LEVELS if n_levels == "3" else np.linspace(0.05, 0.95, int(n_levels))
    paper_model(200, effects="normal").fit(0.9, method="two-stage")
    seconds = timed(lambda: model.search(levels, method="two-stage").coefficients, 3)[0]
    say(json.dumps([seconds, common.peak_gb()]))


def against_the_search():
    model = paper_model()
    model.fit(0.5, 2, starts=1)
    search = timed(lambda: model.search(LEVELS, COMPONENTS).coefficients)[0]
    three, many, large = (
        json.loads(common.in_new_process(MODULE, "_two_stages", *size))
        for size in ((9021, 3), (9021, 19), (90210, 3))
    )
    say(f"Three levels: {three[0]:.2f} s, 1/{search / three[0]:.1f} of the search's {search:.1f} s")
    for name, (seconds, memory) in (("19 levels", many), ("Ten times the units", large)):
        say(f"{name}: {seconds:.2f} s, {seconds / three[0]:.1f} times as long; {memory:.2f} GB")


def against_lme4():
    model = paper_model(outcomes="internalising", effects="normal")
    if (peer := common.in_r("lme4", "lmer.R", model)) is None:
        return
    data = mq.datasets.simulate_mcs()

    def run():  # from the table to the errors, as lmer is timed
        fit = paper_model(data, outcomes="internalising", effects="normal").fit(c=np.inf, n_jobs=1)
        return fit.loglik, fit.se

    run()
    seconds, (loglik, _) = timed(run, 7)
    say(f"One outcome, c = inf: {seconds:.3f} s, log-likelihood {loglik:.4f}")
    say(f"  lmer: {peer[0]:.3f} s, {peer[1]:.4f}; ratio {peer[0] / seconds:.1f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        common.describe_machine()
        against_lme4()
        against_the_search()
