"""Whether some cycles of a channel hold a power-frequency waveform, and at what frequency."""

import numpy as np

from pyembedpq.analysis.cycle_fit import fit_cycles, spectrum
from pyembedpq.config import FREQUENCY_SPAN

WINDOW_CYCLES = 10
LOWEST_HZ, HIGHEST_HZ = 10, 1000  # the kernels' range of nominal frequencies

# Shares of a channel's AC power that one sinusoid explains.
_LEAST_SHARE_NEAR_NOMINAL = 0.1
_LEAST_SHARE_ELSEWHERE = 0.7
_CLEANER_THAN_HUM = 0.95
_CHANCE_SAMPLES = 40  # the highest peak of white noise explains under this many samples' power

_MOST_HUM_STEPS = 32  # of the converter, from peak to peak
_FEWEST_HUM_LEVELS = 6  # fewer make a square wave, or a very coarse signal
# What a fit may leave over, as a share of the signal.
_CLEAN_START_RESIDUAL = 0.1
_RESIDUAL_BY_CYCLES = {2: 0.03, WINDOW_CYCLES: 0.2}
_CLEAN_START_SPAN = 0.2  # either side of the expected frequency


def _is_hum(samples: np.ndarray, share: np.ndarray) -> np.ndarray:
    """An open input picks up a few converter steps of noisy mains; that is no signal."""
    hum = share < _CLEANER_THAN_HUM
    for c in np.flatnonzero(hum):
        levels = np.unique(samples[np.isfinite(samples[:, c]), c])
        steps = np.diff(levels)
        hum[c] = (
            _FEWEST_HUM_LEVELS <= len(levels) < len(samples) / 4
            and np.ptp(levels) < _MOST_HUM_STEPS * np.median(steps)
            # A steady waveform in step with the sampling has few levels too, but uneven ones.
            and np.median(steps) < 1.01 * np.quantile(steps, 0.25)
        )
    return hum


def find_fundamental(samples: np.ndarray, rate: float, near_hz: float) -> tuple[float, np.ndarray]:
    """The fundamental's rough frequency, and which channels have one well above their noise."""
    hz, shares = spectrum(samples, rate)
    # The window must hold a cycle and a half, and a cycle two samples and a half.
    possible = (hz >= max(LOWEST_HZ, 1.5 * rate / len(samples))) & (hz < rate / 2.5)
    possible &= hz <= HIGHEST_HZ
    peaks = np.r_[False, np.diff(np.sign(np.diff(shares.sum(axis=1)))) < 0, False]
    by_chance = min(_CHANCE_SAMPLES / len(samples), _LEAST_SHARE_ELSEWHERE)
    # A strong harmonic must not pass for the fundamental, so look near the nominal first.
    near = np.abs(hz - near_hz) <= 1.2 * FREQUENCY_SPAN * near_hz
    for band, enough in (
        (near, max(by_chance, _LEAST_SHARE_NEAR_NOMINAL)),
        (possible, _LEAST_SHARE_ELSEWHERE),
    ):
        best = int(np.argmax(shares.sum(axis=1) * (band & peaks)))
        if best and shares[best].max() > enough:
            return float(hz[best]), (shares[best] > enough) & ~_is_hum(samples, shares[best])
    return near_hz, np.zeros(samples.shape[1], bool)


def clean_start_hz(samples: np.ndarray, rate: float, near_hz: float) -> float | None:
    """The frequency of one channel's first two cycles, if they are a clean waveform."""
    two = samples[: round(2 * rate / near_hz)]
    if not np.isfinite(two).all() or not np.ptp(two):
        return None
    fit = fit_cycles(two[:, None], rate, near_hz, 2, orders=(1, 3, 5))
    clean = fit.residual_rms[0] < _CLEAN_START_RESIDUAL * abs(fit.phasors[0, 0])
    return fit.hz if clean and abs(fit.hz / near_hz - 1) < _CLEAN_START_SPAN else None


def refined_hz(samples: np.ndarray, rate: float, rough_hz: float) -> float:
    """From two cycles if they are clean, so that what follows them changes nothing before it."""
    for cycles, tolerance in _RESIDUAL_BY_CYCLES.items():
        fit = fit_cycles(samples, rate, rough_hz, cycles)
        if (fit.residual_rms <= tolerance * fit.rms).all():
            return round(fit.hz, 3)
    return rough_hz
