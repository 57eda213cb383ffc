"""The state of ``pq_fixed``, as its ``init`` leaves it before the first restart."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyembedpq.config import MAX_PHASES
from pyembedpq.reference.base.state import Field, nested
from pyembedpq.reference.fixed.fixed_alarm import FIXED_QUARTERS, Alarm, Ticks
from pyembedpq.reference.fixed.fixed_events import Events, Onset
from pyembedpq.reference.fixed.fixed_input import Format, Input
from pyembedpq.reference.fixed.fixed_kalman import Kalman
from pyembedpq.reference.fixed.fixed_power import Power
from pyembedpq.reference.fixed.fixed_rms import Rms
from pyembedpq.reference.fixed.fixed_tracker import NOMINAL_FREQUENCY, Tracker
from pyembedpq.reference.fixed.integer import (
    QUARTER_TURN,
    longs,
    product,
    q,
    ratio_of,
    shorts,
    words,
)

# Up to 13 tasks of a quarter cannot wait for the next, and a cycle has up to 50. A quarter has at
# least a frame for each of its ticks, and ending it takes the place of one task.
FIXED_TASKS_A_QUARTER = 16
# A level for one count is this many times its per unit for a 256th of one: 32 / root 2, Q20.
FIXED_LEVELS_A_COUNT = q(32 / 2**0.5, 20)


def unpacked(record: Any) -> Any:
    """A C struct as a namespace of Python's own integers."""
    if np.ndim(record):
        return [unpacked(one) for one in record]
    if names := record.dtype.names:
        return SimpleNamespace(**{name: unpacked(record[name]) for name in names})
    return int(record)


class Channel:
    def __init__(self, config: Any, c: int, form: Format, ticks: Ticks) -> None:
        self.input = Input(form, config.voltage[c], c, config.nominal_millihz)
        self.rms = Rms(config.voltage[c].nominal_rms, self.input.offset, bool(config.find_offset))
        self.alarm, self.onset = Alarm(ticks), Onset()
        scale = self.rms.to_pu.times(FIXED_LEVELS_A_COUNT)
        dropped = scale.bit_length() - 15
        self.scale, self.scale_bits = scale >> dropped, 20 - dropped
        self.quarter_sum, self.quarters = (0, 0), [(0, 0)] * FIXED_QUARTERS
        self.tick_sum = self.fundamental_pu = self.rms_pu = self.turns = self.cycle_turns = 0
        self.sample_flags = self.lasting_flags = self.filling_quarters = self.settling_quarters = 0
        self.follow_offset()

    def follow_offset(self) -> None:
        """A level is (count * scale - bias) / 2**scale_bits, rounded to the nearest."""
        self.bias = product(self.rms.offset, self.scale, 8) - (1 << self.scale_bits - 1)
        self.offset_pu = self.rms.to_pu.times(self.rms.offset)

    def fields(self) -> Iterator[Field]:
        yield from nested("input", self.input.fields())
        yield from words(self, "scale bias scale_bits tick_sum quarter_sum offset_pu")
        yield from words(self, "fundamental_pu rms_pu turns sample_flags lasting_flags")
        yield from nested("alarm", self.alarm.fields())
        yield from words(self, "filling_quarters settling_quarters cycle_turns quarters")
        yield from nested("rms", self.rms.fields())
        yield from nested("onset", self.onset.fields())


class State:
    def __init__(self, config: Any) -> None:
        nominal, cycle = config.nominal_millihz, config.rate_millihz // config.nominal_millihz
        self.format = Format(config.words, config.channels + config.currents)
        self.ticks = Ticks(cycle, config.events)
        self.events = Events(config.events, config.channels, cycle)
        self.tasks_a_frame = -(-FIXED_TASKS_A_QUARTER // self.ticks.quarter_ticks)
        self.tick_turns = QUARTER_TURN // self.ticks.quarter_ticks
        self.nominal_step = step = ratio_of(nominal, config.rate_millihz).times(1 << 32)
        self.nominal_uhz = 1000 * nominal
        self.halves_a_second = ratio_of(2 << 16, 1000).times(nominal)
        self.weight_bits = step.bit_length() - 14
        start = ratio_of(config.start_millihz or nominal, nominal).times(NOMINAL_FREQUENCY)
        self.tracker = Tracker(start, step)
        self.channels = config.channels
        self.channel = [Channel(config, c, self.format, self.ticks) for c in range(self.channels)]
        self.power = Power(config, self.format, step) if config.currents else None
        decay = ratio_of(256 // 4, config.memory_256ths).times(step)
        orders = config.orders[: config.order_count]
        self.kalman = Kalman(orders, self.channels, step, decay, bool(config.dc))
        self.levels = [0] * MAX_PHASES
        self.samples = self.turns = self.step = self.sample_turns = self.to_tick_end = 0
        self.tick_weight = self.phasor_weight = self.tasks = self.quarter = self.in_quarter = 0
        self.frequency = self.frequency_uhz = self.rocof_uhz_s = self.lasting_flags = 0
        self.power_at = self.kalman_at = self.tables_at = 0
        self._lay_out()

    def _lay_out(self) -> None:
        starts, at = dict[str, int](), 0
        for name, value in self.fields():
            starts.setdefault(name.partition(".")[0], at)
            at += value.nbytes
        self.power_at, self.kalman_at = starts.get("power", 0), starts["kalman"]
        self.tables_at = starts["table[0]"]

    def fields(self) -> Iterator[Field]:
        yield from longs(self, "samples")
        yield from words(self, "channels turns step sample_turns to_tick_end tick_turns")
        yield from words(self, "tick_weight phasor_weight weight_bits levels tasks tasks_a_frame")
        yield from words(self, "power_at kalman_at tables_at frequency_uhz rocof_uhz_s")
        yield from words(self, "lasting_flags")
        yield from nested("format", self.format.fields())
        yield from nested("ticks", self.ticks.fields())
        yield from words(self, "quarter in_quarter frequency nominal_step nominal_uhz")
        yield from words(self, "halves_a_second")
        yield from nested("tracker", self.tracker.fields())
        yield from nested("events", self.events.fields())
        for c, channel in enumerate(self.channel):
            yield from nested(f"channel[{c}]", channel.fields())
        if self.power:
            yield from nested("power", self.power.fields())
        yield from nested("kalman", self.kalman.fields())
        for c, channel in enumerate(self.channel):
            yield from nested(f"table[{c}]", shorts(channel.alarm, "distortion squares"))
