"""The classic harmonic estimators, against which the papers judge their Kalman filters."""

from pyembedpq._core.estimators import Kind
from pyembedpq._phasors_base import LeastSquaresBase, SlidingDftBase
from pyembedpq._phasors_kernel import EstimatorKernel

__all__ = ["LeastSquaresFilter", "SlidingDft"]


class LeastSquaresFilter(EstimatorKernel, LeastSquaresBase):
    """Recursive least squares (RLS), or RLS with a least-mean-squares step after it (RLMS).

    Parameters
    ----------
    rate, nominal_hz, orders, channels, nominal_rms
        As for `EnsembleFilter`.
    memory_cycles : float
        The time constant with which old samples are forgotten; ``math.inf`` forgets none.
    lms_step : float
        The normalised LMS step, from 0 (plain RLS) to 1.
    """

    _kind = Kind.RLS


class SlidingDft(EstimatorKernel, SlidingDftBase):
    """A sliding discrete Fourier transform, whose window follows `set_frequency`.

    Parameters
    ----------
    rate, nominal_hz, orders, channels, nominal_rms
        As for `EnsembleFilter`.
    cycles : int, optional
        The window's length. The default is the shortest that holds whole periods of every order.
    """

    _kind = Kind.DFT
