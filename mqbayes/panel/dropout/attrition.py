"""A panel's weights for dropout, and their share in the errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mqbayes.panel.columns.grouping import sum_by_unit
from mqbayes.panel.dropout import odds
from mqbayes.panel.dropout.odds import RiskSet

_MOST_LEVERAGE = 0.75  # the bound of Fay and Graubard (Biometrics 57, 2001)


def inflation(leverages: np.ndarray) -> np.ndarray:
    """By what share a residual grows if its row is left out of the fit: l / (1 - l)."""
    bounded = np.minimum(leverages, _MOST_LEVERAGE)
    return bounded / (1 - bounded)


@dataclass(frozen=True)
class Attrition:
    """Over all the units that entered, whether or not the panel keeps them.

    A row's weight is the product of 1 + odds up to its wave. Either a tail takes these weights
    `by_row`, or the panel keeps the units that stayed to the end, with their last weight.
    """

    risks: list[RiskSet]
    odds: list[np.ndarray]  # for each risk set
    survey_weights: np.ndarray
    last_wave: np.ndarray  # each unit's; -1 if it left before its first outcome
    stayed: np.ndarray  # This masks the units that reached the end of their planned follow-up.
    n_waves: int
    by_row: bool
    clusters: np.ndarray  # each unit's; set once the sampling design is known
    corrects_leverage: bool

    @cached_property
    def weights(self) -> np.ndarray:
        """(units, waves)."""
        factors = np.ones((len(self.last_wave), self.n_waves))
        for risk, values in zip(self.risks, self.odds, strict=True):
            factors[risk.units, risk.wave] += values
        return factors.cumprod(axis=1)

    @property
    def kept(self) -> np.ndarray:
        """The panel's units, among all."""
        return np.flatnonzero(self.last_wave >= 0 if self.by_row else self.stayed)

    def of_cells(self, unit: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """The weights of cells in the panel's units: those of their wave, or else of the last."""
        return self.weights[self.kept[unit], wave if self.by_row else -1]

    def resampled(self, factors: np.ndarray) -> "Attrition | None":
        """Estimated again, with a factor on each cluster's weight. None if that fails."""
        weights = self.survey_weights * factors[self.clusters]
        found = [odds.solve(risk, weights[risk.units]) for risk in self.risks]
        solved = [values for values in found if values is not None]
        return replace(self, odds=solved) if len(solved) == len(found) else None

    @cached_property
    def _influences(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each risk set, its units' influence on alpha, and their leverages."""
        found = []
        for risk, values in zip(self.risks, self.odds, strict=True):
            weights = self.survey_weights[risk.units]
            leverages = odds.leverages(risk, weights * values)
            found.append((odds.influence(risk, weights, values), leverages))
        return found

    def effect_on(self, scores: np.ndarray, unit: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """What each unit does to the sum of some weighted scores, through alpha: (units, scores).

        At wave t, the derivative of a later row's log weight in alpha is h odds / (1 + odds). So
        the sum's derivative is D = sum h r', where r is a unit's later scores times that ratio.
        A unit's effect is e = D'H^-1 s. For a stayer, r + e is the residual of a regression on h,
        and is too small where its leverage l is high. With that unit left out of D and H, its
        effect is e + (r + e) l / (1 - l).
        """
        n_units, unit = len(self.last_wave), self.kept[unit]
        total = np.zeros((n_units, scores.shape[1]))
        for risk, values, (on_alpha, leverages) in zip(
            self.risks, self.odds, self._influences, strict=True
        ):
            later = sum_by_unit(1.0 * (wave >= risk.wave), scores, unit, n_units)[risk.units]
            r = later * (values / (1 + values))[:, None]
            effect = on_alpha @ (risk.h.T @ r)
            if self.corrects_leverage:
                effect += (r + effect) * inflation(leverages)[:, None]
            total[risk.units] += effect
        return total
