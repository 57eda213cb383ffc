"""The twin of ``pq_rapid``: rapid voltage changes, from the half-cycle RMS."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import MAX_PHASES
from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.reference.base.maths import F32, ZERO, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.parts import Send


class Channel:
    def __init__(self) -> None:
        self.next, self.fresh, self.steady = 0, 0, False
        self.mean = self.before = ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "next fresh steady")
        yield from scalars(self, F32, "mean before")


class Rapid:
    def __init__(self, nominal_hz: int, threshold_pu: float, channels: int) -> None:
        self.channels, self.length = channels, 2 * nominal_hz
        self.start, self.open = 0, False
        self.threshold_pu, self.departure_pu = F32(threshold_pu), ZERO
        self.phases = [Channel() for _ in range(channels)]
        self.recent = np.zeros((channels, self.length), F32)

    @property
    def _steady(self) -> bool:
        return all(phase.steady for phase in self.phases)

    def cancel(self) -> None:
        self.open = False
        for phase in self.phases:
            phase.fresh, phase.steady = 0, False

    def _judge(self, phase: Channel, recent: np.ndarray) -> None:
        mean = total(recent) / self.length
        limit = 0.5 * self.threshold_pu if self.open else self.threshold_pu
        phase.steady = bool(abs(recent - mean).max() <= limit)
        if phase.steady:
            phase.mean = mean

    def step(self, channel: int, rms_pu: F32, now: int, span: int, send: Send) -> None:
        own, was_steady = self.phases[channel], self._steady
        self.recent[channel, own.next] = rms_pu
        own.next, own.fresh = (own.next + 1) % self.length, min(own.fresh + 1, self.length)
        if own.fresh == self.length:
            self._judge(own, self.recent[channel])
        if was_steady and not own.steady:
            self.cancel()
            self.open, self.start, self.departure_pu = True, now, ZERO
            for phase in self.phases:
                phase.before = phase.mean
        if not self.open:
            return
        self.departure_pu = max(self.departure_pu, rms_pu - own.before, key=abs)
        if self._steady:
            self.open = False
            step_pu = max((phase.mean - phase.before for phase in self.phases), key=abs)
            end = max(now - span, self.start)
            send(RecordKind.RAPID_CHANGE, 0, self.start, end, [self.departure_pu, step_pu])

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start")
        yield from scalars(self, np.uint32, "channels length open")
        yield from scalars(self, F32, "threshold_pu departure_pu")
        for c, phase in enumerate([*self.phases, Channel(), Channel()][:MAX_PHASES]):
            yield from nested(f"channel[{c}]", phase.fields())
        yield "recent", self.recent
