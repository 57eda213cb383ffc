"""Ray and Subudhi (2012): the ensemble filter against RLS, RLMS, the Kalman filter and the DFT."""

import itertools
from collections.abc import Callable

import numpy as np

import pyembedpq as pq
from benchmarks.markdown import table
from benchmarks.papers.scoring import (
    amplitudes,
    best_setting,
    cell,
    deviation_at,
    median,
    noisy,
    rms,
    settling_ms,
)
from pyembedpq.kernels.baselines import LeastSquaresFilter, SlidingDft

RATE = 2500
# Table II: each order's amplitude, and its phase in degrees of a sine.
PARTS = {
    **{1: (1.5, 80), 3: (0.5, 60), 5: (0.2, 45), 7: (0.15, 36), 11: (0.1, 30)},
    **{0.4: (0.2, 75), 2.6: (0.1, 65), 3.6: (0.15, 10)},
}
ORDERS, HARMONICS = list(PARTS), [1, 3, 5, 7, 11]
AMPLITUDE, DEGREES = np.array(list(PARTS.values())).T
TIME = np.arange(500) / RATE
PAPER_WORST = {"EnKF": (0.7, 0.43), "KF": (17.2, 5.3), "RLS": (14.3, 4.5), "RLMS": (5, 2.4)}
PAPER_INDEX = {
    "EnKF": (7.6e-4, 0.0041, 0.4272),
    "KF": (0.0197, 0.04, 0.6477),
    "RLS": (0.0583, 0.0636, 0.8921),
    "RLMS": (4.5163, 4.555, 5.2386),
}
PEAK_IS_ONE = {"nominal_rms": np.sqrt(0.5)}
Setting = tuple[float, ...]


def _kalman_settings(setting: Setting) -> dict[str, object]:
    noise, slope = setting
    return {"noise_pu": noise, "process_pu": 0, "dc_process_pu": (1e-12, slope), **PEAK_IS_ONE}


# Each method for a steady signal, from a setting and a seed; and the settings that it may take.
_KALMAN_GRID = list(itertools.product([1e-4, 0.005, 0.05, 0.15], [1e-9, 1e-4, 3e-4, 1e-3, 3e-3]))
_MEMORIES = [0.25, 0.5, 1, 2, 4, 8, 16, np.inf]
STEADY: dict[str, tuple[Callable, list[Setting]]] = {
    "EnKF": (
        lambda each, seed: pq.EnsembleFilter(RATE, 50, ORDERS, seed=seed, **_kalman_settings(each)),
        _KALMAN_GRID,
    ),
    "KF": (
        lambda each, _: pq.HarmonicFilter(
            RATE, 50, ORDERS, settle=False, dc_decay_per_s=0, **_kalman_settings(each)
        ),
        _KALMAN_GRID,
    ),
    "RLS": (
        lambda each, _: LeastSquaresFilter(RATE, 50, ORDERS, memory_cycles=each[0]),
        [(memory,) for memory in _MEMORIES],
    ),
    "RLMS": (
        lambda each, _: LeastSquaresFilter(
            RATE, 50, ORDERS, memory_cycles=each[0], lms_step=each[1]
        ),
        list(itertools.product(_MEMORIES, [0.003, 0.03, 0.3, 0.9])),
    ),
    "DFT": (lambda each, _: SlidingDft(RATE, 50, ORDERS, cycles=each[0]), [(5,), (10,)]),
}


def signal(
    time: np.ndarray, orders=ORDERS, turns=None, extra=lambda order: 0, dc=0.5
) -> np.ndarray:
    """Eq. 26, and Table II's further parts. `extra` adds to an order's amplitude."""
    angle = 2 * np.pi * (50 * time if turns is None else turns)
    return dc * np.exp(-5 * time) + sum(
        (PARTS[order][0] + extra(order)) * np.sin(order * angle + np.radians(PARTS[order][1]))
        for order in orders
    )


def _errors(at_start: np.ndarray) -> np.ndarray:
    """RMS and worst amplitude error in percent, and worst phase error, of peak sine phasors."""
    ratio = at_start / (AMPLITUDE * np.exp(1j * np.radians(DEGREES)))
    percent = 100 * (np.abs(ratio) - 1)
    return np.array([rms(percent), np.abs(percent).max(), np.abs(np.angle(ratio, deg=True)).max()])


def table_ii(method: str, noise: float) -> np.ndarray:
    """`_errors` at the last sample. "batch" is least squares that is told the true decay rate."""
    angles, clean = 2 * np.pi * 50 * np.outer(TIME, ORDERS), signal(TIME)

    def batch(seed: int) -> np.ndarray:
        design = np.column_stack([np.sin(angles), np.cos(angles), np.exp(-5 * TIME)])
        weights = np.linalg.lstsq(design, noisy(clean, noise, seed))[0]
        return _errors(weights[:8] + 1j * weights[8:16])

    if method == "batch":
        return median(batch)
    make, settings = STEADY[method]

    def trial(setting: Setting, seed: int) -> np.ndarray:
        last = make(setting, seed).process(noisy(clean, noise, seed), phasors=True).phasors[-1]
        return _errors(np.sqrt(2) * 1j * last * np.exp(-1j * angles[-1]))

    chosen = best_setting(settings, lambda each, seed: trial(each, seed)[0])
    return median(lambda seed: trial(chosen, seed))


def table_iii(method: str, snr_db: float) -> float:
    """Eq. 27 against the clean signal, start-up included."""
    make, settings = STEADY[method]
    clean = signal(TIME)

    def index(setting: Setting, seed: int) -> float:
        fitted = make(setting, seed).process(noisy(clean, deviation_at(clean, snr_db), seed)).fitted
        return 100 * np.sum((fitted - clean) ** 2) / np.sum(clean**2)

    chosen = best_setting(settings, index)
    return median(lambda seed: index(chosen, seed))


