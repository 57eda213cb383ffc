"""The methods that the Kalman filters are judged against."""

from pyembedpq.kernels.dft import SlidingDft
from pyembedpq.kernels.rls import LeastSquaresFilter
from pyembedpq.kernels.sine import SineTracker

__all__ = ["LeastSquaresFilter", "SineTracker", "SlidingDft"]
