"""The papers' estimators beside filterpy and statsmodels."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from filterpy.kalman import EnsembleKalmanFilter, ExtendedKalmanFilter
from scipy.linalg import block_diag

import pyembedpq as pq
from benchmarks.papers import xi
from benchmarks.timing import Limit, Row, best_seconds
from pyembedpq.kernels.baselines import SineTracker
from pyembedpq.kernels.methods import frequency_tracker, harmonic_estimator
from pyembedpq.signals import waveform

RATE = 6400
SAMPLES = waveform(RATE, 1, harmonics={5: 0.04}, snr_db=40).astype(np.float32)
PEER_SAMPLES = SAMPLES[:100]
# For 16 states (the joint tracker has 17), and 22 operations for an order's sine and cosine.
OPERATIONS = {
    "`enkf`, 64 members": 8 * 16 * 64,
    "`SineTracker`": 3 * 3**2 + 3 * 22,
    "`rls`": 3 * 16**2 + 7 * 22 + 4 * 16,
    "`rlms`": 3 * 16**2 + 7 * 22 + 6 * 16,
    "`dft`": 2 * 7 * 22 + 28 * 16,
    "`joint`": 3 * 17**2 + 7 * 22,
}


def _filterpy_ensemble() -> None:
    steps = 2 * np.pi * 50 * np.arange(1, 14, 2) / RATE
    turns = ([[np.cos(step), -np.sin(step)], [np.sin(step), np.cos(step)]] for step in steps)
    f = block_diag(*turns, [[1, 50 / RATE], [0, 1]])
    peer = EnsembleKalmanFilter(
        np.zeros(16), np.eye(16), 1, 1, 64, lambda x: [x[::2].sum()], lambda x, _: f @ x
    )
    peer.Q, peer.R = 5e-9 * peer.Q, 1e-4 * peer.R
    for sample in PEER_SAMPLES:
        peer.predict()
        peer.update(np.array([sample]))


def _filterpy_sine() -> None:
    peer = ExtendedKalmanFilter(3, 1)
    peer.x, peer.F[1, 2] = np.array([1.0, 0, 50]), 2 * np.pi / RATE
    for sample in PEER_SAMPLES:
        peer.predict()
        peer.update(
            sample,
            lambda x: np.array([[np.sin(x[1]), x[0] * np.cos(x[1]), 0]]),
            lambda x: np.array([x[0] * np.sin(x[1])]),
        )


def rows() -> Iterator[Row | Limit]:
    config = pq.Config(RATE)
    for work, kernel, peer, run_peer, count in (
        ("`enkf`, 64 members", pq.EnsembleFilter(RATE), "filterpy", _filterpy_ensemble, 100),
        ("`SineTracker`", SineTracker(RATE), "filterpy", _filterpy_sine, 100),
    ):
        ours, theirs = best_seconds(partial(kernel.process, SAMPLES), run_peer)
        yield Row(work, "sample", 1e9 * ours / len(SAMPLES), peer, 1e9 * theirs / count)
        yield Limit(work, "sample", 1e9 * ours / len(SAMPLES), OPERATIONS[work])
    for work, kernel in (
        ("`rls`", harmonic_estimator("rls", config)),
        ("`rlms`", harmonic_estimator("rlms", config)),
        ("`dft`", harmonic_estimator("dft", config)),
        ("`joint`", frequency_tracker("joint", config)),
    ):
        (ours,) = best_seconds(partial(kernel.process, SAMPLES))
        yield Limit(work, "sample", 1e9 * ours / len(SAMPLES), OPERATIONS[work])
    ours, theirs, _, _ = xi.fit_times(1)
    yield Row("Tuning, on Xi's case 1", "fit", 1e9 * ours, "statsmodels", 1e9 * theirs)
