"""The twin of ``pq_meter_front``: all of a voltage's way through either meter but its windows."""

from collections.abc import Iterable, Iterator

import numpy as np

from pyembedpq.kernels.meter import Meter
from pyembedpq.kernels.meter.records import HEADER, RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.kernels.meter.settings import cycle_samples
from pyembedpq.reference.base.maths import F32, SQRT2, flush_all, minimum, scaled, sincos
from pyembedpq.reference.base.state import Field, nested, scalars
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
from pyembedpq.reference.meter.struct_fields import PADDING, by_channel, size_of
from pyembedpq.reference.meter.transform import TRANSFORM_SPARE_CYCLES

METER_LARGEST_PU = 1e4  # a voltage beyond this is missing
FREQUENCY_INTERVAL_S = 10  # the frequency is measured over this (IEC 61000-4-30)
INTERVALS_IN_TWO_HOURS = 12  # of the standard 10 minutes
BRIDGE_CYCLE_DIVISOR = 8  # missing samples are bridged for up to a cycle over this
ENDING_CYCLE_DIVISOR = 4  # an interval's records are prepared over its last cycle over this
MAX_HALF_CYCLES = 3  # that end in a cycle, on one channel
MIN_PINST_PER_SECOND = FLICKER_MAX_PINST_PER_SECOND // 2  # with fewer, Pst is unmeasured
SPAN_FREQUENCY, SPAN_INTERVAL, SPAN_TWO_HOURS = range(3)  # the spans that end with a second


