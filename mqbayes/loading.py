"""Opening saved results."""

import os

from mqbayes.fit import Fit
from mqbayes.pooling import PooledFit, PooledSearch
from mqbayes.search import Search
from mqbayes.storage import records


def load(path: str | os.PathLike[str]) -> Fit | Search | PooledFit | PooledSearch:
    """Open a file written by the `save` of a fit or a search, pooled or not."""
    saved = records.load(path)
    if searches := [Search(results, **rule) for results, rule in saved if rule]:
        return searches[0] if len(saved) == 1 else PooledSearch(searches)
    fits = [Fit(next(filter(None, results.values()))) for results, _ in saved]
    return fits[0] if len(saved) == 1 else PooledFit(fits)
