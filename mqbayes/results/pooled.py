"""One analysis of several imputations of a data set, pooled by Rubin's rules."""

from collections.abc import Iterable, Sequence
from typing import overload

import pandas as pd

from mqbayes.exceptions import InputError, warn
from mqbayes.findings.account import DRIFTING, Account
from mqbayes.hypotheses.wald import WaldTest
from mqbayes.results.collection import Collection
from mqbayes.results.fit import Fit
from mqbayes.results.search import Search
from mqbayes.results.tails import Drawn, Tails
from mqbayes.results.verbs import AtOneLevel
from mqbayes.standard_errors import rubin


class PooledFit(AtOneLevel, Drawn[WaldTest]):
    """The result of `pool` for fits.

    Attributes
    ----------
    fits : list of Fit
        One for each imputation.
    q : float
        Their level.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self.fits, self.q = list(fits), fits[0].q
        rubin.check_alike([fit._result for fit in fits])

    def __repr__(self) -> str:
        return f"<PooledFit of {len(self.fits)} imputations at q = {self.q:g}>"

    @property
    def _collection(self) -> Collection:
        return Collection.of(*(fit._selection for fit in self.fits))

    @property
    def coef(self) -> pd.Series:
        """The mean of the imputations' coefficients."""
        return self.estimates()["estimate"].rename("coef")


class PooledSearch(Drawn[WaldTest]):
    """The result of `pool` for searches: at each level, their chosen fits are pooled.

    Attributes
    ----------
    searches : list of Search
        One for each imputation.
    """

    def __init__(self, searches: Sequence[Search]) -> None:
        self.searches, levels = list(searches), searches[0]._selection.levels
        if any(search._selection.levels != levels for search in searches):
            raise InputError("The searches cannot be pooled: they differ in their levels of q.")
        self._pooled = {q: PooledFit([search.best(q) for search in searches]) for q in levels}

    def __repr__(self) -> str:
        return f"<PooledSearch of {len(self.searches)} imputations at q = {list(self._pooled)}>"

    @property
    def _collection(self) -> Collection:
        return Collection.of(*(search._selection for search in self.searches))

    def best(self, q: float | None = None) -> PooledFit:
        """Give the pooled fit at one level.

        Parameters
        ----------
        q : float, optional
            It may be left out if the searches have only one level.

        Returns
        -------
        PooledFit
        """
        return self._pooled[self._collection.first.level(q)]


def pooled(items: Sequence[object]) -> PooledFit | PooledSearch | Tails:
    """`pool`, without its warnings."""
    fits = [item for item in items if isinstance(item, Fit)]
    searches = [item for item in items if isinstance(item, Search)]
    tails = [item for item in items if isinstance(item, Tails)]
    if len(items) < 2 or len(items) not in (len(fits), len(searches), len(tails)):
        raise InputError("pool takes a list of two or more fits, searches or lists of tails.")
    if not tails:
        return PooledFit(fits) if fits else PooledSearch(searches)
    if any(item.keys() != tails[0].keys() for item in tails):
        raise InputError("The results cannot be pooled: they differ in their tails.")
    members: dict = {tail: pooled([item[tail] for item in tails]) for tail in tails[0]}
    account = tails[0]._account
    if any(item._account != account for item in tails):
        drifting = {one for item in tails for one in item._account.decisions if one.tag == DRIFTING}
        account = Account(tuple(drifting), focus=account.focus)
    return Tails(members)._with(account)


@overload
def pool(fits: Iterable[Fit]) -> PooledFit: ...
@overload
def pool(fits: Iterable[Search]) -> PooledSearch: ...
@overload
def pool(fits: Iterable[Tails[Fit]]) -> Tails[PooledFit]: ...
@overload
def pool(fits: Iterable[Tails[Search]]) -> Tails[PooledSearch]: ...
def pool(fits: Iterable[Fit | Search | Tails]) -> PooledFit | PooledSearch | Tails:
    """Combine one analysis of several imputed data sets by Rubin's rules.

    Whatever does not depend on the labels of components is pooled. K, and the units of a subgroup,
    may differ between imputations.

    Parameters
    ----------
    fits : iterable of Fit, of Search or of Tails
        Two or more, with one for each imputation.

    Returns
    -------
    PooledFit, PooledSearch, or Tails of either
        With the methods that every result has.

    Examples
    --------
    >>> import mqbayes as mq
    >>> data = mq.datasets.simulate()
    >>> imputations = [data.assign(x=data["x"].mask(data.index % 9 == 0, x)) for x in (-1, 0, 1)]
    >>> mq.pool(mq.Model("y1 ~ x", table, "id").fit(0.9, k=3) for table in imputations)
    <PooledFit of 3 imputations at q = 0.9>
    """
    result = pooled(list(fits) if isinstance(fits, Iterable) else [fits])
    for message in result._collection.pooling_warnings():
        warn(message)
    return result
