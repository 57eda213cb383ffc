"""Adjei-Saforo and Su: the DFT, RLMS, the Kalman filter and its square-root form."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

import pyembedpq as pq
from benchmarks.markdown import table
from benchmarks.papers.scoring import (
    amplitudes,
    best_setting,
    cell,
    median,
    noisy,
    settling_ms,
)
from pyembedpq.analysis.decay import fit_decay
from pyembedpq.kernels.baselines import LeastSquaresFilter, SlidingDft

RATE = 6400
TIME = np.arange(1280) / RATE
ORDERS = [1, 3, 5, 7, 11, 13, 17]
AMPLITUDE = np.array([1, 0.2, 0.15, 0.1, 0.05, 0.03, 0.015])
PHASE = np.pi * np.array([0, 1 / 12, 5 / 6, 2 / 3, -1 / 3, -1 / 4, -1 / 6])
CASES = {1: (0.0, 0.0), 2: (0.02, 0.0), 3: (0.02, 0.2)}  # noise, and DC amplitude
DECAY_PER_S = 5
# What each method may be tuned over: its window, memory and LMS step, or drift of the DC slope.
SETTINGS = {
    "DFT": [1, 2, 4],
    "RLMS": list(itertools.product([2, 4, 8, np.inf], [0.001, 0.01, 0.1])),
    "Kalman": [1e-9, 1e-5, 1e-4, 1e-3],
    "Square-root Kalman": [1e-9, 1e-5, 1e-4, 1e-3],
}


def signal(noise: float, dc: float, seed: int) -> np.ndarray:
    """Eq. 51-53, with the orders that the text gives."""
    wave = np.sin(2 * np.pi * 50 * np.outer(TIME, ORDERS) + PHASE) @ AMPLITUDE
    return noisy(wave + dc * np.exp(-DECAY_PER_S * TIME), noise, seed)


def plain_kalman(
    samples: np.ndarray, noise: float, slope_noise: float | None, initial: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 5-8 in float32. Returns the states, and the least variance, at each sample."""
    steps = 2 * np.pi * 50 * np.array(ORDERS) / RATE
    blocks = [[[np.cos(step), -np.sin(step)], [np.sin(step), np.cos(step)]] for step in steps]
    if slope_noise is not None:
        blocks.append([[1, 50 / RATE], [0, 1]])
    f, h = np.float32(block_diag(*blocks)), np.tile(np.float32([1, 0]), len(blocks))
    x, p = np.zeros_like(h), np.float32(initial**2) * np.eye(len(h), dtype=np.float32)
    states, least = [], []
    with np.errstate(all="ignore"):
        for sample in np.float32(samples):
            gain = p @ h / (h @ p @ h + np.float32(noise**2))
            x, p = x + gain * (sample - h @ x), p - np.outer(gain, h @ p)
            states.append(x)
            least.append(p.diagonal().min())
            x, p = f @ x, f @ p @ f.T
            p[-1, -1] += (slope_noise or 0) ** 2
    return np.array(states), np.array(least)


def _square_root(noise: float, **model) -> pq.HarmonicFilter:
    return pq.HarmonicFilter(
        RATE,
        50,
        ORDERS,
        settle=False,
        nominal_rms=np.sqrt(0.5),
        noise_pu=noise,
        process_pu=0,
        **model,
    )


def estimate(
    method: str, setting: Any, samples: np.ndarray, noise: float
) -> tuple[np.ndarray, ...]:
    """Each order's amplitude, and the DC term, at each sample."""
    noise = max(noise, 1e-3)
    if method == "Kalman":
        states = plain_kalman(samples, noise, setting)[0]
        return np.hypot(states[:, 0:-2:2], states[:, 1:-2:2]), states[:, -2]
    if method == "DFT":
        estimator = SlidingDft(RATE, 50, ORDERS, cycles=setting)
    elif method == "RLMS":
        estimator = LeastSquaresFilter(
            RATE, 50, ORDERS, memory_cycles=setting[0], lms_step=setting[1]
        )
    else:
        estimator = _square_root(noise, dc_decay_per_s=0, dc_process_pu=(1e-12, setting))
    result = estimator.process(samples, phasors=True)
    return amplitudes(result.phasors), result.dc


