"""The joint harmonic and frequency extended Kalman filter."""

from functools import partial

import numpy as np

from pyembedpq._core import estimators as core
from pyembedpq._kernel import Kernel, pieces
from pyembedpq._phasors_base import JointBase
from pyembedpq.results import FrequencyResult

__all__ = ["JointTracker"]


class JointTracker(Kernel, JointBase):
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

    def _begin(self, config: bytes) -> None:
        kind = core.Kind.JOINT
        self._start(config, partial(core.size, kind), partial(core.init, kind))

    def _run(self, samples: np.ndarray, out: FrequencyResult) -> None:
        with self._lock:
            for rows in pieces(len(samples), 8 * self._memory.size):
                arrays = out.frequency_hz[rows], out.rocof_hz_s[rows], out.flags[rows]
                core.track(self._memory, samples[rows], *arrays)
