"""The twin of ``pq_grid``: all that runs on the grid of points synchronised to the mains."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, flush_all
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.parts import UNUSED, Send, by_channel, size_of
from pyembedpq.reference.meter.resample import Resampler
from pyembedpq.reference.meter.spectrum import SPARE_CYCLES, Spectrum
from pyembedpq.reference.meter.sync import Sync
from pyembedpq.reference.meter.synchrophasor import STEPS, Mark, Phasor
from pyembedpq.reference.meter.ticks import TICK, ticks_of, value_of, wrapped
from pyembedpq.reference.meter.window import Facts, Window

SYNC_TOLERANCE = F32(3e-4)
CYCLES_TO_REPORTS = 4


def _nearest_sample(time: int) -> int:
    return -((TICK // 2 - time) // TICK)


class Grid:
    def __init__(
        self, rate: F32, nominal_hz: int, orders: int, report_rate: int, unit: np.ndarray
    ) -> None:
        channels, cycles = len(unit), nominal_hz // 5
        self.phasor = Phasor(rate, nominal_hz, report_rate, channels)
        self.sync = Sync(nominal_hz, cycles)
        self.spectrum = Spectrum(cycles, orders, channels)
        self.resampler = Resampler(int(rate) // nominal_hz, self.spectrum.points, orders, channels)
        self.window = Window(orders, unit)
        self.closed = Facts(np.zeros(channels, F32))
        self.cycle_mark = self.window_mark = self.counted = Mark()
        self.counted_start = self.samples = self.window_start = 0
        self.point = self.cycle = self.windows = self.job = self.job_wait = self.measured_steps = 0
        self.flags = self.cycle_flags = self.last_cycle_flags = self.counted_flags = 0
        self.broken = self.gap = False
        self.energy = np.zeros(channels, F32)
        self.spectrum_at = self.window_at = 0
        self.spectrum_at = size_of(self._own_fields()) + size_of(self.resampler.fields())
        self.window_at = self.spectrum_at + size_of(self.spectrum.fields())
        self._points_a_job = SPARE_CYCLES * self.spectrum.points // (self.spectrum.jobs + 1)
        self._set_pace()

    def _set_pace(self) -> None:
        points_hz = self.sync.grid_hz * self.spectrum.points
        self.resampler.step = ticks_of(self.phasor.rate_hz / points_hz)

    def _run_job(self, send: Send) -> None:
        if self.job == self.spectrum.jobs:
            self.window.finish(self.closed, self.spectrum, send)
            return
        if not self.closed.broken:
            self.spectrum.run(self.job)
        self.job, self.job_wait = self.job + 1, self._points_a_job

    def _next_window(self, now: int) -> None:
        if self.windows:
            closed = self.closed
            closed.start, closed.end = _nearest_sample(self.window_start), _nearest_sample(now)
            closed.flags, closed.broken = self.flags, self.broken
            samples = value_of(now - self.window_start)
            closed.mean_square = flush_all(np.maximum(self.energy, 0) / samples)
            self.job, self.job_wait = 0, self._points_a_job
        self.energy[:] = 0
        self.window_start, self.cycle, self.flags, self.broken = now, 0, 0, False
        self.windows = min(self.windows + 1, 2)

    def _complete_window(self, flags: int) -> None:
        """The track and the half-cycle RMS run a cycle behind the grid."""
        stretch, cycles = self.phasor.centre.since(self.window_mark), self.sync.cycles
        self.closed.flags |= flags & (MeterFlag.EVENT | MeterFlag.UNMEASURED)
        if abs(value_of(stretch.turns) - cycles) > SYNC_TOLERANCE * cycles:
            self.closed.flags |= MeterFlag.UNSYNCHRONISED
        self.closed.frequency_hz = self.phasor.mean_hz(stretch)
        self.window_mark = self.phasor.centre

    def _next_cycle(self, now: int) -> None:
        measured = self.measured_steps == STEPS
        flags = self.cycle_flags | (0 if measured else MeterFlag.UNMEASURED)
        self.energy += self.resampler.take_energy()
        self.flags |= flags
        self.counted_flags |= self.cycle_flags
        self.last_cycle_flags, self.cycle_flags, self.measured_steps = self.cycle_flags, 0, 0

        if self.phasor.ready:
            self.sync.step(self.phasor.mean_hz(self.phasor.centre.since(self.cycle_mark)), measured)
            self._set_pace()
        self.cycle_mark = self.phasor.centre

        self.cycle += self.windows > 0
        if self.cycle == 1:
            self._complete_window(flags)
        window_ends = self.cycle == self.sync.cycles
        self.spectrum.turn(window_ends)
        if window_ends or (not self.windows and self.sync.locked):
            self._next_window(now)

    def _end_segment(self, time: int, send: Send) -> None:
        points, before = self.spectrum.points, self.phasor.centre
        count = points // STEPS
        sums = None if self.gap else self.spectrum.demodulate(self.point - count, count)
        self.phasor.step(sums, points, time - self.resampler.step * (count - 1) // 2)
        self.phasor.report(
            F32(self.point + (count - 1) / 2) / points,
            self.window.unit,
            self.cycle_flags | self.last_cycle_flags,
            send if self.sync.locked > CYCLES_TO_REPORTS else None,
        )
        self.measured_steps += self.phasor.measured
        if self.phasor.measured and self.sync.locked and before.time >= self.counted_start * TICK:
            stretch = self.phasor.centre.since(before)
            self.counted = Mark(
                self.counted.time + stretch.time, self.counted.turns + stretch.turns
            )

    def step(self, sample: np.ndarray, flags: int, send: Send) -> None:
        self.samples += 1
        self.resampler.push(sample)
        while self.resampler.due:
            time = (self.samples - 1) * TICK - self.resampler.lag
            if self.point == self.spectrum.points:
                self.point = 0
                self._next_cycle(time)
            self.spectrum.ring[self.spectrum.slot, :, self.point] = self.resampler.pull()
            self.point += 1
            if self.point % (self.spectrum.points // STEPS) == 0:
                self._end_segment(time, send)
            if self.job_wait:
                self.job_wait -= 1
                if not self.job_wait:
                    self._run_job(send)
        self.cycle_flags |= flags
        self.broken |= self.gap

    def phase(self, channel: int) -> F32:
        """Of a channel's fundamental at the next sample, in turns."""
        points_ahead = value_of(self.resampler.lag + TICK) / value_of(self.resampler.step)
        return self.phasor.angle[channel] + (self.point + points_ahead) / self.spectrum.points

    def end_count(self, send: Send) -> None:
        measured = self.counted.time // TICK * 2 >= self.samples - self.counted_start
        flags = self.counted_flags | self.cycle_flags | (0 if measured else MeterFlag.UNMEASURED)
        hertz = self.phasor.mean_hz(self.counted) if measured else ZERO
        send(RecordKind.FREQUENCY, flags, self.counted_start, self.samples, [hertz])
        self.counted_start, self.counted, self.counted_flags = self.samples, Mark(), 0

    def _own_fields(self) -> Iterator[Field]:
        for name in ("phasor", "sync", "closed"):
            yield from nested(name, getattr(self, name).fields())
        yield from wrapped("marks", (*self.cycle_mark, *self.window_mark, *self.counted))
        yield from wrapped("times", (self.counted_start, self.samples, self.window_start))
        yield from scalars(
            self, np.uint32, "spectrum_at window_at point cycle windows job job_wait"
        )
        yield from scalars(self, np.uint32, "measured_steps flags broken cycle_flags")
        yield from scalars(self, np.uint32, "last_cycle_flags counted_flags gap")
        yield from by_channel(self, "energy")
        yield UNUSED

    def fields(self) -> Iterator[Field]:
        yield from self._own_fields()
        for name in ("resampler", "spectrum", "window"):
            yield from nested(name, getattr(self, name).fields())
