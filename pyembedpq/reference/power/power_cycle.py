"""The twin of ``pq_power_cycle``: the work that follows the end of a cycle."""

import numpy as np

from pyembedpq.reference.base.maths import F32, ZERO, clamp, minimum
from pyembedpq.reference.power.cycle_lock import (
    CYCLE_BEGAN_FAR_OFF,
    CYCLE_FLAGS,
    CYCLE_FOUND_NOTHING,
    CYCLE_LAST_WAS_WHOLE,
    CYCLE_SEARCHED,
    Evidence,
)
from pyembedpq.reference.power.power_state import (
    POWER_LEAD_IN,
    POWER_TASK_ADD,
    POWER_TASK_COUNT_ENERGY,
    POWER_TASK_MEASURE,
    POWER_TASK_OFFSETS,
    POWER_TASK_REPORT,
    POWER_URGENT_TASKS,
    State,
    flush_sample,
    i_fundamental,
    lower,
    moments,
    v_fundamental,
)
from pyembedpq.results import Flag

# A cycle agrees with the last if their means differ by less than this share of the RMS value. A
# fault's direct current, or the edge of a load, changes them by more.
STEADY_SHARE = F32(0.004)
# So many in a row find the offsets. One can agree by chance, at the crest of a beat.
AGREEMENTS = 2
# After an event the cycles are not quite whole until the lock has made up its slip.
AGREEMENTS_AFTER_EVENT = 8
# Failing that, the means of this many cycles serve. It is also the offsets' time constant once they
# are found.
OFFSET_CYCLES = F32(40.0)
# A window's mean counts only up to this share of its RMS value, so that an event moves no offset
# far.
TRUSTED_SHARE = F32(0.001)
# While the means keep their sign, that bound grows so much a time constant: twofold a window.
TRUST_GROWTH = F32(4.0)
# When gaps leave no whole cycle, the parts are counted once they add up to this many.
MOST_PART_CYCLES = F32(16.0)
# A cycle with either flag says little about the frequency.
UNSOUND = Flag.DEAD | Flag.BAD_SAMPLE
# The values of `second_search` beside 0.
SECOND_SEARCH_DUE = 1
SECOND_SEARCH_DONE = 2

Steps = list[tuple[F32, F32]]  # for the voltage and the current of each element that has inputs


def _steps_to_cycle_means(state: State) -> Steps:
    """The phases are judged together, as one with no load has only noise."""
    is_overdue = state.elements[0].pending_samples > OFFSET_CYCLES * state.lock.period
    tolerance = STEADY_SHARE * STEADY_SHARE / state.window_length
    steps, excess = [], np.zeros(2, F32)
    for element in state.elements[: state.currents]:
        v, i = element.voltage.step, element.current.step
        if is_overdue:
            v, i = element.pending[:2] / element.pending_samples
        dv = flush_sample(v) if state.find_voltage_offset else ZERO
        di = flush_sample(i) if state.find_current_offset else ZERO
        _, _, vv, ii, _ = element.window
        excess += (dv * dv - tolerance * vv, di * di - tolerance * ii)
        steps.append((dv, di))
    if excess.max() > 0:
        is_in_search = state.ended_verdict & CYCLE_SEARCHED
        state.agreements_due = AGREEMENTS if is_in_search else AGREEMENTS_AFTER_EVENT
    elif state.agreements_due > 1 or not state.lock.is_searching:
        state.agreements_due -= 1
    if is_overdue and not state.lock.is_searching:
        state.agreements_due = 0
    if not state.agreements_due:
        state.tasks |= POWER_TASK_COUNT_ENERGY
    return steps


def _drift_step(last_step: F32, mean: F32, mean_square: F32, gain: F32) -> F32:
    """A mean that outweighs its wave is taken whole."""
    mean = flush_sample(mean)
    if 2 * mean * mean >= mean_square:
        return mean
    most = gain * TRUSTED_SHARE * np.sqrt(mean_square)
    if mean * last_step > 0:
        most += (1 + TRUST_GROWTH * gain) * abs(last_step)
    return flush_sample(clamp(gain * mean, -most, most))


def _steps_towards_window_means(state: State) -> Steps:
    gain, steps = minimum(F32(state.window_cycles) / OFFSET_CYCLES, 1), []
    for element in state.elements[: state.currents]:
        v, i, vv, ii, _ = element.window / state.window_length
        dv = _drift_step(element.voltage.step, v, vv, gain) if state.find_voltage_offset else ZERO
        di = _drift_step(element.current.step, i, ii, gain) if state.find_current_offset else ZERO
        steps.append((dv, di))
    return steps


def _follow_offsets(state: State) -> None:
    is_finding, length = state.agreements_due > 0, state.window_length
    steps = _steps_to_cycle_means(state) if is_finding else _steps_towards_window_means(state)
    frame = [dv for dv, _ in steps[: state.voltages]] + [di for _, di in steps]
    for element, (dv, di) in zip(state.elements, state.by_element(frame), strict=True):
        element.voltage.step, element.current.step = dv, di
        element.voltage.offset += dv
        element.current.offset += di
        lower(element.run, state.elapsed, dv, di)
        element.run[v_fundamental] -= dv * state.oscillator_sums
        element.run[i_fundamental] -= di * state.oscillator_sums
        lower(element.window, length, dv, di)
        if is_finding:
            lower(element.pending, element.pending_samples, dv, di)
    state.has_offsets = True


def _peak_values(sums: np.ndarray, scale: F32) -> np.ndarray:
    return np.array([flush_sample(part) for part in scale * sums])


