"""The population's tail: what moves the high values in a cross-section?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mqbayes.panel.arrays import Panel
from mqbayes.panel.schedule.planned_rows import count_absent
from mqbayes.panel.specification import FILL_NEEDS_EFFECTS
from mqbayes.tails.filling.filling import Filling
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms, stacked
from mqbayes.tails.regression import Regression
from mqbayes.tails.tail import Learned, Tail


def _joined(seen: Regression, absent: Regression) -> Regression:
    """One regression on both sets of cells."""
    return replace(
        seen,
        atoms=stacked(seen.atoms, absent.atoms),
        x=np.vstack([seen.x, absent.x]),
        cells=np.append(seen.cells, absent.cells),
        unit=np.append(seen.unit, absent.unit),
        wave=np.append(seen.wave, absent.wave),
        over_nodes=True,
    )


class Population(Tail):
    """Its atoms are y. Only cells that are intervals, or absent, need a model of dependence."""

    name = "population"
    title = "the population's values"
    reading = "what moves the high values in a cross-section, whoever has them"
    question = "the low and high values among all {units}"
    among = "among {side} values in the population"
    is_of_values = True
    consequences = {"dropout": "Trends in this tail are biased."}

    @classmethod
    def is_filled(cls, panel: Panel) -> bool:
        """Weights for dropout take the place of filling."""
        return not panel.spec.has_dropout_weights and count_absent(panel) > 0

    @classmethod
    def why_undefined(cls, panel: Panel, n_classes: int) -> str | None:
        has_effects = panel.n_normal or n_classes > 1
        return FILL_NEEDS_EFFECTS if not has_effects and cls.is_filled(panel) else None

    def _set_records(self, theta: np.ndarray, learned: Learned | None) -> None:
        super()._set_records(theta, learned)
        if self.is_filled(self.panel):
            self.filling = Filling(self.panel, self.problem, theta)

    def atoms(self, first: FirstStage, h: int) -> Atoms:
        return first.values(h, first.rows[h].y)

    def of_seen_cells(self, first: FirstStage) -> Iterator[Regression]:
        return super().regressions(first)

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        if (filling := self.filling) is None:
            yield from self.of_seen_cells(first)
            return
        predictions = filling.predictor(first.arguments.theta)
        for h, seen in enumerate(self.of_seen_cells(first)):
            if h in filling.outcomes:
                absent = filling.regression(seen.record, filling.donors(first, h), predictions[h])
                seen = _joined(seen, absent)
            yield seen
