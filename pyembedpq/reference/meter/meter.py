"""The twin of ``pq_meter``: it passes each sample through the parts, and ends the intervals."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple

import numpy as np

from pyembedpq.kernels import meter
from pyembedpq.kernels.events import EVENT_RECORD
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.kernels.meter.kernel import cycle_samples
from pyembedpq.kernels.meter.records import HEADER, RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, SQRT2, flush_all, minimum, scaled, sincos
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.meter.flicker import (
    FLICKER_MAX_PINST_PER_SECOND,
    FLICKER_STEP_WORK,
    Flicker,
)
from pyembedpq.reference.meter.flicker_statistics import FlickerStatistics
from pyembedpq.reference.meter.frequency_lock import MAX_CLOCK_RATIO
from pyembedpq.reference.meter.q32 import Q32_ONE, from_float, uint64_fields
from pyembedpq.reference.meter.resampling_clock import ResamplingClock
from pyembedpq.reference.meter.rms_events import HALF_CYCLE_WORK, RmsEvents
from pyembedpq.reference.meter.slices import Budget
from pyembedpq.reference.meter.spectrum import SPECTRUM_SPARE_CYCLES
from pyembedpq.reference.meter.struct_fields import by_channel, size_of

LARGEST_PU = 1e4  # a sample beyond this is missing
FREQUENCY_INTERVAL_S = 10  # the frequency is measured over this (IEC 61000-4-30)
INTERVALS_IN_TWO_HOURS = 12  # of the standard 10 minutes
BRIDGE_CYCLE_DIVISOR = 8  # missing samples are bridged for up to a cycle over this
ENDING_CYCLE_DIVISOR = 4  # an interval's records are prepared over its last cycle over this
MAX_HALF_CYCLES = 3  # that end in a cycle, on one channel
MIN_PINST_PER_SECOND = FLICKER_MAX_PINST_PER_SECOND // 2  # with fewer, Pst is unmeasured


class Meter(Twin, meter.Meter):
    """`pyembedpq.Meter`, restated in NumPy."""

    def _begin(self) -> None:
        config = self.config
        self.rate, nominal_hz = F32(config.rate), int(config.nominal_hz)
        self.channels, self.lamp_volts = config.channels, self.lamp
        nominal_rms = np.array(config._by_channel("nominal_rms"), F32)
        self.scale, self.offset = 1 / nominal_rms, np.array(config._by_channel("offset"), F32)
        self.next_second, self.cycle_samples = from_float(self.rate), cycle_samples(config)
        self.second = self.interval_flags = self.bridged_samples = self.gap_samples_left = 0
        self.flicker = Flicker(self.rate, nominal_hz, self.lamp or 230, self.channels)
        self.flicker_statistics = FlickerStatistics(
            self.channels, MIN_PINST_PER_SECOND * self.interval_s
        )
        self.clock = ResamplingClock(
            self.rate, nominal_hz, self.highest_order, self.report_rate, nominal_rms
        )
        self.rms_events = RmsEvents(config, self.rapid_pu, self.clock)
        self._ending_samples = self.cycle_samples // ENDING_CYCLE_DIVISOR
        self.allowance, self.interval_ending = self._allowance(), False
        self.rms_events_offset = self.clock_offset = 0
        before_events = size_of(self._own_fields()) + size_of(self.flicker_statistics.fields())
        self.rms_events_offset = before_events
        self.clock_offset = self.rms_events_offset + size_of(self.rms_events.fields())

    def _allowance(self) -> int:
        """The least work a sample that gets a window done in time at the highest frequency.

        That holds even if an interval ends meanwhile, and that interval is prepared in time too.
        """
        samples = int(F32(SPECTRUM_SPARE_CYCLES * self.cycle_samples) / F32(MAX_CLOCK_RATIO)) - 1
        half_cycles = MAX_HALF_CYCLES * self.channels * HALF_CYCLE_WORK
        work = SPECTRUM_SPARE_CYCLES * (self.clock.cycle_work + half_cycles)
        window = interval = self.clock.window.work
        if self.lamp:
            work += (samples // self.flicker.decimation + 1) * self.channels * FLICKER_STEP_WORK
            interval += self.flicker_statistics.work
        at_end = (window + interval) * (samples // self._ending_samples + 1)
        return (work + max(self.clock.window_work + interval, at_end)) // samples + 1

    def _take_record(
        self, kind: int, flags: int, start: int, end: int, values: Iterable[F32]
    ) -> None:
        body = list(values)
        self._headers.append((start, end, kind, flags, len(body)))
        self._values += body

    def _prepare_row(self, sample: np.ndarray) -> int:
        """Put the fundamental in place of each missing sample, and return the row's flags."""
        missing = np.flatnonzero(~(abs(sample) <= LARGEST_PU))
        for c in missing.tolist():
            peak = SQRT2 * minimum(self.clock.phasor.magnitude_pu[c], LARGEST_PU)
            sample[c] = peak * sincos(self.clock.phase(c)).cos
        sample[:] = flush_all(sample)
        return MeterFlag.MISSING if len(missing) else 0

    def _update_gap(self, flags: int) -> None:
        """Bridge a short run of missing samples. Any other run is a gap.

        A gap lasts until its last sample has left the resampler's history.
        """
        if not flags:
            self.bridged_samples, self.gap_samples_left = 0, max(self.gap_samples_left - 1, 0)
        elif (
            self.bridged_samples <= self.cycle_samples // BRIDGE_CYCLE_DIVISOR
            and self.clock.phasor.ready
        ):
            self.bridged_samples += 1
        else:
            self.gap_samples_left = self.clock.resampler.taps
            self.flicker.restart()
        self.clock.in_gap = self.gap_samples_left > 0

    def _is_last_of(self, seconds: int) -> bool:
        return (self.second + 1) % seconds == 0

    @property
    def _ends_two_hours(self) -> bool:
        return self._is_last_of(INTERVALS_IN_TWO_HOURS * self.interval_s)

    def _prepare_interval(self, budget: Budget) -> None:
        """A window that is being added to the aggregates is finished first; any other waits."""
        if self.clock.window.is_finishing:
            self.clock.run(True, budget, self._take_record)
        self.clock.window.prepare_interval(self._ends_two_hours, budget)
        if self.lamp:
            self.flicker_statistics.prepare(self._ends_two_hours, budget)

    def _end_interval(self) -> None:
        self._prepare_interval(Budget())  # whatever the slices have left
        ending = (self.clock.samples, self.interval_flags, self._ends_two_hours, self._take_record)
        self.clock.window.end_interval(*ending)
        if self.lamp:
            self.flicker_statistics.end_interval(*ending)
        self.interval_flags, self.interval_ending = 0, False

    def _end_second(self) -> None:
        """Send the records of the intervals that end with a second, and count it."""
        if self._is_last_of(FREQUENCY_INTERVAL_S):
            self.clock.send_frequency(self._take_record)
        if self._is_last_of(self.interval_s):
            self._end_interval()
        self.next_second += from_float(self.rate)
        period_s = FREQUENCY_INTERVAL_S * INTERVALS_IN_TWO_HOURS * self.interval_s
        self.second = (self.second + 1) % period_s

    def _second_ends_within(self, samples: int) -> bool:
        return (self.clock.samples + samples) * Q32_ONE + Q32_ONE // 2 >= self.next_second

    def _run_slice(self, budget: Budget) -> None:
        """Spend what a sample has left. The last of a second has records to send instead."""
        if self._second_ends_within(0):
            self._end_second()
            return
        if self._second_ends_within(self._ending_samples) and self._is_last_of(self.interval_s):
            self.interval_ending = True
            self._prepare_interval(budget)
        self.clock.run(not self.interval_ending, budget, self._take_record)

    def _step(self, sample: np.ndarray) -> None:
        flags, budget = self._prepare_row(sample), Budget(self.allowance)
        self._update_gap(flags)
        flags |= self.rms_events.step(sample, budget, self._take_record)
        self.interval_flags |= flags
        self.clock.step(sample, flags, budget, self._take_record)
        if self.lamp and self.flicker.step(sample):
            now, statistics = self.clock.samples, self.flicker_statistics
            (statistics.hold if self.interval_ending else statistics.count)(self.flicker.pinst)
            self._take_record(RecordKind.PINST, flags, now, now, self.flicker.pinst)
        if self.lamp and not self.flicker.samples:
            budget.spend(self.channels * FLICKER_STEP_WORK)
        self._run_slice(budget)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        self._headers: list[tuple[int, ...]] = []
        self._values: list[F32] = []
        for sample in scaled(samples, self.scale, self.offset):
            self._step(sample)
        out.records, out.values = np.array(self._headers, HEADER), np.array(self._values, F32)

    def _open_records(self) -> np.ndarray:
        events = self.rms_events.events
        held = [event for kind, event in enumerate(events.event) if events.open >> kind & 1]
        return np.array([astuple(event) for event in held], EVENT_RECORD)

    def _own_fields(self) -> Iterator[Field]:
        yield from uint64_fields(self, "next_second")
        yield from scalars(self, np.uint32, "channels interval_s lamp_volts cycle_samples")
        yield from scalars(self, np.uint32, "rms_events_offset clock_offset")
        yield from scalars(self, np.uint32, "second interval_flags")
        yield from scalars(self, np.uint32, "bridged_samples gap_samples_left")
        yield from scalars(self, np.uint32, "allowance interval_ending")
        yield from by_channel(self, "scale offset")
        for name, value in nested("flicker", self.flicker.fields()):
            yield name, value if self.lamp else np.zeros_like(value)

    def fields(self) -> Iterator[Field]:
        yield from self._own_fields()
        for name in ("flicker_statistics", "rms_events", "clock"):
            yield from nested(name, getattr(self, name).fields())
