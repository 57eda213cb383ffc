"""The state of ``pq_monitor``: its parts, and the work that is waiting."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from pyembedpq.config import QUANTITIES, Config
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, TINY
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.frequency.frequency import Frequency
from pyembedpq.reference.monitor.events import Events
from pyembedpq.reference.monitor.onset import Onset
from pyembedpq.reference.monitor.rms import Rms
from pyembedpq.reference.monitor.sag_alarm import SagAlarm
from pyembedpq.reference.monitor.ticks import Ticks
from pyembedpq.reference.monitor.transient import Transient

# A fundamental under this is dead, and gives no frequency.
MONITOR_DEAD_PU = F32(0.05)
# The mean square of a wave of 1 pu, as samples are per unit of the nominal peak.
PEAK_UNIT_SQUARE = F32(0.5)
# With runs of this many samples or more, the tasks that may wait are done one at a time, in frames
# with no tick and no new RMS.
SLICED_RUN_SAMPLES = 16
# Phase jumps are measured against a clock that turns at the tracked frequency and wraps at 2^32.
CLOCK_TURN = F32(4294967296.0)

# The bits of `tasks`. Bit `type` is set while an event of that type has ended and is not yet
# reported. CATCH_UP says that the tracker has put off work. The rest may wait, and have a bit for
# each channel: to end the alarm's quarter cycle, to scan the last run for transients, to steer the
# RMS window, and to note a new RMS.
TASK_REPORTS = 0x0000F
TASK_CATCH_UP = 0x00040
TASK_TUNE = 0x00080  # the estimator has yet to take the last run's frequency
TASK_QUARTER = 0x00100
TASK_SCAN = 0x01000
TASK_STEER = 0x10000
TASK_NOTE = 0x100000
EVERY_CHANNEL = 7
TASK_WAITING = 0x777700

# The top byte of `tasks` adds up the present frame's "load": its unusual work, in about hundreds of
# a Cortex-M4F's instructions. Over CROWDED_LOAD, the tracker puts off some of its work.
LOAD_UNIT = 0x1000000
LOAD_UNSETTLED = 4  # a guarded channel that needs the full step
LOAD_GUARD_TASK = 1
LOAD_CHANGE = 2
LOAD_TICK = 6
LOAD_WINDOW = 3
LOAD_LATE_PAIR = 3
LOAD_END_OF_RUN = 3
LOAD_TASK = 6
CROWDED_LOAD = 18
# Over this load a waiting task goes on waiting, but only in a run's first SPARE_FRAMES.
BUSY_LOAD = 15
SPARE_FRAMES = 2


class State:
    def __init__(self, config: Config) -> None:
        self.channels = channels = config.channels
        self.frequency = Frequency(config, channels, 1.0, float(MONITOR_DEAD_PU))
        self.harmonics, self.tracker = self.frequency.harmonics, self.frequency.tracker
        self.harmonics.quantity = QUANTITIES.index(config.quantity)
        self.events = Events(
            config.sag_pu, config.swell_pu, config.interruption_pu, config.hysteresis_pu, channels
        )
        self.transient = Transient(
            self.tracker.levels, channels, self.harmonics.cycle_samples, F32(config.transient_pu)
        )
        # When the estimator finds an unknown bias and takes it out, the wavelet bank's input has a
        # step, which must not be reported as a transient.
        if config.offset is None:
            self.transient.mute()
        self.samples = self.clock_phase = self.tasks = self.reserved = 0
        self.is_busy = self.has_tick = False  # in this frame
        self.is_voltage = config.quantity == "voltage"
        self.is_sliced = 2**self.tracker.levels >= SLICED_RUN_SAMPLES
        self.follow_frequency()
        nominal_samples = self.harmonics.rate_hz / self.harmonics.nominal_hz
        self.ticks = Ticks(nominal_samples, self.cycle_samples, self.events)
        if not self.is_voltage:
            self.ticks.samples_to_end = np.finfo(F32).max  # no tick ever ends
        self.sag_alarms = [SagAlarm(self.ticks) for _ in range(channels)]
        self.onsets = [Onset(channel, self.events) for channel in self.harmonics.channels]
        find_offset = config.offset is None
        self.rms = [Rms(self.cycle_samples, PEAK_UNIT_SQUARE, find_offset) for _ in range(channels)]
        self.offset = maths.flush_all(np.array(config._by_channel("offset"), F32))
        self.nominal_rms = np.array(config._by_channel("nominal_rms"), F32)
        self.peak = SQRT2 * self.nominal_rms
        # Of a sample, in this half cycle and in the last.
        self.highest_square = np.array([(TINY, 0)] * channels, F32)

    def follow_frequency(self) -> None:
        self.cycle_samples = self.harmonics.rate_hz / self.tracker.frequency_hz
        self.clock_step = int(CLOCK_TURN / self.cycle_samples)

    def clock_after(self, run_samples: int) -> int:
        return (self.clock_phase + run_samples * self.clock_step) % int(CLOCK_TURN)

    def add_load(self, load: int) -> None:
        self.tasks += load * LOAD_UNIT

    def records(self, types: int) -> list[tuple[object, ...]]:
        """The events of these types, as bits."""
        events = [*self.events.event, self.transient.event]
        return [astuple(event) for kind, event in enumerate(events) if types >> kind & 1]

    def _channel_fields(self, c: int) -> Iterator[Field]:
        yield from nested("onset", self.onsets[c].fields())
        yield from nested("rms", self.rms[c].fields())
        yield "offset", self.offset[c]
        yield "to_pu", 1 / self.peak[c]
        yield "peak", self.peak[c]
        yield "nominal_rms", self.nominal_rms[c]
        yield "highest_square", self.highest_square[c]
        yield "rms_output", self.rms[c].value * self.peak[c]
        yield "reserved", np.zeros((), np.uint32)
        yield from nested("sag_alarm", self.sag_alarms[c].fields())

    def fields(self) -> Iterator[Field]:
        head = [*scalars(self, np.uint64, "samples")]
        head += nested("events", self.events.fields())
        head += scalars(self, np.uint32, "channels")
        parts = [
            *scalars(self, np.uint32, "clock_phase clock_step"),
            *scalars(self, F32, "cycle_samples"),
            *scalars(self, np.uint32, "is_voltage is_sliced tasks reserved"),
            *nested("ticks", self.ticks.fields()),
        ]
        for c in range(self.channels):
            parts += nested(f"channel[{c}]", self._channel_fields(c))
        parts += nested("transient", self.transient.fields())
        table = [
            (name, np.column_stack([getattr(sag_alarm, name) for sag_alarm in self.sag_alarms]))
            for name in ("distortion", "energy_up_to")
        ]
        yield from head
        size = 2 * np.uint32().nbytes + sum(value.nbytes for _, value in head + parts)
        yield "table_byte_offset", np.array(size, np.uint32)
        size += sum(value.nbytes for _, value in table)
        yield "frequency_byte_offset", np.array(size, np.uint32)
        yield from parts + table
        yield from nested("frequency", self.frequency.fields())
