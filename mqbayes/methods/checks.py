"""The methods of `Fit` that question its assumptions."""

from collections.abc import Iterable, Sequence

import pandas as pd

from mqbayes.inference import sensitivity
from mqbayes.inference.assumptions import checking, stable
from mqbayes.inference.result import Result
from mqbayes.report import checks

DELTAS = (-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1)


class Checks:
    """The part of `Fit` whose methods question its assumptions."""

    _result: Result

    def check(self) -> pd.DataFrame:
        """Check what the fit assumes, and say what to do where that fails. It raises no warnings.

        The checks are "serial", "same_occasion", "random_slope", "random_spread", "dropout" and
        "calibration". ``plot("worm")`` is the picture of the last.

        Returns
        -------
        DataFrame
            With the columns check, outcome, term, estimate, se, pvalue and advice.
        """
        return checks.shown(checking.check([self._result], by_level=False))

    @property
    def stable_corr(self) -> pd.DataFrame:
        """Like `random_corr`, without what outcomes share on the day.

        ``estimates("stable_corr")`` gives its errors.
        """
        return stable.matrix(self._result)

    def sensitivity(
        self,
        delta: Iterable[float] = DELTAS,
        *,
        outcomes: Sequence[str] | None = None,
        level: float = 0.95,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Refit under dropout that depends on the unseen values, by each of some amounts.

        It keeps the terms of the model's `Dropout`, or else takes the default ones.

        Parameters
        ----------
        delta : sequence of float
            Log odds of leaving, for each SD of an unseen value.
        outcomes : list of str, optional
            Those on which leaving depends. By default, all.
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            By (delta, outcome, term): estimate, se, lower and upper. `tipping` is the delta nearest
            to zero at which the term's interval reaches zero, or NaN if it does not.
            ``plot("sensitivity", table)`` draws it.
        """
        return sensitivity.sensitivity(self._result, delta, outcomes, level, n_jobs)
