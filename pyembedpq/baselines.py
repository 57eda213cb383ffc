"""The methods that the Kalman filters are judged against."""

from pyembedpq._core.estimators import Kind
from pyembedpq._front.phasors import LeastSquaresFront, SineFront, SlidingDftFront
from pyembedpq._phasors_kernel import EstimatorKernel, TrackerKernel

__all__ = ["LeastSquaresFilter", "SineTracker", "SlidingDft"]


class LeastSquaresFilter(EstimatorKernel, LeastSquaresFront):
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


class SlidingDft(EstimatorKernel, SlidingDftFront):
    """A sliding discrete Fourier transform, whose window follows `set_frequency`.

    Parameters
    ----------
    rate, nominal_hz, orders, channels, nominal_rms
        As for `EnsembleFilter`.
    cycles : int, optional
        The window's length. The default is the shortest that holds whole periods of every order.
    """

    _kind = Kind.DFT


class SineTracker(TrackerKernel, SineFront):
    """The three-state robust EKF of Zhang et al. (2015), for one sinusoid free of harmonics.

    The paper feeds it ``bank.reconstruct(bank.process(block), details=False)`` from a
    `WaveletBank`. The model has no rate of change, so `rocof_hz_s` is 0.

    Parameters
    ----------
    rate, nominal_hz : float
    nominal_rms : float
        1 per unit. The filter is tuned for a signal of about this size.
    memory_cycles : float
        The time constant, which sets Q.
    """

    _kind = Kind.SINE
