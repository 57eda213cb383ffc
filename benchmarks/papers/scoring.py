"""How the experiments are repeated, scored and set out."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

SEEDS = range(20)
TUNING_SEEDS = range(100, 103)  # a method's setting is never chosen on the seeds that score it


def median(trial: Callable[[int], Any], seeds: Iterable[int] = SEEDS) -> Any:
    return np.median([trial(seed) for seed in seeds], axis=0)


def best_setting(settings: Iterable[Any], cost: Callable[[Any, int], float]) -> Any:
    return min(settings, key=lambda each: median(lambda seed: cost(each, seed), TUNING_SEEDS))


def noisy(signal: np.ndarray, deviation: float, seed: int) -> np.ndarray:
    return signal + np.random.default_rng(seed).normal(0, deviation, signal.shape)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def deviation_at(signal: np.ndarray, snr_db: float) -> float:
    return rms(signal) * 10 ** (-snr_db / 20)


def amplitudes(phasors: np.ndarray) -> np.ndarray:
    """Peak values, as the papers give them."""
    return np.sqrt(2) * np.abs(phasors)


def settling_ms(error: np.ndarray, tolerance: float, rate: float) -> float:
    """From the first sample until the error stays within the tolerance; infinite if it never does.

    It must then stay there for at least the last tenth of the samples.
    """
    outside = np.flatnonzero(~(np.abs(error) <= tolerance))
    settled = outside[-1] + 1 if outside.size else 0
    return 1000 * settled / rate if settled <= 0.9 * len(error) else np.inf


def cell(value: float, digits: int = 3) -> str:
    if not np.isfinite(value):
        return "never"
    return f"{float(f'{value:.{digits}g}'):,g}"
