"""The methods that every result has. `collection.py` does their work."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from numbers import Real
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import pandas as pd

from mqbayes.diagnostics import stable
from mqbayes.exceptions import InputError
from mqbayes.hypotheses.wald import WaldTest, WaldTests
from mqbayes.report import columns
from mqbayes.report.document import Summary
from mqbayes.results.predictions import PredictionMethods
from mqbayes.standard_errors import rubin
from mqbayes.storage import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tested = TypeVar("Tested", WaldTest, WaldTests)
Method = TypeVar("Method", bound=Callable[..., pd.DataFrame])


def _level_may_come_first(estimates: Method) -> Method:
    """Also accept ``estimates(0.9, block=...)``, the order that programs use for pooled fits."""

    @wraps(estimates)
    def either_order(self: object, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        if len(arguments) == 1 and isinstance(arguments[0], Real):
            return estimates(self, level=arguments[0], **keywords)
        return estimates(self, *arguments, **keywords)

    return cast(Method, either_order)


class Results(PredictionMethods, Generic[Tested]):
    """What a fit, a search, a list of tails and their pooled forms have in common.

    The tables of a search are also labelled by `q`, and those of a list of tails by `tail`. Pooled
    estimates have two more columns: `df`, and `fmi` for the fraction of missing information.
    """

    @property
    def warnings(self) -> list[str]:
        """Everything that is wrong with the result, as the summary shows it."""
        return self._collection.warnings()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients in long form: q, outcome, term, estimate, se, z, p, lower and upper.

        A list of tails has the column `tail` first.
        """
        return self._collection.coefficients()

    @property
    def findings(self) -> pd.DataFrame:
        """What the result says, in words: a row for each outcome, term and tail.

        The columns are outcome, term, tail, pattern and sentence. The pattern is "none" (no clear
        association), "shift" (about the same at every q), "widens" or "narrows" (it rises or falls
        with q), "other", or "assumed" (the model takes it to be the same at every q). A factor or a
        spline is tested as a whole. A term without standard errors has no row.
        """
        return self._collection.findings()

    def band(self, level: float = 0.95) -> pd.DataFrame:
        """Give confidence bands that hold at all levels of q at once.

        Parameters
        ----------
        level : float
            The chance that a coefficient's band covers its true values at every q.

        Returns
        -------
        DataFrame
            Like `coefficients`, with the band in `lower` and `upper`.

        Examples
        --------
        >>> import mqbayes as mq
        >>> search = mq.Model("y1 ~ x", mq.datasets.simulate(), "id").search([0.1, 0.9], k=1)
        >>> bool((search.band()["upper"] > search.coefficients["upper"]).all())
        True
        """
        return self._collection.band(level)

    @_level_may_come_first
    def estimates(self, block: str = "coef", level: float = 0.95) -> pd.DataFrame:
        """Give a block of estimates with their standard errors, tests and intervals.

        Parameters
        ----------
        block : str
            "coef", "scale", "masses", "support", "random_sd", "random_corr" or "stable_corr";
            also "spread_coef", "normal_cov", "mass_table", "membership_coef", "state_support",
            "initial", "transitions", "serial_corr", "nugget" and "random_spread_coef" where they
            apply. "typical_corr" is the serial correlation at the median gap between rows. Under
            ``tail="next"``, "no_history_coef" is for rows that have no earlier one, and
            "late_entry_coef" for the first rows of units that enter late. A block that
            depends on the labels of components or states cannot be pooled.
        level : float
            The confidence level of the intervals, which are symmetric.

        Returns
        -------
        DataFrame
            With the columns estimate, se, z, p, lower and upper. The index starts with `tail` for
            a list of tails, and with `q` for a search.

        Examples
        --------
        >>> import mqbayes as mq
        >>> search = mq.Model("y1 ~ x", mq.datasets.simulate(), "id").search([0.5, 0.9], k=3)
        >>> search.estimates("scale", level=0.9).index.tolist()
        [(0.5, 'y1'), (0.9, 'y1')]
        """
        if self._collection.is_pooled:
            rubin.check_poolable(block)
        if block == "stable_corr":
            return self._collection.table(lambda fit: stable.table(fit, level), level)
        return self._collection.table(lambda fit: fit.table(block, level), level)

    def test(
        self,
        hypothesis: str | Sequence[str] | None = None,
        block: str = "coef",
        q: Sequence[float] | None = None,
        *,
        effect: str | Sequence[str] | None = None,
    ) -> Tested:
        """Test linear equations in the coefficients, jointly, by Wald's test.

        A fit tests that the equations hold. A search tests that their left sides are the same at
        every level of q. A list of tails makes one test for each tail.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations such as ``"read:yrs = math:yrs"`` or ``"2 * a - b = 1, c"``. Without ``=``
            the right side is zero. A term without ``outcome:`` is tested in every outcome.
            ``"mundlak"`` is the test of exogeneity, between = within. With a k for each outcome,
            ``"independence"`` tests that the table of masses is the product of its margins.
        block : {"coef", "spread_coef", "random_spread_coef", "no_history_coef"}
            Whose terms they are; see `estimates`.
        q : sequence of float, optional
            For a search, the levels to compare with the first of them. By default, all.
        effect : str or list of str, optional
            Another name for `hypothesis`.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `pvalue` and a `table` of the equations. A list of tails gives
            a DataFrame with those three columns and `tail`, and with such a `table` too.

        Examples
        --------
        >>> import mqbayes as mq
        >>> fit = mq.Model("y1 + y2 ~ x + z", mq.datasets.simulate(), "id").fit(0.75, k=3)
        >>> fit.test("y1:x = y2:x").df
        1
        """
        if not isinstance(block, str):  # a search also takes its levels second
            block, q = "coef", block
        given = [text for text in (hypothesis, effect) if text is not None]
        if len(given) != 1:
            raise InputError("Give test one hypothesis, such as 'x = 0', or a list of them.")
        return cast(Tested, self._collection.test(given[0], block, q))

    def check(self) -> pd.DataFrame:
        """Check what the model assumes, and say what to do where that fails.

        The checks are "serial", "same_occasion", "random_slope", "random_spread", "endogeneity",
        "dropout" and "calibration". ``plot("worm")`` is the picture of the last. No warnings are
        raised.

        Returns
        -------
        DataFrame
            With the columns check, outcome, term, estimate, se, pvalue and advice. A search adds
            `q`, which is NaN for the checks that its levels share, and a list of tails `tail`.

        Examples
        --------
        >>> import mqbayes as mq
        >>> fit = mq.Model("y1 ~ x", mq.datasets.simulate(), "id", "time").fit(k=3)
        >>> fit.check().set_index("check").loc["same_occasion", "advice"]
        'Not checked. It needs two outcomes.'
        """
        return self._collection.check()

    def summary(self) -> Summary:
        """Give the result's tables and warnings.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in Jupyter. It can also be written as LaTeX or Word.
        """
        return self._collection.summary()

    def table_columns(self) -> list[columns.Column]:
        """Give the result as columns for ``maketables.ETable``.

        Returns
        -------
        list
            A column for each outcome, tail and level. A fit of one outcome is a column itself.
        """
        return self._collection.table_columns()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `mq.load`. It holds every data column that the model uses.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced, once the new one is complete.
        """
        records.save(path, self._collection.saved())


class AtOneLevel(Results[WaldTest]):
    """What a fit and a pooled fit have besides."""

    @property
    def se(self) -> pd.Series:
        """Standard errors of `coef`. Where there is no sandwich, they are the bootstrap's."""
        return self.estimates()["se"]

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Give confidence intervals for `coef`.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            With the columns lower and upper.
        """
        return self.estimates("coef", level)[["lower", "upper"]]

    def cov(self, block: str = "coef") -> pd.DataFrame:
        """Give the covariance matrix of a block of estimates.

        Parameters
        ----------
        block : str
            As in `estimates`.

        Returns
        -------
        DataFrame
            For a pooled fit, it includes the variation between imputations.
        """
        return self._collection.cov(block)

    if not TYPE_CHECKING:  # or an editor would accept any misspelt attribute

        def __getattr__(self, name: str) -> object:
            return columns.attribute(self, name)


def plot_averages(table: pd.DataFrame, labels: Mapping[str, str] | None = None) -> "Figure":
    """Draw average effects or predictions, with their confidence intervals.

    Parameters
    ----------
    table : DataFrame
        From the `average_effect` or `average_prediction` of any result. Time runs across, if
        the table has it.
    labels : mapping, optional
        Names for columns and levels, as in `regress`, which adds its own.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from mqbayes.report.average_figures import averages

    return averages(table, labels)
