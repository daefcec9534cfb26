"""Opening saved results."""

import os

from mqbayes.by_tail import ByTail
from mqbayes.fit import Fit
from mqbayes.pooling import PooledFit, PooledSearch
from mqbayes.search import Search
from mqbayes.storage import records


def load(path: str | os.PathLike[str]) -> Fit | Search | PooledFit | PooledSearch | ByTail:
    """Open a file written by the `save` of a fit, a search, or several of them."""
    kind, parts = records.load(path)
    searches = [Search(results, **rule) for results, rule in parts if rule]
    fits = [Fit(next(filter(None, results.values()))) for results, rule in parts if not rule]
    if kind == "tails":
        return ByTail({part.tail: part for part in searches or fits})
    if kind == "imputations":
        return PooledSearch(searches) if searches else PooledFit(fits)
    return (searches or fits)[0]
