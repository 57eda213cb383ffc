"""The twin of ``pq_fixed_block``: the work of each sample, and of each tick.

An oscillator at the tracked frequency times everything. An edge falls within a sample, which is
shared between its two sides.
"""

from collections.abc import Sequence

from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.fixed import fixed_tasks as tasks
from pyembedpq.reference.fixed.fixed_alarm import FIXED_QUARTERS
from pyembedpq.reference.fixed.fixed_kalman import STATE_BITS
from pyembedpq.reference.fixed.fixed_rms import share_of
from pyembedpq.reference.fixed.fixed_state import State
from pyembedpq.reference.fixed.integer import (
    LEVEL_BITS,
    MOST_LEVEL,
    QUARTER_TURN,
    SHARE_BITS,
    Pair,
    limit,
    q,
    signed,
    turned,
    unit_of,
    wrapped,
)
from pyembedpq.results import Flag

# From a prediction in per unit of the peak, Q15, to per unit of the RMS, Q16.
TWO_ROOT_2 = q(8**0.5, 12)
MOST_FITTED = MOST_LEVEL << 2  # the largest level, Q15


def _part_of_phasor(state: State, level: int, weighted: Pair) -> Pair:
    shift = 32 + LEVEL_BITS - tasks.FIXED_PHASOR_BITS - 1 - state.weight_bits
    return level * weighted[0] >> shift, level * weighted[1] >> shift


def _take_samples(state: State, frame: Sequence[int], weighted: Pair) -> None:
    for c, channel in enumerate(state.channel):
        count = channel.input.count(frame)
        exact = (count * channel.scale - channel.bias) >> channel.scale_bits
        level = state.levels[c] = limit(exact, MOST_LEVEL)
        channel.sample_flags = Flag.BAD_SAMPLE * (level != exact or state.format.is_clipped(count))
        channel.tick_sum += level * state.tick_weight
        real, imag = _part_of_phasor(state, level, weighted)
        channel.quarter_sum = channel.quarter_sum[0] + real, channel.quarter_sum[1] + imag
        if channel.rms.add(count, level, state.step):
            state.tasks |= tasks.FIXED_MEASURE << c


def _end_quarter(state: State, weighted: Pair, share: int) -> None:
    """`share` of the latest sample belongs to the next quarter."""
    after = weighted[0] * share >> SHARE_BITS, weighted[1] * share >> SHARE_BITS
    for c, channel in enumerate(state.channel):
        real, imag = _part_of_phasor(state, state.levels[c], after)
        channel.quarters[state.quarter] = (
            channel.quarter_sum[0] - real,
            channel.quarter_sum[1] - imag,
        )
        channel.quarter_sum = real, imag
        channel.filling_quarters = max(channel.filling_quarters - 1, 0)
        channel.settling_quarters = max(channel.settling_quarters - 1, 0)
        state.tasks |= tasks.FIXED_QUARTER << c
    state.in_quarter, state.quarter = 0, (state.quarter + 1) % FIXED_QUARTERS
    if not state.quarter % 2:
        state.tasks |= tasks.FIXED_FREQUENCY
        tasks.tune(state)
    if not state.quarter:
        state.ticks.index = 0
        if state.power:
            state.tasks |= tasks.FIXED_POWER
            state.power.end_cycle(share, state.samples)


def _end_tick(state: State, weighted: Pair) -> None:
    beyond = state.step - state.to_tick_end
    share = share_of(beyond, state.step)
    unit = unit_of(state.turns - beyond - state.tick_turns // 2)
    for c, channel in enumerate(state.channel):
        after = state.levels[c] * (state.tick_weight * share >> SHARE_BITS)
        was_on = channel.alarm.is_on
        level, channel.tick_sum = limit((channel.tick_sum - after) >> 15, MOST_LEVEL), after
        if channel.alarm.tick(level, unit) and not channel.lasting_flags & Flag.SETTLING:
            tasks.note_change(state, c)
        tasks.note_alarm(state, c, was_on)
    state.ticks.index += 1
    state.in_quarter += 1
    if state.in_quarter == state.ticks.quarter_ticks:
        _end_quarter(state, weighted, share)
    is_last = state.in_quarter + 1 == state.ticks.quarter_ticks
    length = QUARTER_TURN - state.in_quarter * state.tick_turns if is_last else state.tick_turns
    state.to_tick_end = length - beyond


def take_frame(state: State, frame: Sequence[int], sink: tasks.Sink) -> None:
    state.turns = wrapped(state.turns + state.step)
    state.sample_turns = wrapped(state.turns - state.step // 2)
    cosine, sine = unit = unit_of(state.sample_turns)
    weighted = cosine * state.phasor_weight >> 15, -sine * state.phasor_weight >> 15
    _take_samples(state, frame, weighted)
    state.kalman.step(state.levels, state.sample_turns)
    if state.power:
        state.power.add(frame, unit)
    allowed = state.tasks_a_frame
    if state.to_tick_end > state.step:
        state.to_tick_end -= state.step
    else:
        _end_tick(state, weighted)
        allowed -= not state.in_quarter  # ending a quarter is as much work as a task
    for _ in range(allowed):
        if state.tasks:
            tasks.do_task(state, sink)
    state.samples += 1


def give_outputs(state: State, out: Arrays, row: int) -> None:
    out.frequency_uhz[row], out.rocof_uhz_s[row] = state.frequency_uhz, state.rocof_uhz_s
    for c, channel in enumerate(state.channel):
        wave = limit(state.kalman.predicted[c], MOST_FITTED) * TWO_ROOT_2 >> 12
        flags = channel.sample_flags | channel.lasting_flags | state.lasting_flags
        out.fitted_pu[row, c] = channel.offset_pu + wave
        out.fundamental_pu[row, c], out.rms_pu[row, c] = channel.fundamental_pu, channel.rms_pu
        out.flags[row, c] = flags | Flag.ALARM * channel.alarm.is_on
        out.confirmed[row, c] = channel.alarm.is_confirmed
        if out.phase_turns is not None:
            out.phase_turns[row, c] = signed(state.sample_turns + channel.turns)


def phasors(state: State) -> list[int]:
    """The real and the imaginary part of each order, channel by channel."""
    return [
        part >> STATE_BITS - 16
        for c, channel in enumerate(state.channel)
        for (order, _), states in zip(state.kalman.orders, state.kalman.states, strict=True)
        for part in turned(
            states[c][0],
            states[c][1],
            order * state.sample_turns - channel.input.lead(order, state.frequency),
        )
    ]
