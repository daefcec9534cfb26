"""Outcomes that are not continuous. Each cell is an interval of a latent outcome that is."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mqbayes.errors import InputError, listing, unknown


class Coarsening(NamedTuple):
    """How a latent value becomes an observed one. The fields may be arrays over cells."""

    floor: Any = -math.inf
    ceiling: Any = math.inf
    is_whole: Any = False
    is_log: Any = False

    def bounds(self, y: Any, xp: Any = np) -> tuple[Any, Any]:
        """The latent interval of each value, equal for an exact one. `xp` may be PyTensor."""
        half = np.multiply(self.is_whole, 0.5)
        lower = xp.where(self.is_log, xp.log(xp.maximum(y, 1.0)), y - half)
        upper = xp.where(self.is_log, xp.log1p(xp.maximum(y, 0.0)), y + half)
        return xp.where(y <= self.floor, -np.inf, lower), xp.where(y >= self.ceiling, np.inf, upper)

    def typical(self, y: Any, xp: Any = np) -> Any:
        """A latent value within each cell: its middle, unless it is open."""
        logs = xp.log(xp.maximum(y, 0.25)) + xp.log1p(xp.maximum(y, 0.0))
        return xp.where(self.is_log, logs / 2, y)

    def smooth(self, latent: np.ndarray) -> np.ndarray:
        """Latent values on the observed scale, within its bounds but not rounded."""
        with np.errstate(over="ignore"):
            value = np.where(self.is_log, np.exp(latent) - 0.5, latent)
        return np.clip(value, self.floor, self.ceiling)

    def mean(self, latent: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The mean of `smooth` over normal distributions about the latent values."""
        sd = np.maximum(sd, 1e-100)
        if self.is_log:
            z = (latent - math.log(0.5)) / sd
            return np.exp(latent + sd**2 / 2) * special.ndtr(z + sd) - special.ndtr(z) / 2
        mean = latent
        for side, end in ((1, self.floor), (-1, self.ceiling)):
            if math.isfinite(end):  # add what the bound cuts off
                z = side * (end - latent) / sd
                density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
                mean = mean + side * sd * (z * special.ndtr(z) + density)
        return mean

    def observe(self, latent: np.ndarray) -> np.ndarray:
        """The values that would be recorded."""
        value = self.smooth(latent)
        return np.where(self.is_whole, np.floor(value + 0.5), value)


def _check_ends(kind: "Score | Censored", is_whole: bool) -> None:
    ends = []
    for name, value in asdict(kind).items():
        if value is not None:
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not is_number or not math.isfinite(value) or (is_whole and value % 1):
                what = "whole" if is_whole else "finite"
                raise InputError(f"{name} must be a {what} number or None, not {value!r}.")
            ends.append(int(value) if is_whole else float(value))
            object.__setattr__(kind, name, ends[-1])
    if len(ends) == 2 and ends[0] >= ends[1]:
        raise InputError(f"{kind} needs its first bound below its second.")


def _ends(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


@dataclass(frozen=True)
class Score:
    """An outcome in whole numbers. A value y means y - 1/2 <= y* < y + 1/2.

    Parameters
    ----------
    low, high : int, optional
        The floor and the ceiling, which stand for any latent value beyond them.
    """

    low: int | None = None
    high: int | None = None

    def __post_init__(self) -> None:
        _check_ends(self, True)

    @property
    def coarsening(self) -> Coarsening:
        """How the latent outcome is recorded."""
        return Coarsening(*_ends(self.low, self.high), is_whole=True)


@dataclass(frozen=True)
class Count:
    """A count. A value y means log(y) <= y* < log(y + 1), so coefficients are log ratios."""

    @property
    def coarsening(self) -> Coarsening:
        """How the latent outcome is recorded."""
        return Coarsening(0.0, is_whole=True, is_log=True)


@dataclass(frozen=True)
class Censored:
    """A continuous outcome, except that a value at a bound means one at or beyond it.

    Parameters
    ----------
    lower, upper : float, optional
        At least one is needed.
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        _check_ends(self, False)
        if self.lower is None and self.upper is None:
            raise InputError("Censored needs a bound, as in Censored(lower=0).")

    @property
    def coarsening(self) -> Coarsening:
        """How the latent outcome is recorded."""
        return Coarsening(*_ends(self.lower, self.upper))


Kind = Score | Count | Censored
_BY_NAME: dict[str, type[Kind]] = {"score": Score, "count": Count, "censored": Censored}


def described(kind: Kind) -> dict[str, Any]:
    """A kind as plain values, as specs and saved files hold it."""
    return {"kind": type(kind).__name__.lower(), **asdict(kind)}


def checked_kind(outcome: str, given: Any) -> Kind:
    """Accept a kind, its `described` form, or its name alone."""
    if isinstance(given, Kind):
        return given
    fields = {"kind": given} if isinstance(given, str) else given
    if not isinstance(fields, Mapping) or "kind" not in fields:
        raise InputError(
            f"The kind of {outcome!r} must be mq.Score(...), mq.Count() or mq.Censored(...); in a "
            f'spec, such as {{ kind = "score", low = 0 }}. It is {given!r}.'
        )
    bounds = dict(fields)
    if (name := str(bounds.pop("kind")).lower()) not in _BY_NAME:
        raise unknown("kind of outcome", fields["kind"], _BY_NAME)
    for key in bounds.keys() - (known := _BY_NAME[name].__dataclass_fields__).keys():
        raise unknown(f"key of a {name}", key, ["kind", *known])
    return _BY_NAME[name](**bounds)


def check_values(name: str, kind: Kind, y: np.ndarray, index: pd.Index) -> None:
    """Refuse values that the kind cannot take."""
    coarsening = kind.coarsening
    for bad, what in (
        ((y < coarsening.floor) | (y > coarsening.ceiling), f"outside the range of {kind}"),
        (coarsening.is_whole & (y % 1 != 0), f"not a whole number, as {kind} needs"),
    ):
        if bad.any():
            raise InputError(
                f"{name!r} is {y[bad][0]:.15g} in row {index[bad.argmax()]}, which is {what} "
                f"({bad.sum():,} such row(s)). Correct the value, or make it missing."
            )


def check_informative(name: str, y: np.ndarray) -> None:
    """Refuse an outcome that is binary."""
    if len(values := np.unique(y)) == 2:
        raise InputError(
            f"{name!r} takes only two values ({listing(f'{v:g}' for v in values)}). They cannot "
            "tell a latent outcome's scale from its location, so it has no tails to describe. Use "
            "a model for binary outcomes."
        )
