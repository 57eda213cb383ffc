"""The amplitude and decay rate of a DC offset, such as a fault current's."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, check_orders, check_rate, number, switch
from pyembedpq.errors import InputError

__all__ = ["Decay", "fit_decay"]


@dataclass(frozen=True)
class Decay:
    """The term ``offset + amplitude * exp(-decay_per_s * t)``, with t from the first sample.

    Attributes
    ----------
    amplitude, offset : float
        In the samples' own unit.
    decay_per_s : float or None
        One over the time constant. None if the samples do not show it: the term is lost in the
        noise, or does not decay, or is gone within a sample or two.
    amplitude_error, decay_error_per_s : float or None
        Standard errors, if what is left over is white noise.
    """

    amplitude: float
    decay_per_s: float | None
    offset: float
    amplitude_error: float | None
    decay_error_per_s: float | None


def fit_decay(
    samples: ArrayLike,
    rate: float,
    hz: float | None = 50.0,
    *,
    orders: Iterable[float] | None = None,
    offset: bool = False,
) -> Decay:
    """Fit one decaying exponential and steady harmonics to a stretch of one channel.

    Use it for the decaying DC of a fault current. It fits a true exponential: the straight line
    of the papers would give 3.3 a second for a decay of 5 over 0.2 s. Missing samples are left out.

    Parameters
    ----------
    samples : array of shape (n,)
        At least a cycle and a half, from where the decay starts.
    rate : float
        Samples a second.
    hz : float or None
        The fundamental. None fits no sinusoids, as suits the `dc` of a `HarmonicResult`.
    orders : list of float, optional
        By default the odd orders to 13.
    offset : bool
        Also fit a standing offset. The stretch should then last a time constant or more.

    Returns
    -------
    Decay

    Examples
    --------
    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> time_s = np.arange(640) / 6400
    >>> amps = pq.signals.waveform(6400, 0.1, rms=100) + 80 * np.exp(-time_s / 0.04)
    >>> decay = pq.fit_decay(amps, rate=6400)
    >>> print(f"{decay.amplitude:.1f} A, time constant {1000 / decay.decay_per_s:.1f} ms")
    80.0 A, time constant 40.0 ms
    """
    from scipy.optimize import minimize_scalar

    values = as_block(samples, 1)[0][:, 0].astype(float)
    rate = number("rate", rate, 1e-9, 1e12)
    time = np.flatnonzero(np.isfinite(values)) / rate
    values = values[np.isfinite(values)]
    steady, fewest = np.ones((len(time), int(switch("offset", offset)))), 8.0
    if hz is not None:
        angles = 2 * np.pi * hz * np.outer(time, check_orders(orders, *check_rate(rate, hz)))
        steady = np.hstack([steady, np.cos(angles), np.sin(angles)])
        fewest = max(1.5 * rate / hz, steady.shape[1] + 8)
    if len(values) < fewest:
        raise InputError(
            f"{len(values)} good samples show no decay; give {np.ceil(fewest):.0f} or more"
        )
    span = np.linalg.qr(steady)[0]

    def unsteady(signal: np.ndarray) -> np.ndarray:
        return signal - span @ (span.T @ signal)

    rest, since = unsteady(values), time - time[0]

    def misfit(log_decay: float) -> float:
        shape = unsteady(np.exp(-np.exp(log_decay) * since))
        return float(np.sum((rest - shape * (shape @ rest) / (shape @ shape)) ** 2))

    grid = np.linspace(np.log(0.01 / since[-1]), np.log(rate), 40)
    best = int(np.argmin([misfit(each) for each in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    log_decay = minimize_scalar(misfit, bounds=bracket, method="bounded").x
    decay = float(np.exp(log_decay))
    shape = np.exp(-min(decay * time[0], 100) - decay * since)
    weights = np.linalg.lstsq(np.column_stack([shape, steady]), values)[0]
    amplitude, standing = float(weights[0]), float(weights[1]) if offset else 0.0

    # By the amplitude, and by its product with the rate of decay.
    slopes = unsteady(np.column_stack([shape, -time * shape]))
    variance = misfit(log_decay) / (len(values) - steady.shape[1] - 2)
    errors = np.sqrt(variance * np.sum(np.linalg.pinv(slopes) ** 2, axis=1))
    if best in (0, len(grid) - 1) or not 3 * errors[1] < abs(amplitude) * decay:
        return Decay(amplitude, None, standing, None, None)
    return Decay(amplitude, decay, standing, float(errors[0]), float(errors[1] / abs(amplitude)))
