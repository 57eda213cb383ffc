"""The twin of ``pq_flicker_statistics``: block 5 of IEC 61000-4-15, from Pinst to Pst and Plt."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, exp, log, sqrt
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.record import RecordSink
from pyembedpq.reference.meter.struct_fields import PADDING, by_channel

# Pst squared is the sum of each weight times the mean of the levels that Pinst exceeds for these
# percentages of the time.
PST_TERMS = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)
EXCEEDED_PERCENT = tuple(each for _, percents in PST_TERMS for each in percents)
LEVEL_WEIGHT = tuple(weight / len(percents) for weight, percents in PST_TERMS for _ in percents)

# Pinst is counted in classes: 2^5 even steps in each octave from 2^-12 to 2^16.
PINST_CLASS_BITS = 5
PINST_OCTAVES_BELOW_ONE = 12
PINST_OCTAVES_ABOVE_ONE = 16
PINST_CLASSES = (PINST_OCTAVES_BELOW_ONE + PINST_OCTAVES_ABOVE_ONE) << PINST_CLASS_BITS


def class_edge(index: int) -> float:
    """The lower edge of a class. The lowest class reaches down to zero."""
    octave, fraction = divmod(index / 2**PINST_CLASS_BITS, 1)
    return 2 ** (octave - PINST_OCTAVES_BELOW_ONE) * (1 + fraction) if index else 0


CLASS_EDGES = np.array([class_edge(index) for index in range(PINST_CLASSES + 1)], F32)


def pst_from_counts(counts: np.ndarray, total: int) -> F32:
    """Pst, with each level interpolated within the class that holds it."""
    at_or_above = np.cumsum(counts[::-1])[::-1].astype(F32)
    pst_squared = ZERO
    for percentage, weight in zip(EXCEEDED_PERCENT, LEVEL_WEIGHT, strict=True):
        wanted = percentage * (0.01 * F32(total))
        index = np.flatnonzero(at_or_above >= wanted)[-1]
        in_class, (bottom, top) = F32(counts[index]), CLASS_EDGES[index : index + 2]
        depth = (wanted - (at_or_above[index] - in_class)) / in_class
        pst_squared += weight * (top - depth * (top - bottom))
    return sqrt(pst_squared)


class FlickerStatistics:
    def __init__(self, channels: int) -> None:
        self.channels = channels
        self.pst_start = self.plt_start = self.pinst_count = self.pst_count = self.plt_flags = 0
        self.pst_cube_sum = np.zeros(channels, F32)
        self.counts = np.zeros((channels, PINST_CLASSES), np.uint16)

    def count(self, pinst: np.ndarray) -> None:
        self.counts[range(self.channels), np.searchsorted(CLASS_EDGES[1:-1], pinst, "right")] += 1
        self.pinst_count += 1

    def _send_plt(self, end: int, sink: RecordSink) -> None:
        """Plt is the cube root of the mean cube of Pst."""
        count = self.pst_count
        plt = [exp(log(cube / count) / 3) if count else ZERO for cube in self.pst_cube_sum]
        flags = self.plt_flags | (0 if count else MeterFlag.UNMEASURED)
        sink(RecordKind.PLT, flags, self.plt_start, end, plt)
        self.pst_cube_sum[:] = 0
        self.plt_start, self.pst_count, self.plt_flags = end, 0, 0

    def end_interval(
        self, end: int, flags: int, min_count: int, ends_two_hours: bool, sink: RecordSink
    ) -> None:
        measured = self.pinst_count >= min_count
        pst, pst_flags = np.zeros(self.channels, F32), flags
        if measured:
            pst[:] = [pst_from_counts(counts, self.pinst_count) for counts in self.counts]
        else:
            pst_flags |= MeterFlag.UNMEASURED
        sink(RecordKind.PST, pst_flags, self.pst_start, end, pst)
        self.pst_cube_sum += pst * pst * pst
        self.counts[:] = 0
        self.pst_start, self.pinst_count = end, 0
        self.pst_count += measured
        self.plt_flags |= flags
        if ends_two_hours:
            self._send_plt(end, sink)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "pst_start plt_start")
        yield from scalars(self, np.uint32, "channels pinst_count pst_count plt_flags")
        yield from by_channel(self, "pst_cube_sum")
        yield PADDING
        yield "counts", self.counts
