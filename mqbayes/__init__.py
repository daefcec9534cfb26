"""M-quantile regression for multivariate longitudinal data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mqbayes import datasets
from mqbayes.automatic.regress import regress
from mqbayes.exceptions import FitWarning, InputError
from mqbayes.model import Model
from mqbayes.panel.dropout.declared import Dropout
from mqbayes.panel.outcomes.kinds import Censored, Count, Score
from mqbayes.parameters.priors import Priors
from mqbayes.reading.table import read_table
from mqbayes.results import old_pickles
from mqbayes.results.fit import Fit
from mqbayes.results.loading import load
from mqbayes.results.pooled import pool
from mqbayes.results.search import Search
from mqbayes.results.tails import Tails
from mqbayes.results.verbs import plot_averages

if TYPE_CHECKING:
    from mqbayes.bayes.alid import ALID
    from mqbayes.bayes.alid_mixture import ALIDMixture
    from mqbayes.bayes.workflow.cross_validation import loo_compare, loo_pit, prior_sensitivity
    from mqbayes.bayes.workflow.regress import regress_draws

__version__ = "0.6.0"
__all__ = [
    "ALID",
    "ALIDMixture",
    "Censored",
    "Count",
    "Dropout",
    "Fit",
    "FitWarning",
    "InputError",
    "Model",
    "Priors",
    "Score",
    "Search",
    "Tails",
    "datasets",
    "load",
    "loo_compare",
    "loo_pit",
    "plot_averages",
    "pool",
    "prior_sensitivity",
    "read_table",
    "regress",
    "regress_draws",
]

old_pickles.forward_old_names()

# Importing PyMC takes seconds, so what needs it loads when it is first used.
_LAZY = {
    "ALID": "mqbayes.bayes.alid",
    "ALIDMixture": "mqbayes.bayes.alid_mixture",
    "loo_compare": "mqbayes.bayes.workflow.cross_validation",
    "loo_pit": "mqbayes.bayes.workflow.cross_validation",
    "prior_sensitivity": "mqbayes.bayes.workflow.cross_validation",
    "regress_draws": "mqbayes.bayes.workflow.regress",
}


def _imported(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'mqbayes' has no attribute {name!r}")


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _imported


def __dir__() -> list[str]:
    return __all__
