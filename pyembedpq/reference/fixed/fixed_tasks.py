"""The twin of ``pq_fixed_tasks``: the work that does not come with every sample."""

import dataclasses
from typing import Any, NamedTuple

from pyembedpq.reference.fixed.fixed_alarm import FIXED_QUARTERS
from pyembedpq.reference.fixed.fixed_kalman import MOST_STATE, STATE_BITS
from pyembedpq.reference.fixed.fixed_state import State
from pyembedpq.reference.fixed.fixed_tracker import FREQUENCY_BITS
from pyembedpq.reference.fixed.integer import (
    LEVEL_BITS,
    MOST_LEVEL,
    fixed_pu,
    level_of,
    limit,
    polar_of,
    product,
    q,
    signed,
    wrapped,
)
from pyembedpq.results import Flag

# Work that may wait is done a task at a time, the lowest bit first. The first four kinds have a bit
# for each channel.
FIXED_EVENTS = 0x0001  # an RMS window's last part, which gives its value out
FIXED_JUDGE = 0x0008  # its second
FIXED_MEASURE = 0x0040  # its first
FIXED_QUARTER = 0x0200  # the phasor of the cycle that ended with a quarter
FIXED_FREQUENCY = 0x1000
FIXED_POWER = 0x2000  # stays set until the cycle's steps are done

# A whole cycle of quarters, and the one that is under way.
FIXED_SETTLING_QUARTERS = FIXED_QUARTERS + 1
# A fundamental under this is dead, and gives no frequency or phase jump.
FIXED_DEAD_LEVEL = level_of(0.05)
# The cycle's phasor is Q24.
FIXED_PHASOR_BITS = 24
# After a step this large in the offset, the cycle's phasor and the distortion are out of date.
MOST_OFFSET_STEP = fixed_pu(0.028)
# After one this large, what began the RMS windows was no zero crossing.
MOST_ALIGNED_OFFSET_STEP = fixed_pu(0.14)
# A Kalman fundamental this far from the cycle's phasor has fallen behind, and is replaced by it.
# Ripple control moves that phasor half as far.
MOST_LAG = q(0.03, FIXED_PHASOR_BITS)
STATE_SHIFT = STATE_BITS - FIXED_PHASOR_BITS
LEVEL_SHIFT = FIXED_PHASOR_BITS - LEVEL_BITS


class Sink(NamedTuple):
    """A block's records so far."""

    events: list[tuple[Any, ...]]
    cycles: list[Any]


def _with_flag(flags: int, flag: Flag, is_set: bool) -> int:
    return flags & ~flag | flag * is_set


def tune(state: State) -> None:
    state.frequency = state.tracker.frequency
    state.step = product(state.nominal_step, state.frequency, FREQUENCY_BITS)
    state.tick_weight = product(state.step, state.ticks.quarter_ticks, 15)
    state.phasor_weight = state.step >> state.weight_bits


def note_frequency(state: State) -> None:
    change = product(state.tracker.slope, state.nominal_uhz, FREQUENCY_BITS - 8)
    state.frequency_uhz = product(state.tracker.present, state.nominal_uhz, FREQUENCY_BITS)
    state.rocof_uhz_s = product(change, state.halves_a_second, 8 + 16)
    state.lasting_flags = _with_flag(state.lasting_flags, Flag.HELD, state.tracker.is_held)


def _start_settling(state: State, c: int, quarters: int) -> None:
    """A change of the fundamental would leak into every order, so the filter waits it out."""
    state.channel[c].settling_quarters = quarters
    state.channel[c].lasting_flags |= Flag.SETTLING
    state.kalman.frozen |= 1 << c


def restart_channel(state: State, c: int, quarters: int) -> None:
    channel = state.channel[c]
    state.kalman.limit(c, 0)
    _start_settling(state, c, quarters)
    channel.filling_quarters, channel.onset.is_measuring = quarters, False
    channel.alarm.restart()


def note_change(state: State, c: int) -> None:
    channel, onset = state.channel[c], state.channel[c].onset
    channel.sample_flags |= Flag.CHANGE
    _start_settling(state, c, FIXED_SETTLING_QUARTERS)
    if state.events.is_new(onset.change, state.samples):
        onset.change, onset.reference_turns = state.samples, channel.cycle_turns
        onset.has_jump, onset.is_measuring = False, channel.alarm.amplitude >= FIXED_DEAD_LEVEL


def note_alarm(state: State, c: int, was_on: bool) -> None:
    channel = state.channel[c]
    if channel.alarm.is_on > was_on and state.events.is_new(channel.onset.alarm, state.samples):
        channel.onset.alarm = state.samples


