"""The wavelet-fed EKF frequency tracker."""

import struct

import numpy as np

from pyembedpq._core import kalman
from pyembedpq._front.frequency import FrequencyFront
from pyembedpq._kernel import Kernel, flat, pieces
from pyembedpq.results import FrequencyResult


class FrequencyTracker(FrequencyFront, Kernel):
    """Tracks the frequency and its rate of change, from one to three distorted phases.

    It locks about five cycles after the start or a disturbance, and holds its value meanwhile.

    Parameters
    ----------
    rate : float
        Samples a second.
    nominal_hz : float
        The tracker follows 25 % either side of it.
    channels : int
    nominal_rms : float, optional
        If given, a phase under 5 % of it is dead.
    **model
        The other fields of `pyembedpq.config.Model`, such as the orders that are taken out.
    """

    def _begin(self) -> None:
        tail = struct.pack("<I2f", self.channels, self._nominal_rms, self._dead_pu)
        config = self._model._model_struct() + tail
        self._start(config, kalman.frequency_bytes, kalman.frequency_init)

    def _run(self, samples: np.ndarray, out: FrequencyResult) -> None:
        arrays = (samples, out.frequency_hz, out.rocof_hz_s, out.flags)
        with self._lock:
            for rows in pieces(len(samples), self._model._cost()):
                kalman.frequency_process(self._memory, *(flat(array, rows) for array in arrays))
