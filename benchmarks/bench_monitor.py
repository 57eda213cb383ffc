"""The wavelet bank against PyWavelets; the tracker and the whole monitor against the clock."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pywt

import pyembedpq as pq
from benchmarks.timing import Limit, Row, best_seconds
from pyembedpq.signals import waveform

RATE = 6400


def _wavelet() -> Iterator[Row | Limit]:
    samples, bank = np.random.default_rng(0).standard_normal(1 << 18, np.float32), pq.WaveletBank()

    def peer() -> list[np.ndarray]:
        return pywt.wavedec(samples, "db4", mode="zero", level=4)

    result = bank.process(samples)
    for band, theirs in zip([result.approximation, *result.details[::-1]], peer(), strict=True):
        np.testing.assert_allclose(band, theirs[: len(band)], atol=1e-5)
    seconds = best_seconds(
        lambda: bank.process(samples), peer, lambda: bank.reconstruct(result), rounds=40
    )
    ours, theirs, back = (1e9 * each / len(samples) for each in seconds)
    work = "db4, four levels, float32"
    yield Row(work, "sample", ours, "PyWavelets", theirs, 4)
    yield Limit(work, "sample", ours, 30 * 15 / 16)
    yield Limit("db4 reconstruction", "sample", back, 30)


def _monitor() -> Iterator[Row | Limit]:
    shape = {"channels": 3, "harmonics": {5: 0.04, 7: 0.03}, "snr_db": 50}
    live = waveform(RATE, 20, hz=50.05, **shape).astype(np.float32)
    silence = np.zeros_like(live)
    first, second, dead = (pq.Monitor(pq.Config(RATE, channels=3)) for _ in range(3))
    tracker = pq.FrequencyTracker(RATE, channels=3)
    dead.process(live)
    with ThreadPoolExecutor(2) as pool:
        seconds = best_seconds(
            lambda: first.process(live),
            lambda: dead.process(silence),
            lambda: list(pool.map(lambda one: one.process(live), (first, second))),
            lambda: tracker.process(live),
            rounds=15,
        )
    live_ns, dead_ns, pair_ns, tracker_ns = (1e9 * each / len(live) for each in seconds)
    work, unit = "Three-phase monitor, 6.4 kHz", "three-phase sample"
    yield Row(work, unit, live_ns, "real time", 1e9 / RATE)
    yield Limit(work, unit, live_ns, 3 * (88 + 24 + 28 + 20))
    yield Row("The same monitor, input dead", unit, dead_ns, "input live", live_ns, 1)
    yield Row("Two monitors on two threads", unit, pair_ns / 2, "one thread", live_ns)
    yield Limit("Three-phase frequency tracker", unit, tracker_ns, 3 * (88 + 14 + 28 + 20))


def rows() -> Iterator[Row | Limit]:
    yield from _wavelet()
    yield from _monitor()
