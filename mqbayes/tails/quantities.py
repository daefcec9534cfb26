"""A second stage's parameters, which follow the first stage's in the vector."""

from dataclasses import replace
from functools import partial

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.parameters.block import Quantity, Values, joined, labelled
from mqbayes.parameters.layout import Layout
from mqbayes.parameters.quantities import Quantities
from mqbayes.parameters.view import View
from mqbayes.tails.record import Record
from mqbayes.tails.tail import Tail

_REPLACED = ("coef", "scale")  # Every other quantity is the first stage's.


def _coef(tail: Tail, records: list[Record], first: Quantity, view: View) -> np.ndarray:
    values = np.concatenate([record.reporting @ record.coefficients(view) for record in records])
    if not records[0].is_shift:
        return values
    return values + first.value(view) + tail.through_masses(view)


def _scale(records: list[Record], units: np.ndarray, view: View) -> np.ndarray:
    return np.exp([view.at(record.places[-1]) for record in records]) * units


class TailQuantities(Quantities):
    """Those of a two-stage fit."""

    def __init__(self, panel: Panel, layout: Layout, tail: Tail) -> None:
        super().__init__(panel, layout)
        self.tail, self.size = tail, layout.size + tail.size
        self._first = {name: self.all[name] for name in _REPLACED}
        self.drawn |= {f"first_stage_{name}": self._first[name] for name in _REPLACED}
        self.of_second_stage: list[str] = []
        for role in dict.fromkeys(role for _, role in tail.records):
            self._add([tail.records[h, role] for h in range(len(panel.outcomes))])
        if self.drawn["coef"].axes != self._first["coef"].axes:
            axes = {"first_stage_term": self._first["coef"].axes["term"]}
            self.drawn["first_stage_coef"] = replace(self._first["coef"], axes=axes)

    def _add(self, records: list[Record]) -> None:
        """Report the regressions that have one role, of which each outcome has one."""
        pairs = zip(self.panel.outcome_names, records, strict=True)
        labels = [(outcome, name) for outcome, record in pairs for name in record.names]
        coef = Quantity(
            records[0].block("coef"),
            lambda: labelled(labels, "outcome", "term"),
            partial(_coef, self.tail, records, self._first["coef"]),
            {records[0].block("term"): joined(labels)},
        )
        value = partial(_scale, records, self.panel.scale_units)
        scale = replace(self._first["scale"], name=records[0].block("scale"), value=value)
        for quantity in (coef, scale):
            self.all[quantity.name] = self.drawn[quantity.name] = quantity
            self.of_second_stage.append(quantity.name)

    def _less_added(self, vector: np.ndarray) -> np.ndarray:
        """From a vector with each regression's whole coefficients to one with its parameters."""
        padded = np.append(vector, 0.0)
        for record in self.tail.records.values():
            for positions in record.added:
                vector[record.places[:-1]] -= padded[positions]
        return vector

    def tables(self, theta: np.ndarray) -> list[np.ndarray]:
        return self.tail.tables(self.view(theta))

    def direction(self, h: int, axis: np.ndarray) -> np.ndarray:
        direction = super().direction(h, axis)
        for record in self.tail.records.values():
            if record.key.h == h and not record.is_shift:
                direction[record.places[:-1]] = record.overlap @ axis
        return self._less_added(direction)

    def vector(self, values: Values) -> np.ndarray:
        first = {name: values[f"first_stage_{name}"] for name in _REPLACED}
        pieces = [super().vector({**values, **first})]
        first["coef"] = first["coef"] + self.tail.through_masses(self.view(pieces[0]))
        used = dict.fromkeys(self.of_second_stage, 0)
        for record in self.tail.records.values():
            basis, name = record.basis, record.block("coef")
            span = slice(used[name], used[name] + len(record.names))
            used[name], reported = span.stop, values[name][span]
            if record.is_shift:
                reported = reported - first["coef"][span] + record.reporting @ basis.origin
            pieces.append(basis.standardised(np.linalg.solve(record.reporting, reported)))
            pieces.append(np.log([values[record.block("scale")][record.key.h] / basis.scale]))
        return self._less_added(np.concatenate(pieces))
