"""The twin of ``pq_monitor_block``: the work of every frame, which is a sample of each channel."""

import numpy as np

from pyembedpq.kernels.events import EVENT_RECORD
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, TINY, flush, maximum
from pyembedpq.reference.monitor import monitor_tasks as tasks
from pyembedpq.reference.monitor.monitor_state import (
    BUSY_LOAD,
    CROWDED_LOAD,
    EVERY_CHANNEL,
    LOAD_CHANGE,
    LOAD_END_OF_RUN,
    LOAD_GUARD_TASK,
    LOAD_TASK,
    LOAD_TICK,
    LOAD_UNIT,
    LOAD_UNSETTLED,
    MONITOR_DEAD_PU,
    SPARE_FRAMES,
    TASK_CATCH_UP,
    TASK_QUARTER,
    TASK_REPORTS,
    TASK_SCAN,
    TASK_WAITING,
    State,
)
from pyembedpq.results import Flag

# A sample further than this many nominal peaks from the offset is bad.
MONITOR_LIMIT_PU = F32(1000.0)


def _step(state: State, c: int, scaled: F32) -> tuple[F32, int]:
    """One sample of channel `c`. Returns the estimate of it, and its flags."""
    value, valid = flush(scaled), bool(abs(scaled) <= MONITOR_LIMIT_PU)
    estimate, rms = state.harmonics.channels[c], state.rms[c]
    has_task = bool(estimate.guard.task)
    result = state.frequency.step(c, value, valid)
    fitted, flags = result.fitted, result.flags
    if estimate.needs_full_step and estimate.guard.is_on:
        state.add_load(LOAD_UNSETTLED + has_task * LOAD_GUARD_TASK)
    if flags & Flag.CHANGE:
        state.add_load(LOAD_CHANGE)
        state.onsets[c].note_change(state.samples - result.detection_delay)
    if estimate.recent_bad_samples:
        tasks.follow_bad_samples(state, c, valid)
    if estimate.amplitude_squared < MONITOR_DEAD_PU * MONITOR_DEAD_PU:
        flags |= Flag.DEAD * (not state.harmonics.starting)
        fitted = flush(fitted)
    is_edge = rms.add(value if valid else flush(fitted))
    state.sag_alarms[c].sum += rms.last_sample
    square = rms.last_sample * rms.last_sample
    state.highest_square[c, 0] = maximum(state.highest_square[c, 0], square)
    if is_edge:
        flags |= tasks.close_window(state, c, flags)
    return fitted, flags


def _update_alarms(state: State) -> None:
    """Pass any tick that ends in this frame to the alarms."""
    ticks = state.ticks
    if not ticks.count_sample():
        return
    state.is_busy = state.has_tick = True
    state.add_load(LOAD_TICK)
    tasks.finish(state, EVERY_CHANNEL * TASK_QUARTER)
    parts = zip(state.sag_alarms, state.onsets, state.rms, strict=True)
    for c, (sag_alarm, onset, rms) in enumerate(parts):
        was_on = sag_alarm.is_on
        if sag_alarm.tick(rms.last_sample) and onset.is_sag():
            sag_alarm.raise_alarm()
        if sag_alarm.is_on > was_on:
            onset.note_alarm(state.samples)
        if c % ticks.quarter_ticks == ticks.in_quarter:  # the channels take turns
            state.tasks |= TASK_QUARTER << c
    if not state.is_sliced:
        tasks.finish(state, EVERY_CHANNEL * TASK_QUARTER)
    ticks.advance(state.cycle_samples)


def _do_tasks(state: State) -> None:
    """Do the tasks that are due in this frame."""
    tasks.catch_up(state)
    if state.tracker.run_samples < SPARE_FRAMES:
        state.is_busy |= state.tasks // LOAD_UNIT > BUSY_LOAD
    if not state.is_sliced:
        tasks.finish(state, TASK_WAITING)
    elif state.tasks & TASK_WAITING and not state.is_busy:
        tasks.do_task(state)
        state.add_load(LOAD_TASK)
    if state.tracker.run_samples + 1 == 2**state.tracker.levels:
        # The last run's details do not outlast this one.
        tasks.finish(state, EVERY_CHANNEL * TASK_SCAN)
        state.add_load(LOAD_END_OF_RUN)
    state.is_busy = state.has_tick = False
    load, state.tasks = divmod(state.tasks, LOAD_UNIT)
    if load > CROWDED_LOAD and state.is_sliced:
        state.tracker.is_crowded = True
        state.tasks |= TASK_CATCH_UP


def _end_frame(state: State) -> None:
    state.samples += 1
    if state.tracker.step():
        tasks.end_run(state)


def _take_unreported(state: State) -> list[tuple[object, ...]]:
    types = state.tasks & TASK_REPORTS
    state.tasks -= types
    return state.records(types) if types else []


def _write_channel(state: State, out: Arrays, at: tuple[int, int], fitted: F32) -> None:
    _, c = at
    amplitude_squared = state.harmonics.channels[c].amplitude_squared
    amplitude = maths.sqrt(amplitude_squared) if amplitude_squared >= TINY * TINY else 0
    out.fitted[at] = fitted * state.peak[c] + state.offset[c]
    out.fundamental_rms[at] = amplitude * state.nominal_rms[c]
    out.rms[at] = state.rms[c].value * state.peak[c]
    if out.phase_rad is not None:
        out.phase_rad[at] = tasks.phase_rad(state, c)


def _write_frame(state: State, out: Arrays, k: int) -> None:
    shared = Flag.HELD * (not state.tracker.locked) | Flag.EVENT * bool(state.events.open)
    for c, sag_alarm in enumerate(state.sag_alarms):
        out.flags[k, c] |= shared | Flag.ALARM * sag_alarm.is_on
        out.confirmed[k, c] = sag_alarm.is_confirmed
    out.frequency_hz[k] = state.tracker.frequency_hz
    out.rocof_hz_s[k] = state.tracker.rocof_hz_s


def process(state: State, samples: np.ndarray, out: Arrays) -> None:
    ended: list[tuple[object, ...]] = []
    phasors: list[np.ndarray] = []
    for k, frame in enumerate(maths.scaled(samples, 1 / state.peak, state.offset)):
        ended += _take_unreported(state)
        state.harmonics.begin_frame()
        for c, value in enumerate(frame):
            fitted, out.flags[k, c] = _step(state, c, value)
            ended += _take_unreported(state)
            _write_channel(state, out, (k, c), fitted)
        _update_alarms(state)
        _do_tasks(state)
        ended += _take_unreported(state)
        _write_frame(state, out, k)
        if out.phasors is not None and state.samples % out.phasor_step == 0:
            phasors += map(
                state.harmonics.read_phasors, state.harmonics.channels, state.nominal_rms
            )
        _end_frame(state)
    if out.phasors is not None:
        out.phasors = np.array(phasors, np.complex64).reshape(-1, *out.phasors.shape[1:])
    out.events = np.array(ended, EVENT_RECORD)


def bridge(state: State) -> None:
    """Take a frame of bad samples, with no outputs."""
    state.harmonics.begin_frame()
    for c in range(state.channels):
        _step(state, c, F32(np.inf))
    _update_alarms(state)
    _do_tasks(state)
    _end_frame(state)
