"""The twin of ``pq_power_reading``: a reading, from the sums of its window."""

import numpy as np

from pyembedpq.kernels.power import READING
from pyembedpq.reference.base.maths import F32, ZERO, clamp, flush, maximum, sqrt
from pyembedpq.reference.power.power_state import WIRING_THREE_WIRE, State, flush_sample

LEAST_SQUARE = F32(1e-30)  # the square of maths.TINY


def _root(square: F32) -> F32:
    return sqrt(square) if square >= LEAST_SQUARE else ZERO


def _cosine(active: F32, reactive: F32) -> F32:
    larger = maximum(abs(active), abs(reactive))
    if larger == 0:
        return ZERO
    along, across = flush(active / larger), flush(reactive / larger)
    return along / sqrt(along * along + across * across)


def _values(powers: np.ndarray) -> tuple[F32, ...]:
    """From the active and apparent power, and the fundamental's active and reactive power."""
    active, apparent, fundamental, reactive = map(flush, powers)
    factor = flush(clamp(active / apparent, -1, 1)) if apparent > 0 else ZERO
    return active, reactive, apparent, factor, _cosine(fundamental, reactive)


def _three_wire_apparent(volts: list[F32], amps: list[F32]) -> F32:
    """A line's voltage to the artificial neutral is two thirds of a median of the triangle."""
    (ab, cb, ac), (a, c, b) = (v * v for v in volts), amps
    return (
        _root(2 * (ab + ac) - cb) * a
        + _root(2 * (cb + ac) - ab) * c
        + _root(2 * (ab + cb) - ac) * b
    ) / 3


def open_window(state: State) -> np.ndarray:
    """The window's reading, or none."""
    readings = np.zeros(min(state.window_cycles, 1), READING)
    if not state.window_cycles:
        return readings
    reading, length = readings[0], state.window_length
    volts, amps, total = [], [], np.zeros(4, F32)
    for k, element in enumerate(state.elements):
        v, i, vv, ii, active = element.window / length
        v, i = flush_sample(v), flush_sample(i)
        volts.append(_root(vv - v * v if state.find_voltage_offset else vv))
        amps.append(_root(ii - i * i if state.find_current_offset else ii))
        if k < state.voltages:
            if state.find_voltage_offset or state.find_current_offset:
                active -= v * i
            powers = np.array([active, volts[k] * amps[k], *(element.window_fundamental / length)])
            reading["phase"][k] = _values(powers)
            total += powers
    if state.wiring == WIRING_THREE_WIRE:
        total[1] = _three_wire_apparent(volts, amps)
    reading["total"] = _values(total)
    reading["voltage_rms"][: state.voltages] = volts[: state.voltages]
    reading["current_rms"][: state.currents] = amps[: state.currents]
    reading["start"], reading["start_fraction"] = state.window_start, state.window_start_fraction
    reading["length"] = length
    reading["frequency_hz"] = F32(state.window_cycles) * state.rate_hz / length
    reading["cycles"], reading["flags"] = state.window_cycles, state.window_flags
    return readings
