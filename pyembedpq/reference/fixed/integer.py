"""The twin of ``pq_integer``. "Qn" has n bits after the point; an angle is in turns, Q32."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyembedpq.reference.base.state import Field

QUARTER_TURN, HALF_TURN = 1 << 30, 1 << 31
# A "level" is a sample in per unit of the nominal peak, Q13. It saturates just under 4 pu.
LEVEL_BITS = 13
MOST_LEVEL = 32767
# A "share" is a part of one sample's time, Q12.
SHARE_BITS = 12
WHOLE_SHARE = 4096
# Each step of CORDIC lengthens the pair a little. CORDIC_SHRINK, Q31, undoes that for them all.
CORDIC_STEPS = 16
CORDIC_SHRINK = round(2**31 / math.prod(math.sqrt(1 + 4**-k) for k in range(CORDIC_STEPS)))
SINE_BITS, SINE_STEPS = 8, 256

_cordic_turns = [round(2**32 * math.atan(2**-k) / math.tau) for k in range(CORDIC_STEPS)]
_sines = [round(32767 * math.sin(math.tau * k / SINE_STEPS)) for k in range(SINE_STEPS)]

Pair = tuple[int, int]


def q(value: float, bits: int) -> int:
    return int(value * 2**bits + 0.5)


def level_of(pu: float) -> int:
    return q(pu, LEVEL_BITS)


def fixed_pu(pu: float) -> int:
    return q(pu, 16)


def wrapped(turns: int) -> int:
    return turns % (2 * HALF_TURN)


def signed(turns: int) -> int:
    return wrapped(turns + HALF_TURN) - HALF_TURN


def limit(value: int, most: int) -> int:
    return max(-most, min(value, most))


def narrow(value: int) -> int:
    return limit(value, 2**31 - 1)


def product(a: int, b: int, bits: int) -> int:
    return narrow((a * b + (1 << bits - 1)) >> bits)


def quotient(value: int, divisor: int) -> int:
    """Rounded toward zero."""
    return -(-value // divisor) if value < 0 else value // divisor


class Ratio(NamedTuple):
    """multiplier * 2**exponent, with a multiplier of 32 bits."""

    multiplier: int = 0
    exponent: int = 0

    def times(self, value: int) -> int:
        return quotient(value * self.multiplier, 1 << -self.exponent)

    def doubled(self, count: int) -> "Ratio":
        return Ratio(self.multiplier, self.exponent + count)


def ratio_of(numerator: int, denominator: int = 1, exponent: int = 0) -> Ratio:
    """The 32 leading bits of numerator / denominator * 2**exponent."""
    wide = (numerator << 64) // denominator
    dropped = wide.bit_length() - 32
    return Ratio(wide >> dropped, exponent + dropped - 64)


def ratio_product(a: Ratio, b: Ratio) -> Ratio:
    return ratio_of(a.multiplier * b.multiplier, exponent=a.exponent + b.exponent)


def root(square: int) -> int:
    """The square root, rounded to its 16 leading bits."""
    if square <= 0:
        return 0
    dropped = ((square >> 32).bit_length() + 1) // 2
    kept = square >> 2 * dropped
    low = math.isqrt(kept)
    return (low + (kept - low * low > low)) << dropped


def polar_of(real: int, imag: int) -> Pair:
    """The size and the angle, by CORDIC (Volder 1959)."""
    turns = 0
    if real < 0:
        real, imag, turns = -real, -imag, HALF_TURN
    for step, angle in enumerate(_cordic_turns):
        sign = -1 if imag < 0 else 1
        real, imag = real + (abs(imag) >> step), imag - sign * (real >> step)
        turns += sign * angle
    return product(real, CORDIC_SHRINK, 31), wrapped(turns)


def rough_unit(turns: int) -> Pair:
    """The cosine and the sine, Q15, of the nearest angle in the table."""
    index = (turns + (HALF_TURN >> SINE_BITS)) >> 32 - SINE_BITS
    return _sines[(index + SINE_STEPS // 4) % SINE_STEPS], _sines[index % SINE_STEPS]


def unit_of(turns: int) -> Pair:
    """The same turned by the rest of the angle. A step of the table is 201 / 2**13 radians."""
    cosine, sine = rough_unit(turns)
    radians = (signed(turns << SINE_BITS) >> 16) * 201 >> 9
    return cosine - (sine * radians >> 20), sine + (cosine * radians >> 20)


def turned(real: int, imag: int, turns: int) -> Pair:
    cosine, sine = unit_of(turns)
    return (
        narrow(product(real, cosine, 15) - product(imag, sine, 15)),
        narrow(product(real, sine, 15) + product(imag, cosine, 15)),
    )


def _fields(owner: object, names: str, bits: int) -> Iterator[Field]:
    for name in names.split():
        values: Any = np.ravel(np.array(0 if name == "reserved" else getattr(owner, name), object))
        if not all(-(1 << bits - 1) <= value < 1 << bits for value in values):
            raise OverflowError(f"{name} does not fit {bits} bits: {values}")
        unsigned = np.array([value % (1 << bits) for value in values], f"<u{bits // 8}")
        yield name, unsigned.view(f"<i{bits // 8}")


def shorts(owner: object, names: str) -> Iterator[Field]:
    return _fields(owner, names, 16)


def words(owner: object, names: str) -> Iterator[Field]:
    """The named attributes, each a number or a nest of them, as consecutive 32-bit fields."""
    return _fields(owner, names, 32)


def longs(owner: object, names: str) -> Iterator[Field]:
    return _fields(owner, names, 64)