class Scores(NamedTuple):
    settling_ms: float  # until every amplitude stays within 0.01
    worst_pu: float  # over the orders, and the second half of the record
    dc_amplitude: float
    decay_per_s: float


def trial(method: str, case: int, setting: Any, seed: int) -> Scores:
    noise, dc = CASES[case]
    amplitude, level = estimate(method, setting, signal(noise, dc, seed), noise)
    error = np.abs(amplitude - AMPLITUDE).max(axis=1)
    decay = fit_decay(np.where(TIME >= 0.04, level, np.nan), RATE, None) if dc else None
    return Scores(
        settling_ms(error, 0.01, RATE),
        error[len(error) // 2 :].max(),
        *((decay.amplitude, decay.decay_per_s or np.nan) if decay else (np.nan, np.nan)),
    )


def quickest(method: str, case: int) -> Any:
    return best_setting(
        SETTINGS[method], lambda each, seed: sum(trial(method, case, each, seed)[:2])
    )


def scores(method: str, case: int) -> Scores:
    setting = quickest(method, case)
    return Scores(*median(lambda seed: trial(method, case, setting, seed)))


def decay_errors(noise: float) -> np.ndarray:
    """Of `fit_decay` on the samples of case 3: amplitude and rate, in percent."""

    def errors(seed: int) -> np.ndarray:
        decay = fit_decay(signal(noise, 0.2, seed), RATE, orders=ORDERS)
        return 100 * np.abs([decay.amplitude / 0.2 - 1, decay.decay_per_s / DECAY_PER_S - 1])

    return median(errors)


def line_error() -> float:
    """The error in percent of the paper's decay rate: a straight line's, on the exact DC term."""
    slope, level = np.polyfit(TIME, np.exp(-DECAY_PER_S * TIME), 1)
    return 100 * (-slope / level / DECAY_PER_S - 1)


def divergence() -> tuple[np.ndarray, np.ndarray]:
    """The least variance of each form at each sample, with Q = 0, P0 = 100 I and R = 1e-6."""
    samples = signal(1e-3, 0, 0)[:256]
    root, least = _square_root(1e-3, dc=False, initial_deviation_pu=10), []
    for sample in samples:
        root.process([sample])
        least.append(root.covariance.diagonal().min())
    return plain_kalman(samples, 1e-3, None, 10)[1], np.array(least)


def tables() -> dict[str, str]:
    rows = []
    for method in SETTINGS:
        found = [scores(method, case) for case in CASES]
        cases = (f"{cell(each.settling_ms)} / {cell(each.worst_pu, 2)}" for each in found)
        rows.append([method, *cases, f"{found[-1].dc_amplitude:.3f} / {found[-1].decay_per_s:.2f}"])
    decays = [
        [f"{noise:g}", *(f"{cell(error, 2)} %" for error in decay_errors(noise))]
        for noise in (0.005, 0.02)
    ]
    negative = [np.flatnonzero(~(least > 0)) for least in divergence()]
    return {
        "adjei-comparison": table(
            ["Method", "Clean", "Noise", "Noise and DC", "DC amplitude, pu / its decay, 1/s"], rows
        ),
        "adjei-decay": table(
            ["Noise", "Error of amplitude", "Error of decay rate"],
            [
                *decays,
                ["No noise, by the paper's straight-line fit", "", f"{cell(line_error(), 2)} %"],
            ],
        ),
        "adjei-divergence": table(
            ["Float32, 256 samples", "Covariance form", "Square-root form"],
            [
                [
                    "First negative variance",
                    *(f"sample {at[0] + 1}" if at.size else "none" for at in negative),
                ]
            ],
        ),
    }


def plot(figure) -> None:
    """Figure 5."""
    samples, shown = signal(*CASES[3], 0), TIME < 0.06
    for axis, method in zip(figure.subplots(1, 4, sharey=True), SETTINGS, strict=True):
        amplitude, _ = estimate(method, quickest(method, 3), samples, CASES[3][0])
        axis.plot(1000 * TIME[shown], amplitude[shown], label=list(map(str, ORDERS)))
        axis.hlines(AMPLITUDE, 0, 60, "k", "dashed", linewidth=0.5)
        axis.set(title=method, xlabel="ms", yscale="log", ylim=(0.005, 2))
    figure.axes[0].set(ylabel="amplitude, pu")
    axis.legend(title="order", loc="center left", bbox_to_anchor=(1, 0.5))
