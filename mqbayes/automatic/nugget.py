"""Whether the errors need measurement error beside their AR(1) process.

Without serial correlation a nugget is not identified, so it is added only where it improves an
ordinary mixed model's likelihood.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mqbayes.automatic import call
from mqbayes.automatic.rules import Choice
from mqbayes.automatic.study import Study
from mqbayes.estimators import by_outcome, drift
from mqbayes.estimators.estimate import JointEstimate
from mqbayes.estimators.joint import Maximiser, maximise_one
from mqbayes.exceptions import InputError
from mqbayes.findings.account import DRIFTING
from mqbayes.maximisation.options import Candidate
from mqbayes.panel.columns.frames import Frame

NUGGET = Choice("nugget", "Measurement error beside errors that persist fits clearly better.")
LEVELS_DRIFT = Choice(
    True,
    "Once measurement error is allowed for, the data cannot tell lasting levels from slow drift. "
    "The errors are therefore taken as AR(1), and the units' levels include that drift.",
    True,
    DRIFTING,
)
_LEVEL = 0.1  # A variance lies on its boundary, so this gives a test at about 5%.


def _mixed_model(data: Frame, arguments: Mapping[str, Any], serial: object) -> JointEstimate | None:
    """The Gaussian fit with one component, whose variances depend on no term."""
    plain = dict.fromkeys(("spread", "random_spread", "membership", "dropout"))
    model = call.quiet_model(data, {**arguments, **plain, "serial": serial, "fill": False})
    task = model._task(
        {"c": np.inf, "loss": "huber", "priors": None, "n_jobs": 1, "progress": False}
    )
    maximise: Maximiser = maximise_one
    if arguments.get("method") == by_outcome.METHOD:
        maximise = partial(by_outcome.maximise_each, maximise)
    [fit] = maximise(task, [Candidate(0.5, 1, 1)]).values()
    return fit


def choice(study: Study, data: Frame, arguments: Mapping[str, Any]) -> Choice | None:
    """What takes the place of serial=True, if anything does."""
    if arguments["effects"] != "normal" or not study.has_enough_with(4, 0.25):
        return None
    try:
        plain, noisy = (_mixed_model(data, arguments, serial) for serial in (True, "nugget"))
    except InputError:
        return None
    if plain is None or noisy is None:
        return None
    if 2 * (noisy.loglik - plain.loglik) < special.chdtri(noisy.n_params - plain.n_params, _LEVEL):
        return None
    return LEVELS_DRIFT if drift.without_levels(noisy) or not noisy.converged else NUGGET
