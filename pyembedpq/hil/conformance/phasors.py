"""IEC/IEEE 60255-118-1, P class, at 50 reports a second. Every phase is held to the limits."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyembedpq.hil.conformance.bench import Bench, clock
from pyembedpq.hil.conformance.points import THIRDS, Point, cosine, worst
from pyembedpq.hil.conformance.timing import after_tick_s, utc

# At these times: the RMS, the turns ahead of the nominal, the Hz above it, and the ROCOF.
Truth = Callable[[np.ndarray], tuple[np.ndarray | float, ...]]

REPORT_RATE = 50
STEP_REPORT_RATE = 1000  # the rate does not alter the estimate, so this stands for shifted repeats
LEAD_IN_S = 0.3
STEADY_LIMITS = (1, 5, 0.4)
_START_S = 0.7654
_NAMES = (("TVE", "%"), ("frequency", "mHz"), ("ROCOF", "Hz/s"))


def _errors(
    bench: Bench, truth: Truth, seconds: float, order: int = 0, report_rate: int = REPORT_RATE
) -> tuple[np.ndarray, np.ndarray]:
    """The time of each report, and its three errors in the units of `_NAMES`."""
    time = clock(seconds)
    rms, ahead, *_ = truth(time)
    turns = bench.nominal_hz * time + ahead + THIRDS
    signal = rms * cosine(turns) + (0.01 * cosine(order * turns + 0.1) if order else 0)
    reports = bench.measure(signal, report_rate=report_rate).phasors
    rms, ahead, above, rocof = truth(reports.time_s[:, None])
    read = reports.rms / bench.volts * np.exp(1j * reports.angle_rad.astype(float))
    errors = [
        100 * abs(read / (rms * np.exp(2j * np.pi * (ahead + THIRDS))) - 1).max(axis=1),
        1000 * abs(reports.frequency_hz[:, None] - bench.nominal_hz - above)[:, 0],
        abs(reports.rocof_hz_s[:, None] - rocof)[:, 0],
    ]
    return reports.time_s, np.transpose(errors)


def _points(
    bench: Bench, test: str, conditions: str, errors: np.ndarray, limits: tuple[float, ...]
) -> Iterator[Point]:
    for (name, unit), column, limit in zip(_NAMES, errors.T, limits, strict=True):
        yield bench.point(f"{test}: {name}", conditions, worst(column, 3), limit, unit)


def _steady(above: float) -> Truth:
    return lambda time: (1.0, above * time + 0.03, above, 0.0)


def steady(bench: Bench) -> Iterator[Point]:
    for above in (-2, -0.4, 0, 1, 2):
        errors = _errors(bench, _steady(above), 0.5)[1]
        conditions = f"{bench.nominal_hz + above:g} Hz"
        yield from _points(bench, "Steady phasor", conditions, errors, STEADY_LIMITS)


def positive_sequence(bench: Bench) -> Iterator[Point]:
    """Beside 5 % of each other sequence, and against a cosine that peaks at each second of UTC."""
    time = clock(0.5) + _START_S
    for above in (-2, 0, 2):
        turns = (bench.nominal_hz + above) * time + 0.03
        signal = cosine(turns + THIRDS) + 0.05 * (cosine(turns - THIRDS + 0.2) + cosine(turns))
        reports = bench.measure(signal, report_rate=REPORT_RATE, start_time=utc(_START_S)).phasors
        seconds = after_tick_s(reports.time_utc)
        read = reports.positive_rms / bench.volts * np.exp(1j * reports.positive_angle_rad)
        error = 100 * worst(abs(read * np.exp(-2j * np.pi * (above * seconds + 0.03)) - 1), 3)
        conditions = f"{bench.nominal_hz + above:g} Hz, from {_START_S} s after a second of UTC"
        yield bench.point("Positive sequence on UTC: TVE", conditions, error, 1, "%")


def harmonic(bench: Bench) -> Iterator[Point]:
    cases = [(0, order) for order in range(2, 51)]
    cases += [(above, order) for above in (-2, 2) for order in (2, 3, 7, 50)]
    for above, order in cases:
        errors = _errors(bench, _steady(above), (16 if above else 13) / bench.nominal_hz, order)[1]
        conditions = f"{bench.nominal_hz + above:g} Hz, order {order}"
        yield from _points(bench, "1 % harmonic", conditions, errors, STEADY_LIMITS)


def _ramp(slope: float) -> Truth:
    def truth(time: np.ndarray) -> tuple[np.ndarray | float, ...]:
        into = np.maximum(time - LEAD_IN_S, 0)
        return 1.0, slope * (into**2 / 2 - 2 * time), slope * (into - 2), slope

    return truth


def ramp(bench: Bench) -> Iterator[Point]:
    for slope in (1, -1):
        times, errors = _errors(bench, _ramp(slope), LEAD_IN_S + 4)
        kept = errors[times > LEAD_IN_S + 1.5 / REPORT_RATE]
        yield from _points(bench, "Ramp", f"{slope:+} Hz/s over 4 Hz", kept, (1, 10, 0.4))


def _modulated(amplitude: float, radians: float, hertz: float) -> Truth:
    def truth(time: np.ndarray) -> tuple[np.ndarray | float, ...]:
        speed, turns = 2 * np.pi * hertz, radians / (2 * np.pi)
        cos, sin = np.cos(speed * time), np.sin(speed * time)
        return 1 + amplitude * cos, turns * cos, -turns * speed * sin, -turns * speed**2 * cos

    return truth


def modulation(bench: Bench) -> Iterator[Point]:
    for name, amplitude, radians in (("amplitude", 0.1, 0.0), ("phase", 0.0, 0.1)):
        for hertz in (0.7, 2):
            errors = _errors(bench, _modulated(amplitude, radians, hertz), LEAD_IN_S + 1 / hertz)[1]
            conditions = f"{name}, 0.1 at {hertz:g} Hz"
            yield from _points(bench, "Modulation", conditions, errors, (3, 60, 2.3))


def _step(share: float, degrees: float, above: float, at: float) -> Truth:
    return lambda time: (
        1 + share * (time >= at),
        above * time + degrees / 360 * (time >= at),
        above,
        0.0,
    )


def _response_s(times: np.ndarray, errors: np.ndarray, limit: float) -> float:
    """From the last report within the limit before the step, to the first that stays within it."""
    outside = np.flatnonzero(~(errors <= limit))
    if not len(times) or 0 in outside or len(times) - 1 in outside:
        return math.inf
    return float(times[outside[-1] + 1] - times[outside[0] - 1]) if len(outside) else 0.0


def step(bench: Bench) -> Iterator[Point]:
    for share, degrees in ((0.1, 0), (-0.1, 0), (0, 10), (0, -10)):
        for above, at in ((0, LEAD_IN_S), (-2, LEAD_IN_S + 0.0043)):
            truth = _step(share, degrees, above, at)
            times, errors = _errors(bench, truth, LEAD_IN_S + 0.3, report_rate=STEP_REPORT_RATE)
            size = f"{100 * share:+g} %" if share else f"{degrees:+} degrees"
            for (name, _), column, bound, limit in zip(
                _NAMES, errors.T, STEADY_LIMITS, (2, 4.5, 6), strict=True
            ):
                cycles = bench.nominal_hz * _response_s(times, column, bound)
                conditions = f"{bench.nominal_hz + above:g} Hz, {size}"
                yield bench.point(f"Step response: {name}", conditions, cycles, limit, "cycles")
