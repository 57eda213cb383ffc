"""The twin of ``pq_aggregates``: it sends each window, and aggregates the windows over time.

A level is the window or one of the aggregates. Closing it adds its values to the levels above it,
and sends them. There are two levels of three seconds, which overlap after a tick of the clock.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.meter.records import WINDOW_SUBGROUPS, RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32
from pyembedpq.reference.base.state import Field, aligned, nested, scalars
from pyembedpq.reference.meter.figures import (
    SINK_WORK,
    VALUE_WORK,
    WINDOWS_IN_THREE_SECONDS,
    add_to_mean,
)
from pyembedpq.reference.meter.record import RecordSink
from pyembedpq.reference.meter.slices import Budget, Progress
from pyembedpq.reference.meter.span import (
    SPAN_CURRENT_MISSING,
    SPAN_NO_VOLTAGE_FLAGS,
    SPAN_VOLTAGE_GAP,
    Instant,
    Span,
)
from pyembedpq.reference.meter.window_values import WindowValues

LEVEL_WINDOW, LEVEL_THREE_SECONDS, LEVEL_OTHER_THREE_SECONDS = range(3)
LEVEL_TEN_MINUTES, LEVEL_TWO_HOURS, LEVELS = range(3, 6)
ROW_WORK = 600  # of the figures that a row holds beside subgroups; see slices.py


class Level:
    def __init__(self) -> None:
        self.span = Span()
        self.clear()

    def clear(self) -> None:
        self.count = [0, 0]  # of the windows or intervals in it: with voltages, and with currents
        self.windows = self.parents = self.span.flags = 0

    def set_span(self, span: Span) -> None:
        self.span = Span(span.start, span.end, self.span.flags | span.flags)

    def fields(self) -> Iterator[Field]:
        yield from nested("span", self.span.fields())
        yield from scalars(self, np.uint32, "count windows parents")


class Aggregates:
    def __init__(self, window: WindowValues) -> None:
        self.window, self.level = window, [Level() for _ in range(LEVELS)]
        self.due, self.three_seconds, self.progress = 0, LEVEL_THREE_SECONDS, Progress()
        self.values = np.zeros((LEVELS, window.count), F32)
        self.work = window.count * (VALUE_WORK + SINK_WORK) + window.rows * ROW_WORK

    def subgroups(self, channel: int) -> np.ndarray:
        """Where the window's transform leaves a channel's."""
        return self.window.own(self.values[LEVEL_WINDOW], channel)[WINDOW_SUBGROUPS:]

    def _count_in(self, level: Level, index: int) -> None:
        """Count a level in one above it. Its values follow when it is closed."""
        parent = self.level[index]
        level.parents |= 1 << index
        parent.count = [had + bool(new) for had, new in zip(parent.count, level.count, strict=True)]
        parent.span.flags |= level.span.flags

    def _count_in_three_seconds(self, index: int) -> None:
        window, level = self.level[LEVEL_WINDOW], self.level[index]
        if not level.windows:
            level.span.start = window.span.start
        level.windows, level.span.end = level.windows + 1, window.span.end
        if window.count[0]:
            self._count_in(window, index)
        else:
            level.span.flags |= MeterFlag.MISSING
        if level.windows == WINDOWS_IN_THREE_SECONDS:
            self.due |= 1 << index

    @property
    def _earlier(self) -> int:
        return LEVEL_THREE_SECONDS + LEVEL_OTHER_THREE_SECONDS - self.three_seconds

    def add_window(self, span: Span, restarts: bool) -> None:
        """Take a window. With `restarts` it is the first after a tick, and begins three seconds."""
        window = self.level[LEVEL_WINDOW]
        window.set_span(span)
        gaps = SPAN_VOLTAGE_GAP, SPAN_VOLTAGE_GAP | MeterFlag.CURRENT_GAP
        window.count = [int(not span.flags & gap) for gap in gaps]
        if not window.count[1]:
            window.span.flags |= SPAN_CURRENT_MISSING
        if restarts and not self.level[self._earlier].windows:
            self.three_seconds = self._earlier
        self._count_in_three_seconds(self.three_seconds)
        if self.level[self._earlier].windows:
            self._count_in_three_seconds(self._earlier)
        if window.count[0]:
            self._count_in(window, LEVEL_TEN_MINUTES)
        self.due |= 1 << LEVEL_WINDOW

    def end_interval(self, interval: Span, two_hours: Span | None) -> None:
        self.level[LEVEL_TEN_MINUTES].set_span(interval)
        self._count_in(self.level[LEVEL_TEN_MINUTES], LEVEL_TWO_HOURS)
        self.due |= 1 << LEVEL_TEN_MINUTES
        if two_hours:
            self.level[LEVEL_TWO_HOURS].set_span(two_hours)
            self.due |= 1 << LEVEL_TWO_HOURS

    def end_three_seconds(self, end: Instant) -> None:
        """End those under way, cut short by a gap."""
        for index in (LEVEL_THREE_SECONDS, LEVEL_OTHER_THREE_SECONDS):
            self.level[index].span.end = end
            self.level[index].span.flags |= MeterFlag.MISSING
            self.due |= 1 << index

    def _close_slice(self, index: int, budget: Budget) -> None:
        level, own = self.level[index], self.values[index]
        row = self.window.row[self.progress.stage]
        taken = self.progress.take(row.length, VALUE_WORK, budget)
        part = slice(row.start + taken.start, row.start + taken.stop)
        if not taken.start:
            budget.spend(ROW_WORK)
        if not level.count[row.of_currents]:
            own[part] = 0
            return
        if index == LEVEL_WINDOW and not taken.start and row.fill:
            row.fill(own)
        for above, parent in enumerate(self.level):
            if level.parents >> above & 1:
                add_to_mean(self.values[above, part], own[part], parent.count[row.of_currents])
        self.window.finish(part, own)

    def _send(self, index: int, sink: RecordSink) -> None:
        level, span, window = self.level[index], self.level[index].span, self.window
        step = index - (index >= LEVEL_OTHER_THREE_SECONDS)  # from a window's kind
        volts, amps, power = np.split(
            self.values[index], [window.first_current, window.first_power]
        )
        span.send(RecordKind.WINDOW + step, volts, sink)
        if window.currents:
            flags = span.flags & ~SPAN_NO_VOLTAGE_FLAGS
            flags |= MeterFlag.MISSING if span.flags & SPAN_CURRENT_MISSING else 0
            flags |= 0 if level.count[1] else MeterFlag.CURRENT_GAP
            sink(RecordKind.CURRENT_WINDOW + step, flags, span.start.sample, span.end.sample, amps)
            sink(RecordKind.POWER_WINDOW + step, flags, span.start.sample, span.end.sample, power)

    def run(self, budget: Budget, sink: RecordSink) -> None:
        """Close the levels that are due, as far as the budget reaches."""
        for index, level in enumerate(self.level):
            if not self.due >> index & 1:
                continue
            if level.count[0]:
                while self.progress.stage < self.window.rows and budget:
                    self._close_slice(index, budget)
                if not budget:
                    return
                self._send(index, sink)
                budget.spend(self.window.count * SINK_WORK)
            level.clear()
            self.progress.stage = 0
            self.due &= ~(1 << index)

    def _fields(self) -> Iterator[Field]:
        for index, level in enumerate(self.level):
            yield from nested(f"level[{index}]", level.fields())
        yield from nested("window", self.window.fields())
        yield from scalars(self, np.uint32, "due three_seconds")
        yield from nested("progress", self.progress.fields())
        yield "values", self.values

    def fields(self) -> Iterator[Field]:
        return aligned(self._fields())
