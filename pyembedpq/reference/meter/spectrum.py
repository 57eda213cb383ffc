"""The twin of ``pq_spectrum``: the subgroups of IEC 61000-4-7.

With C cycles of N points x[c, n], the bin r after order h is

    X[C h + r] = sum over n of exp(-2 pi i (h + r / C) n / N) y[n],
    y[n]       = sum over c of exp(-2 pi i r c / C) x[c, n].

A job makes y for one channel and one r, and then X for every h, negative ones too.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pyembedpq.kernels.meter.records import window_subgroup_count
from pyembedpq.reference.base.maths import F32, SQRT2, flush, flush_all, sincos
from pyembedpq.reference.base.state import Field, aligned, nested, scalars
from pyembedpq.reference.meter.slices import Budget, Progress
from pyembedpq.reference.meter.struct_fields import by_channel

SPECTRUM_SPARE_CYCLES = 2  # the jobs are spread over these, while the ring still holds the window

# Work; see slices.py.
STAGE_WORK = 280  # of going on to the next stage
FOLD_WORK = 14  # of a point of two cycles
BUTTERFLY_WORK = 20  # in a single pass
QUAD_WORK = 58  # of four butterflies in a double pass
BLOCK_WORK = 58  # of starting one there
LAST_QUAD_WORK = 85  # in the last, where each is a block
SUBGROUP_WORK = 75  # of an order


class Stage(NamedTuple):
    """A loop of a job. `run` takes the channel, r, and a slice of the loop's elements."""

    elements: int
    work_each: int
    run: Callable[[int, int, slice], None]


