"""IEC 61000-4-30 Class A: mains signalling, and the sliding reference.

No source that we could open confirms their methods, or the limits on signalling.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.hil.conformance.bench import SLOW_CYCLE, WINDOW_S, Bench, clock
from pyembedpq.hil.conformance.points import DISTORTION, THIRDS, Point, cosine, distorted, worst

_TONES_HZ = 216.67, 1030, 2720  # between two bins, on one at the nominal frequency, and high
_LEVELS = np.array([0.01, 0.03, 0.15])
_BURST_S = 0.6, 1.4
_SLIDING_GAIN = 0.0033  # of the difference, in each window


def signalling(bench: Bench) -> Iterator[Point]:
    time = clock(2)
    is_on = (time >= _BURST_S[0]) & (time < _BURST_S[1])
    for hertz in (bench.nominal_hz, bench.off_nominal_hz):
        for tone_hz in _TONES_HZ:
            signal = distorted(hertz * time + THIRDS) + is_on * _LEVELS * cosine(tone_hz * time)
            result = bench.measure(signal, signalling_hz=tone_hz)
            read, bursts = result.signalling, result.signalling_bursts
            inside = (read.start_s >= _BURST_S[0]) & (read.end_s <= _BURST_S[1])
            errors = 100 * (np.vstack([read.values[inside], bursts.values]) / bench.volts - _LEVELS)
            conditions = f"{hertz:g} Hz, {tone_hz:g} Hz, orders to {max(DISTORTION)}"
            error = worst(errors[:, 1:] / _LEVELS[1:], 3)
            yield bench.point("Signalling from 3 %", conditions, error, 5, "% of reading")
            error = worst(errors[:, 0], 3)
            yield bench.point("Signalling at 1 %", conditions, error, 0.15, "% of nominal")
            edges = np.concatenate([bursts.start_s, bursts.end_s])
            error = worst(edges - _BURST_S) / WINDOW_S if len(edges) == 2 else np.inf
            yield bench.point("Signalling burst's start and end", conditions, error, 1, "windows")


def sliding_reference(bench: Bench) -> Iterator[Point]:
    """After two minutes at 92 %, 86 % is no sag, 82 % is one, and 105 % is a swell."""
    rate, hertz = SLOW_CYCLE * bench.nominal_hz, bench.off_nominal_hz
    time = clock(124, rate)
    levels = np.full_like(time, 0.92)
    for start_s, level in ((120.5, 0.86), (121.5, 0.82), (122.5, 1.05)):
        levels[(time >= start_s) & (time < start_s + 0.1)] = level
    result = bench.measure(levels * cosine(hertz * time), rate, sliding_reference=True)
    read = result.sliding_reference.values[result.sliding_reference.end_s < 120]
    true = 0.92 + 0.08 * (1 - _SLIDING_GAIN) ** np.arange(1, len(read) + 1)
    conditions = f"{hertz:g} Hz, 2 min at 92 %"
    error = 100 * worst(read - true, 590)
    yield bench.point("Sliding reference", conditions, error, 0.1, "% of nominal")
    found = [(event.type, int(event.start_s)) for event in result.events]
    wrong = float(found != [("sag", 121), ("swell", 122)])
    yield bench.point("Events against the sliding reference", conditions, wrong, 0, "wrong")
