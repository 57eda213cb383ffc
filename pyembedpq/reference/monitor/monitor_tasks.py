"""The twin of ``pq_monitor_tasks``: the work that does not come with every sample."""

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, TINY
from pyembedpq.reference.monitor.events import TRANSIENT
from pyembedpq.reference.monitor.monitor_state import (
    BUSY_LOAD,
    CLOCK_TURN,
    LOAD_END_OF_RUN,
    LOAD_LATE_PAIR,
    LOAD_UNIT,
    LOAD_WINDOW,
    TASK_CATCH_UP,
    TASK_NOTE,
    TASK_QUARTER,
    TASK_REPORTS,
    TASK_SCAN,
    TASK_STEER,
    TASK_TUNE,
    State,
)
from pyembedpq.results import Flag

# The alarm's expected wave is of no use once the offset under it has moved by more than this.
MAX_OFFSET_STEP_PU = F32(0.05)
# In the start-up the estimate is a poor stand-in for a bad sample, which counts as this many.
STARTING_BAD_SAMPLES = 8


def phase_rad(state: State, c: int) -> F32:
    """The fundamental's phase at the present sample; the states are a sample ahead."""
    x = state.harmonics.channels[c].x
    back = maths.Rotation(state.harmonics.rotation_cos[0], -state.harmonics.rotation_sin[1])
    real, imag = maths.rotate(x[0], x[1], back)
    return maths.atan2(imag, real)


def follow_bad_samples(state: State, c: int, valid: bool) -> None:
    """Call while channel `c` has had recent bad samples. `valid` says that this is not one."""
    harmonics = state.harmonics
    if harmonics.startup_samples <= harmonics.fit_samples:
        state.transient.mute_longer()
    else:
        state.transient.mute()
    if valid:
        return
    state.rms[c].current.bad_samples += STARTING_BAD_SAMPLES if harmonics.starting else 1
    state.sag_alarms[c].note_bad_sample()
    # Through a longer gap, the supply's phase may slip from the one expected.
    if harmonics.channels[c].recent_bad_samples > harmonics.cycle_samples:
        state.sag_alarms[c].restart()


def close_window(state: State, c: int, flags: int) -> int:
    """End a half cycle of channel `c`, and update the events if that gives a new RMS."""
    rms, offset = state.rms[c], state.rms[c].offset
    has_value = rms.close(state.events if state.is_voltage else None, state.cycle_samples)
    state.is_busy |= has_value
    state.add_load(LOAD_WINDOW)
    state.highest_square[c] = TINY, state.highest_square[c, 0]
    if not flags & (Flag.SETTLING | Flag.DEAD | Flag.BAD_SAMPLE):
        state.tasks |= TASK_STEER << c
    if has_value and state.is_voltage:
        if abs(rms.offset - offset) > MAX_OFFSET_STEP_PU:
            state.sag_alarms[c].restart()
        # A new event would overwrite one that is still to be reported.
        if not state.tasks & TASK_REPORTS:
            state.tasks |= TASK_NOTE << c
            state.tasks |= state.events.update(c, SQRT2 * rms.value, state.samples)
    return Flag.NEW_RMS * has_value


def _follow_window(state: State, c: int, tasks: int) -> None:
    """Do the tasks that a window of channel `c` has left."""
    turns, rms, onset = phase_rad(state, c) / maths.TWO_PI, state.rms[c], state.onsets[c]
    if tasks & TASK_STEER << c:
        rms.steer(state.cycle_samples, turns)
    if tasks & TASK_NOTE << c:
        clock_turns = F32(state.clock_after(state.tracker.run_samples)) / CLOCK_TURN
        onset.note_rms(SQRT2 * rms.value, turns - clock_turns)
        for kind, event in enumerate(state.events.event):
            if state.events.open >> kind & 1:
                onset.annotate(c, state.sag_alarms[c].is_on, event)


def _end_quarter(state: State, c: int) -> None:
    was_on = state.sag_alarms[c].is_on
    state.sag_alarms[c].end_quarter(state.rms[c])
    if state.sag_alarms[c].is_on > was_on:
        state.onsets[c].note_alarm(state.samples)


def _scan(state: State, c: int) -> None:
    """Scan a channel's wavelet details of the last run for transients."""
    tracker = state.tracker
    first = state.samples - tracker.run_samples - 2**tracker.levels
    height_pu = maths.sqrt(state.highest_square[c].max())
    state.transient.scan(c, tracker.banks[c].details, first, height_pu)
    if c + 1 == state.channels and state.transient.end_run(bool(state.events.open)):
        state.tasks |= 1 << TRANSIENT


def do_task(state: State) -> None:
    """Do the most urgent of the tasks that may wait."""
    tasks, kinds = state.tasks, (TASK_QUARTER, TASK_SCAN, TASK_STEER | TASK_NOTE)
    kind, c = next((k, c) for k in kinds for c in range(state.channels) if tasks & k << c)
    state.tasks &= ~(kind << c)
    if kind == TASK_QUARTER:
        _end_quarter(state, c)
    elif kind == TASK_SCAN:
        _scan(state, c)
    else:
        _follow_window(state, c, tasks)


def finish(state: State, due: int) -> None:
    """Do the tasks in `due`, and any that are more urgent."""
    while state.tasks & due:
        do_task(state)


def _tune_estimator(state: State) -> None:
    state.tasks &= ~TASK_TUNE
    state.frequency.end_run()
    if state.harmonics.startup_samples == 0:  # it has just restarted
        state.transient.mute()


def catch_up(state: State) -> None:
    """Take any pair that the last frame put off, and any new rotations if there is room."""
    if state.tasks & TASK_CATCH_UP:
        state.tasks -= TASK_CATCH_UP
        state.add_load(LOAD_LATE_PAIR * state.tracker.catch_up())
    has_room = not state.has_tick and state.tasks // LOAD_UNIT + LOAD_END_OF_RUN <= BUSY_LOAD
    if state.tasks & TASK_TUNE and has_room:
        _tune_estimator(state)
        state.add_load(LOAD_END_OF_RUN)


def end_run(state: State) -> None:
    """Follow the new frequency, and ask for the scans."""
    state.clock_phase = state.clock_after(2**state.tracker.levels)
    if state.tasks & TASK_CATCH_UP:
        state.tasks |= TASK_TUNE
    else:
        _tune_estimator(state)
    state.follow_frequency()
    state.tasks |= TASK_SCAN * (2**state.channels - 1)
