"""``python -m benchmarks.soak [HOURS]``: the monitor through a day of drift, events and outages."""

import sys
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

import pyembedpq as pq
from benchmarks import peers
from pyembedpq.signals import Step, waveform
from tests.kernels.oracles import default_process_variances, matrices

RATE, ROUND_S = 6400, 120
PLANNED = [
    ("sag", Step(20.003, 0.08, (0.5, 0.7, 1.0), -10)),
    ("swell", Step(45.011, 0.3, 1.25)),
    ("sag", Step(70.007, 4.0, 0.0)),
]


class Worst(NamedTuple):
    rounds: int
    samples: int
    onset_error_ms: float
    frequency_error_mhz: float
    float64_distance_pu: float
    full_covariance_error: float


def _hz(time: np.ndarray) -> np.ndarray:
    return 50 + 0.3 * np.sin(2 * np.pi * time / ROUND_S) + 0.02 * np.sin(2 * np.pi * time / 8)


def _steady(rate: float, orders: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The float64 steady-state gain and covariance of the default model."""
    transition, row = matrices(rate, orders, dc=True)
    process = np.diag(default_process_variances(rate, orders))
    prior = solve_discrete_are(transition.T, row[:, None], process, 1e-4)
    gain = prior @ row / (row @ prior @ row + 1e-4)
    return gain, prior - np.outer(gain, row @ prior)


def soak(hours: float, first_sample: int = 0) -> Worst:
    """Each two-minute round has fresh noise, three events and 50 ms of missing samples."""
    steps = [step for _, step in PLANNED]
    shape = {"channels": 3, "harmonics": {5: 0.04, 7: 0.03}, "rms": 0.5**0.5}
    clean = waveform(RATE, ROUND_S, hz=_hz, steps=steps, **shape).astype(np.float32)
    clean[100 * RATE : 100 * RATE + 320] = np.nan
    time, dice = np.arange(len(clean)) / RATE, np.random.default_rng(0)
    calm, true_hz = (time > 1) & (np.abs(time - 100.5) > 0.6), _hz(time)
    for step in steps:
        calm &= (time < step.start_s) | (time > step.start_s + step.duration_s + 1)
    noise = 0.002 * dice.standard_normal((2 * len(clean), 3), np.float32)

    monitor = pq.Monitor(pq.Config(RATE, nominal_rms=0.5**0.5, channels=3))
    monitor.skip(first_sample)
    full = pq.HarmonicFilter(RATE / 8, settle=False)
    gain, state, amplitude = _steady(RATE, monitor.config.orders)[0], np.zeros(16), 0 * time
    model = (7, float(RATE), 50 / RATE, float(np.exp(-10 / RATE)), gain, state)
    worst, rounds = np.zeros(3), round(hours * 3600 / ROUND_S)
    for _ in range(rounds):
        first = monitor.samples
        samples = clean + noise[dice.integers(len(clean)) :][: len(clean)]
        result, phase_a = monitor.process(samples), samples[:, 0].copy()
        full.process(phase_a[::8])
        peers.call("float64_filter", *model, phase_a, result.frequency_hz, len(time), amplitude)
        assert np.isfinite(result.fitted).all()
        assert not result.alarm[calm].any()
        assert [e.type for e in result.events] == ["sag", "swell", "interruption", "sag"]
        events = [event for event in result.events if event.type != "interruption"]
        onsets = [e.onset_s - first / RATE - s.start_s for e, s in zip(events, steps, strict=True)]
        distance = np.sqrt(2) * result.fundamental_rms[:, 0] - amplitude
        errors = (onsets, (result.frequency_hz - true_hz)[calm], distance[calm])
        worst = np.maximum(worst, [np.abs(error).max() for error in errors])
    exact = _steady(RATE / 8, full.orders)[1]
    covariance_error = np.abs(full.covariance - exact).max() / np.abs(exact).max()
    figures = (1e3 * worst[0], 1e3 * worst[1], worst[2], covariance_error)
    return Worst(rounds, monitor.samples, *map(float, figures))


if __name__ == "__main__":
    # The counters pass 2^32 in the first hour.
    for name, value in soak(float([*sys.argv, 24][1]), 2**32 - 10**7)._asdict().items():
        print(f"{name}: {value:.3g}" if isinstance(value, float) else f"{name}: {value:,}")
