"""The twin of ``pq_monitor``, which joins the other kernels."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from pyembedpq.kernels import monitor
from pyembedpq.kernels.events import EVENT_RECORD
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, maximum
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.frequency.frequency import Frequency
from pyembedpq.reference.kalman.harmonic_channel import Sample
from pyembedpq.reference.monitor.events import Events, Record
from pyembedpq.reference.monitor.rms import Rms
from pyembedpq.reference.monitor.transient import Transient
from pyembedpq.reference.monitor.watch import Watch
from pyembedpq.results import Flag

LIMIT_PU = 1000.0
DEAD_PU = F32(0.05)
CLOCK_TURN = F32(2**32)


class Monitor(Twin, monitor.Monitor):
    """The twin of `pyembedpq.Monitor`."""

    def _begin(self) -> None:
        config, channels = self.config, self.config.channels
        self._frequency = Frequency(config, channels, 1.0, float(DEAD_PU))
        self._harmonics, self._tracker = self._frequency.harmonics, self._frequency.tracker
        self._rules = Events(
            config.sag_pu, config.swell_pu, config.interruption_pu, config.hysteresis_pu, channels
        )
        self._transient = Transient(
            self._tracker.levels, channels, self._harmonics.cycle_samples, F32(config.transient_pu)
        )
        if config.offset is None:  # a bias leaves the bank's input as a step, once it is found
            self._transient.deafen()
        self._samples = self._clock = 0
        self._follow_frequency()
        self._watches = [Watch(channel, self._rules) for channel in self._harmonics.channels]
        self._rms = [Rms(self._cycle_samples, config.offset is None) for _ in range(channels)]
        self._offset = maths.flush_all(np.array(config._by_channel("offset"), F32))
        self._nominal_rms = np.array(config._by_channel("nominal_rms"), F32)
        self._peak = SQRT2 * self._nominal_rms
        self._highest = np.zeros((channels, 2), F32)  # in this half cycle and the last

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
            self._harmonics.begin()
            for c, value in enumerate(frame):
                self._step(c, value, out, k * channels + c)
            if out.phasors is not None and self._samples % out.phasor_step == 0:
                phasors += map(self._harmonics.phasors, self._harmonics.channels, self._nominal_rms)
            out.flags[k] |= Flag.HELD * (not self._tracker.locked)
            out.flags[k] |= Flag.EVENT * bool(self._rules.open)
            out.frequency_hz[k] = self._tracker.frequency_hz
            out.rocof_hz_s[k] = self._tracker.rocof_hz_s
            self._clock = (self._clock + self._clock_step) % 2**32
            self._samples += 1
            if self._frequency.end_frame():
                self._end_run()
        if out.phasors is not None:
            out.phasors = np.array(phasors, np.complex64).reshape(-1, *out.phasors.shape[1:])
        out.events = np.array(self._ended, EVENT_RECORD)

    def _step(self, c: int, scaled: F32, out: Arrays, at: int) -> None:
        """One sample of channel `c`, whose outputs go to the flat index `at`."""
        value, valid, rms = flush(scaled), bool(abs(scaled) <= LIMIT_PU), self._rms[c]
        seen = self._frequency.step(c, value, valid)
        fitted, flags = flush(seen.fitted), self._attend(c, seen)
        edge = rms.add(value if valid else fitted, valid)
        self._highest[c, 0] = maximum(self._highest[c, 0], abs(rms.last))
        if edge:
            flags |= self._close_window(c, flags)

        amplitude = flush(maths.sqrt(self._harmonics.channels[c].power))
        out.fitted.flat[at] = fitted * self._peak[c] + self._offset[c]
        out.fundamental_rms.flat[at] = amplitude * self._nominal_rms[c]
        out.rms.flat[at] = rms.value * self._peak[c]
        out.flags.flat[at] = flags
        if out.phase_rad is not None:
            out.phase_rad.flat[at] = self._phase_rad(c)

    def _attend(self, c: int, seen: Sample) -> int:
        watch, power = self._watches[c], self._harmonics.channels[c].power
        if seen.flags & Flag.CHANGE:
            watch.note_change(self._samples - seen.lead)
        if self._harmonics.channels[c].missing:
            self._transient.deafen()
        watch.check_alarm(self._samples)
        dead = bool(power < DEAD_PU * DEAD_PU) and not self._harmonics.starting
        return seen.flags | Flag.ALARM * watch.alarm | Flag.DEAD * dead

    def _phase_rad(self, c: int) -> F32:
        """The fundamental's phase at the present sample; the states are a sample ahead."""
        x = self._harmonics.channels[c].x
        back = maths.Rotation(self._harmonics.same[0], -self._harmonics.cross[1])
        real, imag = maths.rotate(x[0], x[1], back)
        return maths.atan2(imag, real)

    def _close_window(self, c: int, flags: int) -> int:
        turns = self._phase_rad(c) / maths.TWO_PI
        steer = not flags & (Flag.SETTLING | Flag.DEAD | Flag.BAD_SAMPLE)
        self._highest[c] = ZERO, self._highest[c, 0]
        if not self._rms[c].close(self._cycle_samples, turns, steer):
            return 0
        rms_pu = SQRT2 * self._rms[c].value
        self._watches[c].window(rms_pu, turns - F32(self._clock) / CLOCK_TURN)
        ended = self._rules.update(c, rms_pu, self._samples)
        for kind, event in enumerate(self._rules.event):
            if self._rules.open >> kind & 1:
                self._watches[c].annotate(c, event)
            if ended >> kind & 1:
                self._ended.append(astuple(event))
        return Flag.NEW_RMS

    def _end_run(self) -> None:
        first = self._samples - 2**self._tracker.levels
        for c, bank in enumerate(self._tracker.banks):
            self._transient.scan(c, bank.details, first, self._highest[c].max())
        if self._transient.tick(bool(self._rules.open)):
            self._ended.append(astuple(self._transient.event))
        if self._harmonics.steps == 0:
            self._transient.deafen()
        self._follow_frequency()

    def _skip(self, count: int) -> None:
        if not count:
            return
        self._samples += count
        self._frequency.restart()
        self._transient.deafen()
        for rms, watch in zip(self._rms, self._watches, strict=True):
            rms.restart(self._cycle_samples)
            watch.has_before = False

    def _open_records(self) -> np.ndarray:
        rules, transient = self._rules, self._transient
        records: list[Record] = [rules.event[kind] for kind in range(3) if rules.open >> kind & 1]
        if transient.pending and not transient.masked:
            records.append(transient.event)
        return np.array([astuple(record) for record in records], EVENT_RECORD)

    def _channel_fields(self, c: int) -> Iterator[Field]:
        yield from nested("watch", self._watches[c].fields())
        yield from nested("rms", self._rms[c].fields())
        yield "offset", self._offset[c]
        yield "to_pu", 1 / self._peak[c]
        yield "peak", self._peak[c]
        yield "nominal_rms", self._nominal_rms[c]
        yield "highest", self._highest[c]

    def fields(self) -> Iterator[Field]:
        head = [("samples", np.array(self._samples, np.uint64))]
        head += nested("events", self._rules.fields())
        parts: list[Field] = []
        for c in range(self.config.channels):
            parts += nested(f"channel[{c}]", self._channel_fields(c))
        parts += nested("transient", self._transient.fields())
        yield from head
        yield "channels", np.array(self.config.channels, np.uint32)
        size = 24 + sum(value.nbytes for _, value in head + parts)
        yield "frequency_at", np.array(size, np.uint32)
        yield from scalars(self, np.uint32, "_clock _clock_step")
        yield from scalars(self, F32, "_cycle_samples")
        yield "low_power", np.array(maximum(self._rules.sag_pu, DEAD_PU) ** 2)
        yield from parts
        yield from self._frequency.fields()
