"""The twin of ``pq_spectrum``: the subgroups of IEC 61000-4-7.

With C cycles of N points x[c, n], the bin r after order h is

    X[C h + r] = sum over n of exp(-2 pi i (h + r / C) n / N) y[n],
    y[n]       = sum over c of exp(-2 pi i r c / C) x[c, n].

A job makes y for one channel and one r, and then X for every h, negative ones too.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.meter.records import window_subgroup_count
from pyembedpq.reference.base.maths import F32, SQRT2, flush, flush_all, sincos, total
from pyembedpq.reference.base.state import Field, aligned, scalars
from pyembedpq.reference.meter.struct_fields import by_channel

SPECTRUM_SPARE_CYCLES = 2  # the jobs are spread over these, while the ring still holds the window


class Spectrum:
    def __init__(self, cycles: int, orders: int, channels: int) -> None:
        self.channels, self.cycles, self.orders = channels, cycles, orders
        # A power of two, with at least four points in a period of the highest order.
        self.points = points = next(n for n in (32, 64, 128, 256) if n >= 4 * orders)
        self.jobs = channels * (cycles // 2 + 1)
        self.slot = self.window_slot = 0
        self.fundamental = np.zeros((channels, 2), F32)
        self.cosine = np.array([flush(sincos(F32(n) / points).cos) for n in range(points * 5 // 4)])
        self.transform = np.zeros((2, points), F32)
        self.power = np.zeros((channels, window_subgroup_count(orders)), F32)
        self.ring = np.zeros((cycles + SPECTRUM_SPARE_CYCLES, channels, points), F32)
        bits = points.bit_length() - 1
        self.bit_reversed = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(points)])

    @property
    def cycle_offset(self) -> int:
        return (
            self.cosine.size + self.transform.size + self.power.size + self.ring[: self.slot].size
        )

    def next_cycle(self, window_ends: bool) -> None:
        """With `window_ends`, the jobs may start on the cycles before the new one."""
        self.slot = (self.slot + 1) % len(self.ring)
        if window_ends:
            self.window_slot = (self.slot + SPECTRUM_SPARE_CYCLES) % len(self.ring)

    def _twiddles(self, n: np.ndarray) -> np.ndarray:
        """The real and imaginary parts of exp(-2 pi i n / N)."""
        return np.stack([self.cosine[n], self.cosine[n + self.points // 4]])

    def demodulate(self, first: int, count: int) -> np.ndarray:
        """Each channel's sum of these points, each rotated back by the clock's phase."""
        n = np.arange(first, first + count)
        return flush_all(total(self.ring[self.slot].T[n, :, None] * self._twiddles(n).T[:, None]))

    def _fold_cycles(self, channel: int, r: int) -> None:
        """Set the transform's input to y."""
        x = np.roll(self.ring[:, channel], -self.window_slot, axis=0)[: self.cycles]
        real, imag = self.transform
        real[:] = x[0] + (-1) ** r * x[self.cycles // 2]
        imag[:] = -0.0  # adding to it changes no bit
        for c in range(1, self.cycles // 2):
            rotation = sincos(F32(c * r % self.cycles) / self.cycles)
            real += rotation.cos * (x[c] + x[-c])
            imag += rotation.sin * (x[-c] - x[c])

    def _fft_pass(self, blocks: int, shift: F32) -> None:
        """One radix-2 pass. A block serves the frequencies that are j modulo `blocks`."""
        half = self.points // (2 * blocks)
        j = self.bit_reversed[:: 2 * half, None]
        shift_rotation, (cos, minus_sin) = sincos(shift / (2 * blocks)), self._twiddles(j * half)
        real, imag = (
            cos * shift_rotation.cos + minus_sin * shift_rotation.sin,
            minus_sin * shift_rotation.cos - cos * shift_rotation.sin,
        )
        low, high = np.moveaxis(self.transform.reshape(2, blocks, 2, half), 2, 0)
        turned = np.stack([real * high[0] - imag * high[1], real * high[1] + imag * high[0]])
        high[:] = low - turned
        low += turned

    def run(self, job: int) -> None:
        r, channel = divmod(job, self.channels)
        self._fold_cycles(channel, r)
        for doublings in range(self.points.bit_length() - 1):
            self._fft_pass(1 << doublings, F32(r) / self.cycles)

        bins = flush_all(SQRT2 / (self.cycles * self.points) * self.transform[:, self.bit_reversed])
        power, h = bins[0] * bins[0] + bins[1] * bins[1], np.arange(1, self.orders + 1)
        harmonic, interharmonic = np.split(self.power[channel], [self.orders + 1])
        if r == 0:
            self.fundamental[channel] = bins[:, 1]
            harmonic[0], harmonic[1:], interharmonic[:] = 0.5 * power[0], power[h], 0
        elif r == 1:
            harmonic[1:] += power[h] + power[-h]
        elif 2 * r < self.cycles:
            interharmonic += power[h - 1] + power[-h]
        else:
            interharmonic += power[h - 1]

    def _fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels cycles orders points slot")
        yield from scalars(self, np.uint32, "cycle_offset window_slot")
        yield from by_channel(self, "fundamental")
        yield from scalars(self, F32, "cosine transform power ring")
        yield from scalars(self, np.uint8, "bit_reversed")

    def fields(self) -> Iterator[Field]:
        return aligned(self._fields())
