"""The twin of ``pq_transient``: wavelet details that stand far above their recent peak."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, SQRT2, TINY, ZERO, maximum
from pyembedpq.reference.base.state import Field, aligned, nested, scalars
from pyembedpq.reference.monitor.events import TRANSIENT, Record

CONTRAST = F32(3)
LEARNING_RUNS, MOST_RUNS = 4, 32


class Transient:
    """Time passes in runs of ``2**levels`` samples."""

    def __init__(self, levels: int, channels: int, cycle_samples: int, threshold_pu: F32) -> None:
        self.levels, self.memory = levels, 2 * cycle_samples >> levels
        self.threshold = SQRT2 * threshold_pu
        self.event = Record()
        self.runs = self.pending = self.deaf = self.reserved = 0
        self.masked = False
        self.recent = np.zeros((channels, levels), F32)

    def deafen(self) -> None:
        self.deaf = self.memory

    def scan(self, c: int, details: np.ndarray, first: int, height_pu: F32) -> None:
        """Take a channel's details, finest level first, of the run that began at `first`."""
        recent = self.recent[c]  # at first it rests on few details, so the threshold is doubled
        threshold = 2 * self.threshold if self.runs < MOST_RUNS else self.threshold
        for level in range(self.levels):
            count = len(details) // 2
            sizes, details = np.abs(details[:count]), details[count:]
            limit, threshold = maximum(threshold, CONTRAST * recent[level]), threshold * SQRT2
            age = self.runs - -(-6 // count)  # before 0, the step from an empty bank is passing
            if age < 0:
                continue
            if sizes.max() <= limit or age < LEARNING_RUNS:
                faded = recent[level] if self.pending else 0.99 * recent[level]
                recent[level] = max(sizes.max(), TINY, faded)
                continue
            recent[level] = limit * (1.2 / CONTRAST)  # what goes on and on becomes background
            late = (7 << level) - 6
            for k in [] if self.deaf else np.flatnonzero(sizes > limit).tolist():
                self._hit(c, first + ((2 * k + 2) << level) - 1 - late, height_pu)

    def _hit(self, c: int, sample: int, height_pu: F32) -> None:
        if not self.pending:
            self.event = Record.begin(TRANSIENT, c, ZERO, sample)
            self.event.onset, self.event.end, self.masked = sample, sample, False
        self.event.end = max(self.event.end, sample + 1)
        if height_pu > self.event.extreme_pu:
            self.event.extreme_pu, self.event.worst_channel = height_pu, c
        self.event.channels |= 1 << c
        self.pending = self.memory

    def tick(self, in_event: bool) -> bool:
        """Returns whether `event` is over and is to be reported."""
        self.runs, self.deaf = min(self.runs + 1, MOST_RUNS), max(self.deaf - 1, 0)
        if not self.pending:
            return False
        self.masked |= in_event
        self.pending -= 1
        return not self.pending and not self.masked

    def fields(self) -> Iterator[Field]:
        counts = scalars(self, np.uint32, "levels memory runs pending masked deaf reserved")
        event = nested("event", self.event.fields())
        return aligned([*event, *scalars(self, F32, "threshold"), *counts, ("recent", self.recent)])
