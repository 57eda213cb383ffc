"""The twin of ``pq_monitor``, which joins the other kernels."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import monitor
from pyembedpq.kernels.events import EVENT_RECORD
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base.state import Field
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.monitor import monitor_block as block
from pyembedpq.reference.monitor import monitor_tasks as tasks
from pyembedpq.reference.monitor.events import TRANSIENT
from pyembedpq.reference.monitor.monitor_state import TASK_REPORTS, TASK_WAITING, State


class Monitor(Twin, monitor.Monitor):
    """The twin of `pyembedpq.Monitor`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> config = pq.Config(rate=800, orders=[1])
    >>> twin = pq.reference.Monitor(config)
    >>> kernel = pq.Monitor(config)
    >>> block = pq.signals.waveform(800, 0.02)
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        self._state = State(self.config)

    @property
    def samples(self) -> int:
        return self._state.samples

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        block.process(self._state, samples, out)

    def _skip(self, count: int) -> None:
        state = self._state
        if not count:
            return
        # A young start-up is better begun again, but not so readily that frequent gaps starve it.
        is_young = state.harmonics.starting and count > state.harmonics.startup_samples // 2
        if count <= state.harmonics.cycle_samples and not is_young:
            for _ in range(count):
                block.bridge(state)
            return
        tasks.catch_up(state)
        tasks.finish(state, TASK_WAITING)
        state.samples += count
        state.frequency.restart()
        state.transient.mute()
        for rms, sag_alarm, onset in zip(state.rms, state.sag_alarms, state.onsets, strict=True):
            rms.restart(state.cycle_samples)
            sag_alarm.restart()
            onset.has_reference = False

    def _open_records(self) -> np.ndarray:
        state, transient = self._state, self._state.transient
        is_pending = bool(transient.pending_runs) and not transient.overlaps_event
        types = state.events.open | state.tasks & TASK_REPORTS | is_pending << TRANSIENT
        return np.array(state.records(types), EVENT_RECORD)

    def fields(self) -> Iterator[Field]:
        return self._state.fields()
