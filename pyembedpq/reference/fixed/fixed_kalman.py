"""The twin of ``pq_fixed_kalman``: the harmonic filter at its converged gain.

The states, Q28, are kept against the oscillator. They stand still, and the gain turns instead.
"""

from collections.abc import Iterator, Sequence

from pyembedpq.reference.base.state import Field
from pyembedpq.reference.fixed.integer import (
    Pair,
    limit,
    narrow,
    polar_of,
    product,
    q,
    quotient,
    ratio_of,
    root,
    rough_unit,
    turned,
    unit_of,
    words,
)

# States are per unit of the nominal peak, Q28, and saturate just under 4 pu.
STATE_BITS = 28
MOST_STATE = 0x3FFFFFFF
# With a memory of a cycle or more, the angles have then settled to the sine table's precision.
GAIN_ROUNDS = 6
ONE = 1 << 30  # Q30, in which the gain is solved
HALF_ROOT_2 = q(0.5**0.5, 30)
# An innovation counts up to 1 pu, which keeps its products within 32 bits.
MOST_INNOVATION = 32767


def _times_cotangent(value: int, turns: int) -> int:
    """0 at a pole."""
    cosine, sine = unit_of(turns)
    return ratio_of(1, abs(sine)).times(value * (cosine if sine > 0 else -cosine)) if sine else 0


def _hypotenuse(half: int) -> int:
    return 4 * root((ONE * ONE + half * half) >> 4)


class Kalman:
    def __init__(
        self, orders: Sequence[int], channels: int, step: int, decay: int, has_dc: bool
    ) -> None:
        self.order_count, self.channels = len(orders), channels
        self.orders = [[order, 0] for order in orders]  # each with the angle of its gain
        self.states = [[[0, 0] for _ in range(channels)] for _ in orders]
        self.dc, self.predicted, self.frozen = [0] * 3, [0] * 3, 0
        self._solve_gain(step, 2 * decay, has_dc)

    def _solve_gain(self, step: int, size: int, has_dc: bool) -> None:
        """By spectral factorisation, as `steady_gain`: each k has the angle of the rest."""
        dc_size = product(size, HALF_ROOT_2, 30) if has_dc else 0
        halves = [order * (step // 2) for order, _ in self.orders]
        gains: list[Pair] = [(0, 0)] * len(halves)

        def half_sum() -> int:
            return narrow((dc_size + sum(real for real, _ in gains)) >> 1)

        for _ in range(GAIN_ROUNDS):
            for index, own in enumerate(halves):
                real, imag = 4 * _hypotenuse(half_sum()), -2 * _times_cotangent(dc_size, own)
                for (k_real, k_imag), other in zip(gains, halves, strict=True):
                    real += _times_cotangent(k_imag, own - other)
                    real -= _times_cotangent(k_imag, own + other)
                    imag -= _times_cotangent(k_real, own - other)
                    imag -= _times_cotangent(k_real, own + other)
                _, turns = polar_of(quotient(narrow(real >> 2), 4), quotient(narrow(imag >> 2), 4))
                self.orders[index][1], gains[index] = turns, turned(size, 0, turns)
        inverse_root_s = _hypotenuse(half_sum()) - half_sum()
        gain, dc_gain = (product(one, inverse_root_s, 30) for one in (size, dc_size))
        dropped = max(gain.bit_length() - 15, 0)
        self.gain, self.dc_gain, self.gain_bits = gain >> dropped, dc_gain >> dropped, 17 - dropped

    def step(self, levels: Sequence[int], turns: int) -> None:
        units = [unit_of(order * turns) for order, _ in self.orders]
        gain_units = [rough_unit(order * turns - angle) for order, angle in self.orders]
        for c in range(self.channels):
            states = [of_order[c] for of_order in self.states]
            self.predicted[c] = (self.dc[c] >> 13) + sum(
                ((real >> 15) * cosine - (imag >> 15) * sine) >> 13
                for (real, imag), (cosine, sine) in zip(states, units, strict=True)
            )
            if self.frozen >> c & 1:
                continue
            innovation = limit(4 * levels[c] - self.predicted[c], MOST_INNOVATION)
            self.dc[c] += innovation * self.dc_gain >> self.gain_bits
            weighted = innovation * self.gain >> 15
            for state, (cosine, sine) in zip(states, gain_units, strict=True):
                state[0] += weighted * cosine >> self.gain_bits
                state[1] -= weighted * sine >> self.gain_bits

    def limit(self, c: int, most: int) -> None:
        self.dc[c] = limit(self.dc[c], most)
        for of_order in self.states:
            of_order[c] = [limit(part, most) for part in of_order[c]]

    def fields(self) -> Iterator[Field]:
        yield from words(self, "order_count channels gain dc_gain gain_bits dc predicted frozen")
        yield from words(self, "orders states")
