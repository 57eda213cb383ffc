"""The power-quality monitor."""

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._core import kalman
from pyembedpq._front.monitor import EVENT_RECORD, MonitorFront, multiples
from pyembedpq._kernel import Kernel, flat, pieces
from pyembedpq.results import MonitorResult


class Monitor(MonitorFront, Kernel):
    """Harmonics, frequency, half-cycle RMS, events and the fast sag alarm, for 1 to 3 phases.

    This is ``pq_monitor``, the kernel that firmware runs.

    Parameters
    ----------
    config : Config
    """

    def _begin(self) -> None:
        self._start(self.config._struct(), kalman.monitor_bytes, kalman.monitor_init)

    @property
    def samples(self) -> int:
        return kalman.monitor_samples(self._memory)

    def process(
        self, block: ArrayLike, *, phase: bool = False, phasors: bool | int = False
    ) -> MonitorResult:
        with self._lock:  # the size of the result depends on the state
            return super().process(block, phase=phase, phasors=phasors)

    def _run(self, samples: np.ndarray, out: MonitorResult, phasor_step: int) -> np.ndarray:
        arrays = [samples, out.fitted, out.fundamental_rms, out.rms, out.flags, out.phase_rad]
        arrays += [out.frequency_hz, out.rocof_hz_s]
        ended, written = [], 0
        for rows in pieces(len(samples), self.config._cost()):
            phasors = flat(out.phasors, slice(written, None))
            written += multiples(self.samples, rows.stop - rows.start, phasor_step)
            views = (flat(array, rows) for array in arrays)
            ended.append(kalman.monitor_process(self._memory, phasors, phasor_step, *views))
        return np.frombuffer(b"".join(ended), EVENT_RECORD)

    def _skip(self, count: int) -> None:
        with self._lock:
            kalman.monitor_skip(self._memory, count)

    def _open_records(self) -> np.ndarray:
        with self._lock:
            return np.frombuffer(kalman.monitor_open_events(self._memory), EVENT_RECORD)