class Spectrum:
    def __init__(self, cycles: int, points: int, orders: int, channels: int) -> None:
        self.channels, self.cycles, self.points, self.orders = channels, cycles, points, orders
        self.job = self.jobs = channels * (cycles // 2 + 1)
        self.slot = self.window_slot = 0
        self.demodulated, self.fundamental = np.zeros((2, channels, 2), F32)
        self.cosine = np.array([flush(sincos(F32(n) / points).cos) for n in range(points * 5 // 4)])
        self.transform = np.zeros((2, points), F32)
        self.power = np.zeros((channels, window_subgroup_count(orders)), F32)
        self.ring = np.zeros((cycles + SPECTRUM_SPARE_CYCLES, channels, points), F32)
        bits = points.bit_length() - 1
        self.bit_reversed = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(points)])
        self.progress, self._stages = Progress(), list(self._stages_of_a_job())
        self.work = self.jobs * sum(s.elements * s.work_each + STAGE_WORK for s in self._stages)

    def _stages_of_a_job(self) -> Iterator[Stage]:
        """The FFT's passes are taken two at a time. If their number is odd, the first is alone."""
        for c in range(1, self.cycles // 2):
            yield Stage(self.points, FOLD_WORK, partial(self._fold_cycles, c))
        quarter = self.points // 4
        if self.points in (32, 128):
            yield Stage(self.points // 2, BUTTERFLY_WORK, self._first_pass)
            quarter //= 2
        while quarter:
            work = QUAD_WORK + BLOCK_WORK // quarter if quarter > 1 else LAST_QUAD_WORK
            yield Stage(self.points // 4, work, partial(self._double_pass, quarter))
            quarter //= 4
        yield Stage(self.orders, SUBGROUP_WORK, self._add_to_subgroups)

    @property
    def cycle_offset(self) -> int:
        return (
            self.cosine.size + self.transform.size + self.power.size + self.ring[: self.slot].size
        )

    def next_cycle(self) -> None:
        self.slot = (self.slot + 1) % len(self.ring)

    def _twiddles(self, n: np.ndarray) -> np.ndarray:
        """The real and imaginary parts of exp(-2 pi i n / N)."""
        return np.stack([self.cosine[n], self.cosine[n + self.points // 4]])

    def demodulate(self, point: int) -> None:
        """Add a point of this cycle, rotated back by the clock's phase, to each channel's sum."""
        rotation = self.cosine[point :: self.points // 4][:2]
        self.demodulated += self.ring[self.slot, :, point, None] * rotation

    def take_demodulated(self) -> np.ndarray:
        sums, self.demodulated = flush_all(self.demodulated), np.zeros_like(self.demodulated)
        return sums

    def _fold_cycles(self, c: int, channel: int, r: int, points: slice) -> None:
        """Add cycles c and -c to y, the transform's input. The first pair brings the other two."""
        slots = (self.window_slot + np.arange(self.cycles)) % len(self.ring)
        x, (real, imag) = self.ring[slots, channel, points], self.transform[:, points]
        if c == 1:
            real[:] = x[0] + (-1) ** r * x[self.cycles // 2]
            imag[:] = -0.0  # adding to it changes no bit
        rotation = sincos(F32(c * r % self.cycles) / self.cycles)
        real += rotation.cos * (x[c] + x[-c])
        imag += rotation.sin * (x[-c] - x[c])

    def _butterflies(self, r: int, half: int, lows: np.ndarray) -> None:
        """Part of one radix-2 pass: the butterflies between `lows` and the points `half` on.

        The block at bit_reversed[j] serves the frequencies that are j modulo the number of blocks.
        """
        j = self.bit_reversed[lows - lows % (2 * half)]
        shift = sincos(F32(r) / self.cycles / (self.points // half))
        cos, minus_sin = self._twiddles(j * half)
        real = cos * shift.cos + minus_sin * shift.sin
        imag = minus_sin * shift.cos - cos * shift.sin
        low, high = self.transform[:, lows], self.transform[:, lows + half]
        turned = np.stack([real * high[0] - imag * high[1], real * high[1] + imag * high[0]])
        self.transform[:, lows], self.transform[:, lows + half] = low + turned, low - turned

    def _first_pass(self, channel: int, r: int, butterflies: slice) -> None:
        self._butterflies(r, self.points // 2, np.arange(self.points // 2)[butterflies])

    def _double_pass(self, quarter: int, channel: int, r: int, quads: slice) -> None:
        """A quad is a point from each quarter of a block."""
        j, n = np.divmod(np.arange(self.points // 4)[quads], quarter)
        first = self.bit_reversed[j] + n
        self._butterflies(r, 2 * quarter, np.concatenate([first, first + quarter]))
        self._butterflies(r, quarter, np.concatenate([first, first + 2 * quarter]))

    def _add_to_subgroups(self, channel: int, r: int, orders: slice) -> None:
        bins = flush_all(SQRT2 / (self.cycles * self.points) * self.transform[:, self.bit_reversed])
        power, h = bins[0] * bins[0] + bins[1] * bins[1], np.arange(1, self.orders + 1)[orders]
        harmonic, interharmonic = np.split(self.power[channel], [self.orders + 1])
        if r == 0:
            self.fundamental[channel] = bins[:, 1]
            harmonic[0], harmonic[h], interharmonic[h - 1] = 0.5 * power[0], power[h], 0
        elif r == 1:
            harmonic[h] += power[h] + power[-h]
        elif 2 * r < self.cycles:
            interharmonic[h - 1] += power[h - 1] + power[-h]
        else:
            interharmonic[h - 1] += power[h - 1]

    def start(self) -> None:
        """Start the transform of the window that ends where the current cycle begins."""
        self.window_slot, self.job = (self.slot + SPECTRUM_SPARE_CYCLES) % len(self.ring), 0

    def run(self, budget: Budget) -> bool:
        """Go on with the transform, as far as the budget reaches, and say whether it is done."""
        while self.job < self.jobs and budget:
            r, channel = divmod(self.job, self.channels)
            stage = self._stages[self.progress.stage]
            stage.run(channel, r, self.progress.take(stage.elements, stage.work_each, budget))
            budget.spend(STAGE_WORK)
            if self.progress.stage == len(self._stages):
                self.job, self.progress.stage = self.job + 1, 0
        return self.job == self.jobs

    def _fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels cycles orders points slot")
        yield from scalars(self, np.uint32, "cycle_offset window_slot job")
        yield from nested("progress", self.progress.fields())
        yield from by_channel(self, "demodulated fundamental")
        yield from scalars(self, F32, "cosine transform power ring")
        yield from scalars(self, np.uint8, "bit_reversed")

    def fields(self) -> Iterator[Field]:
        return aligned(self._fields())
