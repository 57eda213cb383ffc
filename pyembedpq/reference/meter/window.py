"""The twin of ``pq_window``: a window's figures, and their aggregates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.kernels.meter.records import (
    WINDOW_COMMON_VALUES,
    WINDOW_DEAD_PU,
    WINDOW_POSITIVE_RMS,
    WINDOW_RMS,
    RecordKind,
    window_values,
)
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.record import RecordSink
from pyembedpq.reference.meter.spectrum import Spectrum
from pyembedpq.reference.meter.struct_fields import PADDING, by_channel

WINDOWS_IN_THREE_SECONDS = 15  # 150 or 180 cycles
SIN_120 = F32(0.866025404)  # of 120 degrees
PERCENT_SQUARED = 1e4


@dataclass
class ClosedWindow:
    """A window whose points are all in, and what is known of it without its transform."""

    mean_square: np.ndarray
    start: int = 0
    end: int = 0
    flags: int = 0
    has_gap: bool = False
    frequency_hz: F32 = ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start end")
        yield from scalars(self, np.uint32, "flags has_gap")
        yield from scalars(self, F32, "frequency_hz")
        yield from by_channel(self, "mean_square")


@dataclass
class Aggregate:
    kind: RecordKind
    mean_squares: np.ndarray
    start: int = 0
    count: int = 0
    flags: int = 0

    def add_to_aggregate(self, squares: np.ndarray) -> None:
        """Update the running mean, which unlike a sum is exact for a steady value."""
        self.count += 1
        weight = 1 / F32(self.count)
        self.mean_squares = flush_all(self.mean_squares + weight * (squares - self.mean_squares))

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start")
        yield from scalars(self, np.uint32, "count flags")


def percent_squared(part: F32, whole: F32) -> F32:
    """The square of a percentage, from the squares of its terms."""
    return (
        PERCENT_SQUARED * flush(part) / whole
        if whole >= F32(WINDOW_DEAD_PU) * F32(WINDOW_DEAD_PU)
        else ZERO
    )


def square_sequences(phasors: np.ndarray) -> np.ndarray:
    """The positive, negative and zero sequence of three phasors, each a real and imaginary part."""
    a, b, c = phasors
    cos_term = a - 0.5 * (b + c)
    sin_term = SIN_120 * flush_all(np.array([c[1] - b[1], b[0] - c[0]]))
    real, imag = flush_all(np.array([cos_term + sin_term, cos_term - sin_term, a + b + c]) / 3).T
    return real * real + imag * imag


class Window:
    def __init__(self, orders: int, nominal_rms: np.ndarray) -> None:
        self.channels, self.orders, self.windows = len(nominal_rms), orders, 0
        self.nominal_rms, self.sequence_base_rms = nominal_rms, nominal_rms.max()
        self.values = np.zeros(window_values(orders, self.channels), F32)
        kinds = (RecordKind.THREE_SECONDS, RecordKind.TEN_MINUTES, RecordKind.TWO_HOURS)
        self.level = [Aggregate(kind, np.zeros_like(self.values)) for kind in kinds]

    def _square_window(self, closed: ClosedWindow, spectrum: Spectrum) -> np.ndarray:
        """The squares of the window's values, in per unit."""
        phasors = np.zeros((3, 2), F32)
        if self.channels == 3:
            phasors = (
                flush_all(self.nominal_rms / self.sequence_base_rms)[:, None] * spectrum.fundamental
            )
        positive, negative, zero = square_sequences(phasors)
        squares = [closed.frequency_hz * closed.frequency_hz]
        squares += [percent_squared(negative, positive), percent_squared(zero, positive)]
        squares += [positive, negative, zero]
        for power, mean_square in zip(spectrum.power, closed.mean_square, strict=True):
            distortion = total(power[2 : self.orders + 1])
            squares += [percent_squared(distortion, power[1]), mean_square, *flush_all(power)]
        return np.array(squares)

    def _roots(self, squares: np.ndarray) -> np.ndarray:
        """A record's values, in the input's own unit."""
        self.values = np.sqrt(flush_all(squares))
        self.values[WINDOW_POSITIVE_RMS:WINDOW_COMMON_VALUES] *= self.sequence_base_rms
        self.values[WINDOW_COMMON_VALUES:].reshape(self.channels, -1)[:, WINDOW_RMS:] *= (
            self.nominal_rms[:, None]
        )
        return self.values

    def _close_level(self, level: Aggregate, end: int, sink: RecordSink) -> None:
        if level.count:
            sink(level.kind, level.flags, level.start, end, self._roots(level.mean_squares))
        level.mean_squares = np.zeros_like(self.values)
        level.start, level.count, level.flags = end, 0, 0

    def finish(self, closed: ClosedWindow, spectrum: Spectrum, sink: RecordSink) -> None:
        three_seconds, ten_minutes, _ = self.level
        if not self.windows:
            three_seconds.start = closed.start
        for level in (three_seconds, ten_minutes):
            level.flags |= MeterFlag.MISSING if closed.has_gap else closed.flags
        if not closed.has_gap:
            squares = self._square_window(closed, spectrum)
            three_seconds.add_to_aggregate(squares)
            ten_minutes.add_to_aggregate(squares)
            sink(RecordKind.WINDOW, closed.flags, closed.start, closed.end, self._roots(squares))
        self.windows = (self.windows + 1) % WINDOWS_IN_THREE_SECONDS
        if not self.windows:
            self._close_level(three_seconds, closed.end, sink)

    def end_interval(self, end: int, flags: int, ends_two_hours: bool, sink: RecordSink) -> None:
        _, ten_minutes, two_hours = self.level
        ten_minutes.flags |= flags
        two_hours.flags |= ten_minutes.flags
        if ten_minutes.count:
            two_hours.add_to_aggregate(ten_minutes.mean_squares)
        self._close_level(ten_minutes, end, sink)
        if ends_two_hours:
            self._close_level(two_hours, end, sink)

    def fields(self) -> Iterator[Field]:
        for index, level in enumerate(self.level):
            yield from nested(f"level[{index}]", level.fields())
        yield from scalars(self, np.uint32, "channels orders windows")
        yield from scalars(self, F32, "sequence_base_rms")
        yield from by_channel(self, "nominal_rms")
        yield PADDING
        yield "values", self.values
        yield "mean_squares", np.array([level.mean_squares for level in self.level])
