"""The twin of ``pq_clocked_windows``: the full meter's windows, which start again at each tick.

An edge is a point where a cycle of the resampling clock begins, or of some window. There the
integrals and flags since the last edge go to each open window. A window of C cycles is closed at
the age of C, is ready a cycle later, and then has two cycles for its transform.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyembedpq.kernels.meter import Meter
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, flush_all
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.aggregates import Aggregates
from pyembedpq.reference.meter.currents import CURRENT_SAMPLE_WORK, Currents
from pyembedpq.reference.meter.meter_front import BRIDGE_CYCLE_DIVISOR
from pyembedpq.reference.meter.packed_spectrum import PackedSpectrum, RingPlace
from pyembedpq.reference.meter.positive_sequence import send_phasors
from pyembedpq.reference.meter.q32 import Q32_ONE, to_float, uint64_fields
from pyembedpq.reference.meter.resampling_clock import CYCLE_WORK
from pyembedpq.reference.meter.signalling import Signalling
from pyembedpq.reference.meter.slices import Budget
from pyembedpq.reference.meter.sliding_reference import SlidingReference
from pyembedpq.reference.meter.span import SPAN_VOLTAGE_GAP, Span
from pyembedpq.reference.meter.struct_fields import size_of
from pyembedpq.reference.meter.synchrophasor import TimedPhase
from pyembedpq.reference.meter.timekeeper import Timekeeper
from pyembedpq.reference.meter.transform import TRANSFORM_SPARE_CYCLES
from pyembedpq.reference.meter.window_values import WindowSums, WindowValues

MAX_LIVE_WINDOWS = 4  # two open, and two that wait for their transform
END_NONE, END_AWAITS_POINT, END_AWAITS_WINDOW, END_DUE = range(4)  # of an interval's end

# The work (see slices.py) of packing one channel's point; for one current, of a point and of each
# of its taps; and of an edge.
STORE_WORK = 20
CURRENT_POINT_WORK = 30
CURRENT_TAP_WORK = 2
EDGE_WORK = 2000
EDGES_PER_CYCLE = 3  # the clock's, and those of two windows that overlap


class ClockedWindow:
    def __init__(self) -> None:
        self.span, self.start_phase, self.start, self.place = Span(), TimedPhase(), 0, RingPlace()
        self.age, self.restarts, self.ends_interval = 0, False, False
        self.length_samples, self.frequency_hz, self.integral = ZERO, ZERO, WindowSums()

    def fields(self) -> Iterator[Field]:
        yield from nested("span", self.span.fields())
        yield from uint64_fields(self, "start_phase start")
        yield from scalars(self, np.uint32, "place age restarts ends_interval")
        yield from scalars(self, F32, "length_samples frequency_hz")
        yield from nested("integral", self.integral.fields())


class ClockedWindows:
    def __init__(self, keeper: Timekeeper, settings: Meter) -> None:
        meter, clock = keeper.meter, keeper.meter.clock
        self.keeper, self.meter, self.clock = keeper, meter, clock
        self.cycles = clock.transform.cycles
        self.window = [ClockedWindow() for _ in range(MAX_LIVE_WINDOWS)]
        self.interval, self.two_hours, self.tick, self.end = Span(), Span(), 0, END_NONE
        self.ends_two_hours = self.restarts = self.is_hurried = False
        self.oldest = self.count = self.flags = self.missing_samples_left = 0
        self.next_edge = clock.points
        self.signalling = Signalling(
            settings.signalling_hz, settings.signalling_pu, clock.nominal_rms
        )
        self.reference = SlidingReference(meter.rms_events.events, settings.sliding_reference)
        self.currents = Currents(settings.config, settings._rated_amps, clock)
        count, rated = self.currents.count, F32(settings._rated_amps)
        rating = self.currents.wiring, rated, F32(settings.demand_amps or rated)
        self.spectrum = PackedSpectrum(clock.transform, meter.channels + count)
        self.aggregates = Aggregates(
            WindowValues(clock.transform.orders, clock.nominal_rms, count, *rating)
        )
        current_work = CURRENT_POINT_WORK + CURRENT_TAP_WORK * clock.resampler.taps
        self.point_work = self.spectrum.channels * STORE_WORK + count * current_work
        self.spectrum_offset = self.aggregates_offset = 0
        self.spectrum_offset = size_of(self._own_fields()) + size_of(self.currents.fields())
        self.aggregates_offset = self.spectrum_offset + size_of(self.spectrum.fields())
        cycle_work = clock.points * self.point_work + EDGES_PER_CYCLE * EDGE_WORK
        cycle_work += meter.cycle_samples * count * CURRENT_SAMPLE_WORK
        # A window can close three seconds as well as itself.
        meter.allow(cycle_work, self.spectrum.work + 2 * self.aggregates.work, 0)

    @property
    def queue(self) -> list[ClockedWindow]:
        """The live windows, from the oldest."""
        return [self.window[(self.oldest + k) % MAX_LIVE_WINDOWS] for k in range(self.count)]

    def _run_jobs(self, window: ClockedWindow, budget: Budget) -> bool:
        spectrum, transform = self.spectrum, self.clock.transform
        while True:
            r, c = divmod(spectrum.job, spectrum.channels)
            if not spectrum.run(window.place, self.aggregates.subgroups(c), budget):
                return False
            if not r:
                self.aggregates.window.fundamental[c] = transform.bins()[:, 1]
            if self.signalling.frequency_hz and c < self.meter.channels:
                if not spectrum.job:
                    self.signalling.begin(window.length_samples / self.meter.rate, self.cycles)
                self.signalling.take(transform, c, r)
            if not spectrum.next_job():
                return True

    def _hand_over(self, window: ClockedWindow) -> None:
        """Take the oldest window, whose jobs are done, out of the queue."""
        mean, sink = self.aggregates.window.mean, self.meter.sink
        mean.square = flush_all(np.maximum(window.integral.square, 0) / window.length_samples)
        mean.product = flush_all(window.integral.product / window.length_samples)
        self.aggregates.window.frequency_hz = window.frequency_hz
        self.aggregates.add_window(window.span, window.restarts)
        if window.span.flags & SPAN_VOLTAGE_GAP:
            self.signalling.end_burst(MeterFlag.MISSING, sink)
        else:
            if self.signalling.frequency_hz:
                self.signalling.send(window.span, sink)
            if self.reference.level_pu:
                self.reference.step(window.span, mean.square[: self.meter.channels], sink)
        if window.ends_interval:
            self.end = END_DUE
        self.oldest, self.count = (self.oldest + 1) % MAX_LIVE_WINDOWS, self.count - 1

    def _run_task(self, budget: Budget) -> bool:
        """Work on the first thing that waits, and say whether anything did."""
        window = self.window[self.oldest]
        if self.aggregates.due:
            self.aggregates.run(budget, self.meter.sink)
        elif self.end == END_DUE:
            self.aggregates.end_interval(
                self.interval, self.two_hours if self.ends_two_hours else None
            )
            self.end, self.ends_two_hours = END_NONE, False
        elif not self.count or window.age <= self.cycles:
            self.is_hurried = False
            return False
        elif window.span.flags & SPAN_VOLTAGE_GAP or self._run_jobs(window, budget):
            self._hand_over(window)
            budget.spend(EDGE_WORK)
        return True

    def run(self, budget: Budget) -> None:
        while budget and self._run_task(budget):
            pass

    def _open_window(self, restarts: bool) -> None:
        self.count += 1
        window = self.queue[-1]
        window.start = self.clock.point_time
        window.place = RingPlace(self.spectrum.cycle, self.clock.point)
        window.span.start = self.keeper.instant(window.start)
        window.span.flags = MeterFlag.CURRENT_GAP if self.currents.lack_bias else 0
        window.age, window.restarts, window.ends_interval = 0, restarts, False
        window.integral = WindowSums()

    def _share_out(self) -> None:
        """Give the windows what has come since the last edge.

        The measured phase and the half-cycle RMS run a cycle behind, so a closed window takes their
        flags for that long.
        """
        since = WindowSums()
        since.square[: self.meter.channels] = self.clock.resampler.take_energy()
        if self.currents.count:
            self.currents.take_integrals(since)
        for window in self.queue:
            if window.age == self.cycles:
                window.span.flags |= self.flags & (MeterFlag.EVENT | MeterFlag.UNMEASURED)
            elif window.age < self.cycles:
                window.span.flags |= self.flags
                window.integral.square += since.square
                window.integral.product += since.product

    def _add_a_cycle(self, window: ClockedWindow) -> None:
        window.age += 1
        if window.age == 1:
            window.start_phase = self.clock.phasor.centre
        elif window.age == self.cycles:
            window.length_samples = to_float(self.clock.point_time - window.start)
            window.span.end = self.keeper.instant(self.clock.point_time)
        elif window.age == self.cycles + 1:
            window.frequency_hz, missed = self.clock.window_hz(window.start_phase)
            window.span.flags |= missed
            self.is_hurried |= window is not self.window[self.oldest]

    @property
    def _is_at_tick(self) -> bool:
        """Whether the point that is due is the nearest to an interval's end, or is after it."""
        clock = self.clock
        return (
            self.end == END_AWAITS_POINT
            and clock.point_time + clock.resampler.step // 2 >= self.tick
        )

    def _advance_windows(self) -> None:
        """Open the next window if the newest ends here, or at a tick; but never a third."""
        queue, point, at_tick = self.queue, self.clock.point, self._is_at_tick
        overlaps = len(queue) > 1 and queue[-2].age < self.cycles
        restarts = at_tick and self.restarts and bool(queue) and not overlaps
        if queue:
            opens = restarts or (
                queue[-1].place.point == point and queue[-1].age + 1 == self.cycles
            )
        else:
            opens = not point and self.clock.is_running
        if opens or not queue:
            self.clock.apply_bias()
        self._share_out()
        for window in queue:
            if window.place.point == point:
                self._add_a_cycle(window)
        if at_tick and queue:
            self.end, queue[-1].ends_interval = END_AWAITS_WINDOW, True
        elif at_tick:
            self.end = END_DUE
        if opens:
            self._open_window(restarts)

    def _pass_edge(self) -> None:
        clock = self.clock
        if clock.point == clock.points:
            clock.next_cycle()
            self.currents.end_cycle(
                self.spectrum.peak[self.meter.channels : self.spectrum.channels]
            )
            self.spectrum.next_cycle()
        self._advance_windows()
        while self.count and self.queue[0].age > self.cycles + TRANSFORM_SPARE_CYCLES:
            self._run_task(Budget())  # from here the ring overwrites such a window
        later = [window.place.point for window in self.queue if window.place.point > clock.point]
        self.next_edge = min(later, default=clock.points)

    def _row_flags(self, flags: int, currents: np.ndarray) -> int:
        """Take a row's currents. A missing voltage is flagged until it has left the history."""
        self.missing_samples_left = max(self.missing_samples_left - 1, 0)
        if flags & MeterFlag.MISSING:
            self.missing_samples_left = self.clock.resampler.taps
        flags |= MeterFlag.MISSING if self.missing_samples_left else 0
        flags |= SPAN_VOLTAGE_GAP if self.clock.in_gap else 0
        if self.currents.count:
            last_cycle = self.spectrum.waiting[self.meter.channels :]
            max_bridged = self.meter.cycle_samples // BRIDGE_CYCLE_DIVISOR
            flags |= self.currents.push(currents, last_cycle, max_bridged)
        return flags

    def step(self, voltages: np.ndarray, flags: int, currents: np.ndarray, budget: Budget) -> None:
        clock, flags = self.clock, self._row_flags(flags, currents)
        budget.spend(self.currents.count * CURRENT_SAMPLE_WORK)
        self.flags |= flags
        clock.push(voltages)
        while clock.resampler.due:
            if clock.point == self.next_edge or self._is_at_tick:
                self._pass_edge()
                self.flags = flags
                budget.spend(EDGE_WORK + (0 if clock.point else CYCLE_WORK))
            index, amps = clock.point, self.currents.pull() if self.currents.count else currents
            self.spectrum.store(index, np.concatenate([clock.take_point(budget), amps]))
            budget.spend(self.point_work)
            if clock.ended_segment:
                self.flags |= 0 if clock.phasor.measured else MeterFlag.UNMEASURED
                send_phasors(clock, self.meter.sink)

    def end_interval(
        self, interval: Span, two_hours: Span | None, tick: int, restarts: bool
    ) -> None:
        """One that ends while the last still waits for its window has no aggregate."""
        if two_hours and not self.ends_two_hours:
            self.two_hours, self.ends_two_hours = replace(two_hours), True
        if self.end == END_NONE:
            self.interval, self.tick, self.restarts = replace(interval), tick, restarts
            self.end = END_AWAITS_POINT

    def break_off(self) -> None:
        """Two cycles or more into a gap: send all that came before it."""
        self.run(Budget())
        self.count = 0  # all that are left have the gap in them
        if self.end != END_NONE:
            self.end = END_DUE
        self.aggregates.end_three_seconds(self.keeper.instant(self.clock.samples * Q32_ONE))
        self.signalling.end_burst(MeterFlag.MISSING, self.meter.sink)
        self.run(Budget())

    def _own_fields(self) -> Iterator[Field]:
        for index, window in enumerate(self.window):
            yield from nested(f"window[{index}]", window.fields())
        for name in ("interval", "two_hours"):
            yield from nested(name, getattr(self, name).fields())
        yield from uint64_fields(self, "tick")
        yield from scalars(self, np.uint32, "end ends_two_hours restarts oldest count next_edge")
        yield from scalars(self, np.uint32, "flags missing_samples_left is_hurried point_work")
        yield from scalars(self, np.uint32, "spectrum_offset aggregates_offset")
        for name in ("signalling", "reference"):
            yield from nested(name, getattr(self, name).fields())

    def fields(self) -> Iterator[Field]:
        yield from self._own_fields()
        for name in ("currents", "spectrum", "aggregates"):
            yield from nested(name, getattr(self, name).fields())
