"""The panel as the PyMC model observes it: one row of padded cells for each unit."""

import numpy as np
import pytensor.tensor as pt

from mqbayes.bayes.alid import Tensor
from mqbayes.parameters.view import View


class Padded:
    """A unit's row runs over its occasions and, within each, over the outcomes."""

    def __init__(self, view: View) -> None:
        self.view, self.outcomes, self.n = view, view.panel.outcomes, view.panel.n_units
        self.places = [o.wave if view.layout.states > 1 else o.rank() for o in self.outcomes]
        self.depth = int(max(place.max() for place in self.places)) + 1

    def one(self, h: int, values: np.ndarray) -> np.ndarray:
        """Values on outcome h's cells as (units * depth, ...), zero elsewhere."""
        out = np.zeros((self.n * self.depth, *values.shape[1:]), values.dtype)
        out[self.outcomes[h].unit * self.depth + self.places[h]] = values
        return out

    def every(self, values: list[np.ndarray]) -> np.ndarray:
        """Values on each outcome's cells as (units, cells, ...)."""
        stacked = np.stack([self.one(h, of_outcome) for h, of_outcome in enumerate(values)], axis=1)
        return stacked.reshape(self.n, -1, *stacked.shape[2:])

    def cells_of(self, h: int, padded: np.ndarray) -> np.ndarray:
        """The inverse of `every`, for one outcome."""
        return padded[self.outcomes[h].unit, self.places[h] * len(self.outcomes) + h]

    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's place in a flattened table of (rows, outcomes), and whether it is fitted."""
        places = [o.rows * len(self.outcomes) + h for h, o in enumerate(self.outcomes)]
        return self.every(places), self.every([np.ones(len(at), bool) for at in places])

    def positions(self) -> np.ndarray:
        """Each cell's row of the data, (units, cells), and -1 for padding."""
        return self.every([outcome.rows + 1 for outcome in self.outcomes]) - 1

    def by_cell(self, table: Tensor) -> Tensor:
        """From (rows, outcomes) to (units, cells), with zeros for padding."""
        places, is_fitted = self._rows()
        return pt.switch(is_fitted, table.ravel()[places], 0.0)

    def by_row(self, cells: Tensor) -> Tensor:
        """The inverse of `by_cell`, with NaN in the cells that are not fitted."""
        places, is_fitted = self._rows()
        sources = np.full((len(self.view.panel.data), len(self.outcomes)), -1)
        sources.flat[places[is_fitted]] = np.flatnonzero(is_fitted)
        return pt.switch(sources >= 0, cells.ravel()[np.maximum(sources, 0)], np.nan)

    def _joined(self, tensors: list[Tensor], *trailing: int) -> Tensor:
        return pt.stack(tensors, axis=1).reshape((self.n, self.depth * len(tensors), *trailing))

    def _design(self, h: int) -> np.ndarray:
        outcome = self.outcomes[h]
        return self.one(h, outcome.x @ outcome.basis.transform * outcome.basis.scale)

    def locations(self, change: Tensor) -> Tensor:
        """In the user's units, (units, classes, cells), with a `change` added to `coef`."""
        view, layout, locations, at = self.view, self.view.layout, [], 0
        varying = layout.n_random + layout.n_markov
        for h, outcome in enumerate(self.outcomes):
            basis = outcome.basis
            back = np.linalg.inv(basis.scale * outcome.design.reporting @ basis.transform)
            moved = pt.dot(back, change[at : (at := at + len(back))])
            x, table = self._design(h), view.at(view.positions.tables[h]) + moved
            shared = self.one(h, outcome.x @ basis.origin)
            shared = shared + pt.dot(x[:, varying:], table[0, varying:])
            locations.append(shared[:, None] + pt.dot(x[:, :varying], table[:, :varying].T))
        return self._joined(locations, layout.k * layout.states).transpose(0, 2, 1)

    def scales(self, scale: Tensor) -> Tensor:
        """(units, cells), or (cells,) if they do not depend on covariates."""
        view = self.view
        common = scale[np.tile(np.arange(len(self.outcomes)), self.depth)]
        if not view.layout.spread_at[-1]:
            return common
        spreads = [outcome.spread for outcome in self.outcomes]
        designs = [self.one(h, spread.standardised) for h, spread in enumerate(spreads) if spread]
        pairs = zip(designs, view.positions.spread, strict=True)
        return common * pt.exp(self._joined([pt.dot(z, view.at(at)) for z, at in pairs]))

    def loadings(self) -> Tensor:
        """What standard normal effects add to the locations, (units, cells, effects)."""
        view, n = self.view, self.view.layout.n_random
        roots = np.split(view.positions.root, len(self.outcomes))
        by_outcome = [pt.dot(self._design(h)[:, :n], view.at(at)) for h, at in enumerate(roots)]
        if view.layout.n_random_spread:
            factors = pt.repeat(view.widening, self.depth, axis=0)
            by_outcome = [rows * factors[:, h, None] for h, rows in enumerate(by_outcome)]
        return self._joined(by_outcome, view.layout.n_normal)
