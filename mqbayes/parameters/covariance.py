"""The covariance of the random coefficients."""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Block, Fields, Quantity, Values, labelled, terms_of
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.priors import Prior, Priors
from mqbayes.parameters.view import Array, View

if TYPE_CHECKING:
    from mqbayes.parameters.layout import Layout


def _total(view: View) -> Array:
    layout = view.layout
    points = view.varying.reshape((layout.k * layout.states, -1))
    centred = points - view.mean(points)
    return centred.T * view.shares @ centred


def _sd(view: View) -> Array:
    return view.xp.sqrt(view.xp.diag(_total(view))).reshape((view.layout.n_outcomes, -1))


def _corr(view: View) -> Array:
    sd, layout = _sd(view).ravel(), view.layout
    upper = np.triu_indices(layout.n_outcomes * (layout.n_random + layout.n_markov), 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return view.xp.clip(_total(view) / view.xp.outer(sd, sd), -1, 1)[upper]


class Covariance(Block):
    """Discrete effects need no parameter for it: it follows from their support and masses."""

    name = "covariance"

    def size(self, layout: "Layout") -> int:
        return 0

    def unpack(self, layout: "Layout", values: np.ndarray) -> Fields:
        return {}

    def pack(self, parts: Parts) -> np.ndarray:
        return np.zeros(0)

    def prior(self, priors: Priors, panel: Panel, layout: "Layout") -> Iterator[Prior]:
        yield from ()

    def quantities(self, panel: Panel, layout: "Layout") -> Iterator[Quantity]:
        end = layout.n_random + layout.n_markov
        terms = terms_of(panel, 0, end)
        axes = {
            "outcome": panel.outcome_names,
            "varying_term": panel.outcomes[0].design.names[:end],
        }
        constant = (layout.n_random and layout.k == 1) or (layout.n_markov and layout.states == 1)
        yield Quantity(
            "random_sd",
            lambda: labelled(terms, "outcome", "term"),
            _sd,
            axes if end and not constant else {},
        )
        pairs = [(*a, *b) for a, b in combinations(terms, 2)]
        names = ("outcome", "term", "with_outcome", "with_term")
        yield Quantity("random_corr", lambda: labelled(pairs, *names), _corr)

    def restore(self, panel: Panel, layout: "Layout", values: Values) -> Fields:
        return {}
