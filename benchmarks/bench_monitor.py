"""The tracker and the whole monitor against the clock."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import pyembedpq as pq
from benchmarks.timing import Comparison, Limit, best_seconds
from pyembedpq.signals import waveform

RATE = 6400


def rows() -> Iterator[Comparison | Limit]:
    shape = {"channels": 3, "harmonics": {5: 0.04, 7: 0.03}, "snr_db": 50}
    live = waveform(RATE, 20, hz=50.05, **shape).astype(np.float32)
    silence = np.zeros_like(live)
    first, second, dead = (pq.Monitor(pq.Config(RATE, channels=3)) for _ in range(3))
    tracker = pq.FrequencyTracker(RATE, channels=3)
    dead.process(live)
    with ThreadPoolExecutor(2) as pool:
        seconds = best_seconds(
            lambda: first.process(live),
            lambda: list(pool.map(lambda one: one.process(live), (first, second))),
            rounds=15,
        )
    seconds += best_seconds(
        lambda: first.process(live),
        lambda: dead.process(silence),
        lambda: tracker.process(live),
        rounds=15,
        clock=time.thread_time,
    )
    one_ns, pair_ns, live_ns, dead_ns, tracker_ns = (1e9 * each / len(live) for each in seconds)
    work, unit = "Three-phase monitor, in blocks of 20 s", "three-phase sample"
    yield Comparison(work, unit, live_ns, "real time", 1e9 / RATE)
    yield Limit(work, unit, live_ns, 3 * (88 + 24 + 28 + 20))
    yield Comparison("Monitor, with no signal", unit, dead_ns, "with a signal", live_ns)
    yield Comparison("Two monitors on two threads", unit, pair_ns / 2, "one thread", one_ns)
    yield Limit("Three-phase frequency tracker", unit, tracker_ns, 3 * (88 + 14 + 17))
