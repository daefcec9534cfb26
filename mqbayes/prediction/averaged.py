"""What is averaged: each fitted row's prediction, as a function of the parameter vector."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np

from mqbayes.exceptions import InputError
from mqbayes.panel import new_rows
from mqbayes.parameters.probabilities import softmax
from mqbayes.prediction.counterfactuals import Counterfactual, Encoded
from mqbayes.prediction.scales import scale_of
from mqbayes.tails.next import Next


class Averaged(ABC):
    """Predictions from some designs, standardised but for the first, which is the outcome's."""

    def __init__(self, rows: Counterfactual, scale: str) -> None:
        self.rows, self.fit, self.h = rows, rows.fit, rows.h
        self.outcome, self.encoded = rows.fit.panel.outcomes[rows.h], rows.encoded()
        self.designs, self.scale = self._designs(self.encoded), None
        if scale != "latent":
            self.scale = scale_of(self.fit, self.outcome, rows.table, scale).by_class()

    @abstractmethod
    def _designs(self, encoded: Encoded) -> list[np.ndarray]: ...

    @abstractmethod
    def __call__(self, theta: np.ndarray) -> np.ndarray: ...

    def along(self, slope: Encoded, distance: float) -> list[tuple[np.ndarray, Self]]:
        """The derivative along a slope, as a weighted sum of two predictions.

        Each row takes the step that moves its standardised designs by `distance`.
        """
        size = max(np.abs(part).max() for part in slope) or 1.0
        reach = max(np.abs(part).max() for part in self.encoded) / size
        # The designs are at most quadratic in the encoded columns, so this quotient is exact.
        above, below = (
            self._designs([a + step * b for a, b in zip(self.encoded, slope, strict=True)])
            for step in (reach, -reach)
        )
        changes = [(a - b) / (2 * reach) for a, b in zip(above, below, strict=True)]
        standardised = [changes[0] @ self.outcome.basis.transform, *changes[1:]]
        speed = np.linalg.norm(np.hstack(standardised), axis=1)
        steps, sides = distance / np.where(speed > 0, speed, 1.0), []
        for step in (steps, -steps):
            moved = copy(self)
            pairs = zip(self.designs, changes, strict=True)
            moved.designs = [design + step[:, None] * change for design, change in pairs]
            sides.append((0.5 / step, moved))
        return sides


class OfCovariates(Averaged):
    """The tails of units and of the population, which depend on the covariates alone."""

    def _designs(self, encoded: Encoded) -> list[np.ndarray]:
        outcome, design = self.outcome, self.outcome.design
        summaries = design.summaries
        if self.rows.between:
            n_units = self.fit.n_units
            summaries = design.mundlak.summarise(encoded[0], outcome.unit, outcome.wave, n_units)
        return [design.assemble(encoded[0], summaries[outcome.unit])]

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        values = self.designs[0] @ self.fit.quantities.tables(theta)[self.h][:1].T
        return (self.scale.smooth(values) if self.scale else values)[:, 0]


class OverEffects(OfCovariates):
    """The occasion's tail, averaged over the distribution of the random effects."""

    def __init__(self, rows: Counterfactual, scale: str) -> None:
        super().__init__(rows, scale)
        panel, has_chain = self.fit.panel, self.fit.states > 1
        self.wave = new_rows.waves_of(panel, rows.table) if has_chain else np.zeros(1, int)
        if (self.wave < 0).any():
            raise InputError(f"at= sets {panel.spec.time!r} to a time that is not a wave.")

    def _designs(self, encoded: Encoded) -> list[np.ndarray]:
        panel, unit = self.fit.panel, self.outcome.unit
        z = panel.membership.of_rows(encoded[1], unit)
        v = panel.random_spread.of_rows(encoded[2], unit)
        return [*super()._designs(encoded), z, v]

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        quantities = self.fit.quantities
        parts = self.fit.layout.parts(theta)
        x, z, v = self.designs
        states = [softmax(parts.initial)]
        for _ in range(self.wave.max()):
            states.append(states[-1] @ softmax(parts.transitions))
        masses = softmax((z if z.shape[1] > 1 else z[:1]) @ parts.masses.T)
        shares = masses[:, :, None] * np.array(states)[self.wave, None]
        values = x @ quantities.tables(theta)[self.h].T
        if self.scale is not None:
            variance, n = np.zeros(len(values)), self.fit.layout.n_random
            if self.fit.layout.n_normal:
                effects = slice(self.h * n, (self.h + 1) * n)
                w = x[:, :n] * np.exp(v[:, 1:] @ parts.random_spread[self.h])[:, None]
                variance = (w @ quantities(theta, "normal_cov")[effects, effects] * w).sum(axis=1)
            values = self.scale.mean(values, np.sqrt(np.maximum(variance, 0))[:, None])
        return (values * shares.reshape(len(shares), -1)).sum(axis=1)


class GivenHistory(Averaged):
    """The next value's tail. Covariates change in the row itself, and its history stays."""

    def __init__(self, rows: Counterfactual, scale: str) -> None:
        if rows.between:
            raise InputError(
                "between=True would change a unit's history, which a forecast is given."
            )
        assert isinstance(rows.fit.tail, Next)
        self.past = rows.fit.tail.past
        super().__init__(rows, scale)
        self.forecasts = rows.fit.tail.forecasts(self.past, 0)

    def _designs(self, encoded: Encoded) -> list[np.ndarray]:
        ahead = self.past.ahead(self.h, encoded, self.past.place.take(self.past.cells[self.h]))
        return [ahead.x, ahead.z, ahead.alone @ self.outcome.basis.transform]

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        x, z, standardised = self.designs
        alone = standardised @ np.linalg.inv(self.outcome.basis.transform)
        ahead = self.past.aheads[self.h]._replace(x=x, z=z, alone=alone)
        values = self.forecasts(self.h, ahead, theta)[:, None]
        return (self.scale.smooth(values) if self.scale else values)[:, 0]


def averaged(rows: Counterfactual, scale: str) -> Averaged:
    """For the fit's tail."""
    if rows.fit.tail.is_given_effects:
        return OverEffects(rows, scale)
    return (GivenHistory if rows.fit.tail.uses_history else OfCovariates)(rows, scale)
