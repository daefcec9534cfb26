"""How a latent value becomes a recorded one."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Coarsening(NamedTuple):
    """Each field is a number, or an array over cells."""

    floor: Any = -math.inf
    ceiling: Any = math.inf
    step: Any = 0.0  # between the values that can be recorded; zero if any can
    is_log: Any = False
    offset: Any = 0.0  # the log of a count's exposure
    anchor: Any = 0.0  # one of the values that can be recorded

    def by_class(self) -> "Coarsening":
        """For arrays of (cells, classes)."""
        return Coarsening(*(np.asarray(field)[..., None] for field in self))

    def bounds(self, y: Any, xp: Any = np) -> tuple[Any, Any]:
        """The latent interval of each value, equal for an exact one. `xp` may be PyTensor."""
        half = np.multiply(self.step, 0.5)
        lower = xp.where(self.is_log, xp.log(xp.maximum(y, 1.0)) - self.offset, y - half)
        upper = xp.where(self.is_log, xp.log1p(xp.maximum(y, 0.0)) - self.offset, y + half)
        return xp.where(y <= self.floor, -np.inf, lower), xp.where(y >= self.ceiling, np.inf, upper)

    def typical(self, y: Any, xp: Any = np) -> Any:
        """A latent value within each cell: its middle, unless it is open."""
        logs = xp.log(xp.maximum(y, 0.25)) + xp.log1p(xp.maximum(y, 0.0))
        return xp.where(self.is_log, logs / 2 - self.offset, y)

    def smooth(self, latent: np.ndarray) -> np.ndarray:
        """Latent values on the observed scale, within its bounds but not rounded."""
        with np.errstate(over="ignore"):
            value = np.where(self.is_log, np.exp(latent + self.offset) - 0.5, latent)
        return np.clip(value, self.floor, self.ceiling)

    def mean(self, latent: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The mean of `smooth` over normal distributions about the latent values."""
        sd = np.maximum(sd, 1e-100)
        if np.any(self.is_log):
            log_count = latent + self.offset
            z = (log_count - math.log(0.5)) / sd
            return np.exp(log_count + sd**2 / 2) * special.ndtr(z + sd) - special.ndtr(z) / 2
        return latent + _cut_off(self.floor - latent, sd) - _cut_off(latent - self.ceiling, sd)

    def observe(self, latent: np.ndarray) -> np.ndarray:
        """The values that would be recorded."""
        value = self.smooth(latent)
        step = np.where(np.greater(self.step, 0), self.step, 1.0)
        rounded = self.anchor + step * np.floor((value - self.anchor) / step + 0.5)
        return np.where(np.greater(self.step, 0), np.clip(rounded, self.floor, self.ceiling), value)


def _cut_off(beyond: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E max(X, 0) for a normal X with the mean `beyond`: what a bound cuts off."""
    z = np.maximum(beyond / sd, -40.0)
    return sd * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
