"""The twin of ``pq_spectrum``: the subgroups of IEC 61000-4-7.

With C cycles of N points x[c, n], the bin r after order h is

    X[C h + r] = sum over n of exp(-2 pi i (h + r / C) n / N) y[n],
    y[n]       = sum over c of exp(-2 pi i r c / C) x[c, n].

A job makes y for one channel and one r, and then X for every h, negative ones too.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, SQRT2, flush, flush_all, sincos, total
from pyembedpq.reference.base.state import Field, aligned, scalars
from pyembedpq.reference.meter.parts import by_channel

SPARE_CYCLES = 2


class Spectrum:
    def __init__(self, cycles: int, orders: int, channels: int) -> None:
        self.channels, self.cycles, self.orders = channels, cycles, orders
        self.points = points = next(n for n in (32, 64, 128, 256) if n >= 4 * orders)
        self.jobs = channels * (cycles // 2 + 1)
        self.slot = self.first = 0
        self.fundamental = np.zeros((channels, 2), F32)
        self.cosine = np.array([flush(sincos(F32(n) / points).cos) for n in range(points * 5 // 4)])
        self.transform = np.zeros((2, points), F32)
        self.power = np.zeros((channels, 2 * orders + 1), F32)
        self.ring = np.zeros((cycles + SPARE_CYCLES, channels, points), F32)
        bits = points.bit_length() - 1
        self.reversed = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(points)])

    @property
    def cycle_at(self) -> int:
        return (
            self.cosine.size + self.transform.size + self.power.size + self.ring[: self.slot].size
        )

    def turn(self, window_ends: bool) -> None:
        self.slot = (self.slot + 1) % len(self.ring)
        if window_ends:
            self.first = (self.slot + SPARE_CYCLES) % len(self.ring)

    def _backward(self, n: np.ndarray) -> np.ndarray:
        """The real and imaginary parts of exp(-2 pi i n / N)."""
        return np.stack([self.cosine[n], self.cosine[n + self.points // 4]])

    def demodulate(self, first: int, count: int) -> np.ndarray:
        n = np.arange(first, first + count)
        return flush_all(total(self.ring[self.slot].T[n, :, None] * self._backward(n).T[:, None]))

    def _fold(self, channel: int, r: int) -> None:
        x = np.roll(self.ring[:, channel], -self.first, axis=0)[: self.cycles]
        real, imag = self.transform
        real[:] = x[0] + (-1) ** r * x[self.cycles // 2]
        imag[:] = -0.0  # adding to it changes no bit
        for c in range(1, self.cycles // 2):
            turn = sincos(F32(c * r % self.cycles) / self.cycles)
            real += turn.cos * (x[c] + x[-c])
            imag += turn.sin * (x[-c] - x[c])

    def _split(self, blocks: int, shift: F32) -> None:
        """One radix-2 pass. A block serves the frequencies that are j modulo `blocks`."""
        half = self.points // (2 * blocks)
        j = self.reversed[:: 2 * half, None]
        by, (cos, minus_sin) = sincos(shift / (2 * blocks)), self._backward(j * half)
        real, imag = cos * by.cos + minus_sin * by.sin, minus_sin * by.cos - cos * by.sin
        low, high = np.moveaxis(self.transform.reshape(2, blocks, 2, half), 2, 0)
        turned = np.stack([real * high[0] - imag * high[1], real * high[1] + imag * high[0]])
        high[:] = low - turned
        low += turned

    def run(self, job: int) -> None:
        r, channel = divmod(job, self.channels)
        self._fold(channel, r)
        for doublings in range(self.points.bit_length() - 1):
            self._split(1 << doublings, F32(r) / self.cycles)

        bins = flush_all(SQRT2 / (self.cycles * self.points) * self.transform[:, self.reversed])
        power, h = bins[0] * bins[0] + bins[1] * bins[1], np.arange(1, self.orders + 1)
        harmonic, between = np.split(self.power[channel], [self.orders + 1])
        if r == 0:
            self.fundamental[channel] = bins[:, 1]
            harmonic[0], harmonic[1:], between[:] = 0.5 * power[0], power[h], 0
        elif r == 1:
            harmonic[1:] += power[h] + power[-h]
        elif 2 * r < self.cycles:
            between += power[h - 1] + power[-h]
        else:
            between += power[h - 1]

    def _fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels cycles orders points slot cycle_at first")
        yield from by_channel(self, "fundamental")
        yield from scalars(self, F32, "cosine transform power ring")
        yield from scalars(self, np.uint8, "reversed")

    def fields(self) -> Iterator[Field]:
        return aligned(self._fields())
