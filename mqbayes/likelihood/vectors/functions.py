"""Elementary functions on lanes."""

import math
from typing import Any

import numpy as np
from scipy import special

from mqbayes.likelihood.vectors.compiled import inline
from mqbayes.likelihood.vectors.simd import Lanes, biased_exponent, maximum, shift_left, splat

# Adding this rounds to a whole number n and leaves n + 1023 in the lowest bits.
_ROUND = 1.5 * 2.0**52 + 1023
# log 2 in two parts, the first with so few bits that its multiples are exact.
_LOG2_HIGH, _LOG2_LOW = 0.693145751953125, 1.4286068203094173e-06
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))
_KNEE = 3.75  # erfcx(x) (x + knee) is nearly a low polynomial in (x - knee) / (x + knee)
ERF_REACH = 1.5


def _erfcx_series(degree: int) -> tuple[float, ...]:
    def function(t: Any) -> Any:
        x = _KNEE * (1 + t) / (1 - t)
        return special.erfcx(x) * (x + _KNEE)

    chebyshev = np.polynomial.chebyshev
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].tolist())


def _erf_series(degree: int) -> tuple[float, ...]:
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: special.erf(square**0.5) / square**0.5, degree, (0, ERF_REACH**2)
    )
    return tuple(np.polynomial.chebyshev.cheb2poly(series.coef)[::-1].tolist())


_ERFCX_SERIES, _ERF_SERIES = _erfcx_series(19), _erf_series(13)


@inline
def _polynomial(x: Lanes, series: tuple[float, ...]) -> Lanes:
    """Horner's rule on odd and even powers side by side, which halves the wait for the result."""
    square, odd, even = x * x, splat(series[0]), splat(series[1])
    for n in range(2, len(series), 2):
        odd, even = odd * square + series[n], even * square + series[n + 1]
    return odd * x + even


@inline
def exp(x: Lanes) -> Lanes:
    """Exponential for x <= 700. It stops at exp(-600), well clear of slow subnormal numbers."""
    x = maximum(x, -600.0)
    rounded = x * (1 / math.log(2)) + _ROUND
    n = rounded - _ROUND
    return _polynomial(x - n * _LOG2_HIGH - n * _LOG2_LOW, _EXP_SERIES) * shift_left(rounded)


@inline
def log(x: Lanes) -> Lanes:
    """Logarithm for x between 1e-300 and 1e300."""
    n = biased_exponent(x * math.sqrt(2)) - 1023.0
    mantissa = x * shift_left(_ROUND - n)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return n * _LOG2_HIGH + (n * _LOG2_LOW + s * _polynomial(s * s, _ATANH_SERIES))


@inline
def erf(x: Lanes) -> Lanes:
    """The error function for |x| <= ERF_REACH, to fourteen digits."""
    return x * _polynomial(x * x * (2 / ERF_REACH**2) - 1.0, _ERF_SERIES)


@inline
def erfcx(x: Lanes) -> Lanes:
    """exp(x^2) erfc(x) for x >= 0, to fourteen digits."""
    inverse = 1.0 / (x + _KNEE)
    return _polynomial((x - _KNEE) * inverse, _ERFCX_SERIES) * inverse
