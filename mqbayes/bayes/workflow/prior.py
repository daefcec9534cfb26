"""Draws from the prior, and of the data that it expects."""

import numpy as np

from mqbayes.bayes import compat, draws
from mqbayes.bayes.prior_densities import draw
from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.joint import Task
from mqbayes.exceptions import whole
from mqbayes.limits import check_memory
from mqbayes.maximisation.options import Candidate
from mqbayes.maximisation.searching.solve import Solution
from mqbayes.parameters.priors import Priors
from mqbayes.parameters.quantities import placed_priors


def sample_prior(task: Task, candidate: Candidate, count: int, seed: int) -> compat.Draws:
    """See `Model.sample_prior`."""
    panel, rng = task.panel, np.random.default_rng(whole("seed", seed, 0))
    layout = task.options.problem(panel, task.data, candidate).layout
    size = whole("draws", count, 1, 1_000_000) * sum(len(outcome.y) for outcome in panel.outcomes)
    check_memory(size, "The draws", "Use fewer draws.")
    placed = placed_priors(task.options.priors or Priors(), panel, layout)
    thetas = np.hstack([draw(prior, count, rng) for _, prior in placed])[None]
    # Only its labels are used.
    model = JointEstimate(
        panel, task.data, candidate, task.options, Solution(thetas[0, 0], [], False, [])
    )
    groups = {
        "prior": draws.posterior(model, thetas),
        "prior_predictive": draws.predictive(model, thetas, rng),
        "observed_data": draws.observed(model),
    }
    return compat.assemble(groups)
