"""The twin of ``pq_events``: the polyphase rules of IEC 61000-4-30."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.config import MAX_PHASES
from pyembedpq.kernels.events import NEVER
from pyembedpq.reference.base.maths import F32, ZERO
from pyembedpq.reference.base.state import Field, nested, scalars

SAG, SWELL, INTERRUPTION, TRANSIENT = range(4)


@dataclass
class Event:
    """``pq_event``. Times count samples."""

    start: int = 0
    end: int = 0
    onset: int = 0
    alarm: int = 0
    extreme_pu: F32 = ZERO
    phase_jump_deg: F32 = ZERO
    has_phase_jump: bool = False
    type: int = 0
    channels: int = 0
    worst_channel: int = 0

    @classmethod
    def begin(cls, kind: int, channel: int, pu: F32, sample: int) -> "Event":
        return cls(sample, NEVER, NEVER, NEVER, pu, type=kind, worst_channel=channel)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "start end onset alarm")
        yield from scalars(self, F32, "extreme_pu phase_jump_deg")
        yield from scalars(self, np.uint32, "has_phase_jump type channels worst_channel")


class Events:
    def __init__(
        self, sag: float, swell: float, interruption: float, hysteresis: float, channels: int
    ) -> None:
        self.sag_pu, self.swell_pu = F32(sag), F32(swell)
        self.interruption_pu, self.hysteresis_pu = F32(interruption), F32(hysteresis)
        self.event = [Event() for _ in range(TRANSIENT)]  # by type, for the three RMS types
        self.rms_pu = (np.arange(MAX_PHASES) < channels).astype(F32)
        self.channels, self.open, self.reserved = channels, 0, 0

    def update(self, channel: int, rms_pu: F32, sample: int) -> int:
        """Take a channel's new RMS. Returns the types that ended, as bits."""
        self.rms_pu[channel] = rms_pu
        return (
            self._update_type(SAG, -1, self.sag_pu, sample)
            | self._update_type(SWELL, 1, self.swell_pu, sample)
            | self._update_type(INTERRUPTION, -1, self.interruption_pu, sample)
        )

    def _update_type(self, kind: int, sign: int, threshold: F32, sample: int) -> int:
        """Start, extend or end the event of one type, and return its bit if it ended.

        `sign` is -1 for a type that lies below its threshold.
        """
        levels = sign * self.rms_pu[: self.channels]
        past_threshold, worst = levels > sign * threshold, int(levels.argmax())
        polyphase_rule = np.all if kind == INTERRUPTION else np.any
        if not self.open >> kind & 1:
            if not polyphase_rule(past_threshold):
                return 0
            self.open |= 1 << kind
            self.event[kind] = Event.begin(kind, worst, self.rms_pu[worst], sample)
        event = self.event[kind]
        event.channels |= sum(1 << c for c in range(self.channels) if past_threshold[c])
        if levels[worst] > sign * event.extreme_pu:
            event.extreme_pu, event.worst_channel = self.rms_pu[worst], worst
        if polyphase_rule(levels > sign * threshold - self.hysteresis_pu):
            return 0
        self.open &= ~(1 << kind)
        event.end = sample
        return 1 << kind

    def fields(self) -> Iterator[Field]:
        for kind, event in enumerate(self.event):
            yield from nested(f"event[{kind}]", event.fields())
        yield from nested(
            "config", scalars(self, F32, "sag_pu swell_pu interruption_pu hysteresis_pu")
        )
        yield from scalars(self, F32, "rms_pu")
        yield from scalars(self, np.uint32, "channels open reserved")
