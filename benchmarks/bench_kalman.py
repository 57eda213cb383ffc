"""The harmonic estimator against other Kalman filters, on the same model and samples."""

from collections.abc import Callable, Iterator

import numpy as np
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace import kalman_filter

import pyembedpq as pq
from benchmarks import peers
from benchmarks.timing import Limit, Row, best_seconds
from pyembedpq.signals import waveform
from tests.kernels.oracles import matrices

RATE, NOISE, PROCESS = 6400, 0.01, 1e-4
BLOCK = 1600


def signal(rows: int, channels: int = 1) -> np.ndarray:
    shape = {"rms": 0.5**0.5, "harmonics": {5: 0.04, 7: 0.03}, "snr_db": 40}
    return waveform(RATE, rows / RATE, channels=channels, **shape).astype(np.float32)


def ours(orders: range, **options: object) -> pq.HarmonicFilter:
    model = {"dc": False, "noise_pu": NOISE, "process_pu": PROCESS, "nominal_rms": 0.5**0.5}
    return pq.HarmonicFilter(RATE, 50, orders, **model, **options)


def statsmodels(orders: range, samples: np.ndarray, frozen: bool) -> Callable[[], np.ndarray]:
    """Its compiled loop alone, keeping no history but the states; its results object costs more."""
    transition, row = matrices(RATE, orders)
    peer = kalman_filter.KalmanFilter(1, len(row), tolerance=1e-19 if frozen else 0)
    peer.bind(samples.astype(float))
    peer["design"], peer["transition"], peer["obs_cov"] = row[None], transition, [[NOISE**2]]
    peer["selection"], peer["state_cov"] = np.eye(len(row)), PROCESS**2 * np.eye(len(row))
    peer.initialize_known(np.zeros(len(row)), np.eye(len(row)))
    spared = ("predicted", "filtered_cov", "gain", "smoothing", "std_forecast", "likelihood")
    peer.set_conserve_memory(**{f"memory_no_{name}": True for name in spared})
    if frozen:  # start it converged, as ours is
        from scipy.linalg import solve_discrete_are

        steady = solve_discrete_are(transition.T, row[:, None], peer["state_cov"], NOISE**2)
        peer.initialize_known(np.zeros(len(row)), steady)
    assert bool(peer._filter().converged) == frozen
    return lambda: row @ np.asarray(peer._filter().filtered_state)


def _full(orders: range, rows: int) -> Iterator[Row | Limit]:
    samples, (transition, row) = signal(rows), matrices(RATE, orders)
    states, compiled = len(row), statsmodels(orders, samples, frozen=False)

    def square_root() -> np.ndarray:
        return ours(orders, settle=False).process(samples).fitted

    def dense() -> np.ndarray:
        fitted, noises = np.empty_like(samples), np.float32([PROCESS**2, NOISE**2])
        peers.call("dense_filter", states, np.float32(transition), *noises, samples, rows, fitted)
        return fitted

    def filterpy() -> np.ndarray:
        peer = KalmanFilter(states, 1)
        peer.F, peer.H, peer.R, peer.Q = transition, row[None], NOISE**2, PROCESS**2 * peer.Q
        return peer.batch_filter(samples[: rows // 8], update_first=True)[0][..., 0] @ row

    for other, tolerance in ((compiled, 1e-4), (filterpy, 1e-4), (dense, 5e-3)):
        expected = other()
        np.testing.assert_allclose(square_root()[: len(expected)], expected, atol=tolerance)
    ns = [1e9 * s / rows for s in best_seconds(square_root, compiled, filterpy, dense, rounds=15)]
    work = f"Full square-root step, {states} states"
    yield Row(work, "sample", ns[0], "statsmodels, full recursion", ns[1], 4)
    yield Row(work, "sample", ns[0], "filterpy", 8 * ns[2])
    yield Row(work, "sample", ns[0], "dense float32 filter in C", ns[3])
    yield Limit(work, "sample", ns[0], 2 * states**3 // 3 + 10 * states**2)


def _settled() -> Iterator[Row | Limit]:
    orders, samples, many = range(1, 14, 2), signal(40 * BLOCK * 4), signal(RATE // 10, 64)
    one, bank = ours(orders), ours(orders, channels=64)
    frozen = statsmodels(orders, samples[: 12 * BLOCK], frozen=True)
    steady = slice(4 * BLOCK, 12 * BLOCK)
    np.testing.assert_allclose(one.process(samples).fitted[steady], frozen()[steady], atol=1e-4)

    def channels() -> None:
        for _ in range(40):
            bank.process(many)

    channels()  # blocks of 0.1 s, which are whole cycles and so can repeat
    seconds = best_seconds(lambda: one.process(samples), channels, frozen, rounds=30)
    one_ns, bank_ns = 1e9 * seconds[0] / len(samples), 1e9 * seconds[1] / (40 * many.size)
    peer = "statsmodels, gain frozen", 1e9 * seconds[2] / (12 * BLOCK)
    for work, unit, ns, target in (
        ("Settled filter, 14 states, one channel", "sample", one_ns, 100),
        ("Settled filter, 14 states, 64 channels", "channel-sample", bank_ns, 400),
    ):
        yield Row(work, unit, ns, *peer, target)
        yield Limit(work, unit, ns, 11 * 7 + 16)


def rows() -> Iterator[Row | Limit]:
    yield from _full(range(1, 14, 2), 12800)
    yield from _full(range(1, 50, 2), 3200)
    yield from _settled()
