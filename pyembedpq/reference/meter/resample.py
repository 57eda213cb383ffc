"""The twin of ``pq_resample``: windowed-sinc interpolation on to the synchronised grid."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, TWO_PI, exp, flush_all, sincos, sqrt, total
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.parts import UNUSED, by_channel
from pyembedpq.reference.meter.ticks import TICK, value_of, wrapped


def windowed_sinc(distance: F32, cutoff: F32, half_span: F32) -> F32:
    x = distance / half_span
    sinc = TWO_PI * cutoff if distance == 0 else sincos(cutoff * distance).sin / distance
    return sinc * exp(8 * (sqrt(1 - x * x) - 1))


class Resampler:
    def __init__(self, cycle: int, points: int, orders: int, channels: int) -> None:
        band = min(100 * cycle, 85 * points)  # in hundredths of an order
        self.channels = channels
        self.taps = -(-min(500 * cycle // (band - 230 * orders), 3 * cycle) // 4) * 4
        self.rows = min(4095 // cycle + 1, 32)
        self.step, self.next, self.oldest = 0, self.taps * TICK, 0
        self.energy = np.zeros(channels, F32)
        self.history = np.zeros((channels, 2 * self.taps), F32)

        cutoff, half_span = F32(band) / F32(200 * cycle), F32(self.taps // 2)
        centres = half_span - 1 + np.arange(self.rows + 1, dtype=F32) / self.rows
        kernel = np.array(
            [[windowed_sinc(k - at, cutoff, half_span) for k in range(self.taps)] for at in centres]
        )
        self.kernel = flush_all(kernel / total(kernel.T)[:, None])

    @property
    def due(self) -> bool:
        return self.next < TICK

    @property
    def lag(self) -> int:
        return self.taps // 2 * TICK - self.next

    def _past(self) -> np.ndarray:
        return self.history[:, self.oldest : self.oldest + self.taps]

    def push(self, sample: np.ndarray) -> None:
        middle = self.history[:, self.oldest + self.taps // 2]
        self.energy += middle * middle
        self.history[:, self.oldest] = self.history[:, self.oldest + self.taps] = sample
        self.oldest = (self.oldest + 1) % self.taps
        self.next -= TICK

    def pull(self) -> np.ndarray:
        row, rest = divmod(self.next * self.rows, TICK)
        part = F32(rest >> 8) / (1 << 24)
        weights = self.kernel[row] + part * (self.kernel[row + 1] - self.kernel[row])
        lanes = total((weights * self._past()).T.reshape(-1, 4, self.channels))
        self.next += self.step
        return flush_all((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]))

    def take_energy(self) -> np.ndarray:
        """The trapezoid rule, with its last panel cut at the point that is due."""
        part, pair = value_of(self.next), self._past()[:, self.taps // 2 - 1 : self.taps // 2 + 1]
        before, after = (pair * pair).T
        edge = part * (flush_all(before) + 0.5 * part * flush_all(after - before)) - 0.5 * before
        energy, self.energy = flush_all(self.energy + edge), flush_all(-edge)
        return energy

    def fields(self) -> Iterator[Field]:
        yield from wrapped("step and next", (self.step, self.next))
        yield from scalars(self, np.uint32, "channels taps rows oldest")
        yield from by_channel(self, "energy")
        yield UNUSED
        yield from scalars(self, F32, "kernel history")
