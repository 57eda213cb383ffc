"""The twin of ``pq_math``: float32 functions built from + - * / and sqrt.

Arguments are ``numpy.float32`` scalars. NumPy rounds a Python literal to float32 before it meets
one, so each line here rounds as the same line of C does.
"""

from typing import Any, NamedTuple

import numpy as np

F32 = np.float32
ZERO = F32(0)
ONE = F32(1)
PI = F32(3.14159265)
TWO_PI = F32(6.28318531)
SQRT2 = F32(1.41421356)
TINY = F32(1e-15)
# 1.5 * 2^23. A float32 this large has no fraction, so adding it rounds to a whole number.
ROUNDING_BIAS = F32(12582912.0)
# ln 2 in two parts. The first has few enough bits for its multiples to be exact.
LN2_HIGH = F32(0.693359375)
LN2_LOW = F32(-2.12194440e-4)
LOG2_E = F32(1.44269504)
# tan(pi / 8). Above it, the arctangent's series converges faster about 45 degrees than about 0.
TAN_PI_8 = F32(0.414213562)
# e^80 and e^-80 are normal float32 numbers, with some room to spare.
MAX_EXP_ARGUMENT = F32(80.0)


class Rotation(NamedTuple):
    cos: F32
    sin: F32


def minimum(a: F32 | float, b: F32 | float) -> F32:
    return F32(a) if F32(a) < F32(b) else F32(b)


def maximum(a: F32 | float, b: F32 | float) -> F32:
    return F32(a) if F32(a) > F32(b) else F32(b)


def clamp(x: F32, low: F32 | float, high: F32 | float) -> F32:
    return minimum(maximum(x, low), high)


def flush(x: F32) -> F32:
    """Tiny values, -0 and NaN give +0."""
    return x if abs(x) >= TINY else ZERO


def flush_all(x: np.ndarray) -> np.ndarray:
    return np.where(np.abs(x) >= TINY, x, ZERO)


def nearest(x: F32) -> F32:
    """``pq_round``: the nearest whole number, ties to even."""
    return (x + ROUNDING_BIAS) - ROUNDING_BIAS


def sqrt(x: F32) -> F32:
    return np.sqrt(x)


def _horner(z: F32, *coefficients: float) -> F32:
    total = F32(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = coefficient + z * total
    return total


def sincos(turns: F32) -> Rotation:
    """Taylor series about the nearest quarter turn."""
    quarters = nearest(4 * turns)
    x = flush(turns - 0.25 * quarters) * TWO_PI
    z = x * x
    s = x + x * (z * _horner(z, -1.66666667e-1, 8.33333333e-3, -1.98412698e-4, 2.75573192e-6))
    c = _horner(z, 1.0, -0.5, 4.16666667e-2, -1.38888889e-3, 2.48015873e-5, -2.75573192e-7)
    return Rotation(*((c, s), (-s, c), (-c, -s), (s, -c))[int(quarters) % 4])


def atan2(y: F32, x: F32) -> F32:
    """Taylor series about 0 or 45 degrees, mirrored into the right octant."""
    abs_x, abs_y = abs(flush(x)), abs(flush(y))
    larger = maximum(abs_x, abs_y)
    if larger == 0:
        return ZERO
    t = flush(minimum(abs_x, abs_y) / larger)
    angle = ZERO
    if t > TAN_PI_8:
        t = (t - 1) / (t + 1)
        angle = 0.25 * PI
    z = t * t
    z = z * _horner(z, -1 / 3, 1 / 5, -1 / 7, 1 / 9, -1 / 11, 1 / 13, -1 / 15)
    angle = angle + (t + t * z)
    if abs_y > abs_x:
        angle = 0.5 * PI - angle
    if x <= -TINY:
        angle = PI - angle
    return -angle if y <= -TINY else angle


def exp(x: F32) -> F32:
    """A power of two times the Taylor series of what is left."""
    bounded = clamp(flush(x), -MAX_EXP_ARGUMENT, MAX_EXP_ARGUMENT)
    doublings = nearest(bounded * LOG2_E)
    r = (bounded - doublings * LN2_HIGH) - doublings * LN2_LOW
    tail = _horner(r, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040)
    return np.ldexp(1 + (r + r * r * tail), int(doublings))


def log(x: F32) -> F32:
    """The exponent, plus the series of 2 artanh((m - 1) / (m + 1)) for the mantissa m."""
    half_mantissa, exponent = np.frexp(maximum(x, np.finfo(F32).tiny))
    mantissa, doublings = 2 * half_mantissa, F32(exponent - 1)
    if mantissa > SQRT2:
        mantissa, doublings = half_mantissa, doublings + 1
    s = 2 * (mantissa - 1) / (mantissa + 1)
    z = s * s
    z = z * _horner(z, 1 / 12, 1 / 80, 1 / 448, 1 / 2304)
    return doublings * LN2_HIGH + (s + (s * z + doublings * LN2_LOW))


def total(terms: np.ndarray) -> Any:
    """The sum along the first axis, from zero and in order; ``np.sum`` would pair the terms."""
    return ZERO + np.add.accumulate(terms)[-1] if len(terms) else ZERO


def squared_length(z: np.ndarray) -> F32:
    """Of the complex number whose real and imaginary parts are the first two values."""
    return z[0] * z[0] + z[1] * z[1]


def rotate(real: Any, imag: Any, step: Rotation) -> tuple[Any, Any]:
    """Advance a phasor, or each of an array of them (Xi et al. 2017, eq. 4)."""
    return step.cos * real - step.sin * imag, step.cos * imag + step.sin * real


def scaled(
    samples: np.ndarray, by: np.ndarray | F32, offset: np.ndarray | F32 = ZERO
) -> np.ndarray:
    """Samples per unit. They may be anything, so overflow and NaN pass without a warning."""
    with np.errstate(all="ignore"):
        return (samples - offset) * by
