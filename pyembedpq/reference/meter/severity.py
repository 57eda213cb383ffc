"""The twin of ``pq_severity``: block 5 of IEC 61000-4-15, from Pinst to Pst and Plt."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, exp, log, sqrt
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.parts import UNUSED, Send, by_channel

# Pst squared: each weight times the mean of the levels exceeded for these percentages of the time.
TERMS = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)
# Of the classes: 32 even steps in each octave from 2^-12 to 2^16, the first reaching down to 0.
EDGES = np.outer(2.0 ** np.arange(-12, 17), 1 + np.arange(32) / 32).ravel()[:-31].astype(F32)
EDGES[0] = 0


def short_term(counts: np.ndarray, total: int) -> F32:
    at_or_above = np.cumsum(counts[::-1])[::-1].astype(F32)
    square = ZERO
    for weight, percentages in TERMS:
        for percentage in percentages:
            wanted = percentage * (0.01 * F32(total))
            index = np.flatnonzero(at_or_above >= wanted)[-1]
            held, (bottom, top) = F32(counts[index]), EDGES[index : index + 2]
            depth = (wanted - (at_or_above[index] - held)) / held
            square += weight / len(percentages) * (top - depth * (top - bottom))
    return sqrt(square)


class Severity:
    def __init__(self, channels: int) -> None:
        self.channels = channels
        self.start = self.long_start = self.count = self.long_count = self.long_flags = 0
        self.cubes = np.zeros(channels, F32)
        self.counts = np.zeros((channels, len(EDGES) - 1), np.uint16)

    def add(self, pinst: np.ndarray) -> None:
        self.counts[range(self.channels), np.searchsorted(EDGES[1:-1], pinst, "right")] += 1
        self.count += 1

    def _end_long_interval(self, end: int, send: Send) -> None:
        count = self.long_count
        plt = [exp(log(cube / count) / 3) if count else ZERO for cube in self.cubes]
        flags = self.long_flags | (0 if count else MeterFlag.UNMEASURED)
        send(RecordKind.PLT, flags, self.long_start, end, plt)
        self.cubes[:] = 0
        self.long_start, self.long_count, self.long_flags = end, 0, 0

    def end_interval(self, end: int, flags: int, least: int, twelfth: bool, send: Send) -> None:
        measured = self.count >= least
        pst = np.array(
            [short_term(counts, self.count) if measured else ZERO for counts in self.counts]
        )
        send(
            RecordKind.PST, flags | (0 if measured else MeterFlag.UNMEASURED), self.start, end, pst
        )
        self.cubes += pst * pst * pst
        self.counts[:] = 0
        self.start, self.count = end, 0
        self.long_count += measured
        self.long_flags |= flags
        if twelfth:
            self._end_long_interval(end, send)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start long_start")
        yield from scalars(self, np.uint32, "channels count long_count long_flags")
        yield from by_channel(self, "cubes")
        yield UNUSED
        yield "counts", self.counts