def _following(orders: list[float], memory: float, seed: int, members: int | None = None):
    return pq.EnsembleFilter(
        RATE, 50, orders, seed=seed, members=members, noise_pu=0.05, memory_cycles=memory
    )


def amplitude_step(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Figure 10. Like the two below it gives the time, the truth and the estimate."""
    step = 1.5 * (TIME >= 0.1)
    samples = noisy(signal(TIME, HARMONICS, extra=lambda order: step * (order == 3)), 0.05, seed)
    phasors = _following(HARMONICS, 0.4, seed).process(samples, phasors=True).phasors
    return TIME, 0.5 + step, amplitudes(phasors[:, 1])


def modulation(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eq. 28-31 and Figure 12."""
    time = np.arange(RATE) / RATE
    slow, middle, fast = (np.sin(2 * np.pi * hz * time) for hz in (1, 3, 6))
    extra = {
        1: 0.15 * slow + 0.05 * fast,
        3: 0.05 * middle + 0.02 * fast,
        5: 0.025 * slow + 0.005 * fast,
    }
    samples = noisy(signal(time, [1, 3, 5], extra=extra.get, dc=0), 0.05, seed)
    phasors = _following([1, 3, 5], 0.5, seed).process(samples, phasors=True).phasors
    return time, 0.5 + extra[3], amplitudes(phasors[:, 1])


def frequency_jump(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Figure 8, with the jump at 0.2 s so that the reading before it shows. One reading a cycle."""
    time = np.arange(round(0.6 * RATE)) / RATE
    turns = 50 * time + 0.2 * np.maximum(time - 0.2, 0)
    estimator, readings = _following(HARMONICS, 3, seed), []
    for cycle in noisy(signal(time, HARMONICS, turns), 0.05, seed).reshape(-1, 50):
        estimator.process(cycle)
        readings.append(estimator.frequency_hz)
    return time[49::50], 50 + 0.2 * (time[49::50] > 0.2), np.array(readings)


def following() -> tuple[float, float, float]:
    """The step's settling time in ms to within 5 %; RMS errors in pu, and in mHz from 0.35 s on."""

    def error(experiment: Callable, seed: int, since: float) -> np.ndarray:
        time, truth, estimate = experiment(seed)
        return (estimate - truth)[time >= since]

    return (
        median(lambda seed: settling_ms(error(amplitude_step, seed, 0.1), 0.1, RATE)),
        median(lambda seed: rms(error(modulation, seed, 0.04))),
        median(lambda seed: 1000 * rms(error(frequency_jump, seed, 0.35))),
    )


def gap_to_kalman(members: int) -> float:
    """The RMS difference between the two filters' waveforms after two cycles, at noise 0.05."""

    def trial(seed: int) -> float:
        samples = noisy(signal(TIME, HARMONICS), 0.05, seed)
        exact = pq.HarmonicFilter(
            RATE, 50, HARMONICS, settle=False, dc_decay_per_s=0, noise_pu=0.05
        )
        ensemble = _following(HARMONICS, 1.5, seed, members)
        return rms((ensemble.process(samples).fitted - exact.process(samples).fitted)[100:])

    return median(trial)


def tables() -> dict[str, str]:
    errors, indices = [], []
    for method in [*STEADY, "batch"]:
        paper = " / ".join(map(cell, PAPER_WORST.get(method, ())))
        ours = (
            " / ".join(f"{value:.2f}" for value in table_ii(method, noise))
            for noise in (0.05, 0.005)
        )
        errors.append([method.replace("batch", "Batch least squares"), paper, *ours])
    for method in STEADY:
        ours = (cell(table_iii(method, snr_db), 2) for snr_db in (np.inf, 40, 20))
        indices.append([method, " / ".join(map(cell, PAPER_INDEX.get(method, ()))), *ours])
    step, modulated, jump = following()
    sizes = 16, 32, 64, 256, 1024
    return {
        "ray-errors": table(
            ["Method", "Paper: worst %, degrees", "Noise 0.05", "Noise 0.005"], errors
        ),
        "ray-index": table(
            ["Method", "Paper: none / 40 / 20 dB", "No noise", "40 dB", "20 dB"], indices
        ),
        "ray-following": table(
            ["Signal", "Memory, cycles", "Result"],
            [
                ["Third harmonic steps from 0.5 to 2", "0.4", f"within 5 % after {step:.0f} ms"],
                [
                    "Third harmonic with a modulated amplitude (eq. 28)",
                    "0.5",
                    f"RMS error {modulated:.3f} pu",
                ],
                ["Jump to 50.2 Hz", "3", f"RMS error {jump:.0f} mHz, from 0.15 s after it"],
            ],
        ),
        "ray-members": table(
            ["Members, for 12 states", *map(str, sizes)],
            [["RMS gap to the Kalman filter, pu", *(cell(gap_to_kalman(n), 2) for n in sizes)]],
        ),
    }


def plot(figure) -> None:
    experiments = (
        (amplitude_step, "Amplitude step", "third harmonic, pu", (0, 2.4)),
        (modulation, "Modulation (eq. 28)", "third harmonic, pu", (0.38, 0.62)),
        (frequency_jump, "Frequency jump", "Hz", (49.85, 50.35)),
    )
    for axis, (experiment, title, unit, limits) in zip(
        figure.subplots(1, 3), experiments, strict=True
    ):
        time, truth, estimate = experiment(0)
        axis.plot(1000 * time, estimate, label="ensemble filter")
        axis.plot(1000 * time, truth, "k--", label="true")
        axis.set(title=title, xlabel="ms", ylabel=unit, ylim=limits)
    axis.legend(loc="lower right")
