"""Runs a harmonic estimator that is built on ``pq_phasors``."""

from functools import partial

import numpy as np

from pyembedpq._core import estimators as core
from pyembedpq._kernel import Kernel, pieces
from pyembedpq._phasors_base import EstimatorBase
from pyembedpq.results import HarmonicResult


class EstimatorKernel(Kernel, EstimatorBase):
    _kind: core.Kind

    def _begin(self, config: bytes) -> None:
        self._start(config, partial(core.size, self._kind), partial(core.init, self._kind))

    def _tune(self, hz: float) -> None:
        with self._lock:
            core.set_frequency(self._kind, self._memory, hz)

    @property
    def frequency_hz(self) -> float:
        """How fast the estimated fundamental turned over the last whole cycle."""
        with self._lock:
            return core.frequency(self._kind, self._memory)

    def _run(self, samples: np.ndarray, out: HarmonicResult) -> None:
        with self._lock:
            for rows in pieces(len(samples), self._memory.size):
                core.estimate(
                    self._kind,
                    self._memory,
                    samples[rows],
                    out.fitted[rows].ravel(),
                    out.fundamental_rms[rows].ravel(),
                    out.flags[rows].ravel(),
                    None if out.phasors is None else out.phasors[rows].ravel().view(np.float32),
                    None if out.dc is None else out.dc[rows].ravel(),
                )
