"""The occasion's tail: what moves a given unit's high days?"""

from functools import cached_property

import numpy as np

from mqbayes.panel.columns.grouping import sum_by_unit
from mqbayes.parameters.view import View
from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.tail import Tail


class Occasion(Tail):
    """Its atoms are y - w'b. They are held less x'beta, so its parameters are shifts of beta.

    A first stage for the unit's tail lets the terms predict a unit's class. Unless the user asked
    for that, the coefficients also include what the terms do that way: the least-squares
    coefficients of w'E(b | terms) on x. The three tails then agree in the middle.
    """

    name = "occasion"
    title = "a given unit's occasions"
    reading = "what moves a given unit's high occasions, whatever its lasting level"
    question = "the low and high occasions of the same {units}"
    among = "on the {side} occasions of given {units}"
    is_given_effects = True
    consequences = {
        "serial": "Part of an occasion passes for the unit's level, so tail effects shrink a "
        "little.",
        "random_slope": "Left out, that shows as a false tail effect of the term.",
        "random_spread": "The occasion's tail hardly shows that: look at tail='unit'.",
    }

    def atoms(self, first: FirstStage, h: int) -> Atoms:
        return first.errors(h)

    @cached_property
    def _projections(self) -> list[np.ndarray]:
        """For each outcome, (X'AX)^-1 X'A w summed within units: (random terms, units, terms)."""
        panel, found = self.panel, []
        for outcome in panel.outcomes:
            x, weights = outcome.x @ outcome.basis.transform, panel.cell_weights(outcome)
            to_terms = outcome.design.reporting @ outcome.basis.transform
            solved = x @ np.linalg.solve(x.T * weights @ x, to_terms.T)
            columns = weights * outcome.x[:, : panel.n_random].T
            sums = [sum_by_unit(w, solved, outcome.unit, panel.n_units) for w in columns]
            found.append(np.array(sums))
        return found

    def through_masses(self, view: View) -> np.ndarray | float:
        layout = view.layout
        if not self.panel.spec.membership_is_implied or 1 in (layout.k, layout.n_membership):
            return 0.0
        support = view.varying[:: layout.states, :, : layout.n_random]
        departures = np.einsum("uk,kha->hau", view.unit_masses - view.masses, support)
        return np.concatenate(list(map(np.tensordot, departures, self._projections)))
