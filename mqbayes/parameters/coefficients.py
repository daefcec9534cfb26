"""For each outcome: its support points, its states' levels and its fixed coefficients."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters import mass_table
from mqbayes.parameters.block import Block, Fields, Quantity, Values, joined, labelled, terms_of
from mqbayes.parameters.dimensions import Dimensions
from mqbayes.parameters.parts import Parts
from mqbayes.parameters.priors import Normal, Prior, Priors, check_keys, key_of
from mqbayes.parameters.view import Array, View


class Named(NamedTuple):
    """Coefficients that have priors of their own. They are `rows @ values + offsets`."""

    keys: list[str]  # These are their entries in `Priors.terms`.
    labels: list[str]
    rows: np.ndarray
    offsets: np.ndarray


def named_by(keys: Mapping[str, object], panel: Panel, layout: Dimensions) -> Named:
    """A random or Markov term has a row for each of its support points."""
    check_keys(keys, [(o.name, term) for o in panel.outcomes for term in o.design.terms])
    size = layout.outcome_at[-1]
    used, labels, rows, offsets = [], [], [], []
    for h, outcome in enumerate(panel.outcomes):
        basis, positions = outcome.basis, layout.class_positions(h)
        for term, reporting in zip(outcome.design.terms, outcome.design.reporting, strict=True):
            if (key := key_of(keys, outcome.name, term)) is None:
                continue
            each_class = np.zeros((len(positions), size))
            slopes = basis.scale * reporting @ basis.transform
            np.put_along_axis(each_class, positions, slopes[None], 1)
            distinct = np.unique(each_class, axis=0)
            for number, row in enumerate(distinct, start=1):
                used.append(key)
                labels.append(f"{outcome.name}:{term}" + (f" {number}" * (len(distinct) > 1)))
                rows.append(row)
                offsets.append(reporting @ basis.origin)
    return Named(used, labels, np.reshape(rows, (-1, size)), np.array(offsets))


def _standardised(priors: Priors, panel: Panel, layout: Dimensions) -> tuple[np.ndarray, ...]:
    """Rows A and targets b such that A @ values - b is standard normal under the named priors."""
    named = named_by(priors.terms, panel, layout)
    means, sds = np.reshape([priors.terms[key] for key in named.keys], (-1, 2)).T
    return named.rows / sds[:, None], (means - named.offsets) / sds


def _coef(view: View) -> Array:
    pairs = zip(view.tables, view.panel.outcomes, strict=True)
    pieces = [view.xp.dot(o.design.reporting, view.mean(table)) for table, o in pairs]
    return view.xp.concatenate(pieces)


def _points(
    name: str, of: str, count: int, axis: str, columns: slice, classes: slice, panel: Panel
) -> Quantity:
    """The coefficients of some columns for each component, or for each state."""
    numbers, terms = range(1, count + 1), terms_of(panel, columns.start, columns.stop)
    axes = {of: numbers, "outcome": panel.outcome_names}
    return Quantity(
        name,
        lambda: labelled([(j, *term) for j in numbers for term in terms], of, "outcome", "term"),
        lambda view: view.varying[classes, :, columns],
        axes | {axis: panel.outcomes[0].design.names[columns]} if count > 1 else {},
    )


class Coefficients(Block):
    name = "coefficients"

    def size(self, layout: Dimensions) -> int:
        return int(layout.outcome_at[-1])

    def unpack(self, layout: Dimensions, values: np.ndarray) -> Fields:
        # The label that each outcome has in each component.
        labels = np.indices(layout.table or [layout.k]).reshape(-1, layout.k)
        support, levels, fixed = [], [], []
        for h, block in enumerate(np.split(values, layout.outcome_at[1:-1])):
            first = layout.counts[h] * layout.n_random
            second = first + layout.states * layout.n_markov
            support.append(
                block[:first].reshape(layout.counts[h], -1)[labels[h if layout.apart else 0]]
            )
            levels.append(block[first:second].reshape(layout.states, -1))
            fixed.append(block[second:])
        points = {"support": np.stack(support, axis=1), "levels": np.stack(levels, axis=1)}
        return points | {"fixed": tuple(fixed), "counts": layout.table}

    def pack(self, parts: Parts) -> np.ndarray:
        pieces = [
            (parts.points(h) if parts.counts else parts.support[:, h], parts.levels[:, h], fixed)
            for h, fixed in enumerate(parts.fixed)
        ]
        return np.concatenate([piece.ravel() for of_outcome in pieces for piece in of_outcome])

    def prior(self, priors: Priors, panel: Panel, layout: Dimensions) -> Iterator[Prior]:
        centre, diagonal = np.zeros((2, self.size(layout)))
        for h, outcome in enumerate(panel.outcomes):
            basis = outcome.basis
            centre[layout.class_positions(h)] = basis.null
            diagonal[layout.class_positions(h)] = (basis.scale / basis.spread / priors.coef) ** 2
        precision = np.diag(diagonal)
        rows, targets = _standardised(priors, panel, layout)
        if len(rows):
            # The named ones get their prior as a marginal; given them, the rest keep theirs.
            reach = rows / np.where(diagonal > 0, diagonal, 1.0)
            gain = np.linalg.inv(reach @ rows.T)
            centre += reach.T @ gain @ (targets - rows @ centre)
            precision += rows.T @ rows - (rows.T @ gain @ rows if diagonal.any() else 0)
        yield Normal("coef_std", centre, precision, math.isfinite(priors.coef))

    def quantities(self, panel: Panel, layout: Dimensions) -> Iterator[Quantity]:
        terms = [(o.name, term) for o in panel.outcomes for term in o.design.terms]
        axes = {"term": joined(terms)}
        yield Quantity("coef", lambda: labelled(terms, "outcome", "term"), _coef, axes)
        split, end, states = layout.n_random, layout.n_random + layout.n_markov, layout.states
        where = "random_term", slice(0, split), slice(None, None, states)
        shared = _points("support", "component", layout.k, *where, panel)
        yield mass_table.support(panel, layout) if layout.apart else shared
        if layout.n_markov:
            where = "markov_term", slice(split, end), slice(0, states)
            yield _points("state_support", "state", states, *where, panel)

    def restore(self, panel: Panel, layout: Dimensions, values: Values) -> Fields:
        split, end, at = layout.n_random, layout.n_random + layout.n_markov, 0
        out = np.empty(self.size(layout))
        for h, outcome in enumerate(panel.outcomes):
            table = np.empty((layout.k, layout.states, len(outcome.design.names)))
            reported = values["coef"][at : (at := at + table.shape[2])]
            table[:] = np.linalg.solve(outcome.design.reporting, reported)
            if layout.apart:
                table[..., :split] = mass_table.support_by_cell(layout, values, h)[:, None]
            elif layout.k > 1:
                table[..., :split] = values["support"][:, None, h]
            if layout.states > 1:
                table[..., split:end] = values["state_support"][:, h]
            rows = table.reshape(-1, table.shape[2])
            out[layout.class_positions(h)] = outcome.basis.standardised(rows)
        return self.unpack(layout, out)
