"""The twin of ``pq_transient``: wavelet details that stand far above their background."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.events import TRANSIENT, Record
from pyembedpq.reference.maths import F32, ZERO, maximum
from pyembedpq.reference.state import Field, nested, scalars

TAPS = 8


class Transient:
    def __init__(self, levels: int, channels: int, cycle_samples: int, threshold_pu: F32) -> None:
        self.levels, self.cycle_samples = levels, cycle_samples
        self.threshold = 2 * threshold_pu * threshold_pu
        self.event = Record()
        self.pending = self.deaf = 0
        self.masked = False
        self.background = np.zeros((channels, levels), F32)
        self.seen = np.zeros((channels, levels), np.uint32)

    def deafen(self) -> None:
        self.deaf = 2 * self.cycle_samples

    def step(self, c: int, details: np.ndarray, sample: int) -> None:
        for level, detail in enumerate(details):
            memory, threshold = self.cycle_samples >> level, self.threshold * 2**level
            self.seen[c, level] += self.seen[c, level] < TAPS + memory
            count = int(self.seen[c, level]) - TAPS  # the first hold the step from an empty bank
            if count <= 0:
                continue
            square, background = detail * detail + 1e-20, self.background[c, level]
            if square > threshold and square > 25 * background and 8 * count > memory + 16:
                self._hit(c, max(sample - ((7 << level) - 6), 0))
                square = maximum(threshold, 25 * background)
            self.background[c, level] += (square - background) / F32(count)

    def _hit(self, c: int, at: int) -> None:
        if self.deaf:
            return
        if not self.pending:
            self.event = Record.begin(TRANSIENT, c, ZERO, at)
            self.event.onset, self.event.end, self.masked = at, at + 1, False
        self.event.end = max(self.event.end, at + 1)
        self.event.channels |= 1 << c
        self.pending = 2 * self.cycle_samples

    def tick(self, in_event: bool) -> bool:
        """Returns whether `event` has ended and is to be reported."""
        self.deaf = max(self.deaf - 1, 0)
        if not self.pending:
            return False
        self.masked |= in_event
        self.pending -= 1
        return not self.pending and not self.masked

    def fields(self) -> Iterator[Field]:
        yield from nested("event", self.event.fields())
        yield from scalars(self, F32, "threshold")
        yield from scalars(self, np.uint32, "levels cycle_samples pending masked deaf")
        for c, level in np.ndindex(self.seen.shape):
            yield f"background[{c}][{level}]", np.asarray(self.background[c, level])
            yield f"seen[{c}][{level}]", np.asarray(self.seen[c, level])