def _measure_window(state: State, c: int) -> None:
    channel = state.channel[c]
    if channel.rms.measure():
        if not channel.lasting_flags:
            channel.rms.steer(state.turns + channel.cycle_turns)
        state.tasks |= FIXED_JUDGE << c


def _judge_window(state: State, c: int) -> None:
    channel = state.channel[c]
    moved = channel.rms.judge(state.events)
    channel.follow_offset()
    if moved > MOST_OFFSET_STEP:
        restart_channel(state, c, FIXED_SETTLING_QUARTERS)
    if moved > MOST_ALIGNED_OFFSET_STEP:
        channel.rms.restart()
    state.tasks |= FIXED_EVENTS << c


def _update_events(state: State, c: int, sink: Sink) -> None:
    channel = state.channel[c]
    channel.rms_pu = channel.rms.value_pu
    channel.sample_flags |= Flag.NEW_RMS
    sink.events.extend(
        map(dataclasses.astuple, state.events.update(c, channel.rms_pu, state.samples))
    )
    state.events.annotate(c, channel.onset, channel.alarm.is_on)
    state.lasting_flags = _with_flag(state.lasting_flags, Flag.EVENT, state.events.open != 0)


def _end_settling(state: State, c: int, amplitude: int) -> None:
    channel, onset, limits = state.channel[c], state.channel[c].onset, state.events.limits
    channel.lasting_flags &= ~Flag.SETTLING
    state.kalman.frozen &= ~(1 << c)
    if onset.is_measuring:
        is_healthy = limits.sag_pu <= amplitude << 16 - LEVEL_BITS <= limits.swell_pu
        onset.jump_turns = signed(channel.cycle_turns - onset.reference_turns)
        onset.has_jump, onset.is_measuring = amplitude >= FIXED_DEAD_LEVEL and not is_healthy, False


def _renew_fundamental(state: State, c: int, real: int, imag: int) -> None:
    """While the filter is settling or has fallen behind, its fundamental is the cycle's phasor."""
    channel, x = state.channel[c], state.kalman.states[0][c]
    lag = max(abs(real - (x[0] >> STATE_SHIFT)), abs(imag - (x[1] >> STATE_SHIFT)))
    if channel.lasting_flags & Flag.SETTLING or lag > MOST_LAG:
        x[:] = (limit(part, MOST_STATE >> STATE_SHIFT) << STATE_SHIFT for part in (real, imag))
    size, turns = polar_of(x[0] >> 1, x[1] >> 1)
    channel.fundamental_pu = size >> STATE_BITS - 1 - 16
    channel.turns = wrapped(turns - channel.input.lead(1, state.frequency))


def _end_quarter(state: State, c: int) -> None:
    channel, size, turns = state.channel[c], 0, 0
    state.kalman.limit(c, MOST_STATE)
    if not channel.filling_quarters:
        real, imag = map(sum, zip(*channel.quarters, strict=True))
        _renew_fundamental(state, c, real, imag)
        size, turns = polar_of(real, imag)
        size, channel.cycle_turns = size >> LEVEL_SHIFT, turns
        if channel.lasting_flags & Flag.SETTLING and not channel.settling_quarters:
            _end_settling(state, c, size)
        if channel.rms.offset_windows:  # until the offset is known, the levels may be saturated
            was_on = channel.alarm.is_on
            real, imag = (limit(part >> LEVEL_SHIFT, MOST_LEVEL) for part in (real, imag))
            channel.alarm.end_quarter(real, imag, size)
            note_alarm(state, c, was_on)
        is_dead = size < FIXED_DEAD_LEVEL
        channel.lasting_flags = _with_flag(channel.lasting_flags, Flag.DEAD, is_dead)
    if state.tasks & FIXED_FREQUENCY:
        state.tracker.read(c, 0 if channel.lasting_flags else size, turns)


def do_task(state: State, sink: Sink) -> None:
    task = state.tasks & -state.tasks
    c = (task.bit_length() - 1) % 3
    state.tasks -= task
    if task < FIXED_JUDGE:
        _update_events(state, c, sink)
    elif task < FIXED_MEASURE:
        _judge_window(state, c)
    elif task < FIXED_QUARTER:
        _measure_window(state, c)
    elif task < FIXED_FREQUENCY:
        _end_quarter(state, c)
    elif task == FIXED_FREQUENCY:
        state.tracker.update(state.frequency)
        note_frequency(state)
    elif state.power and state.power.step(state.frequency, state.step):
        sink.cycles.append(state.power.cycle.copy())
    else:
        state.tasks |= FIXED_POWER
