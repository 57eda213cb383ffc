"""Least-squares fits to a few cycles, which give the monitor its starting values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyembedpq._arguments import DEFAULT_ORDERS

WHOLE_ORDERS = tuple(range(1, 51))
LOW_ORDERS = WHOLE_ORDERS[:13]

LARGEST_SAMPLE = 1e18  # its square is still a float32
OUTLIER_SPREADS = 1000  # as the kernels' limit on a sample, in nominal peaks
_ZERO_PADDING = 8  # the spectrum's lines are at least this much closer than the window's own
_ROWS_A_PERIOD = 8  # means of an eighth of its period keep 95 % of a sinusoid's power
_FEW_CYCLES = 3.5  # over so few, a drifting offset or an interharmonic cannot be told from the rest
_HIGHEST_SHARE_OF_RATE = 0.48  # an order nearer to half the rate cannot be told from its alias
_STEERING_SHARE, _ABOVE_NOISE = 0.005, 5  # of the fundamental, and times what noise gives an order
_REFINING_ROWS = 256  # a cycle; means of more give the frequency as well, and sooner
_RIDGE = 1e-13  # keeps the equations solvable where too few rows are left
_MOST_STEPS, _LARGEST_STEP, _CONVERGED_STEP = 8, 0.03, 1e-7  # of Gauss-Newton; shares of `hz`


@dataclass(frozen=True, eq=False)
class CycleFit:
    """Arrays have a last axis by channel. Phasors are RMS, at the first sample."""

    hz: float
    orders: tuple[float, ...]
    phasors: np.ndarray
    offset: np.ndarray
    residual_rms: np.ndarray
    spare_rows: int  # beyond the number of values fitted

    @property
    def phasor_noise(self) -> np.ndarray:
        """The RMS that an order would get from the noise alone."""
        return self.residual_rms * np.sqrt(2 / max(self.spare_rows, 1))

    def wave(self, time_s: np.ndarray) -> np.ndarray:
        turning = np.exp(2j * np.pi * self.hz * np.outer(time_s, self.orders))
        return self.offset + np.sqrt(2) * (turning @ self.phasors).real

    @property
    def rms(self) -> np.ndarray:
        """Of everything but the offset, as over exactly whole cycles."""
        return np.sqrt((np.abs(self.phasors) ** 2).sum(axis=0) + self.residual_rms**2)


def without_outliers(samples: np.ndarray) -> np.ndarray:
    """NaN in place of what is not finite, or is absurdly far from its neighbours."""
    kept = np.where(np.abs(samples) <= LARGEST_SAMPLE, samples, np.nan)
    for column in kept.T:
        finite = column[np.isfinite(column)]
        if len(finite):
            middle = np.median(finite)
            spread = np.quantile(np.abs(finite - middle), 0.95)
            column[np.abs(column - middle) > (OUTLIER_SPREADS * spread or np.inf)] = np.nan
    return kept


def spectrum(
    samples: np.ndarray, rate: float, highest_hz: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the share of each channel's AC power that a sinusoid there would explain.

    Up to `highest_hz`, the means of groups of rows give nearly the same, from a shorter transform.
    """
    known = np.isfinite(samples)
    mean = np.where(known, samples, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, samples - mean, 0)
    power = (centred**2).sum(axis=0)
    power[power <= 1e-20 * len(samples) * mean**2] = np.inf  # a constant, to rounding
    group = max(int(rate / (_ROWS_A_PERIOD * highest_hz)), 1)
    sums = np.add.reduceat(centred, np.arange(0, len(samples), group)) if group > 1 else centred
    size = 1 << (_ZERO_PADDING * len(sums)).bit_length()
    shares = 2 * np.abs(np.fft.rfft(sums, size, axis=0)) ** 2 / (len(samples) * power)
    return np.fft.rfftfreq(size, group / rate), shares


