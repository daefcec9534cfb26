"""All that a tail knows of the first stage: for each cell, the posterior of its residual."""

from functools import cached_property

import numpy as np

from mqbayes.likelihood.arguments import Arguments
from mqbayes.likelihood.rows import Rows
from mqbayes.maximisation.objective import Objective, Problem
from mqbayes.tails.posterior.atoms import Atoms, Posterior, exactly, innovations, over_cells
from mqbayes.tails.posterior.error_shape import Tilt, tilted

_NARROW = 0.5  # the widest interval that shows the errors' shape, in SDs of the outcome's residuals


class FirstStage:
    """The first stage at one point. Nothing is computed until a tail asks for it.

    `tilts` has the shapes of the errors that are known, by outcome. Any other shape is fitted when
    it is needed, and is added there. With None, the errors keep the working density's shape.
    """

    def __init__(
        self, problem: Problem, arguments: Arguments, tilts: dict[int, Tilt] | None
    ) -> None:
        self.problem, self.arguments, self.rows, self.tilts = (
            problem,
            arguments,
            arguments.rows,
            tilts,
        )
        self.parts, self.shape = problem.layout.parts(arguments.theta), problem.loss.shape()
        self._kept: dict[int, tuple[Atoms, Tilt | None]] = {}

    def with_shapes(self, tilts: dict[int, Tilt]) -> "FirstStage":
        """The same under other shapes, without a new pass."""
        other = FirstStage(self.problem, self.arguments, tilts)
        other._posterior = self._posterior
        return other

    def scales(self, h: int) -> np.ndarray:
        """The working density's scale in each cell."""
        rows, parts = self.rows[h], self.parts
        return np.exp(parts.log_scale[h] + rows.z @ parts.spread[h] + rows.log_scale_offset)

    def _shows_shape(self, h: int) -> bool:
        """Whether the cells are nearly points, and a unit's cells share their nodes."""
        if (rule := self.problem.quadrature) is None:
            return False
        margins = self.rows[h].margins
        is_fine = margins is None or margins.sum(axis=1).max() < _NARROW
        return is_fine and (rule.per_axis > 1 or self.problem.layout.n_random == 1)

    @cached_property
    def _posterior(self) -> Posterior:
        likelihood = Objective(self.arguments.tiled(), self.problem).likelihood
        return Posterior(likelihood, self.arguments.theta)

    def _tilted(self, h: int) -> tuple[Atoms, Tilt | None]:
        if h not in self._kept:
            atoms, tilt = self._posterior.residuals(h, self.rows[h]), None
            if self.tilts is not None and self._shows_shape(h):
                independent = innovations(atoms, self.parts, h, self.rows[h])
                corrected, tilt = tilted(independent, self.scales(h), self.shape, self.tilts.get(h))
                atoms = atoms._replace(weights=corrected.weights)
                self.tilts.setdefault(h, tilt)
            self._kept[h] = atoms, tilt
        return self._kept[h]

    def tilt(self, h: int) -> Tilt | None:
        """The shape of outcome h's errors, where the cells show one."""
        return self._tilted(h)[1]

    def residuals(self, h: int) -> Atoms:
        """The posterior of y - x'beta - w'b, where an interval's y is its typical value."""
        return self._tilted(h)[0]

    def effects(self, h: int, x: np.ndarray, unit: np.ndarray, wave: np.ndarray) -> Atoms:
        """The posterior of w'b in any rows of the fitted units, given their standardised design."""
        w = x[:, : self.problem.layout.n_random + self.problem.layout.n_markov]
        atoms = self._posterior.residuals(h, Rows(np.zeros(len(x)), w, unit, wave, w[:, :0], None))
        return atoms._replace(factors=-atoms.factors, weights=self.residuals(h).weights)

    def errors(self, h: int) -> Atoms:
        """The posterior of y - x'beta - w'b, with an interval's latent y averaged over too."""
        if (margins := self.rows[h].margins) is None:
            return self.residuals(h)
        return over_cells(self.residuals(h), margins, self.scales(h), self.shape)

    def values(self, h: int, typical: np.ndarray) -> Atoms:
        """The latent outcome, given its typical values. Only intervals need a pass."""
        rows, data = self.rows[h], self.arguments.data
        if rows.margins is None:
            atoms = exactly(typical, data.by_unit(data.tiles.weights), rows.unit)
        else:
            steps = over_cells(self.residuals(h), rows.margins, self.scales(h), self.shape, True)
            atoms = steps.added_to(typical)
        if rows.weights is None:
            return atoms
        weights = atoms.weights[atoms.owner] * rows.weights[:, None, None]
        return atoms._replace(weights=weights, owner=np.arange(len(weights)))

    def is_continuous(self, h: int) -> bool:
        """Whether that posterior has a density, for which the atoms only stand."""
        return self.problem.layout.n_normal > 0 or self.rows[h].margins is not None
