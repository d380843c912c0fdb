"""From 64 random bits to a variate, with no branch and no library call, so that loops vectorise.

Each series is cut where its next term is below double precision.
"""

import math
from typing import Any

import numpy as np

from mlmcore_lanes.compiling import as_bits, as_float, fma, inline

U = np.uint64
_ONE = np.float64(1.0).view(U)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(U)
_TWO_52 = np.float64(2.0**52).view(U)
_MANTISSA = U(2**52 - 1)
_LN2 = math.log(2)
ROUNDS = 1.5 * 2.0**52  # Added to a number, it leaves the nearest integer in the lowest bits.
LARGEST_ANGLE = 1e9
_QUARTER = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33  # They sum to π/2.
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


@inline
def _series(c: tuple[float, ...], x: float) -> float:
    """Of 8 to 10 terms, by Estrin's scheme, whose short chains a processor can overlap."""
    square = x * x
    fourth = square * square
    low = fma(fma(c[3], x, c[2]), square, fma(c[1], x, c[0]))
    high = fma(fma(c[7], x, c[6]), square, fma(c[5], x, c[4]))
    if len(c) > 8:
        high = fma(fma(c[-1], x, c[-2]) if len(c) > 9 else c[-1], fourth, high)
    return fma(high, fourth, low)


@inline
def uniform(bits: Any) -> float:
    """In (0, 1), from the top 52 bits. The low 12 stay free for signs."""
    return as_float((bits >> U(12)) | _ONE) - (1.0 - 2.0**-53)


@inline
def log(x: float) -> float:
    """For normal positive x."""
    return log_from(*log_parts(x))


@inline
def log_parts(x: float) -> tuple[float, float]:
    """For x = 2^e m, with m within √2 of 1: e, and s = (m - 1)/(m + 1)."""
    shifted = as_bits(x) + (_ONE - _ROOT_HALF)
    exponent = as_float((shifted >> U(52)) | _TWO_52) - (2.0**52 + 1023)
    m = as_float((shifted & _MANTISSA) + _ROOT_HALF)
    return exponent, (m - 1.0) / (m + 1.0)


@inline
def log_from(exponent: float, s: float) -> float:
    """e ln 2 + 2 atanh s."""
    return fma(exponent, _LN2, s * _series(_ATANH, s * s))


@inline
def sine(x: float, quarters: float) -> float:
    """Of `x` plus 0 or 1 quarter turns, for |x| up to `LARGEST_ANGLE` (Cody and Waite 1980)."""
    rounded = fma(x, 2 / math.pi, ROUNDS)
    whole, turn = rounded - ROUNDS, as_bits(rounded + quarters)
    angle = fma(whole, -_QUARTER[2], fma(whole, -_QUARTER[1], fma(whole, -_QUARTER[0], x)))
    square = angle * angle
    value = _series(_COSINE, square) if turn & U(1) else angle * _series(_SINE, square)
    return as_float(as_bits(value) ^ ((turn & U(2)) << U(62)))


@inline
def sign(bits: Any) -> float:
    """±1, from the lowest bit."""
    return as_float((bits << U(63)) | _ONE)


@inline
def direction(bits: Any) -> tuple[float, float]:
    """A uniform point on the unit circle: a quarter turn of it, mirrored by two bits."""
    angle = (uniform(bits) - 0.5) * (math.pi / 2)
    square = angle * angle
    up, ahead = angle * _series(_SINE, square), sign(bits) * _series(_COSINE, square)
    swap = (bits & U(2)) != 0
    return (up if swap else ahead), (ahead if swap else up)
