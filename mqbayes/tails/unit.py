"""The unit's tail: what moves the units whose lasting level is high?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mqbayes.likelihood.cells.losses import Loss
from mqbayes.panel.arrays import Panel
from mqbayes.panel.schedule.every_wave import EveryWave, every_wave
from mqbayes.panel.schedule.planned_rows import absent_cells, count_absent
from mqbayes.panel.within import within_unit_terms
from mqbayes.parameters.layout import Layout
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.record import MAIN
from mqbayes.tails.regression import Regression
from mqbayes.tails.tail import Learned, Tail

_CENTRE = "centre"


def _planned(panel: Panel) -> Iterator[EveryWave]:
    """Each outcome's observed cells, followed by those that the schedule finds absent."""
    for seen, absent in zip(panel.outcomes, absent_cells(panel), strict=True):
        source = np.append(np.arange(len(seen.y)), absent.source)
        yield EveryWave(np.vstack([seen.x, absent.x]), source, np.append(seen.wave, absent.wave))


class Unit(Tail):
    """A regression of the lasting levels x'beta + w'b, over every wave from each unit's first.

    Regression is equivariant, so the atoms are w'b alone, and beta is added to the coefficients.

    Under serial correlation the first stage centres the errors at their mean, which is not their
    Huber centre if they are skewed. So each outcome has a second regression, of the errors at
    q = 0.5, and its coefficients are added too. A level is then the centre of the unit's values.
    """

    name = "unit"
    title = "units' lasting levels"
    reading = "what moves the units whose lasting level is high, without the noise of occasions"
    question = "{units} whose lasting level is low or high"
    among = "among {units} with {side} lasting levels"
    is_of_effects = True
    consequences = {
        "serial": "Part of the occasions passes for the lasting level, so this tail takes on some "
        "of theirs.",
        "random_slope": "Left out, that is missing from the units' levels, and their tail is too "
        "flat in it.",
        "random_spread": "Left out, that makes its effect in this tail too flat.",
        "dropout": "Where units share waves, this tail fills in the rows of those who leave, which "
        "is enough if leaving depends only on what was seen.",
    }

    def _set_records(self, theta: np.ndarray, learned: Learned | None) -> None:
        super()._set_records(theta, learned)
        if not self.panel.spec.rules.fills_units_tail:
            return
        layout, median = self.problem.layout, Loss(0.5, self.c, "huber")
        no_parameter = np.full(layout.n_random + layout.n_markov, -1)
        for h, fixed in enumerate(layout.positions().fixed):
            added = [np.append(no_parameter, fixed)]
            if layout.n_serial:
                self._add(h, _CENTRE, is_shift=True, loss_for=lambda _: median)
                added.append(self.records[h, _CENTRE].places[:-1])
            self.records[h, MAIN] = replace(self.records[h, MAIN], added=tuple(added))

    @cached_property
    def _rows(self) -> list[EveryWave]:
        """For each outcome, every unit at every wave, with a standardised design."""
        rows = list(_planned(self.panel)) if self.panel.spec.fill else every_wave(self.panel)
        pairs = zip(rows, self.panel.outcomes, strict=True)
        return [cells._replace(x=cells.x @ outcome.basis.transform) for cells, outcome in pairs]

    @classmethod
    def is_filled(cls, panel: Panel) -> bool:
        return count_absent(panel) > 0

    @classmethod
    def why_undefined(cls, panel: Panel, n_classes: int) -> str | None:
        if panel.n_normal or n_classes > 1:
            return None
        return (
            "With one component of discrete effects, all units have the same lasting level, so it "
            "has no tail. Use effects='normal', or a larger k."
        )

    def warnings(self, layout: Layout, loss: Loss) -> list[str]:
        if layout.n_normal or loss.smooth:
            return []
        return [
            f"The units' levels take only {layout.k * layout.states} values, so a quantile of them "
            "sits on one, and its effects stay at the first stage's until they jump. Use "
            "effects='normal', or Huber's loss."
        ]

    @classmethod
    def assumed_terms(cls, panel: Panel, h: int) -> list[str]:
        """Levels differ in a slope only if it is random. A chain moves them from wave to wave."""
        return [] if panel.n_markov else within_unit_terms(panel.outcomes[h])

    def atoms(self, first: FirstStage, h: int) -> Atoms:
        return first.residuals(h).added_to(first.rows[h].y, sign=-1)

    def regressions(self, first: FirstStage) -> Iterator[Regression]:
        if not self.panel.spec.rules.fills_units_tail:
            yield from super().regressions(first)
            return
        for (h, role), record in self.records.items():
            if role == _CENTRE:
                x = first.rows[h].x
                yield self.regression(first, record, first.errors(h), x, np.arange(len(x)))
            else:
                x, source, wave = self._rows[h]
                atoms = first.effects(h, x, first.rows[h].unit[source], wave)
                yield replace(self.regression(first, record, atoms, x, source), wave=wave)
