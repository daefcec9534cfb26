"""The losses, and the working densities that they define."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

DEFAULT_C = 1.345
_SHARP = 2.0**-200  # a bend this narrow is the check function to the last bit


class Shape(NamedTuple):
    """A loss as the kernels see it: a parabola that turns into straight lines at `bend`.

    With psi = clip(u, -bend, bend), rho(u) = side * psi * (u - psi / 2), where `side` is
    `upper` for u > 0 and `lower` otherwise. The density is exp(-rho(u) - log_norm) / sigma.
    """

    lower: float
    upper: float
    bend: float
    log_norm: float

    def rho(self, u: np.ndarray) -> np.ndarray:
        """The loss of standardised residuals."""
        psi = np.clip(u, -self.bend, self.bend)
        return np.where(u > 0, self.upper, self.lower) * psi * (u - psi / 2)

    def curved_share(self) -> float:
        """The effective share of cells on the parabola, where alone the loss has curvature."""
        sides = np.array([self.lower, self.upper])
        shares = _areas(sides, np.asarray(self.bend))[0] / math.exp(self.log_norm)
        return float((sides @ shares) ** 2 / (sides**2 @ shares))


def _areas(side: np.ndarray, bend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrals of exp(-rho) on one side of zero: up to the bend, and beyond it."""
    core = np.sqrt(np.pi / (2 * side)) * special.erf(bend * np.sqrt(side / 2))
    return core, np.exp(-side * bend**2 / 2) / (side * bend)


@lru_cache
def _shape(lower: float, upper: float, bend: float) -> Shape:
    area = np.sum(_areas(np.array([lower, upper]), np.asarray(bend)))
    return Shape(lower, upper, bend, math.log(area))


@dataclass(frozen=True)
class Loss:
    """The Huber M-quantile loss, or the check function of quantile regression."""

    q: float
    c: float = DEFAULT_C
    name: str = "huber"

    @property
    def smooth(self) -> bool:
        """Whether the likelihood has a gradient everywhere."""
        return self.name == "huber"

    @property
    def is_normal(self) -> bool:
        """Whether the working density is the normal one."""
        return self.smooth and self.q == 0.5 and self.c == math.inf

    def shape(self, rounding: float = _SHARP) -> Shape:
        """The kernels' form. `rounding` is the half-width of the check function's corner."""
        if self.smooth:
            return _shape(2 * (1 - self.q), 2 * self.q, self.c)
        return _shape((1 - self.q) / rounding, self.q / rounding, rounding)

    def beyond(self, u: np.ndarray) -> np.ndarray:
        """The standard working density's probability of lying further from zero, on u's side."""
        shape = self.shape()
        side = np.where(u > 0, shape.upper, shape.lower)
        size = np.minimum(np.abs(u), 1e30)
        root, bend = np.sqrt(side / 2), shape.bend
        curved = special.erfc(root * size) - special.erfc(root * np.maximum(size, bend))
        with np.errstate(invalid="ignore"):  # an infinite bend has no straight part
            straight = np.exp(-side * bend * (np.maximum(size, bend) - bend / 2)) / (side * bend)
        area = curved * np.sqrt(np.pi) / (2 * root) + np.nan_to_num(straight)
        return area / math.exp(shape.log_norm)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Of intervals under that density, down to -690."""
        a, b = self.beyond(lower), self.beyond(upper)
        inside = np.where((lower <= 0) & (upper > 0), 1 - a - b, np.abs(a - b))
        return np.log(np.maximum(inside, 1e-300))

    def draw_between(self, lower: np.ndarray, upper: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Values of that density within intervals, from uniform draws `p`."""
        a, b = (np.where(u > 0, 1 - self.beyond(u), self.beyond(u)) for u in (lower, upper))
        return np.clip(self.quantiles(np.clip(a + p * (b - a), 1e-16, 1 - 1e-16)), lower, upper)

    def quantiles(self, p: np.ndarray) -> np.ndarray:
        """Quantiles of the working density with location 0 and scale 1."""
        return quantiles(p, *self.shape()[:3])


def quantiles(
    p: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float, bend: np.ndarray | float
) -> np.ndarray:
    """Invert the distribution function of exp(-rho); all arguments broadcast."""
    lower, upper, bend = np.asarray(lower), np.asarray(upper), np.asarray(bend)
    left, right = np.add(*_areas(lower, bend)), np.add(*_areas(upper, bend))
    negative = p * (left + right) < left
    side = np.where(negative, lower, upper)
    beyond = np.where(negative, p, 1 - p) * (left + right)  # the area further out than the point
    tail = _areas(side, bend)[1]
    with np.errstate(all="ignore"):  # each branch is undefined where the other is chosen
        straight = bend + np.log(tail / beyond) / (side * bend)
        normal_tail = special.ndtr(-bend * np.sqrt(side))
        # A sharp corner magnifies rounding, which could carry a point at the mode past one half.
        share = np.minimum(normal_tail + (beyond - tail) * np.sqrt(side / (2 * np.pi)), 0.5)
        curved = -special.ndtri(share)
        distance = np.where(beyond < tail, straight, curved / np.sqrt(side))
    return np.where(negative, -distance, distance)
