"""Opening saved results."""

import copyreg
import os
from typing import Any

from mqbayes.findings.account import Account
from mqbayes.results.fit import Fit
from mqbayes.results.pooled import pooled
from mqbayes.results.search import Search
from mqbayes.results.tails import Tails
from mqbayes.selection import Selection
from mqbayes.storage import records


def _fit_or_search(selection: Selection) -> Fit | Search:
    if selection.rule:
        return Search(selection)
    fit = Fit(*selection.at())
    fit._selection = selection  # It holds the checks that were saved.
    return fit


def _result(by_tail: records.ByTail, account: dict[str, Any] | None) -> Any:
    members: dict[str, Any] = {}
    for tail, selections in by_tail.items():
        each = list(map(_fit_or_search, selections))
        members[tail] = pooled(each) if len(each) > 1 else each[0]
    return members[tail] if account is None else Tails(members)._with(Account.of(account))


def unpickle(saved: dict[str, Any]) -> Any:
    """Pickles of `Tails` name this function. They are made whole, to keep the tails' covariance."""
    return _result(records.rebuild(saved), saved["account"])


copyreg.pickle(Tails, lambda tails: (unpickle, (tails._collection.saved(),)))


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that was saved, by this release or by an earlier one.

    Parameters
    ----------
    path : str or path
        A file that the `save` of any result wrote.

    Returns
    -------
    Fit, Search, Tails, PooledFit or PooledSearch
        Whichever was saved.
    """
    return _result(*records.load(path))
