"""The network's filters on the paper's bus 4 fault, beside filterpy and real time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.timing import Comparison, Limit, Row, best_seconds
from pyembedpq import network
from pyembedpq.kernels.ukf import UnscentedFilter
from pyembedpq.kernels.ukf_harmonics import UnscentedHarmonicFilter
from pyembedpq.network import location, meters, steady_state
from pyembedpq.network.circuit import build
from pyembedpq.network.estimation import augmented
from pyembedpq.network.filter_input import prepare
from pyembedpq.network.filters import Filter

SLOW_STEPS = 10
REAL_TIME_NS = 1e9 / (60 * 512)


def _filterpy(ours: Filter) -> UnscentedKalmanFilter:
    """filterpy on the same model. It too is given all its sigma points in one call."""
    record, dynamics = ours.record, ours.dynamics

    class Vectorised(UnscentedKalmanFilter):
        def compute_process_sigmas(self, dt, fx=None, angle=0.0):
            self.sigmas_f = dynamics.step(self.points_fn.sigma_points(self.x, self.P), angle)

        def update(self, z):
            readings = iter(dynamics.readings(self.sigmas_f, record.columns))
            super().update(z, hx=lambda x: next(readings))

    points = MerweScaledSigmaPoints(dynamics.size, 1.0, 2.0, 0.0)
    peer = Vectorised(dynamics.size, len(record.columns), 1.0, None, None, points)
    peer.Q = np.diag(np.r_[ours.process, [ours.nonlinear] * (dynamics.size - dynamics.linear)])
    peer.x, peer.P, peer.R = ours.start.copy(), peer.Q.copy(), np.diag(record.noise**2)
    return peer


def _network_rows() -> Iterator[Row | Limit]:
    measured = network.simulate(event=network.Fault(4, 0.1)).measure()
    circuit, steps = build(network.ieee30()), len(measured.time_s)
    checked = meters.check(circuit, measured)
    steady = steady_state.fit(circuit, checked)
    found, record = location.locate(steady, checked.rows), prepare(checked, steady)
    few = replace(record, angles=record.angles[:SLOW_STEPS], values=record.values[:SLOW_STEPS])
    whole, short = augmented(record, found), augmented(few, found)
    peer = _filterpy(short)

    def run_peer() -> None:
        for angle, values in zip(few.angles, few.values, strict=True):
            peer.predict(angle=angle)
            peer.update(values)

    fast, smoothed, everything, full, theirs = best_seconds(
        whole.fast,
        lambda: whole.smoothed(whole.fast()),
        lambda: network.estimate(measured),
        lambda: short.full(lambda done, total: None),
        run_peer,
        rounds=3,
    )
    fast, smoothed, everything = (1e9 * time / steps for time in (fast, smoothed, everything))
    full, theirs = (1e9 * time / SLOW_STEPS for time in (full, theirs))
    name = "Network fast path, 170 states, 103 meters"
    yield Comparison(name, "step", fast, "real time", REAL_TIME_NS)
    yield Row(name, "step", fast, "filterpy UKF", theirs)
    yield Comparison("Network fast path and smoother", "step", smoothed, "real time", REAL_TIME_NS)
    yield Comparison(
        "Network estimate, with set-up and sags", "step", everything, "real time", REAL_TIME_NS
    )
    yield Row("Network filter with `--full`", "step", full, "filterpy UKF", theirs)
    n, m = whole.dynamics.size, len(record.columns)
    yield Limit(name, "step", fast, 2 * n * (n + m))
    # Two Householder reductions, and the rotations of the update.
    operations = 4 * n**3 + 2 * (n + m) * m**2 + 3 * n * m * (n + m)
    yield Limit("Network filter with `--full`", "step", full, operations)


def _pendulum_row() -> Row:
    def swing(x: np.ndarray, dt: float = 0.1) -> np.ndarray:
        return np.array([x[0] + dt * x[1], x[1] - dt * np.sin(x[0])])

    def bob(x: np.ndarray) -> np.ndarray:
        return np.sin(x[:1])

    measured = 0.5 * np.cos(0.1 * np.arange(300))[:, None]
    peer = UnscentedKalmanFilter(2, 1, 0.1, bob, swing, MerweScaledSigmaPoints(2, 1.0, 2.0, 0.0))
    peer.Q = 0.01 * np.eye(2)
    ours = UnscentedFilter(
        swing, bob, state=[0, 0], covariance=1, process_covariance=0.01, noise_covariance=1
    )
    times = best_seconds(lambda: ours.process(measured), lambda: peer.batch_filter(measured))
    ours_ns, peer_ns = (1e9 * time / len(measured) for time in times)
    return Row(
        "`UnscentedFilter`, 2 states, model in Python", "step", ours_ns, "filterpy UKF", peer_ns
    )


def _harmonics_row() -> Limit:
    ukf, samples = UnscentedHarmonicFilter(6400), np.cos(2 * np.pi * np.arange(1280) / 128)
    (seconds,) = best_seconds(lambda: ukf.process(samples))
    n = 2 * len(ukf.orders) + 2
    operations = 4 * n**3 + 28 * n**2  # the reduction, then drawing, turning and summing points
    return Limit("`ukf`, 7 orders", "sample", 1e9 * seconds / len(samples), operations)


def rows() -> Iterator[Row | Limit]:
    yield from _network_rows()
    yield _pendulum_row()
    yield _harmonics_row()
