"""The twin of ``pq_resampling_clock``: the resampling clock, and the measurements that it drives.

The input is resampled to a fixed number of points in each measured cycle. The clock counts them
into segments (eighths of a cycle) for the phasors, cycles for its own lock, and windows of 10 or 12
cycles for the spectrum.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, flush_all
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.frequency_lock import FrequencyLock
from pyembedpq.reference.meter.q32 import Q32_ONE, from_float, to_float, uint64_fields
from pyembedpq.reference.meter.record import RecordSink
from pyembedpq.reference.meter.resampler import RESAMPLER_LOW_PERCENT, Resampler
from pyembedpq.reference.meter.slices import Budget
from pyembedpq.reference.meter.spectrum import SPECTRUM_SPARE_CYCLES, Spectrum
from pyembedpq.reference.meter.struct_fields import PADDING, by_channel, size_of
from pyembedpq.reference.meter.synchrophasor import SEGMENTS_PER_CYCLE, Synchrophasor, TimedPhase
from pyembedpq.reference.meter.window import ClosedWindow, Window

WINDOWS_PER_SECOND = 5  # 10 cycles at 50 Hz and 12 at 60 Hz both take 200 ms
SYNC_TOLERANCE = F32(3e-4)  # a window that misses whole cycles by more than this share is flagged
REPORT_DELAY_CYCLES = 4  # after the lock, whose jump of the clock's rate disturbs the phasors

# The work (see slices.py) for one channel: of a point and each of its taps, and of the middle and
# the end of a segment. Then that of a new cycle, for all channels.
POINT_WORK = 38
TAP_WORK = 4
MID_SEGMENT_WORK = 200
SEGMENT_WORK = 330
CYCLE_WORK = 1000


def _nearest_sample(time: int) -> int:
    return -((Q32_ONE // 2 - time) // Q32_ONE)


def clock_points(cycle_samples: int, orders: int) -> int:
    """The points in a cycle: a power of two, with four for each period of the highest order.

    But it needs no more points than it has samples at the lowest frequency, since those already
    carry all of the input.
    """
    wanted = min(4 * orders, 100 * cycle_samples / RESAMPLER_LOW_PERCENT)
    return next(points for points in (32, 64, 128, 256) if points >= wanted)


class ResamplingClock:
    def __init__(
        self, rate: F32, nominal_hz: int, orders: int, report_rate: int, nominal_rms: np.ndarray
    ) -> None:
        channels, cycles = len(nominal_rms), nominal_hz // WINDOWS_PER_SECOND
        self.phasor = Synchrophasor(rate, nominal_hz, report_rate, channels)
        self.lock = FrequencyLock(nominal_hz, cycles)
        cycle_samples = int(rate) // nominal_hz
        self.spectrum = Spectrum(cycles, clock_points(cycle_samples, orders), orders, channels)
        self.resampler = Resampler(cycle_samples, self.spectrum.points, orders, channels)
        self.window = Window(orders, nominal_rms)
        self.closed_window = ClosedWindow(np.zeros(channels, F32))
        self.cycle_start_phase = self.window_start_phase = self.frequency_advance = TimedPhase()
        self.frequency_start = self.samples = self.window_start = 0
        self.point = self.cycle = self.windows_opened = self.measured_segments = 0
        self.point_work = channels * (POINT_WORK + TAP_WORK * self.resampler.taps)
        self.window_flags = self.cycle_flags = self.last_cycle_flags = self.frequency_flags = 0
        self.window_pending = self.window_has_gap = self.in_gap = False
        self.window_energy = np.zeros(channels, F32)
        self.spectrum_offset = self.window_offset = 0
        self.spectrum_offset = size_of(self._own_fields()) + size_of(self.resampler.fields())
        self.window_offset = self.spectrum_offset + size_of(self.spectrum.fields())
        segments_work = SEGMENTS_PER_CYCLE * channels * (MID_SEGMENT_WORK + SEGMENT_WORK)
        self.cycle_work = self.spectrum.points * self.point_work + segments_work + CYCLE_WORK
        self.window_work = self.spectrum.work + self.window.work
        self._set_point_spacing()

    def _set_point_spacing(self) -> None:
        points_hz = self.lock.clock_hz * self.spectrum.points
        self.resampler.step = from_float(self.phasor.rate_hz / points_hz)

    def run(self, may_finish: bool, budget: Budget, sink: RecordSink) -> None:
        """Work on the closed window: its transform and then, if `may_finish`, its records.

        The window is complete only from the next one's second cycle.
        """
        if self.window_pending and self.spectrum.run(budget) and may_finish and self.cycle:
            sent = self.window.finish(self.closed_window, self.spectrum, budget, sink)
            self.window_pending = not sent

    def _next_window(self, now: int) -> None:
        """Close the open window, if there is one, start its transform, and open the next."""
        if self.windows_opened:
            closed = self.closed_window
            closed.start, closed.end = _nearest_sample(self.window_start), _nearest_sample(now)
            closed.flags, closed.has_gap = self.window_flags, self.window_has_gap
            samples = to_float(now - self.window_start)
            closed.mean_square = flush_all(np.maximum(self.window_energy, 0) / samples)
            self.window_pending = True
            if not closed.has_gap:
                self.spectrum.start()
        self.window_energy[:] = 0
        self.window_start, self.cycle, self.window_flags, self.window_has_gap = now, 0, 0, False
        self.windows_opened = min(self.windows_opened + 1, 2)

    def _complete_window(self, flags: int) -> None:
        """Give the closed window its frequency and last flags, which come a cycle after its end."""
        advance, cycles = self.phasor.centre.since(self.window_start_phase), self.lock.window_cycles
        self.closed_window.flags |= flags & (MeterFlag.EVENT | MeterFlag.UNMEASURED)
        if abs(to_float(advance.turns) - cycles) > SYNC_TOLERANCE * cycles:
            self.closed_window.flags |= MeterFlag.UNSYNCHRONISED
        self.closed_window.frequency_hz = self.phasor.mean_hz(advance)
        self.window_start_phase = self.phasor.centre

    def _next_cycle(self, now: int) -> None:
        """Runs when the first point of a cycle is due."""
        measured = self.measured_segments == SEGMENTS_PER_CYCLE
        flags = self.cycle_flags | (0 if measured else MeterFlag.UNMEASURED)
        self.window_energy += self.resampler.take_energy()
        self.window_flags |= flags
        self.frequency_flags |= self.cycle_flags
        self.last_cycle_flags, self.cycle_flags, self.measured_segments = self.cycle_flags, 0, 0

        if self.phasor.ready:
            advance = self.phasor.centre.since(self.cycle_start_phase)
            self.lock.step(self.phasor.mean_hz(advance), measured)
            self._set_point_spacing()
        self.cycle_start_phase = self.phasor.centre

        self.cycle += self.windows_opened > 0
        if self.cycle == 1:
            self._complete_window(flags)
        window_ends = self.cycle == self.lock.window_cycles
        if self.cycle == SPECTRUM_SPARE_CYCLES:  # this one overwrites the closed window's first
            self.spectrum.run(Budget())
        self.spectrum.next_cycle()
        if window_ends or (not self.windows_opened and self.lock.locked_cycles):
            self._next_window(now)

    def _end_segment(self, time: int, sink: RecordSink) -> None:
        """Runs when the last point of an eighth of a cycle, at `time`, is in."""
        points, before = self.spectrum.points, self.phasor.centre
        count = points // SEGMENTS_PER_CYCLE
        sums, middle = (
            self.spectrum.take_demodulated(),
            time - self.resampler.step * (count - 1) // 2,
        )
        self.phasor.step(None if self.in_gap else sums, points, middle)
        self.phasor.report(
            F32(self.point + (count - 1) / 2) / points,
            self.window.nominal_rms,
            self.cycle_flags | self.last_cycle_flags,
            sink if self.lock.locked_cycles > REPORT_DELAY_CYCLES else None,
        )
        self.measured_segments += self.phasor.measured
        if (
            self.phasor.measured
            and self.lock.locked_cycles
            and before.time >= self.frequency_start * Q32_ONE
        ):
            advance = self.phasor.centre.since(before)
            self.frequency_advance = TimedPhase(
                self.frequency_advance.time + advance.time,
                self.frequency_advance.turns + advance.turns,
            )

    def step(self, sample: np.ndarray, flags: int, budget: Budget, sink: RecordSink) -> None:
        segment_points = self.spectrum.points // SEGMENTS_PER_CYCLE
        self.samples += 1
        self.resampler.push(sample)
        while self.resampler.due:
            time = (self.samples - 1) * Q32_ONE - self.resampler.lag
            if self.point == self.spectrum.points:
                self.point = 0
                self._next_cycle(time)
                budget.spend(CYCLE_WORK)
            self.spectrum.ring[self.spectrum.slot, :, self.point] = self.resampler.pull()
            self.spectrum.demodulate(self.point)
            budget.spend(self.point_work)
            self.point += 1
            if self.point % segment_points == segment_points // 2:
                self.phasor.prepare()
                budget.spend(self.phasor.channels * MID_SEGMENT_WORK)
            elif self.point % segment_points == 0:
                self._end_segment(time, sink)
                budget.spend(self.phasor.channels * SEGMENT_WORK)
        self.cycle_flags |= flags
        self.window_has_gap |= self.in_gap

    def phase(self, channel: int) -> F32:
        """The phase in turns that a channel's fundamental will have at the next sample."""
        points_ahead = to_float(self.resampler.lag + Q32_ONE) / to_float(self.resampler.step)
        return self.phasor.angle_turns[channel] + (self.point + points_ahead) / self.spectrum.points

    def send_frequency(self, sink: RecordSink) -> None:
        """Send the mean frequency since the last call, if it was measured for half that time."""
        measured = self.frequency_advance.time // Q32_ONE * 2 >= self.samples - self.frequency_start
        flags = self.frequency_flags | self.cycle_flags | (0 if measured else MeterFlag.UNMEASURED)
        frequency_hz = self.phasor.mean_hz(self.frequency_advance) if measured else ZERO
        sink(RecordKind.FREQUENCY, flags, self.frequency_start, self.samples, [frequency_hz])
        self.frequency_start, self.frequency_flags = self.samples, 0
        self.frequency_advance = TimedPhase()

    def _own_fields(self) -> Iterator[Field]:
        for name in ("phasor", "lock", "closed_window"):
            yield from nested(name, getattr(self, name).fields())
        yield from uint64_fields(self, "cycle_start_phase window_start_phase frequency_advance")
        yield from uint64_fields(self, "frequency_start samples window_start")
        yield from scalars(self, np.uint32, "spectrum_offset window_offset point cycle")
        yield from scalars(self, np.uint32, "windows_opened window_pending point_work")
        yield from scalars(self, np.uint32, "measured_segments")
        yield from scalars(self, np.uint32, "window_flags window_has_gap cycle_flags")
        yield from scalars(self, np.uint32, "last_cycle_flags frequency_flags in_gap")
        yield from by_channel(self, "window_energy")
        yield PADDING

    def fields(self) -> Iterator[Field]:
        yield from self._own_fields()
        for name in ("resampler", "spectrum", "window"):
            yield from nested(name, getattr(self, name).fields())
