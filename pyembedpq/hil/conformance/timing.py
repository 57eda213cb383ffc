"""IEC 61000-4-30 Class A: intervals that follow UTC, and windows that start again at its ticks."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.hil.conformance.bench import Bench, clock
from pyembedpq.hil.conformance.points import Point, cosine, distorted, worst
from pyembedpq.kernels.meter.results import Intervals, MeterFlag

TICK = np.datetime64("2026-03-05T12:00:00", "ns")  # of 10 minutes and of 2 hours
_SECOND = np.timedelta64(1_000_000_000, "ns")
_BEFORE_S, _AFTER_S = 11.2345, 4.0
_LEVELS = 0.95, 1.05  # before and after the tick


def utc(seconds: float) -> np.datetime64:
    """So long after the `TICK`."""
    return TICK + np.timedelta64(round(1e9 * seconds), "ns")


def after_tick_s(times: np.ndarray) -> np.ndarray:
    return np.asarray((times - TICK) / _SECOND)


def _lost_s(windows: Intervals) -> np.ndarray:
    """What lies between each window and the next."""
    return np.maximum(windows.start_s[1:] - windows.end_s[:-1], 0)


def _limit_ms(bench: Bench) -> float:
    """A clock may be a cycle out; the meter's own share of that is held to a twentieth."""
    return 1000 / 20 / bench.nominal_hz


def ticks(bench: Bench) -> Iterator[Point]:
    rate, limit_ms = bench.long_rate, _limit_ms(bench)
    time = clock(_BEFORE_S + _AFTER_S, rate)
    for hertz in bench.frequencies():
        levels = np.where(time < _BEFORE_S + 0.3, *_LEVELS)
        result = bench.measure(levels * distorted(hertz * time), rate, start_time=utc(-_BEFORE_S))
        windows, tens, conditions = result.windows, result.frequency, f"{hertz:g} Hz"
        whole = tens.flags & MeterFlag.PARTIAL == 0
        edges = [
            tens.start_s[whole] - _BEFORE_S + 10,
            after_tick_s(tens.end_utc[whole]),
            *(after_tick_s(one.end_utc) for one in (result.ten_minutes, result.two_hours)),
        ]
        error = 1000 * max(map(worst, edges))
        yield bench.point("Intervals on UTC", conditions, error, limit_ms, "ms")

        starts = (np.abs(one.start_s - _BEFORE_S) for one in (windows, result.three_seconds))
        error = 1000 * max(own.min(initial=np.inf) for own in starts)
        yield bench.point("Windows restart at the tick", conditions, error, limit_ms, "ms")

        # The window under way at the tick is finished, and is the interval's last.
        cycles = hertz * (windows.end_s - windows.start_s) - bench.window_cycles
        wrong = [*(np.abs(cycles) > 2 * hertz / rate), *(_lost_s(windows) > 0)]
        yield bench.point(
            "Windows lost or cut", f"{conditions}, a tick", worst(wrong, 2), 0, "wrong"
        )


def steps(bench: Bench) -> Iterator[Point]:
    """A trim of the clock, and steps of it either way."""
    rate, hertz = bench.long_rate, bench.off_nominal_hz
    signal = cosine(hertz * clock(4, rate))
    for step_s in (0.004, -0.7, 37.3, -3600):
        halves = bench.step_clock(signal, rate, utc(-10), utc(-8 + step_s))
        before, after = (half.windows for half in halves)
        starts, ends = (
            np.concatenate([vars(one)[k] for one in (before, after)]) for k in ("start_s", "end_s")
        )
        covered = np.maximum.accumulate(ends)
        wrong = [*(starts[1:] > covered[:-1]), covered.max(initial=0) < 3.5]
        conditions = f"{hertz:g} Hz, a step of {step_s:+g} s"
        yield bench.point("Windows lost or cut", conditions, worst(wrong, 2), 0, "wrong")
        errors = (after_tick_s(after.end_utc) - (after.end_s - 10 + step_s))[2:]
        yield bench.point(
            "Intervals on UTC", conditions, 1000 * worst(errors), _limit_ms(bench), "ms"
        )
