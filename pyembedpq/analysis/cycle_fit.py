"""Least-squares fits to a few cycles, which give the monitor its starting values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyembedpq._arguments import DEFAULT_ORDERS

_LARGEST_SAMPLE = 1e18  # its square is still a float32
_OUTLIER_SPREADS = 1000  # as the kernels' limit on a sample, in nominal peaks
_ZERO_PADDING = 8  # the spectrum's lines are at least this much closer than the window's own
_FEW_CYCLES = 3.5  # over so few, a drifting offset or an interharmonic cannot be told from the rest
_HIGHEST_SHARE_OF_RATE = 0.48  # an order nearer to half the rate cannot be told from its alias
_MOST_STEPS, _LARGEST_STEP, _CONVERGED_STEP = 8, 0.03, 1e-7  # of Gauss-Newton; shares of `hz`


@dataclass(frozen=True, eq=False)
class CycleFit:
    """Arrays have a last axis by channel. Phasors are RMS, at the first sample."""

    hz: float
    orders: tuple[float, ...]
    phasors: np.ndarray
    offset: np.ndarray
    residual_rms: np.ndarray

    @property
    def rms(self) -> np.ndarray:
        """Of everything but the offset, as over exactly whole cycles."""
        return np.sqrt((np.abs(self.phasors) ** 2).sum(axis=0) + self.residual_rms**2)


def without_outliers(samples: np.ndarray) -> np.ndarray:
    """NaN in place of what is not finite, or is absurdly far from its neighbours."""
    kept = np.where(np.abs(samples) <= _LARGEST_SAMPLE, samples, np.nan)
    for column in kept.T:
        finite = column[np.isfinite(column)]
        if len(finite):
            middle = np.median(finite)
            spread = np.quantile(np.abs(finite - middle), 0.95)
            column[np.abs(column - middle) > (_OUTLIER_SPREADS * spread or np.inf)] = np.nan
    return kept


def spectrum(samples: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the share of each channel's AC power that a sinusoid there would explain."""
    known = np.isfinite(samples)
    mean = np.where(known, samples, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, samples - mean, 0)
    power = (centred**2).sum(axis=0)
    power[power <= 1e-20 * len(samples) * mean**2] = np.inf  # a constant, to rounding
    size = 1 << (_ZERO_PADDING * len(samples)).bit_length()
    shares = 2 * np.abs(np.fft.rfft(centred, size, axis=0)) ** 2 / (len(samples) * power)
    return np.fft.rfftfreq(size, 1 / rate), shares


def _design_matrix(turns: np.ndarray, orders: Sequence[float], drift: bool) -> np.ndarray:
    angle = 2 * np.pi * np.outer(turns, orders)
    trend = np.vander(turns / turns[-1], 4 if drift else 1, increasing=True)
    return np.hstack([np.cos(angle), -np.sin(angle), trend])


def _solve(design: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(design.T @ design, design.T @ samples, rcond=1e-12)[0]


def fit_cycles(
    samples: np.ndarray,
    rate: float,
    hz: float,
    cycles: float,
    orders: Sequence[float] = DEFAULT_ORDERS,
    refine: bool = True,
) -> CycleFit:
    """Fit the first `cycles` cycles. With `refine`, Gauss-Newton moves the frequency too."""
    part = samples[: round(cycles * rate / hz)]
    rows = np.flatnonzero(np.isfinite(part).all(axis=1))
    part, time = part[rows], rows / rate
    long = time[-1] * hz > _FEW_CYCLES
    used = tuple(
        o for o in orders if o * hz < _HIGHEST_SHARE_OF_RATE * rate and (long or o == round(o))
    )
    count, middle = len(used), part.mean(axis=0)
    scale = np.maximum(part.std(axis=0), 1e-300)
    unit = (part - middle) / scale
    for _ in range(_MOST_STEPS if refine else 0):
        design = _design_matrix(hz * time, used, long)
        weights = _solve(design, unit)
        # Only the fundamental steers: an order that holds mere noise would pull the wrong way.
        slope = np.outer(design[:, count], weights[0]) - np.outer(design[:, 0], weights[count])
        slope *= 2 * np.pi * time[:, None]
        slope -= design @ _solve(design, slope)
        step = float((slope * unit).sum() / max((slope**2).sum(), 1e-30))
        hz += min(max(step, -_LARGEST_STEP * hz), _LARGEST_STEP * hz)
        if abs(step) < _CONVERGED_STEP * hz:
            break
    design = _design_matrix(hz * time, used, long)
    weights = _solve(design, unit)
    return CycleFit(
        hz=hz,
        orders=used,
        phasors=(weights[:count] + 1j * weights[count : 2 * count]) * scale / np.sqrt(2),
        offset=middle + weights[2 * count] * scale,
        residual_rms=np.sqrt(((unit - design @ weights) ** 2).mean(axis=0)) * scale,
    )
