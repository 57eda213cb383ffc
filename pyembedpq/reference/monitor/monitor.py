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
from pyembedpq.reference.kalman.harmonics_step import HarmonicsSample
from pyembedpq.reference.monitor.events import TRANSIENT, Event, Events
from pyembedpq.reference.monitor.rms import Rms
from pyembedpq.reference.monitor.sag_alarm import SagAlarm
from pyembedpq.reference.monitor.transient import Transient
from pyembedpq.results import Flag

# A sample further than this many nominal peaks from the offset is bad.
MONITOR_LIMIT_PU = F32(1000.0)
# A fundamental under this is dead, and gives no frequency.
MONITOR_DEAD_PU = F32(0.05)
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
        self._samples = self._clock_phase = 0
        self._follow_frequency()
        self._sag_alarms = [SagAlarm(channel, self._events) for channel in self._harmonics.channels]
        self._rms = [Rms(self._cycle_samples, config.offset is None) for _ in range(channels)]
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
        self._ended: list[tuple[object, ...]] = []
        phasors: list[np.ndarray] = []
        channels = self.config.channels
        for k, frame in enumerate(maths.scaled(samples, 1 / self._peak, self._offset)):
            self._harmonics.begin_frame()
            for c, value in enumerate(frame):
                self._step(c, value, out, k * channels + c)
            if out.phasors is not None and self._samples % out.phasor_step == 0:
                phasors += map(
                    self._harmonics.read_phasors, self._harmonics.channels, self._nominal_rms
                )
            out.flags[k] |= Flag.HELD * (not self._tracker.locked)
            out.flags[k] |= Flag.EVENT * bool(self._events.open)
            out.frequency_hz[k] = self._tracker.frequency_hz
            out.rocof_hz_s[k] = self._tracker.rocof_hz_s
            self._clock_phase = (self._clock_phase + self._clock_step) % int(CLOCK_TURN)
            self._samples += 1
            if self._frequency.end_frame():
                self._end_run()
        if out.phasors is not None:
            out.phasors = np.array(phasors, np.complex64).reshape(-1, *out.phasors.shape[1:])
        out.events = np.array(self._ended, EVENT_RECORD)

    def _step(self, c: int, scaled: F32, out: Arrays, at: int) -> None:
        """One sample of channel `c`, whose outputs go to the flat index `at`."""
        value, valid, rms = flush(scaled), bool(abs(scaled) <= MONITOR_LIMIT_PU), self._rms[c]
        result = self._frequency.step(c, value, valid)
        fitted, flags = flush(result.fitted), self._update_alarm(c, result)
        edge = rms.add(value if valid else fitted, valid)
        self._highest_pu[c, 0] = maximum(self._highest_pu[c, 0], abs(rms.last_sample))
        if edge:
            flags |= self._close_window(c, flags)

        amplitude = flush(maths.sqrt(self._harmonics.channels[c].amplitude_squared))
        out.fitted.flat[at] = fitted * self._peak[c] + self._offset[c]
        out.fundamental_rms.flat[at] = amplitude * self._nominal_rms[c]
        out.rms.flat[at] = rms.value * self._peak[c]
        out.flags.flat[at] = flags
        if out.phase_rad is not None:
            out.phase_rad.flat[at] = self._phase_rad(c)

    def _update_alarm(self, c: int, result: HarmonicsSample) -> int:
        """Pass a sample's result to the sag alarm and the transient detector. Returns its flags."""
        sag_alarm, amplitude_squared = (
            self._sag_alarms[c],
            self._harmonics.channels[c].amplitude_squared,
        )
        if result.flags & Flag.CHANGE:
            sag_alarm.note_change(self._samples - result.detection_delay)
        if self._harmonics.channels[c].recent_bad_samples:
            self._transient.mute()
        if self.config.quantity == "voltage":
            sag_alarm.update(self._samples)
        dead = (
            bool(amplitude_squared < MONITOR_DEAD_PU * MONITOR_DEAD_PU)
            and not self._harmonics.starting
        )
        return result.flags | Flag.ALARM * sag_alarm.is_on | Flag.DEAD * dead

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
        if not self._rms[c].close(self._cycle_samples, turns, steer):
            return 0
        if self.config.quantity == "current":
            return Flag.NEW_RMS
        rms_pu = SQRT2 * self._rms[c].value
        self._sag_alarms[c].note_rms(rms_pu, turns - F32(self._clock_phase) / CLOCK_TURN)
        ended = self._events.update(c, rms_pu, self._samples)
        for kind, event in enumerate(self._events.event):
            if self._events.open >> kind & 1:
                self._sag_alarms[c].annotate(c, event)
            if ended >> kind & 1:
                self._ended.append(astuple(event))
        return Flag.NEW_RMS

    def _end_run(self) -> None:
        """Scan the run's wavelet details for transients, and follow the new frequency."""
        first = self._samples - 2**self._tracker.levels
        for c, bank in enumerate(self._tracker.banks):
            self._transient.scan(c, bank.details, first, self._highest_pu[c].max())
        if self._transient.end_run(bool(self._events.open)):
            self._ended.append(astuple(self._transient.event))
        if self._harmonics.startup_samples == 0:
            self._transient.mute()
        self._follow_frequency()

    def _skip(self, count: int) -> None:
        if not count:
            return
        self._samples += count
        self._frequency.restart()
        self._transient.mute()
        for rms, sag_alarm in zip(self._rms, self._sag_alarms, strict=True):
            rms.restart(self._cycle_samples)
            sag_alarm.has_reference = False

    def _open_records(self) -> np.ndarray:
        events, transient = self._events, self._transient
        records: list[Event] = [
            events.event[kind] for kind in range(TRANSIENT) if events.open >> kind & 1
        ]
        if transient.pending_runs and not transient.overlaps_event:
            records.append(transient.event)
        return np.array([astuple(record) for record in records], EVENT_RECORD)

    def _channel_fields(self, c: int) -> Iterator[Field]:
        yield from nested("sag_alarm", self._sag_alarms[c].fields())
        yield from nested("rms", self._rms[c].fields())
        yield "offset", self._offset[c]
        yield "to_pu", 1 / self._peak[c]
        yield "peak", self._peak[c]
        yield "nominal_rms", self._nominal_rms[c]
        yield "highest_pu", self._highest_pu[c]

    def fields(self) -> Iterator[Field]:
        head = [("samples", np.array(self._samples, np.uint64))]
        head += nested("events", self._events.fields())
        parts: list[Field] = []
        for c in range(self.config.channels):
            parts += nested(f"channel[{c}]", self._channel_fields(c))
        parts += nested("transient", self._transient.fields())
        yield from head
        yield "channels", np.array(self.config.channels, np.uint32)
        own_bytes = 6 * np.uint32().nbytes  # from `channels` to `low_amplitude_squared`
        size = own_bytes + sum(value.nbytes for _, value in head + parts)
        yield "frequency_byte_offset", np.array(size, np.uint32)
        yield from scalars(self, np.uint32, "_clock_phase _clock_step")
        yield from scalars(self, F32, "_cycle_samples")
        yield "low_amplitude_squared", np.array(maximum(self._events.sag_pu, MONITOR_DEAD_PU) ** 2)
        yield from parts
        yield from nested("frequency", self._frequency.fields())
