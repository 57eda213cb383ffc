"""IEC 61000-4-30 Class A on signals that change: events, rapid changes and aggregation.

Levels step at zero crossings. A window of the standard then holds the new level for half a cycle
or a whole one, so the time at which it passes a threshold follows from the levels alone.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.hil.conformance.bench import RATE, SLOW_CYCLE, Bench, clock
from pyembedpq.hil.conformance.points import THIRDS, Point, cosine, worst
from pyembedpq.kernels.meter.results import Intervals, MeterFlag, MeterResult

Steps = Sequence[tuple[float, float]]  # from this cycle on, this level


def _stepped(
    bench: Bench, hertz: float, cycles: float, *channels: Steps, rate: int = RATE
) -> MeterResult:
    turns = hertz * clock(cycles / hertz, rate) + THIRDS[: len(channels)]
    levels = np.ones_like(turns)
    for channel, steps in enumerate(channels):
        for cycle, level in steps:
            levels[turns[:, channel] >= cycle, channel] = level
    return bench.measure(levels * cosine(turns - 0.25), rate)


def _delay(before: float, after: float, threshold: float) -> float:
    """Cycles from a step to the end of the first window past the threshold."""
    half_way = math.sqrt((before**2 + after**2) / 2)
    return 0.5 if (half_way < threshold) == (after < threshold) else 1.0


def _event_points(
    bench: Bench,
    conditions: str,
    hertz: float,
    result: MeterResult,
    expected: Sequence[tuple[str, float, float, float]],
) -> Iterator[Point]:
    """Each expected event is its type, start and end in cycles, and extreme."""
    events = sorted(result.events, key=lambda event: event.start_s)
    residuals, times = [], []
    if [event.type for event in events] == [wanted[0] for wanted in expected]:
        for event, (_, start, end, level) in zip(events, expected, strict=True):
            residuals.append(event.extreme_pu - level)
            began, lasted = hertz * event.start_s, hertz * (event.duration_s or math.nan)
            times += [began - start, began + lasted - end]
    conditions = f"{hertz:g} Hz, {conditions}"
    yield bench.point("Event residual", conditions, 100 * worst(residuals), 0.2, "% of nominal")
    yield bench.point("Event start and end", conditions, worst(times), 0.5, "cycles")


def events(bench: Bench) -> Iterator[Point]:
    for hertz in bench.frequencies():
        steps, expected = [], []
        for index, level in enumerate((0.85, 1.13, 0.2, 1.5, 0.6)):
            start, end = 15 + 8 * index, 17.5 + 8 * index
            name, enters, leaves = ("sag", 0.9, 0.92) if level < 1 else ("swell", 1.1, 1.08)
            steps += [(start, level), (end, 1.0)]
            expected.append(
                (name, start + _delay(1, level, enters), end + _delay(level, 1, leaves), level)
            )
        # Inside the thresholds nothing starts, and inside the hysteresis nothing ends.
        steps += [(55, 0.905), (58, 1.095), (61, 1.0), (64, 0.5), (67, 0.915), (71, 1.0)]
        expected.append(("sag", 64.5, 71.5, 0.5))
        result = _stepped(bench, hertz, 75, steps)
        yield from _event_points(bench, "one phase, 20 to 150 %", hertz, result, expected)

        phases = [[(15 + 3 * k, 0.05), (26 + 3 * k, 1.0)] for k in range(3)]
        expected = [("sag", 15.5, 33 + 2 / 3, 0.05), ("interruption", 22 + 2 / 3, 26.5, 0.05)]
        result = _stepped(bench, hertz, 37, *phases)
        yield from _event_points(bench, "three phases lost in turn", hertz, result, expected)


def categories(bench: Bench) -> Iterator[Point]:
    hertz = bench.nominal_hz
    cases = [
        (0.5, 28, "sag", "instantaneous"),
        (1.3, 32, "swell", "momentary"),
        (0.5, 2.9 * hertz, "sag", "momentary"),
        (0.5, 3.1 * hertz, "sag", "temporary"),
        (0.0, 10, "interruption", "momentary"),
        (0.0, 61 * hertz, "interruption", "sustained"),
    ]
    for level, cycles, name, category in cases:
        steps = [(15, level), (15 + cycles, 1.0)]
        result = _stepped(bench, hertz, cycles + 20, steps, rate=SLOW_CYCLE * hertz)
        found = [event.category for event in result.events if event.type == name]
        conditions = f"{name} of {cycles / hertz:.3g} s"
        yield bench.point("IEEE 1159 category", conditions, float(found != [category]), 0, "wrong")


def rapid_changes(bench: Bench) -> Iterator[Point]:
    """Against a threshold of 3 %: only the first of these three is a rapid change."""
    second = bench.nominal_hz
    steps = [(1.5 * second, 0.92), (1.7 * second, 0.96), (3 * second, 0.98)]
    steps += [(4.5 * second, 0.94), (4.7 * second, 0.8), (5 * second, 1.0)]
    for hertz in bench.frequencies():
        found = _stepped(bench, hertz, 6.5 * second, steps, rate=bench.long_rate).rapid_changes
        sizes, times = [], []
        if len(found) == 1:
            sizes = [found[0].largest_pu + 0.08, found[0].step_pu + 0.04]
            times = [found[0].start_s * hertz - (1.5 * second + 0.5)]
        conditions = f"{hertz:g} Hz, -8 % then -4 %"
        yield bench.point("Rapid change size", conditions, 100 * worst(sizes), 0.2, "% of nominal")
        yield bench.point("Rapid change start", conditions, worst(times), 0.5, "cycles")


def _aggregate_points(
    bench: Bench, name: str, hertz: float, read: Intervals, levels: np.ndarray, count: int
) -> Iterator[Point]:
    """`levels` is the RMS in each second; one under 0.9 is a sag."""
    energy = np.concatenate([[0], np.cumsum(levels**2)])
    before, after = (
        np.interp(t, np.arange(len(energy)), energy) for t in (read.start_s, read.end_s)
    )
    true = np.sqrt((after - before) / (read.end_s - read.start_s))
    error = 100 * worst(read.rms[:, 0] / bench.volts - true, count)
    conditions = f"{hertz:g} Hz, {name}"
    yield bench.point("Aggregated magnitude", conditions, error, 0.1, "% of nominal")
    sags = np.flatnonzero(levels < 0.9)
    touched = ((sags + 1 > read.start_s[:, None]) & (sags < read.end_s[:, None])).any(axis=1)
    wrong = touched != (read.flags & MeterFlag.EVENT != 0)
    yield bench.point("Flagging", conditions, worst(wrong, count), 0, "wrong")


def aggregation(bench: Bench) -> Iterator[Point]:
    rate, levels = bench.long_rate, np.array([1, 1.08, 0.93, 1, 0.5, 1, 1, 1, 1.05, 0.95, 1])
    time = clock(len(levels), rate)
    for hertz in bench.frequencies():
        read = bench.measure(levels[time.astype(int)] * cosine(hertz * time), rate).three_seconds
        cycles = 3 * bench.nominal_hz
        yield from _aggregate_points(bench, f"{cycles} cycles", hertz, read, levels, 3)
        error = 100 * worst((read.end_s - read.start_s) * hertz / cycles - 1)
        yield bench.point(
            "Window length and gaps", f"{hertz:g} Hz, {cycles} cycles", error, 0.03, "%"
        )

    hertz = bench.off_nominal_hz
    seconds = np.zeros((7200, 1, 3))
    levels = seconds[:, 0, 0]
    levels[:] = np.where(np.arange(7200) // 250 % 2, 0.92, 1.08)
    levels[2000:2030] = 0.5
    result = bench.generate(hertz, seconds, SLOW_CYCLE * bench.nominal_hz)
    yield from _aggregate_points(bench, "10 min", hertz, result.ten_minutes, levels, 12)
    yield from _aggregate_points(bench, "2 h", hertz, result.two_hours, levels, 1)
