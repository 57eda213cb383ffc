"""The square-root unscented Kalman filter, for a model of your own and for harmonics."""

import numpy as np

from pyembedpq._core import unscented as core
from pyembedpq._front.unscented import (
    Function,
    UnscentedFront,
    UnscentedHarmonicFront,
    UnscentedResult,
)
from pyembedpq._kernel import Kernel, flat, pieces
from pyembedpq.results import HarmonicResult

__all__ = ["UnscentedFilter", "UnscentedHarmonicFilter", "UnscentedResult"]


class UnscentedFilter(Kernel, UnscentedFront):
    """A square-root unscented Kalman filter in float32, for a model with additive noise.

    Parameters
    ----------
    transition, observe : callable
        Each takes a state, and gives the next state or the measurements expected in it.
    state : array
        The estimate before the first step: 1 to 256 numbers, best scaled to be of order 1.
    covariance, process_covariance, noise_covariance : float or array
        Of that estimate, of the noise added at each step, and of the measurements' noise: one
        variance for all, one for each, or a whole matrix.
    alpha, beta, kappa : float
        The sigma points' scaling. `alpha` is from 0.1 to 1, as float32 cannot resolve less.
    vectorized : bool
        Call each function once a step, with all the sigma points as rows. This is much faster.
    """

    def _begin(self, config: bytes, state: np.ndarray, root: np.ndarray) -> None:
        self._start(config, core.size, core.init)
        core.set_estimate(self._memory, state, root)

    def _run(self, f: Function, h: Function, measured: np.ndarray, out: UnscentedResult) -> None:
        arrays = measured, out.state, out.deviation, out.predicted, out.flags
        with self._lock:
            memory = self._memory.copy()  # kept only if the model never raises
            for rows in pieces(len(measured), (self._states + self._measurements) ** 3):
                parts = (array[rows].ravel() for array in arrays)
                core.process(memory, f, h, self._process_root, self._noise_root, *parts)
            self._memory = memory


class UnscentedHarmonicFilter(Kernel, UnscentedHarmonicFront):
    """Estimates each order's phasor, a DC term and the frequency, with an unscented filter.

    It follows the frequency by itself; `set_frequency` replaces that with a tracker's. Its cost
    grows as the cube of the number of orders, so `HarmonicFilter` suits long records better.

    Parameters
    ----------
    rate, nominal_hz : float
    orders : sequence of float, optional
        Up to 50 real orders; by default the odd ones to 13. Results list order 1 first.
    channels : int
        Independent signals, each with a filter of its own.
    nominal_rms : float
        1 per unit, in the samples' own unit. Signals may be up to about 1,000 times this.
    memory_cycles : float
        The filter's time constant. Longer is quieter and slower.
    """

    def _begin(self, config: bytes) -> None:
        self._start(config, core.harmonics_size, core.harmonics_init)

    def _tune(self, hz: float) -> None:
        with self._lock:
            core.harmonics_set_frequency(self._memory, hz)

    def _run(self, samples: np.ndarray, out: HarmonicResult) -> None:
        arrays = samples, out.fitted, out.fundamental_rms, out.flags, out.phasors, out.dc
        cost = 40 * samples.shape[1] * (len(self.orders) + 1) ** 3
        with self._lock:
            for rows in pieces(len(samples), cost):
                core.harmonics_process(self._memory, *(flat(array, rows) for array in arrays))
