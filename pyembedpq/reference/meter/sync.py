"""The twin of ``pq_sync``: the grid's frequency, from that of each cycle."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, clamp, total
from pyembedpq.reference.base.state import Field, scalars

MAX_CYCLES = 12
MOST_TRIES = 8


def mean_without_outliers(values: np.ndarray) -> F32:
    """The mean of the values within four median deviations of the median."""
    median = np.sort(values)[len(values) // 2]
    deviations = values - median
    kept = deviations[abs(deviations) <= 4 * np.sort(abs(deviations))[len(values) // 2]]
    return median + total(kept) / len(kept)


class Sync:
    def __init__(self, nominal_hz: int, cycles: int) -> None:
        self.cycles = cycles
        self.count = self.next = self.waiting = self.tries = self.locked = 0
        self.nominal_hz = self.grid_hz = F32(nominal_hz)
        self.recent_hz = np.zeros(MAX_CYCLES, F32)

    def step(self, cycle_hz: F32, measured: bool) -> None:
        hertz = clamp(cycle_hz, 0.8 * self.nominal_hz, 1.2 * self.nominal_hz)
        if self.waiting:
            self.waiting -= 1
        elif measured and not self.locked and abs(hertz - self.grid_hz) > 0.01 * hertz:
            self.grid_hz, self.waiting = hertz, 2
        elif measured:
            self.recent_hz[self.next] = hertz
            self.next = (self.next + 1) % self.cycles
            self.count = min(self.count + 1, self.cycles)
            self.grid_hz = mean_without_outliers(self.recent_hz[: self.count])
        if not self.count and self.tries < MOST_TRIES:
            self.tries += 1
        else:
            self.locked = min(self.locked + 1, self.cycles)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "cycles count next waiting tries locked")
        yield from scalars(self, F32, "nominal_hz grid_hz recent_hz")
