"""The fixed-point monitor on the host, against the float one. `footprint` has small cores."""

from collections.abc import Iterator

import numpy as np

import pyembedpq as pq
from benchmarks.timing import Comparison, best_seconds
from pyembedpq.signals import waveform

RATE = 6400


def rows() -> Iterator[Comparison]:
    config = pq.Config(RATE, channels=3, nominal_rms=724)
    counts = waveform(RATE, 20, hz=50.05, rms=724, channels=3, harmonics={5: 0.04}).round()
    words, floats = counts.astype(np.int16), counts.astype(np.float32)
    fixed, monitor = pq.FixedMonitor(config), pq.Monitor(config)
    seconds = best_seconds(lambda: fixed.process(words), lambda: monitor.process(floats), rounds=9)
    fixed_ns, float_ns = (1e9 * each / len(counts) for each in seconds)
    work = "Fixed-point monitor, 6.4 kHz"
    yield Comparison(work, "three-phase sample", fixed_ns, "the float monitor", float_ns)
