"""The twin of ``pq_rms``: one channel's half-cycle RMS (IEC 61000-4-30)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq.reference.base.maths import F32, ZERO, clamp, flush, maximum, nearest, sqrt
from pyembedpq.reference.base.state import Field, nested, scalars

OFFSET_WINDOWS = 16


@dataclass
class Half:
    """Sums over half a cycle of the samples less the offset."""

    squares: F32
    sum: F32
    length: F32
    missing: int = 0

    def shift(self, by: F32) -> None:
        self.squares -= by * (2 * self.sum - by * self.length)
        self.sum -= by * self.length

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "squares sum length")
        yield from scalars(self, np.uint32, "missing")


def _steering(phase_turns: F32) -> F32:
    """How far to move an edge toward the zero crossing: little, where the signal is large."""
    late = phase_turns - 0.25
    late -= 0.5 * nearest(2 * late)
    most = 0.0005 / clamp(39.5 * late * late, 0.025, 1)
    return clamp(-late, -most, most)


class Rms:
    def __init__(self, cycle_samples: F32, find_offset: bool) -> None:
        self.value = self.offset = self.mean = ZERO
        self.means = 0 if find_offset else OFFSET_WINDOWS
        self.restart(cycle_samples)

    def restart(self, cycle_samples: F32) -> None:
        self.last = self.left = ZERO
        self.waited = self.halves = 0
        self.now = self._share(ZERO, 0.5 * cycle_samples)
        self.before = replace(self.now)

    def _share(self, share: F32, length: F32) -> Half:
        return Half(share * (self.last * self.last), share * self.last, length)

    def add(self, value: F32, valid: bool) -> bool:
        """Returns whether `close` must be called before the next sample."""
        self.last = value - self.offset
        self.now.missing += not valid
        self.left -= 1
        if self.left <= 0:
            return True
        self.now.squares += self.last * self.last
        self.now.sum += self.last
        return False

    def close(self, cycle_samples: F32, phase_turns: F32, steer: bool) -> bool:
        """End a half cycle inside the latest sample. Returns whether `value` is new."""
        half, after = 0.5 * cycle_samples, -self.left
        if self.halves == 0:
            self._look_for_crossing(half)
            return False
        inside = self._share(1 - after, half)
        self.now.squares += inside.squares
        self.now.sum += inside.sum
        length = self.before.length + self.now.length
        fresh = self.halves == 2 and bool(4 * F32(self.before.missing + self.now.missing) <= length)
        if fresh:
            self._end_window(length)
        self.halves, self.before, self.now = 2, self.now, self._share(after, half)
        self.left = half - after
        if steer:
            self.left += cycle_samples * _steering(phase_turns + (0.5 - after) / cycle_samples)
        return fresh

    def _look_for_crossing(self, half: F32) -> None:
        earlier, last = self.now.sum, flush(self.last)
        crossed = self.waited and (last >= 0 if earlier < 0 else last < 0 or earlier == 0)
        self.left, self.now.sum = ZERO, last
        if not crossed:
            self.waited += 1
            if self.waited - 1 <= half:
                return
        self.halves, self.left = 1, half - 1
        if crossed and earlier != last:
            self.left += earlier / (earlier - last) - 0.5
        self.now = self._share(F32(1), half)

    def _end_window(self, length: F32) -> None:
        excess = flush((self.before.sum + self.now.sum) / length)
        mean = self.offset + excess
        if not self.means or abs(mean - self.mean) < 0.01:  # only a steady mean is an offset
            self.means = 1 if abs(excess) > 2 else min(self.means + 1, OFFSET_WINDOWS)
            excess /= F32(self.means)
            self.offset += excess
            self.last -= excess
            self.before.shift(excess)
            self.now.shift(excess)
        self.mean = mean
        self.value = flush(sqrt(maximum((self.before.squares + self.now.squares) / length, 0)))

    def fields(self) -> Iterator[Field]:
        yield from nested("now", self.now.fields())
        yield from nested("before", self.before.fields())
        yield from scalars(self, F32, "left last value offset mean")
        yield from scalars(self, np.uint32, "means waited halves")
