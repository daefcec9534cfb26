"""The methods that need many levels of q. Searches have them, pooled or by tail too."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from mqbayes.bayes.request import SamplingOptions
from mqbayes.exceptions import InputError
from mqbayes.maximisation.searching.progress import shows_progress
from mqbayes.parameters.priors import Priors, checked_priors
from mqbayes.prediction import unconditional
from mqbayes.prediction.averages import Query
from mqbayes.results.verbs import Results, Tested

if TYPE_CHECKING:
    from mqbayes.bayes.compat import Draws, Graph
    from mqbayes.bayes.sandwich.estimates import Estimates


class OverLevels(Results[Tested]):
    """Averages of the rows' whole distributions, and one posterior over all levels."""

    def average_risk(
        self,
        *,
        above: float | Mapping[str, float] | None = None,
        below: float | Mapping[str, float] | None = None,
        at: Mapping[str, object] | None = None,
        by: str | Sequence[str] | None = None,
        between: bool = False,
        scale: str = "observed",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Give a prevalence: the share of the population's rows that pass a cut-off.

        It needs ``loss="quantile"``, many levels of q, and the population's or the unit's tail.

        Parameters
        ----------
        above, below, scale
            As in `Search.risk`.
        at, by, between, level
            As in `average_prediction`.

        Returns
        -------
        DataFrame
            estimate, se, lower and upper by outcome, `at` and `by`. If `at` has several points,
            four more columns give the `difference` from the first, with its error and interval.
        """
        query = Query(at, by, between, scale, level)
        return self._collection.over_levels(
            lambda fits: unconditional.average_risk(fits, above, below, query)
        )

    def average_quantile(
        self,
        p: float | Iterable[float],
        *,
        at: Mapping[str, object] | None = None,
        by: str | Sequence[str] | None = None,
        between: bool = False,
        scale: str = "latent",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Give unconditional quantiles: those of all rows together, whatever their covariates.

        Parameters
        ----------
        p : float or several
            The share of the population that lies below each quantile.
        at, by, between, scale, level
            As in `average_prediction`.

        Returns
        -------
        DataFrame
            As from `average_risk`, with `p` in the index.
        """
        query = Query(at, by, between, scale, level)
        shares = list(p) if isinstance(p, Iterable) else [p]
        return self._collection.over_levels(
            lambda fits: unconditional.average_quantile(fits, shares, query)
        )

    def _estimates(self) -> "Estimates":
        from mqbayes.bayes.sandwich.estimates import Estimates

        collection = self._collection
        if collection.first.method == "joint" and not (collection.by_tail or collection.is_pooled):
            raise InputError(
                "The joint model has a posterior for each level of q: use best(q).sample() or "
                "Model.to_pymc(q, k). For one posterior over all levels, search in two stages."
            )
        return Estimates(collection.answer)

    def sample(
        self,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: int = 0,
        *,
        priors: Priors | str | None = None,
        target_accept: float = 0.8,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Draws":
        """Draw from one posterior over all tails, levels and terms.

        Its likelihood is the estimates' sampling distribution, with the sandwich as its covariance,
        so it needs no calibration. Under normal priors the draws are exact and independent. With a
        PyMC distribution among the priors, they come from NUTS.

        Parameters
        ----------
        draws, tune, chains, seed, target_accept, n_jobs, progress
            As in `Fit.sample`.
        priors : Priors, optional
            Its `terms` and `change`; all else is flat. A prior on a term counts once, at the middle
            level of the population's tail, or else of the first tail. It reaches the other levels
            and tails through their correlation with that one.

        Returns
        -------
        InferenceData or DataTree
            The posterior has `coef` over tail, q and term. It has the answer's comparisons too:
            `comparison` over q and contrast, and `comparison_change` from the lowest level to the
            highest. A coefficient without a standard error is NaN.

        Examples
        --------
        >>> import mqbayes as mq
        >>> tails = mq.regress("y1 ~ x", mq.datasets.simulate(), "id", "time", q=[0.1, 0.5, 0.9])
        >>> idata = tails.sample(priors=mq.Priors(terms={"within(x)": (0, 0.1)}))
        >>> idata["posterior"]["coef"].dims
        ('chain', 'draw', 'tail', 'q', 'term')
        """
        extras = (target_accept, False, False, n_jobs, shows_progress(progress))
        request = SamplingOptions(draws, tune, chains, seed, checked_priors(priors), *extras)
        from mqbayes.bayes.sandwich.drawing import sample

        return sample(self._estimates(), request)

    def to_pymc(self, *, priors: Priors | str | None = None) -> "Graph":
        """Build the posterior of `sample` as a plain ``pm.Model``, to sample or to extend.

        Parameters
        ----------
        priors : Priors, optional
            As in `sample`.

        Returns
        -------
        pymc.Model
        """
        from mqbayes.bayes.sandwich.beliefs import Beliefs
        from mqbayes.bayes.sandwich.graph import build

        estimates = self._estimates()
        return build(estimates, Beliefs(estimates, checked_priors(priors)))
