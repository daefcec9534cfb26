"""A second stage's parameters, which follow the first stage's in the vector."""

from dataclasses import replace
from functools import partial

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Quantity, Values, joined, labelled
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.quantities import Quantities
from mqbayes.parameters.view import View
from mqbayes.tails.tail import Tail

_REPLACED = ("coef", "scale")  # every other quantity is the first stage's


class TailQuantities(Quantities):
    """Those of a two-stage fit."""

    def __init__(self, panel: Panel, layout: Layout, tail: Tail) -> None:
        super().__init__(panel, layout)
        self.tail, self.size = tail, layout.size + tail.size
        ends = np.cumsum([len(terms.names) + 1 for terms in tail.terms])
        self._places = np.split(np.arange(layout.size, self.size), ends[:-1])
        self._first = {name: self.all[name] for name in _REPLACED}
        self.drawn |= {f"first_stage_{name}": self._first[name] for name in _REPLACED}
        self.of_second_stage: list[str] = []
        for prefix in dict.fromkeys(terms.prefix for terms in tail.terms):
            self._add(prefix)
        if self.drawn["coef"].axes != self._first["coef"].axes:
            axes = {"first_stage_term": self._first["coef"].axes["term"]}
            self.drawn["first_stage_coef"] = replace(self._first["coef"], axes=axes)

    def _add(self, prefix: str) -> None:
        numbers = [j for j, terms in enumerate(self.tail.terms) if terms.prefix == prefix]
        pairs = zip(self.panel.outcome_names, numbers, strict=True)
        labels = [(outcome, name) for outcome, j in pairs for name in self.tail.terms[j].names]
        coef = Quantity(
            f"{prefix}coef",
            lambda: labelled(labels, "outcome", "term"),
            partial(self._coef, numbers),
            {f"{prefix}term": joined(labels)},
        )
        scale = replace(
            self._first["scale"], name=f"{prefix}scale", value=partial(self._scale, numbers)
        )
        for quantity in (coef, scale):
            self.all[quantity.name] = self.drawn[quantity.name] = quantity
            self.of_second_stage.append(quantity.name)

    def standardised(self, theta: np.ndarray) -> list[np.ndarray]:
        """Each regression's coefficients."""
        return [theta[at[:-1]] for at in self._places]

    def _of_columns(self, j: int, view: View) -> np.ndarray:
        """Regression j's coefficients in the user's units, or their shifts."""
        basis, standardised = self.tail.terms[j].basis, view.at(self._places[j][:-1])
        if self.tail.is_given_effects:
            return basis.scale * basis.transform @ standardised
        return basis.coefficients(standardised)

    def _coef(self, numbers: list[int], view: View) -> np.ndarray:
        values = np.concatenate(
            [self.tail.terms[j].reporting @ self._of_columns(j, view) for j in numbers]
        )
        return values + self._first["coef"].value(view) if self.tail.is_given_effects else values

    def _scale(self, numbers: list[int], view: View) -> np.ndarray:
        return np.exp([view.at(self._places[j][-1]) for j in numbers]) * self.panel.scale_units

    def tables(self, theta: np.ndarray) -> list[np.ndarray]:
        """Unless the tail is given the effects, all classes have one row. Not for a forecast."""
        view, given = self.view(theta), self.tail.is_given_effects
        return [given * table + self._of_columns(h, view) for h, table in enumerate(view.tables)]

    def direction(self, h: int, axis: np.ndarray) -> np.ndarray:
        direction = super().direction(h, axis)
        for terms, at in zip(self.tail.terms, self._places, strict=True):
            if terms.h == h and not self.tail.is_given_effects:
                direction[at[:-1]] = terms.overlap @ axis
        return direction

    def vector(self, values: Values) -> np.ndarray:
        first = {name: values[f"first_stage_{name}"] for name in _REPLACED}
        pieces = [super().vector({**values, **first})]
        used = dict.fromkeys(self.of_second_stage, 0)
        for terms in self.tail.terms:
            basis, name = terms.basis, f"{terms.prefix}coef"
            span = slice(used[name], used[name] + len(terms.names))
            used[name], reported = span.stop, values[name][span]
            if self.tail.is_given_effects:
                reported = reported - first["coef"][span] + terms.reporting @ basis.origin
            pieces.append(basis.standardised(np.linalg.solve(terms.reporting, reported)))
            pieces.append(np.log([values[f"{terms.prefix}scale"][terms.h] / basis.scale]))
        return np.concatenate(pieces)
