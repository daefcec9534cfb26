"""Effective draws per second, against the plain graph: python -m tests.benchmarks.nuts.

The plain graph runs under pm.sample's defaults, which in PyMC 6 mean nutpie where it is installed.
Both start at the estimate and run two chains on two cores; times include compiling and tuning.
"""

import arviz as az
import pymc as pm

from mqbayes.bayes import compat, diagnostics
from tests.benchmarks.common import describe_machine, paper_model, say, timed


def rate(name, sample):
    seconds, idata = timed(sample)
    groups = compat.groups_of(idata)
    coef = groups["posterior"][["coef"]]
    ess = float(az.ess(coef)["coef"].min())
    library = groups["posterior"].attrs.get("inference_library")
    say(
        f"{name} ({library}): {seconds:.1f} s, worst ESS {ess:.0f}, "
        f"{ess / seconds:.2f} per second, "
        f"R-hat {float(az.rhat(coef)['coef'].max()):.3f}, "
        f"{diagnostics.divergences(idata)} divergences"
    )
    return ess / seconds


if __name__ == "__main__":
    describe_machine()
    say(f"PyMC {pm.__version__}")
    model = paper_model()
    fit = model.fit(0.75, 7)
    fused = rate("Fit.sample", lambda: fit.sample(chains=2, n_jobs=2, seed=1))
    options = {"chains": 2, "cores": 2, "random_seed": 1, "progressbar": False}
    plain = rate(
        "Plain graph",
        lambda: pm.sample(model=model.to_pymc(0.75, 7), initvals=fit.initvals, **options),
    )
    say(f"Ratio {fused / plain:.0f}")
