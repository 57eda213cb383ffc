"""The square-root unscented Kalman filter, for a model of your own and for harmonics."""

import numpy as np

from pyembedpq._core import unscented as core
from pyembedpq._kernel import Kernel, pieces
from pyembedpq._unscented_base import Function, UnscentedBase, UnscentedResult

__all__ = ["UnscentedFilter", "UnscentedResult"]


class UnscentedFilter(Kernel, UnscentedBase):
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