def _design_matrix(turns: np.ndarray, orders: Sequence[float], drift: bool) -> np.ndarray:
    if tuple(orders) == WHOLE_ORDERS[: len(orders)]:  # powers are quicker than sines
        turning = np.tile(np.exp(2j * np.pi * turns), (len(orders), 1)).cumprod(axis=0).T
    else:
        turning = np.exp(2j * np.pi * np.outer(turns, orders))
    trend = np.vander(turns / (turns[-1] or 1), 4 if drift else 1, increasing=True)
    return np.hstack([turning.real, -turning.imag, trend])


def _solve(design: np.ndarray, samples: np.ndarray) -> np.ndarray:
    normal = design.T @ design
    normal[np.diag_indices_from(normal)] += _RIDGE * len(design)
    return np.linalg.solve(normal, design.T @ samples)


def carried_orders(orders: Sequence[float], rate: float, hz: float) -> tuple[float, ...]:
    return tuple(order for order in orders if order * hz < _HIGHEST_SHARE_OF_RATE * rate)


def _fitted_orders(orders: Sequence[float], rate: float, hz: float, rows: np.ndarray) -> tuple:
    """Those that the rows pin down: an order could swing freely in a hole of half its period."""
    hole_rows = max(np.diff(rows).max(initial=1) - 1, rate / hz - (rows[-1] + 1 - rows[0]))
    highest = max(rate / hz / (2 * hole_rows), 1) if hole_rows > 1 else np.inf
    long = rows[-1] * hz / rate > _FEW_CYCLES
    used = [o for o in carried_orders(orders, rate, hz) if o <= highest and (long or o == round(o))]
    return tuple(used[: max((len(rows) - 1) // 2, 1)]) or (1,)


def averaged(samples: np.ndarray, rate: float, most_rows: int) -> tuple[np.ndarray, float]:
    """The means of groups of rows, and their rate."""
    factor = -(-len(samples) // most_rows)
    whole = samples[: len(samples) // factor * factor]
    return whole.reshape(-1, factor, samples.shape[1]).mean(axis=1), rate / factor


def fit_cycles(
    samples: np.ndarray,
    rate: float,
    hz: float,
    cycles: float,
    orders: Sequence[float] = DEFAULT_ORDERS,
    refine: bool = True,
) -> CycleFit:
    """Fit the first `cycles` cycles. With `refine`, Gauss-Newton moves the frequency too."""
    part = samples[: round(min(cycles * rate / hz, len(samples)))]
    if refine and rate / hz > 2 * _REFINING_ROWS and np.isfinite(part).all():
        fewer = averaged(part, rate, max(round(_REFINING_ROWS * len(part) * hz / rate), 1))
        hz, refine = fit_cycles(*fewer, hz, np.inf, orders).hz, False
    rows = np.flatnonzero(np.isfinite(part).all(axis=1))
    if not len(rows):  # no row is whole
        part, rows = np.nan_to_num(part), np.arange(len(part))
    part, time = part[rows], rows / rate
    long = time[-1] * hz > _FEW_CYCLES
    used = _fitted_orders(orders, rate, hz, rows)
    count, middle = len(used), part.mean(axis=0)
    scale = np.maximum(part.std(axis=0), 1e-300)
    unit = (part - middle) / scale
    for _ in range(_MOST_STEPS if refine else 0):
        design = _design_matrix(hz * time, used, long)
        weights = _solve(design, unit)
        # An order that holds mere noise would pull the wrong way, so only large ones steer.
        real, imag = weights[:count], weights[count : 2 * count]
        sizes = np.hypot(real, imag)
        noise = (unit - design @ weights).std(axis=0) * 2 / np.sqrt(len(unit))
        least = np.minimum(np.maximum(_STEERING_SHARE * sizes[0], _ABOVE_NOISE * noise), sizes[0])
        pull = np.array(used)[:, None] * (sizes >= least)
        slope = design[:, count : 2 * count] @ (pull * real) - design[:, :count] @ (pull * imag)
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
        spare_rows=len(design) - design.shape[1],
    )
