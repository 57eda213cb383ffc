"""The ensemble Kalman filter of Ray and Subudhi (2012)."""

from pyembedpq._core.estimators import Kind
from pyembedpq._front.phasors import EnsembleFront
from pyembedpq._phasors_kernel import EstimatorKernel

__all__ = ["EnsembleFilter"]


class EnsembleFilter(EstimatorKernel, EnsembleFront):
    """Harmonics, interharmonics, subharmonics and a drifting DC term, by an ensemble filter.

    Parameters
    ----------
    rate, nominal_hz : float
        The sample rate and the grid's frequency, in Hz.
    orders : list of float, optional
        Any multiples of the fundamental, such as 0.4 or 2.6, and 1 among them. The default is
        the odd orders to 13 that the rate can carry.
    channels : int
        They share one ensemble, so more cost little.
    nominal_rms : float
        1 per unit, in the samples' own unit. A fundamental under 2 % of it is flagged dead.
    members : int, optional
        More than the 2 states an order and 2 for DC; by default four times as many.
    seed : int
        The same seed gives the same bits, on the host and on a board.
    noise_pu : float
        The deviation of the measurement noise, per unit of the nominal peak.
    memory_cycles : float
        The time constant with which the estimates follow; ``math.inf`` for a steady signal.
    process_pu, dc_process_pu : float or list of float, optional
        In place of what `memory_cycles` gives: the drift in a sample of each order's phasor, and
        of the DC level and its slope a cycle.
    """

    _kind = Kind.ENKF
