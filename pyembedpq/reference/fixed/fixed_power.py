"""The twin of ``pq_fixed_power``: exact sums over each cycle, and the steps that read them."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyembedpq.kernels.energy import Energy
from pyembedpq.kernels.fixed.results import CYCLE
from pyembedpq.reference.base.state import Field, nested
from pyembedpq.reference.fixed.fixed_input import Format, Input
from pyembedpq.reference.fixed.integer import (
    SHARE_BITS,
    WHOLE_SHARE,
    Pair,
    Ratio,
    limit,
    longs,
    narrow,
    product,
    ratio_of,
    ratio_product,
    root,
    shorts,
    turned,
    unit_of,
    words,
)
from pyembedpq.reference.power.energy import ACTIVE, REACTIVE, Registers
from pyembedpq.results import Flag

FIXED_POWER_BITS = 24  # a cycle's readings are per unit, Q24
FIXED_DELAYS = 4  # the counts that a channel keeps
FIXED_TERMS = 10  # the sums of a phase
WHOLE_SAMPLE = 1 << 15  # of skew, Q15
# The steps for each phase. One step comes before them all, and one after.
FIRST_MEANS, OTHER_MEANS, RMS, POWER, PHASE_STEPS = range(5)


class Terms(NamedTuple):
    """What is summed. `cross` is the last v times this i, less this v times the last i."""

    v: int
    i: int
    v_v: int
    i_i: int
    v_i: int
    cross: int
    v_cos: int
    v_sin: int
    i_cos: int
    i_sin: int


class Side:
    """A voltage or a current. The neutral's voltage has no input."""

    def __init__(self, source: Input | None, nominal_rms: int) -> None:
        self.input, self.to_pu = source, ratio_of(1, nominal_rms, FIXED_POWER_BITS)
        self.history, self.delay = [0] * FIXED_DELAYS, 0
        self.offset = source.offset if source else 0
        self.centre = self.next_centre = 0

    def rms(self, mean: int, mean_square: int, keeps_dc: bool) -> int:
        dc = (mean >> 8) - self.offset if keeps_dc else 0
        self.next_centre = mean >> 16
        return narrow(self.to_pu.times(root(mean_square - (mean * mean >> 16) + dc * dc)))

    def fields(self) -> Iterator[Field]:
        yield from self.input.fields() if self.input else [("input", np.zeros(4, np.int32))]
        yield from words(self, "to_pu")
        yield from shorts(self, "history")
        yield from words(self, "delay centre next_centre offset")


