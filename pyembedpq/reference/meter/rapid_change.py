"""The twin of ``pq_rapid_change``: rapid voltage changes, from the half-cycle RMS."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import MAX_PHASES
from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.reference.base.maths import F32, ZERO, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.meter.record import RecordSink

END_THRESHOLD_RATIO = 0.5  # hysteresis: a change ends within this share of the threshold
RAPID_CHANGE_RUN_VALUES = 10  # the C keeps the range of each run of this many, to save time


class RapidChangeChannel:
    def __init__(self) -> None:
        self.next, self.count, self.steady = 0, 0, False
        self.mean_pu = self.mean_before_pu = ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "next count steady")
        yield from scalars(self, F32, "mean_pu mean_before_pu")


class RapidChange:
    """A change starts when any channel stops being steady, and ends when all are steady again."""

    def __init__(self, nominal_hz: int, threshold_pu: float, channels: int) -> None:
        self.channels, self.values_per_second = channels, 2 * nominal_hz
        self.start, self.open = 0, False
        self.threshold_pu, self.departure_pu = F32(threshold_pu), ZERO
        self.channel = [RapidChangeChannel() for _ in range(channels)]
        self.recent_pu = np.zeros((channels, self.values_per_second), F32)

    @property
    def _all_steady(self) -> bool:
        return all(own.steady for own in self.channel)

    def cancel(self) -> None:
        self.open = False
        for own in self.channel:
            own.count, own.steady = 0, False

    def _update_steady(self, own: RapidChangeChannel, recent_pu: np.ndarray) -> None:
        """A channel is steady while its last second's values all lie near their mean."""
        mean = total(recent_pu) / self.values_per_second
        limit = END_THRESHOLD_RATIO * self.threshold_pu if self.open else self.threshold_pu
        own.steady = bool(abs(recent_pu - mean).max() <= limit)
        if own.steady:
            own.mean_pu = mean

    def step(
        self, channel: int, rms_pu: F32, now: int, span_samples: int, sink: RecordSink
    ) -> None:
        own, was_steady = self.channel[channel], self._all_steady
        self.recent_pu[channel, own.next] = rms_pu
        own.next = (own.next + 1) % self.values_per_second
        own.count = min(own.count + 1, self.values_per_second)
        if own.count == self.values_per_second:
            self._update_steady(own, self.recent_pu[channel])
        if was_steady and not own.steady:
            self.cancel()
            self.open, self.start, self.departure_pu = True, now, ZERO
            for each in self.channel:
                each.mean_before_pu = each.mean_pu
        if not self.open:
            return
        self.departure_pu = max(self.departure_pu, rms_pu - own.mean_before_pu, key=abs)
        if self._all_steady:
            self.open = False
            step_pu = max((each.mean_pu - each.mean_before_pu for each in self.channel), key=abs)
            end = max(now - span_samples, self.start)
            sink(RecordKind.RAPID_CHANGE, 0, self.start, end, [self.departure_pu, step_pu])

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start")
        yield from scalars(self, np.uint32, "channels values_per_second open")
        yield from scalars(self, F32, "threshold_pu departure_pu")
        absent = [RapidChangeChannel()] * (MAX_PHASES - self.channels)
        for c, own in enumerate(self.channel + absent):
            yield from nested(f"channel[{c}]", own.fields())
        runs = self.recent_pu.reshape(-1, RAPID_CHANGE_RUN_VALUES)
        yield "recent", np.column_stack([runs, runs.min(axis=1), runs.max(axis=1)])