class MeterFront:
    """A subclass adds the windows. The records gather here until they are taken."""

    def __init__(self, settings: Meter) -> None:
        config, self.interval_s = settings.config, settings.interval_s
        self.rate, nominal_hz = F32(config.rate), int(config.nominal_hz)
        self.channels, self.lamp_volts = config.channels, settings.lamp
        nominal_rms = np.array(config._by_channel("nominal_rms"), F32)
        self.scale, self.offset = 1 / nominal_rms, np.array(config._by_channel("offset"), F32)
        self.next_second, self.cycle_samples = from_float(self.rate), cycle_samples(config)
        self.second = self.interval_flags = self.bridged_samples = self.gap_samples_left = 0
        self.flicker = Flicker(self.rate, nominal_hz, settings.lamp or 230, self.channels)
        self.flicker_statistics = FlickerStatistics(
            self.channels, MIN_PINST_PER_SECOND * self.interval_s
        )
        self.clock = ResamplingClock(
            self.rate, nominal_hz, settings.highest_order, settings.report_rate, nominal_rms
        )
        self.rms_events = RmsEvents(config, settings.rapid_pu, self.clock)
        self.ending_samples = self.cycle_samples // ENDING_CYCLE_DIVISOR
        two_hours_s = INTERVALS_IN_TWO_HOURS * self.interval_s
        self.span_seconds = FREQUENCY_INTERVAL_S, self.interval_s, two_hours_s
        self.allowance, self.interval_ending = 0, False
        self.rms_events_offset = self.clock_offset = self.rest_offset = 0
        before_events = size_of(self._own_fields()) + size_of(self.flicker_statistics.fields())
        self.rms_events_offset = before_events
        self.clock_offset = self.rms_events_offset + size_of(self.rms_events.fields())
        self.rest_offset = self.clock_offset + size_of(self.clock.fields())
        self._headers: list[tuple[int, ...]] = []
        self._values: list[F32] = []

    def allow(self, cycle_work: int, window_work: int, values_work: int) -> None:
        """Set the least work a sample that gets a window done in time at the highest frequency.

        That holds even if an interval ends meanwhile, and that interval is prepared in time too.
        """
        samples = int(F32(TRANSFORM_SPARE_CYCLES * self.cycle_samples) / F32(MAX_CLOCK_RATIO)) - 1
        half_cycles = MAX_HALF_CYCLES * self.channels * HALF_CYCLE_WORK
        work = TRANSFORM_SPARE_CYCLES * (self.clock.cycle_work + cycle_work + half_cycles)
        interval = values_work
        if self.lamp_volts:
            work += (samples // self.flicker.decimation + 1) * self.channels * FLICKER_STEP_WORK
            interval += self.flicker_statistics.work
        at_end = (values_work + interval) * (samples // self.ending_samples + 1)
        self.allowance = (work + max(window_work + interval, at_end)) // samples + 1

    def sink(self, kind: int, flags: int, start: int, end: int, values: Iterable[F32]) -> None:
        body = list(values)
        self._headers.append((start, end, kind, flags, len(body)))
        self._values += body

    def take_records(self) -> tuple[np.ndarray, np.ndarray]:
        taken = np.array(self._headers, HEADER), np.array(self._values, F32)
        self._headers, self._values = [], []
        return taken

    def _prepare_row(self, sample: np.ndarray) -> int:
        """Put the fundamental in place of each missing sample, and return the row's flags."""
        missing = np.flatnonzero(~(abs(sample) <= METER_LARGEST_PU))
        for c in missing.tolist():
            peak = SQRT2 * minimum(self.clock.phasor.magnitude_pu[c], METER_LARGEST_PU)
            sample[c] = peak * sincos(self.clock.phase(c)).cos + self.clock.bias[c]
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

    def begin_row(self, row: np.ndarray, budget: Budget) -> tuple[np.ndarray, int]:
        """What comes before the clock takes a row. Returns its voltages in per unit, and flags."""
        sample = scaled(row[: self.channels], self.scale, self.offset)
        flags = self._prepare_row(sample)
        self._update_gap(flags)
        flags |= self.rms_events.step(sample, budget, self.sink)
        self.interval_flags |= flags
        return sample, flags

    def end_row(self, sample: np.ndarray, flags: int, budget: Budget) -> None:
        """What comes after the row's points."""
        self.clock.cycle_flags |= flags
        if not self.lamp_volts:
            return
        if self.flicker.step(sample - self.clock.resampler.bias):
            now, statistics = self.clock.samples, self.flicker_statistics
            (statistics.hold if self.interval_ending else statistics.count)(self.flicker.pinst)
            self.sink(RecordKind.PINST, flags, now, now, self.flicker.pinst)
        if not self.flicker.samples:
            budget.spend(self.channels * FLICKER_STEP_WORK)

    def ends_span(self, span: int) -> bool:
        """Whether the second under way is the last of a span."""
        return (self.second + 1) % 2**32 % self.span_seconds[span] == 0

    def second_ends_within(self, samples: int) -> bool:
        return (self.clock.samples + samples) * Q32_ONE + Q32_ONE // 2 >= self.next_second

    def pass_seconds(self, seconds: int) -> None:
        self.next_second += seconds * from_float(self.rate)
        self.second = (self.second + seconds) % 2**32

    def step(self, row: np.ndarray) -> None:
        raise NotImplementedError

    def drain(self, count: int, width: int) -> int:
        """Begin a skip with missing rows, which start a gap and complete the last window before it.

        Returns how many rows are left.
        """
        rows, needed = 0, self.clock.resampler.taps + 2 * (self.cycle_samples + 1)
        while rows < count and (rows < needed or self.interval_ending):
            self.step(np.full(width, np.nan, F32))
            rows += 1
        return count - rows

    def _samples_until(self, more_seconds: int) -> int:
        """Until the second under way has ended, and so many more after it."""
        end = self.next_second + more_seconds * from_float(self.rate)
        return (end + Q32_ONE // 2 - 1) // Q32_ONE - self.clock.samples

    def stops_in_gap(self, left: int) -> Iterator[None]:
        """Pass over samples, and stop where a second must be ended.

        That is at the first end of each span in the gap, and at its last. So one record stands for
        all the spans between those.
        """
        first_second = self.second
        while left:
            seconds = 0  # that end in the gap
            for bit in reversed(range(31)):
                if self._samples_until(seconds + (1 << bit) - 1) <= left:
                    seconds += 1 << bit
            stops = []
            for length in self.span_seconds:
                if (end := length - self.second % length) <= seconds:
                    is_first = first_second // length == self.second // length
                    stops.append(end if is_first else end + (seconds - end) // length * length)
            seconds = min(stops) - 1 if stops else seconds
            samples = self._samples_until(seconds) if stops else left
            self.clock.skip(samples, max(seconds - 1, 0))
            self.pass_seconds(seconds)
            self.interval_flags |= MeterFlag.MISSING
            left -= samples
            if stops:
                yield

    def _own_fields(self) -> Iterator[Field]:
        yield from uint64_fields(self, "next_second")
        yield from scalars(self, np.uint32, "channels interval_s lamp_volts cycle_samples")
        yield from scalars(self, np.uint32, "rms_events_offset clock_offset rest_offset")
        yield from scalars(self, np.uint32, "second interval_flags")
        yield from scalars(self, np.uint32, "bridged_samples gap_samples_left")
        yield from scalars(self, np.uint32, "allowance interval_ending")
        yield PADDING
        yield from by_channel(self, "scale offset")
        for name, value in nested("flicker", self.flicker.fields()):
            yield name, value if self.lamp_volts else np.zeros_like(value)

    def fields(self) -> Iterator[Field]:
        yield from self._own_fields()
        for name in ("flicker_statistics", "rms_events", "clock"):
            yield from nested(name, getattr(self, name).fields())
