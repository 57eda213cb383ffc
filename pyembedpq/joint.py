"""The joint harmonic and frequency extended Kalman filter."""

from pyembedpq._core.estimators import Kind
from pyembedpq._front.phasors import JointFront
from pyembedpq._phasors_kernel import TrackerKernel

__all__ = ["JointTracker"]


class JointTracker(TrackerKernel, JointFront):
    """Frequency and its rate of change, estimated together with the harmonics of each phase.

    It measures the noise itself. After a change it holds the frequency for 1.32 cycles, or for
    as long as the noise needs. `FrequencyTracker` is cheaper; this one settles sooner.

    Parameters
    ----------
    rate, nominal_hz : float
        The sample rate and the grid's frequency, in Hz.
    orders : list of float, optional
        The harmonics in the model; others count as noise. The default is the odd orders to 13
        that the rate can carry.
    channels : int
        One to three phases.
    nominal_rms : float
        1 per unit, in the samples' own unit. A fundamental under 2 % of it gives no frequency.
    memory_cycles : float
        The time constant with which old samples are forgotten, 1 to 100. Longer is quieter.
    """

    _kind = Kind.JOINT
