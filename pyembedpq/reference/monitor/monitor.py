"""The twin of ``pq_monitor``, which joins the other kernels."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from pyembedpq.config import QUANTITIES
from pyembedpq.kernels import monitor
from pyembedpq.kernels.events import EVENT_RECORD
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, maximum
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.frequency.frequency import Frequency
from pyembedpq.reference.monitor.events import TRANSIENT, Events
from pyembedpq.reference.monitor.onset import Onset
from pyembedpq.reference.monitor.rms import Rms
from pyembedpq.reference.monitor.sag_alarm import SagAlarm, Ticks
from pyembedpq.reference.monitor.transient import Transient
from pyembedpq.results import Flag

# A sample further than this many nominal peaks from the offset is bad.
MONITOR_LIMIT_PU = F32(1000.0)
# A fundamental under this is dead, and gives no frequency.
MONITOR_DEAD_PU = F32(0.05)
# The alarm's expected wave is of no use once the offset under it has moved by more than this.
MAX_OFFSET_STEP_PU = F32(0.05)
# Phase jumps are measured against a clock that turns at the tracked frequency and wraps at 2^32.
CLOCK_TURN = F32(4294967296.0)


class Monitor(Twin, monitor.Monitor):
    """The twin of `pyembedpq.Monitor`."""

    def _begin(self) -> None:
        config, channels = self.config, self.config.channels
        self._frequency = Frequency(config, channels, 1.0, float(MONITOR_DEAD_PU))
        self._harmonics, self._tracker = self._frequency.harmonics, self._frequency.tracker
        self._harmonics.quantity = QUANTITIES.index(config.quantity)
        self._events = Events(
            config.sag_pu, config.swell_pu, config.interruption_pu, config.hysteresis_pu, channels
        )
        self._transient = Transient(
            self._tracker.levels, channels, self._harmonics.cycle_samples, F32(config.transient_pu)
        )
        # When the estimator finds an unknown bias and takes it out, the wavelet bank's input has a
        # step, which must not be reported as a transient.
        if config.offset is None:
            self._transient.mute()
        self._samples = self._clock_phase = self._reserved = 0
        self._unreported = 0  # bit `type` is set if that event ended in a skip
        self._follow_frequency()
        nominal_samples = self._harmonics.rate_hz / self._harmonics.nominal_hz
        self._ticks = Ticks(nominal_samples, self._cycle_samples, self._events)
        self._sag_alarms = [SagAlarm(self._ticks) for _ in range(channels)]
        self._onsets = [Onset(channel, self._events) for channel in self._harmonics.channels]
        find_offset = config.offset is None
        self._rms = [Rms(self._cycle_samples, F32(0.5), find_offset) for _ in range(channels)]
        self._offset = maths.flush_all(np.array(config._by_channel("offset"), F32))
        self._nominal_rms = np.array(config._by_channel("nominal_rms"), F32)
        self._peak = SQRT2 * self._nominal_rms
        self._highest_pu = np.zeros((channels, 2), F32)  # in this half cycle and the last

    @property
    def samples(self) -> int:
        return self._samples

    def _follow_frequency(self) -> None:
        self._cycle_samples = self._harmonics.rate_hz / self._tracker.frequency_hz
        self._clock_step = int(CLOCK_TURN / self._cycle_samples)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        ended: list[tuple[object, ...]] = []
        phasors: list[np.ndarray] = []
        for k, frame in enumerate(maths.scaled(samples, 1 / self._peak, self._offset)):
            ended += self._take_unreported()
            self._harmonics.begin_frame()
            for c, value in enumerate(frame):
                fitted, out.flags[k, c] = self._step(c, value)
                ended += self._take_unreported()
                self._write_channel(out, (k, c), fitted)
            self._update_alarms()
            self._write_frame(out, k)
            if out.phasors is not None and self._samples % out.phasor_step == 0:
                phasors += map(
                    self._harmonics.read_phasors, self._harmonics.channels, self._nominal_rms
                )
            self._end_frame()
            ended += self._take_unreported()
        if out.phasors is not None:
            out.phasors = np.array(phasors, np.complex64).reshape(-1, *out.phasors.shape[1:])
        out.events = np.array(ended, EVENT_RECORD)

    def _records(self, types: int) -> list[tuple[object, ...]]:
        """The events of these types, as bits."""
        events = [*self._events.event, self._transient.event]
        return [astuple(event) for kind, event in enumerate(events) if types >> kind & 1]

    def _take_unreported(self) -> list[tuple[object, ...]]:
        types, self._unreported = self._unreported, 0
        return self._records(types) if types else []

    def _write_channel(self, out: Arrays, at: tuple[int, int], fitted: F32) -> None:
        _, c = at
        amplitude = flush(maths.sqrt(self._harmonics.channels[c].amplitude_squared))
        out.fitted[at] = fitted * self._peak[c] + self._offset[c]
        out.fundamental_rms[at] = amplitude * self._nominal_rms[c]
        out.rms[at] = self._rms[c].value * self._peak[c]
        if out.phase_rad is not None:
            out.phase_rad[at] = self._phase_rad(c)

    def _write_frame(self, out: Arrays, k: int) -> None:
        shared = Flag.HELD * (not self._tracker.locked) | Flag.EVENT * bool(self._events.open)
        for c, sag_alarm in enumerate(self._sag_alarms):
            out.flags[k, c] |= shared | Flag.ALARM * sag_alarm.is_on
            out.confirmed[k, c] = sag_alarm.is_confirmed
        out.frequency_hz[k] = self._tracker.frequency_hz
        out.rocof_hz_s[k] = self._tracker.rocof_hz_s

    def _end_frame(self) -> None:
        self._clock_phase = (self._clock_phase + self._clock_step) % int(CLOCK_TURN)
        self._samples += 1
        if self._frequency.end_frame():
            self._end_run()

    def _step(self, c: int, scaled: F32) -> tuple[F32, int]:
        """One sample of channel `c`. Returns the estimate of it, and its flags."""
        value, valid, rms = flush(scaled), bool(abs(scaled) <= MONITOR_LIMIT_PU), self._rms[c]
        result, estimate = self._frequency.step(c, value, valid), self._harmonics.channels[c]
        fitted, flags, sag_alarm = flush(result.fitted), result.flags, self._sag_alarms[c]
        if flags & Flag.CHANGE:
            self._onsets[c].note_change(self._samples - result.detection_delay)
        if estimate.recent_bad_samples:
            self._transient.mute()
        if not valid:
            sag_alarm.note_bad_sample()
            # Through a longer gap, the supply's phase may slip from the one expected.
            if estimate.recent_bad_samples > self._harmonics.cycle_samples:
                sag_alarm.restart()
        is_small = estimate.amplitude_squared < MONITOR_DEAD_PU * MONITOR_DEAD_PU
        if is_small and not self._harmonics.starting:
            flags |= Flag.DEAD
        is_edge = rms.add(value if valid else fitted, valid)
        sag_alarm.sum += rms.last_sample
        self._highest_pu[c, 0] = maximum(self._highest_pu[c, 0], abs(rms.last_sample))
        if is_edge:
            flags |= self._close_window(c, flags)
        return fitted, flags

    def _update_alarms(self) -> None:
        """Pass any tick that ends in this frame to the alarms."""
        ticks = self._ticks
        if self.config.quantity == "current" or not ticks.count_sample():
            return
        parts = zip(self._sag_alarms, self._onsets, self._rms, strict=True)
        for c, (sag_alarm, onset, rms) in enumerate(parts):
            was_on = sag_alarm.is_on
            if sag_alarm.tick(rms.last_sample) and onset.is_sag():
                sag_alarm.raise_alarm()
            if c % ticks.quarter_ticks == ticks.in_quarter:  # the channels take turns
                sag_alarm.end_quarter(rms)
            if sag_alarm.is_on > was_on:
                onset.note_alarm(self._samples)
        ticks.advance(self._cycle_samples)

    def _phase_rad(self, c: int) -> F32:
        """The fundamental's phase at the present sample; the states are a sample ahead."""
        x = self._harmonics.channels[c].x
        back = maths.Rotation(self._harmonics.rotation_cos[0], -self._harmonics.rotation_sin[1])
        real, imag = maths.rotate(x[0], x[1], back)
        return maths.atan2(imag, real)

    def _close_window(self, c: int, flags: int) -> int:
        """End a half cycle of channel `c`, and update the events if that gives a new RMS."""
        turns = self._phase_rad(c) / maths.TWO_PI
        steer = not flags & (Flag.SETTLING | Flag.DEAD | Flag.BAD_SAMPLE)
        self._highest_pu[c] = ZERO, self._highest_pu[c, 0]
        rms, onset, offset = self._rms[c], self._onsets[c], self._rms[c].offset
        events = self._events if self.config.quantity == "voltage" else None
        if not rms.close(events, self._cycle_samples, turns, steer):
            return 0
        if events is None:
            return Flag.NEW_RMS
        if abs(rms.offset - offset) > MAX_OFFSET_STEP_PU:
            self._sag_alarms[c].restart()
        if self._unreported:  # a new event would overwrite the one that is still to be reported
            return Flag.NEW_RMS
        rms_pu = SQRT2 * rms.value
        onset.note_rms(rms_pu, turns - F32(self._clock_phase) / CLOCK_TURN)
        self._unreported = events.update(c, rms_pu, self._samples)
        for kind, event in enumerate(events.event):
            if events.open >> kind & 1:
                onset.annotate(c, self._sag_alarms[c].is_on, event)
        return Flag.NEW_RMS

    def _end_run(self) -> None:
        """Scan the run's wavelet details for transients, and follow the new frequency."""
        first = self._samples - 2**self._tracker.levels
        for c, bank in enumerate(self._tracker.banks):
            self._transient.scan(c, bank.details, first, self._highest_pu[c].max())
        if self._transient.end_run(bool(self._events.open)):
            self._unreported |= 1 << TRANSIENT
        if self._harmonics.startup_samples == 0:
            self._transient.mute()
        self._follow_frequency()

    def _skip(self, count: int) -> None:
        if not count:
            return
        if count <= self._harmonics.cycle_samples and not self._harmonics.starting:
            for _ in range(count):
                self._bridge()
            return
        self._samples += count
        self._frequency.restart()
        self._transient.mute()
        for rms, sag_alarm, onset in zip(self._rms, self._sag_alarms, self._onsets, strict=True):
            rms.restart(self._cycle_samples)
            sag_alarm.restart()
            onset.has_reference = False

    def _bridge(self) -> None:
        """Take a frame of bad samples, with no outputs."""
        self._harmonics.begin_frame()
        for c in range(self.config.channels):
            self._step(c, F32(np.inf))
        self._update_alarms()
        self._end_frame()

    def _open_records(self) -> np.ndarray:
        is_pending = bool(self._transient.pending_runs) and not self._transient.overlaps_event
        types = self._events.open | self._unreported | is_pending << TRANSIENT
        return np.array(self._records(types), EVENT_RECORD)

    def _channel_fields(self, c: int) -> Iterator[Field]:
        yield from nested("onset", self._onsets[c].fields())
        yield from nested("rms", self._rms[c].fields())
        yield "offset", self._offset[c]
        yield "to_pu", 1 / self._peak[c]
        yield "peak", self._peak[c]
        yield "nominal_rms", self._nominal_rms[c]
        yield "highest_pu", self._highest_pu[c]
        yield from nested("sag_alarm", self._sag_alarms[c].fields())

    def fields(self) -> Iterator[Field]:
        head = [("samples", np.array(self._samples, np.uint64))]
        head += nested("events", self._events.fields())
        head += [("channels", np.array(self.config.channels, np.uint32))]
        parts = [
            *scalars(self, np.uint32, "_clock_phase _clock_step"),
            *scalars(self, F32, "_cycle_samples"),
            *scalars(self, np.uint32, "_unreported _reserved"),
            *nested("ticks", self._ticks.fields()),
        ]
        for c in range(self.config.channels):
            parts += nested(f"channel[{c}]", self._channel_fields(c))
        parts += nested("transient", self._transient.fields())
        table = [
            (name, np.column_stack([getattr(sag_alarm, name) for sag_alarm in self._sag_alarms]))
            for name in ("distortion", "energy_up_to")
        ]
        yield from head
        size = 2 * np.uint32().nbytes + sum(value.nbytes for _, value in head + parts)
        yield "table_byte_offset", np.array(size, np.uint32)
        size += sum(value.nbytes for _, value in table)
        yield "frequency_byte_offset", np.array(size, np.uint32)
        yield from parts + table
        yield from nested("frequency", self._frequency.fields())
