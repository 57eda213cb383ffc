"""The twin of ``pq_events``: the polyphase rules of IEC 61000-4-30."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.kernels.events import NEVER
from pyembedpq.reference.base.maths import F32, ZERO
from pyembedpq.reference.base.state import Field, nested, scalars

SAG, SWELL, INTERRUPTION, TRANSIENT = range(4)


@dataclass
class Record:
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
    def begin(cls, kind: int, channel: int, pu: F32, sample: int) -> "Record":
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
        self.event = [Record() for _ in range(3)]  # by type
        self.rms_pu = (np.arange(3) < channels).astype(F32)
        self.channels, self.open, self.reserved = channels, 0, 0

    def update(self, channel: int, rms_pu: F32, sample: int) -> int:
        """Take a channel's new RMS. Returns the types that ended, as bits."""
        self.rms_pu[channel] = rms_pu
        return (
            self._follow(SAG, -1, self.sag_pu, sample)
            | self._follow(SWELL, 1, self.swell_pu, sample)
            | self._follow(INTERRUPTION, -1, self.interruption_pu, sample)
        )

    def _follow(self, kind: int, sign: int, threshold: F32, sample: int) -> int:
        levels = sign * self.rms_pu[: self.channels]
        past, worst = levels > sign * threshold, int(levels.argmax())
        holds = np.all if kind == INTERRUPTION else np.any
        if not self.open >> kind & 1:
            if not holds(past):
                return 0
            self.open |= 1 << kind
            self.event[kind] = Record.begin(kind, worst, self.rms_pu[worst], sample)
        event = self.event[kind]
        event.channels |= sum(1 << c for c in range(self.channels) if past[c])
        if levels[worst] > sign * event.extreme_pu:
            event.extreme_pu, event.worst_channel = self.rms_pu[worst], worst
        if holds(levels > sign * threshold - self.hysteresis_pu):
            return 0
        self.open &= ~(1 << kind)
        event.end = sample
        return 1 << kind

    def fields(self) -> Iterator[Field]:
        for kind, event in enumerate(self.event):
            yield from nested(f"event[{kind}]", event.fields())
        yield from scalars(self, F32, "sag_pu swell_pu interruption_pu hysteresis_pu rms_pu")
        yield from scalars(self, np.uint32, "channels open reserved")
