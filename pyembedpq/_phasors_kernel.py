"""Runs the harmonic estimators and the trackers of ``_core.estimators``."""

from functools import partial

import numpy as np

from pyembedpq._core import estimators as core
from pyembedpq._front.phasors import EstimatorFront, TrackerFront
from pyembedpq._kernel import Kernel, flat, pieces
from pyembedpq.results import FrequencyResult, HarmonicResult


class KindKernel(Kernel):
    _kind: core.Kind

    def _begin(self, config: bytes) -> None:
        self._start(config, partial(core.size, self._kind), partial(core.init, self._kind))


class EstimatorKernel(KindKernel, EstimatorFront):
    def _tune(self, hz: float) -> None:
        with self._lock:
            core.set_frequency(self._kind, self._memory, hz)

    @property
    def frequency_hz(self) -> float:
        """How fast the estimated fundamental turned over the last whole cycle."""
        with self._lock:
            return core.frequency(self._kind, self._memory)

    def _run(self, samples: np.ndarray, out: HarmonicResult) -> None:
        arrays = out.fitted, out.fundamental_rms, out.flags, out.phasors, out.dc
        with self._lock:
            for rows in pieces(len(samples), 4 * self._memory.size):
                parts = (flat(array, rows) for array in arrays)
                core.estimate(self._kind, self._memory, samples[rows], *parts)


class TrackerKernel(KindKernel, TrackerFront):
    def _run(self, samples: np.ndarray, out: FrequencyResult) -> None:
        with self._lock:
            for rows in pieces(len(samples), 8 * self._memory.size):
                arrays = out.frequency_hz[rows], out.rocof_hz_s[rows], out.flags[rows]
                core.track(self._kind, self._memory, samples[rows], *arrays)
