"""The twin of ``pq_window``: a window's figures, and their aggregates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.kernels.meter.records import COMMON_VALUES, DEAD_PU, RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.parts import UNUSED, Send, by_channel
from pyembedpq.reference.meter.spectrum import Spectrum

SIN_120 = F32(0.866025404)


@dataclass
class Facts:
    """What is known of a window before its transform."""

    mean_square: np.ndarray
    start: int = 0
    end: int = 0
    flags: int = 0
    broken: bool = False
    frequency_hz: F32 = ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start end")
        yield from scalars(self, np.uint32, "flags broken")
        yield from scalars(self, F32, "frequency_hz")
        yield from by_channel(self, "mean_square")


@dataclass
class Aggregate:
    kind: RecordKind
    mean_squares: np.ndarray
    start: int = 0
    count: int = 0
    flags: int = 0

    def include(self, squares: np.ndarray) -> None:
        self.count += 1
        share = 1 / F32(self.count)
        self.mean_squares = flush_all(self.mean_squares + share * (squares - self.mean_squares))

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start")
        yield from scalars(self, np.uint32, "count flags")


def percent_squared(part: F32, whole: F32) -> F32:
    return 1e4 * flush(part) / whole if whole >= F32(DEAD_PU) * F32(DEAD_PU) else ZERO


def sequences_squared(phasors: np.ndarray) -> np.ndarray:
    """The positive, negative and zero sequence of three phasors, each a real and imaginary part."""
    a, b, c = phasors
    along = a - 0.5 * (b + c)
    across = SIN_120 * flush_all(np.array([c[1] - b[1], b[0] - c[0]]))
    real, imag = flush_all(np.array([along + across, along - across, a + b + c]) / 3).T
    return real * real + imag * imag


class Window:
    def __init__(self, orders: int, unit: np.ndarray) -> None:
        self.channels, self.orders, self.windows = len(unit), orders, 0
        self.unit, self.sequence_unit = unit, unit.max()
        self.values = np.zeros(COMMON_VALUES + self.channels * (2 * orders + 3), F32)
        kinds = (RecordKind.THREE_SECONDS, RecordKind.TEN_MINUTES, RecordKind.TWO_HOURS)
        self.levels = [Aggregate(kind, np.zeros_like(self.values)) for kind in kinds]

    def _squares(self, facts: Facts, spectrum: Spectrum) -> np.ndarray:
        phasors = np.zeros((3, 2), F32)
        if self.channels == 3:
            phasors = flush_all(self.unit / self.sequence_unit)[:, None] * spectrum.fundamental
        positive, negative, zero = sequences_squared(phasors)
        squares = [facts.frequency_hz * facts.frequency_hz]
        squares += [percent_squared(negative, positive), percent_squared(zero, positive)]
        squares += [positive, negative, zero]
        for power, mean_square in zip(spectrum.power, facts.mean_square, strict=True):
            distortion = total(power[2 : self.orders + 1])
            squares += [percent_squared(distortion, power[1]), mean_square, *flush_all(power)]
        return np.array(squares)

    def _roots(self, squares: np.ndarray) -> np.ndarray:
        self.values = np.sqrt(flush_all(squares))
        self.values[3:COMMON_VALUES] *= self.sequence_unit
        self.values[COMMON_VALUES:].reshape(self.channels, -1)[:, 1:] *= self.unit[:, None]
        return self.values

    def _close(self, level: Aggregate, end: int, send: Send) -> None:
        if level.count:
            send(level.kind, level.flags, level.start, end, self._roots(level.mean_squares))
        level.mean_squares = np.zeros_like(self.values)
        level.start, level.count, level.flags = end, 0, 0

    def finish(self, facts: Facts, spectrum: Spectrum, send: Send) -> None:
        three_seconds, ten_minutes, _ = self.levels
        if not self.windows:
            three_seconds.start = facts.start
        for level in (three_seconds, ten_minutes):
            level.flags |= MeterFlag.MISSING if facts.broken else facts.flags
        if not facts.broken:
            squares = self._squares(facts, spectrum)
            three_seconds.include(squares)
            ten_minutes.include(squares)
            send(RecordKind.WINDOW, facts.flags, facts.start, facts.end, self._roots(squares))
        self.windows = (self.windows + 1) % 15
        if not self.windows:
            self._close(three_seconds, facts.end, send)

    def end_interval(self, end: int, flags: int, twelfth: bool, send: Send) -> None:
        _, ten_minutes, two_hours = self.levels
        ten_minutes.flags |= flags
        two_hours.flags |= ten_minutes.flags
        if ten_minutes.count:
            two_hours.include(ten_minutes.mean_squares)
        self._close(ten_minutes, end, send)
        if twelfth:
            self._close(two_hours, end, send)

    def fields(self) -> Iterator[Field]:
        for level in self.levels:
            yield from nested(level.kind.name.lower(), level.fields())
        yield from scalars(self, np.uint32, "channels orders windows")
        yield from scalars(self, F32, "sequence_unit")
        yield from by_channel(self, "unit")
        yield UNUSED
        yield "values", self.values
        yield "mean_squares", np.array([level.mean_squares for level in self.levels])
