"""The twins of `pyembedpq.baselines`."""

from pyembedpq.reference.frequency.sine import SineTracker
from pyembedpq.reference.kalman.dft import SlidingDft
from pyembedpq.reference.kalman.rls import LeastSquaresFilter

__all__ = ["LeastSquaresFilter", "SineTracker", "SlidingDft"]