class Phase:
    def __init__(self, voltage: Side, current: Side, step: int) -> None:
        self.voltage, self.current = voltage, current
        self.sum, self.last, self.term, self.edge_term = ([0] * FIXED_TERMS for _ in range(4))
        self.to_pu = ratio_product(voltage.to_pu, current.to_pu).doubled(-FIXED_POWER_BITS)
        assert current.input
        if not voltage.input:
            current.input.skew_turns = 0  # an RMS has no phase
        skew = current.input.skew_turns - (voltage.input.skew_turns if voltage.input else 0)
        samples = ratio_of(WHOLE_SAMPLE, step).times(skew)
        whole = limit((samples + WHOLE_SAMPLE // 2) >> 15, FIXED_DELAYS - 1)
        late = current if whole > 0 else voltage
        late.delay = abs(whole)
        if late.input:
            late.input.skew_turns -= late.delay * step
        self.skew_rest = limit(samples - whole * WHOLE_SAMPLE, WHOLE_SAMPLE)

    def powers(self, frequency: int, step: int) -> tuple[int, int, int]:
        """The active power, and the fundamental's active and reactive, with the phases right."""
        assert self.voltage.input
        assert self.current.input
        mean = Terms(*self.last)
        v_cos, v_sin, i_cos, i_sin = (one >> 16 for one in mean[-4:])
        active = narrow(self.to_pu.times((v_cos * i_cos + v_sin * i_sin) >> 11))
        reactive_counts = (v_cos * i_sin - v_sin * i_cos) >> 11
        lead = self.current.input.lead(1, frequency) - self.voltage.input.lead(1, frequency)
        real, imag = turned(active, narrow(self.to_pu.times(reactive_counts)), lead)
        # How fast the harmonics' power rises as the current leads, by the sample.
        slope = (mean.cross >> 1) - (reactive_counts >> 15) * unit_of(step)[1]
        whole = mean.v_i - (mean.v * mean.i >> 16) - (slope >> 15) * self.skew_rest
        return narrow(self.to_pu.times(whole) - active + real), real, imag

    def fields(self) -> Iterator[Field]:
        yield from longs(self, "sum last")
        yield from words(self, "term edge_term")
        yield from nested("voltage", self.voltage.fields())
        yield from nested("current", self.current.fields())
        yield from words(self, "to_pu skew_rest reserved")


class Power:
    def __init__(self, config: Any, form: Format, step: int) -> None:
        def side(given: Any, position: int) -> Side:
            return Side(Input(form, given, position, config.nominal_millihz), given.nominal_rms)

        self._form, self.channels, self.currents = form, config.channels, config.currents
        voltages = [side(config.voltage[c], c) for c in range(self.channels)]
        voltages.append(Side(None, config.voltage[0].nominal_rms))
        self.phases = [
            Phase(voltages[c], side(config.current[c], self.channels + c), step)
            for c in range(self.currents)
        ]
        self.keeps_current_dc, self.no_load = bool(config.keeps_current_dc), config.no_load
        hours = ratio_product(ratio_of(1000, 3600), ratio_of(1, config.rate_millihz))
        va = ratio_of(config.nominal_va.multiplier, exponent=config.nominal_va.exponent)
        self.to_energy = ratio_product(va, hours).doubled(-FIXED_POWER_BITS - SHARE_BITS)
        self.registers, self.cycle, self.to_mean = Registers(), np.zeros((), CYCLE), Ratio()
        self.next_step = self.step_count = PHASE_STEPS * self.currents + 2
        self.active = self.reactive = self.length = self.edge_share = self.flags = self.position = 0
        self.has_history = False

    def _delayed(self, side: Side, frame: Sequence[int]) -> int:
        if not side.input:
            return 0
        count = side.input.count(frame)
        if self._form.is_clipped(count):
            self.flags = Flag.BAD_SAMPLE
        if not self.has_history:
            side.history = [count] * FIXED_DELAYS
            side.centre = side.next_centre = count
        side.history[self.position] = count
        return side.history[self.position - side.delay]

    def add(self, frame: Sequence[int], unit: Pair) -> None:
        cosine, sine = unit[0] >> 1, unit[1] >> 1
        self.position = (self.position + 1) % FIXED_DELAYS
        for phase in self.phases:
            v, i = self._delayed(phase.voltage, frame), self._delayed(phase.current, frame)
            cross = phase.term[0] * i - v * phase.term[1] if self.has_history else 0
            v_wave, i_wave = v - phase.voltage.centre, i - phase.current.centre
            phase.term = [v, i, v * v, i * i, v * i, cross]
            phase.term += [v_wave * cosine, v_wave * sine, i_wave * cosine, i_wave * sine]
            phase.sum = [a + b * WHOLE_SHARE for a, b in zip(phase.sum, phase.term, strict=True)]
        self.has_history = True
        self.length += WHOLE_SHARE

    def end_cycle(self, share: int, sample: int) -> None:
        for phase in self.phases:
            phase.last, phase.sum, phase.edge_term = phase.sum, [0] * FIXED_TERMS, phase.term
            for side in (phase.voltage, phase.current):
                side.centre = side.next_centre
        self.cycle["end"], self.cycle["length"] = sample, self.length - share
        self.cycle["flags"] = self.flags
        self.length = self.edge_share = share
        self.flags = self.next_step = 0

    def _take_means(self, phase: Phase, first: int) -> None:
        """Also move the last sample's share of each sum into the next cycle."""
        for k in range(first, first + FIXED_TERMS // 2):
            carried = phase.edge_term[k] * self.edge_share
            phase.sum[k] += carried
            phase.last[k] = self.to_mean.times(phase.last[k] - carried)

    def _count_energy(self, registers: Registers, length: int) -> None:
        registers.add(ACTIVE, self.active * length, *self.to_energy)
        registers.add(REACTIVE, self.reactive * length, *self.to_energy)

    def _store(self, name: str, c: int, reading: int) -> None:
        """Also flag the cycle if the reading has saturated."""
        self.cycle[name][c] = reading
        if reading == np.iinfo(np.int32).max:
            self.cycle["flags"] = Flag.BAD_SAMPLE

    def _finish_cycle(self) -> None:
        self.active = self.reactive = 0
        for c in range(self.channels):
            names = ("voltage_rms", "current_rms", "active", "reactive")
            volts, amps, active, reactive = (int(self.cycle[name][c]) for name in names)
            self._store("apparent", c, product(volts, amps, FIXED_POWER_BITS))
            if max(abs(active), abs(reactive)) >= self.no_load:
                self.active += active
                self.reactive += reactive
        self._count_energy(self.registers, int(self.cycle["length"]))

    def step(self, frequency: int, step: int) -> bool:
        """Do a waiting step. Whether the cycle is then complete."""
        number, cycle = self.next_step, self.cycle
        self.next_step += 1
        if not number:
            self.to_mean = ratio_of(1, int(cycle["length"]), 16)
            return False
        if self.next_step == self.step_count:
            self._finish_cycle()
            return True
        c, kind = divmod(number - 1, PHASE_STEPS)
        phase = self.phases[c]
        if kind < RMS:
            self._take_means(phase, 0 if kind == FIRST_MEANS else FIXED_TERMS // 2)
        elif kind == RMS:
            mean = Terms(*phase.last)
            self._store(
                "current_rms", c, phase.current.rms(mean.i, mean.i_i, self.keeps_current_dc)
            )
            if c < self.channels:
                self._store("voltage_rms", c, phase.voltage.rms(mean.v, mean.v_v, False))
        elif c < self.channels:
            names = ("active", "fundamental_active", "reactive")
            for name, value in zip(names, phase.powers(frequency, step), strict=True):
                cycle[name][c] = value
        return False

    def extended(self) -> Energy:
        """The registers, and the samples that they have yet to count at the last known power."""
        registers, is_waiting = copy.deepcopy(self.registers), self.next_step != self.step_count
        self._count_energy(registers, self.length + is_waiting * int(self.cycle["length"]))
        return registers.energy

    def restart(self) -> None:
        self.registers = Registers(self.extended())
        for phase in self.phases:
            phase.sum = [0] * FIXED_TERMS
        self.next_step, self.has_history = self.step_count, False
        self.length = self.flags = 0

    def fields(self) -> Iterator[Field]:
        yield from nested("energy", self.registers.fields())
        yield from ((f"cycle.{name}", np.array(self.cycle[name])) for name in CYCLE.names or ())
        yield from longs(self, "active reactive")
        yield from words(self, "to_energy to_mean channels currents keeps_current_dc no_load")
        yield from words(self, "length edge_share flags next_step step_count position")
        yield from words(self, "has_history reserved")
        for c, phase in enumerate(self.phases):
            yield from nested(f"phase[{c}]", phase.fields())
