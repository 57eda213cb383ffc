"""The square-root Kalman harmonic estimator."""

import struct

import numpy as np

from pyembedpq._core import kalman
from pyembedpq._front.harmonics import HarmonicFront
from pyembedpq._kernel import Kernel, flat, pieces
from pyembedpq.results import HarmonicResult


class HarmonicFilter(HarmonicFront, Kernel):
    """Estimates the phasor of each order, and a DC term, sample by sample.

    Parameters
    ----------
    rate : float
        Samples a second.
    nominal_hz : float
        The phasors turn at this frequency until `set_frequency` says otherwise.
    orders : sequence of float, optional
        Up to 50 real orders; by default the odd ones to 13. Results list order 1 first.
    channels : int
        Independent signals that share the model.
    settle : bool
        Use the converged gain, and reopen it on a change. False runs the full recursion always.
    nominal_rms : float
        1 per unit, in the samples' own unit. It matters only with settings given per unit.
    reopen_all : bool
        If reopening the fundamental does not explain a change, reopen every order. The monitor
        does not, which bounds its cost on a microcontroller.
    **model
        The other fields of `pyembedpq.config.Model`.
    """

    def _begin(self) -> None:
        tail = struct.pack("<IfI", self.channels, self._nominal_rms, self._reopen_all)
        config = self._model._model_struct() + tail
        self._states = 2 * (len(self.orders) + self._model.dc)
        self._start(config, kalman.harmonics_bytes, kalman.harmonics_init)

    def _run(self, samples: np.ndarray, out: HarmonicResult) -> None:
        cost = 4 * self._states * self.channels + (0 if self._model.settle else self._states**3)
        arrays = (samples, out.fitted, out.fundamental_rms, out.flags, out.phasors, out.dc)
        with self._lock:
            for rows in pieces(len(samples), cost):
                kalman.harmonics_process(self._memory, *(flat(array, rows) for array in arrays))

    def _set_frequency(self, hz: float) -> None:
        with self._lock:
            kalman.harmonics_set_frequency(self._memory, hz)

    def _gain_and_factor(self) -> tuple[np.ndarray, np.ndarray]:
        gain = np.empty(self._states, np.float32)
        factor = np.empty((self._states, self._states), np.float32)
        with self._lock:
            kalman.harmonics_covariance(self._memory, gain, factor.reshape(-1))
        return gain, factor