def _measure_fundamentals(state: State, length: F32) -> int:
    scale = 2 / length
    evidence = np.zeros(len(Evidence._fields), F32)
    for element in state.elements[: state.currents]:
        element.current.fundamental = _peak_values(element.cycle[i_fundamental], scale)
    for element in state.elements[: state.voltages]:
        last_cos, last_sin = element.voltage.fundamental
        cos, sin = element.voltage.fundamental = _peak_values(element.cycle[v_fundamental], scale)
        i_cos, i_sin = element.current.fundamental
        v, _, vv, _, _ = element.cycle[moments]
        twice_mean = flush_sample(scale * v)
        products = cos * last_cos, sin * last_sin, cos * last_sin, sin * last_cos
        evidence += (*products, cos * cos + sin * sin, scale * vv, 0.5 * twice_mean * twice_mean)
        element.reactive_var = 0.5 * (cos * i_sin - sin * i_cos)
    return state.lock.update(Evidence(*evidence))


def _repeat_search(state: State, verdict: int) -> int:
    """The first sound cycle repeats, once, a search that ended on dead or bad samples."""
    if state.second_search == SECOND_SEARCH_DONE:
        return 0
    if verdict & CYCLE_SEARCHED:
        state.second_search = SECOND_SEARCH_DUE if verdict & UNSOUND else 0
        return 0
    if state.second_search != SECOND_SEARCH_DUE or verdict & UNSOUND:
        return 0
    state.second_search = SECOND_SEARCH_DONE
    state.lock.start_search()
    return CYCLE_SEARCHED | Flag.SETTLING


def _measure_cycle(state: State) -> None:
    length = state.lock.length
    verdict = _measure_fundamentals(state, length) | state.cycle_flags
    state.ended_verdict = verdict | _repeat_search(state, verdict)
    state.ended_length, state.cycle_flags = length, 0
    state.position -= length
    state.turns_per_sample = 1 / state.lock.length
    state.tasks |= POWER_TASK_ADD


def clear_window(state: State) -> None:
    for element in state.elements:
        element.window[:] = element.window_fundamental[:] = 0
    state.window_length, state.window_cycles, state.window_flags = ZERO, 0, 0
    state.tasks &= ~POWER_TASK_REPORT


def _make_room_in_window(state: State) -> None:
    if state.ended_verdict & CYCLE_LAST_WAS_WHOLE and state.full_window_cycles > 1:
        state.window_flags &= ~Flag.SETTLING
    elif state.ended_verdict & CYCLE_SEARCHED:
        clear_window(state)
    if not state.window_cycles:
        since_start = state.position + state.ended_length
        back = int(since_start) + 1
        state.window_start = (state.samples - back) % 2**64
        state.window_start_fraction = F32(back) - since_start


def _add_cycle(state: State) -> None:
    length, verdict = state.ended_length, state.ended_verdict
    if verdict & CYCLE_FOUND_NOTHING:
        state.agreements_due = 0
    elif verdict & CYCLE_SEARCHED and not state.agreements_due:
        state.agreements_due = AGREEMENTS
    _make_room_in_window(state)
    for element in state.elements:
        (v_cos, v_sin), (i_cos, i_sin) = element.voltage.fundamental, element.current.fundamental
        active = 0.5 * (v_cos * i_cos + v_sin * i_sin)
        element.window += element.cycle[moments]
        element.window_fundamental += np.array([active, element.reactive_var]) * length
        element.pending += element.cycle[moments]
        element.pending_samples += length
        element.pending_reactive += element.reactive_var * (length + state.part_samples)
        if verdict & CYCLE_BEGAN_FAR_OFF:
            element.pending_reactive = element.reactive_var * element.pending_samples
        if state.agreements_due:
            element.voltage.step, element.current.step = element.cycle[:2] / length
        element.cycle[:] = 0
    state.part_samples = state.ended_length = ZERO
    state.window_length += length
    state.window_cycles += 1
    state.window_flags |= verdict & CYCLE_FLAGS
    if not state.lock.is_searching and state.window_cycles >= state.full_window_cycles:
        state.tasks |= POWER_TASK_REPORT
    state.tasks |= POWER_TASK_OFFSETS if state.agreements_due else POWER_TASK_COUNT_ENERGY
    if state.tasks & POWER_TASK_REPORT and not verdict & CYCLE_FOUND_NOTHING:
        state.tasks |= POWER_TASK_OFFSETS


def do_urgent_task(state: State) -> None:
    task = state.tasks & POWER_URGENT_TASKS  # each sets off the next
    state.tasks &= ~task
    if task == POWER_TASK_MEASURE:
        _measure_cycle(state)
    elif task == POWER_TASK_ADD:
        _add_cycle(state)
    else:
        _follow_offsets(state)


def finish_urgent_tasks(state: State) -> None:
    while state.tasks & POWER_URGENT_TASKS:
        do_urgent_task(state)


def _add_part(state: State, length: F32) -> None:
    for element in state.elements:
        element.pending += element.cycle[moments]
        element.pending_samples += length
        element.cycle[:] = 0
    state.part_samples += length


def end_cycle(state: State) -> None:
    if state.is_lead_in:
        _add_part(state, POWER_LEAD_IN)
        state.position -= POWER_LEAD_IN
    else:
        state.tasks |= POWER_TASK_MEASURE
    state.is_lead_in, state.edge_samples = False, 0


def break_cycle(state: State) -> None:
    """Give up the cycle and the window under way. Their energy and whole cycles are kept."""
    finish_urgent_tasks(state)
    for element in state.elements:
        element.end_run()
        element.voltage.fundamental[:] = element.current.fundamental[:] = 0
    _add_part(state, state.elapsed)
    if state.has_offsets and state.part_samples > MOST_PART_CYCLES * state.lock.period:
        state.tasks |= POWER_TASK_COUNT_ENERGY
    if state.window_cycles:
        state.tasks |= POWER_TASK_REPORT
    state.lock.break_off()
    state.start_lead_in()
