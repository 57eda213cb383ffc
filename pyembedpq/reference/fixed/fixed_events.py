"""The twin of ``pq_fixed_events``: sags, swells and interruptions, and how each began."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyembedpq.config import MAX_PHASES
from pyembedpq.kernels.events import NEVER
from pyembedpq.reference.base.state import Field, nested
from pyembedpq.reference.fixed.integer import fixed_pu, longs, words

SAG, SWELL, INTERRUPTION = range(3)
# A change or an alarm belongs to an event if it came at most this long before its start.
LOOKBACK_CYCLES = 3


@dataclass
class Event:
    start: int = 0
    end: int = 0
    onset: int = 0
    alarm: int = 0
    extreme_pu: int = 0
    phase_jump_turns: int = 0
    has_phase_jump: bool = False
    type: int = 0
    channels: int = 0
    worst_channel: int = 0


@dataclass
class Onset:
    change: int = NEVER
    alarm: int = NEVER
    reference_turns: int = 0
    jump_turns: int = 0
    has_jump: bool = False
    is_measuring: bool = False

    def fields(self) -> Iterator[Field]:
        yield from longs(self, "change alarm")
        yield from words(self, "reference_turns jump_turns has_jump is_measuring")


class Events:
    def __init__(self, limits: Any, channels: int, cycle_samples: int) -> None:
        self.limits, self.channels, self.cycle_samples = limits, channels, cycle_samples
        self.event, self.open = [Event(), Event(), Event()], 0
        self.rms_pu = [fixed_pu(1)] * channels + [0] * (MAX_PHASES - channels)

    @property
    def open_events(self) -> list[Event]:
        return [event for kind, event in enumerate(self.event) if self.open >> kind & 1]

    def _over(self, sign: int, level: int) -> int:
        return sum((sign * self.rms_pu[c] > level) << c for c in range(self.channels))

    def _update_type(self, kind: int, threshold: int, sample: int) -> bool:
        """Whether the event ended."""
        sign, was_open = 1 if kind == SWELL else -1, bool(self.open >> kind & 1)
        deciding = self._over(sign, sign * threshold - was_open * self.limits.hysteresis_pu)
        if not (deciding == (1 << self.channels) - 1 if kind == INTERRUPTION else deciding):
            if was_open:
                self.event[kind].end = sample
                self.open ^= 1 << kind
            return was_open
        if not was_open:
            self.open |= 1 << kind
            self.event[kind] = Event(sample, NEVER, NEVER, NEVER, threshold, type=kind)
        event = self.event[kind]
        event.channels |= self._over(sign, sign * threshold)
        for c in range(self.channels):
            if sign * self.rms_pu[c] > sign * event.extreme_pu:
                event.extreme_pu, event.worst_channel = self.rms_pu[c], c
        return False

    def update(self, c: int, rms_pu: int, sample: int) -> list[Event]:
        """Take a channel's new RMS, and give the events that ended."""
        self.rms_pu[c], limits = rms_pu, self.limits
        thresholds = enumerate((limits.sag_pu, limits.swell_pu, limits.interruption_pu))
        return [self.event[kind] for kind, at in thresholds if self._update_type(kind, at, sample)]

    def is_new(self, time: int, sample: int) -> bool:
        """Whether `sample` begins another disturbance than the one that began at `time`."""
        return time == NEVER or sample - time > self.cycle_samples + self.cycle_samples // 2

    def _is_recent(self, time: int, start: int) -> bool:
        return time != NEVER and time + LOOKBACK_CYCLES * self.cycle_samples >= start

    def annotate(self, c: int, onset: Onset, alarm_is_on: bool) -> None:
        for event in self.open_events:
            if not event.channels >> c & 1:
                continue
            if event.type != SWELL and (alarm_is_on or self._is_recent(onset.alarm, event.start)):
                event.alarm = min(event.alarm, onset.alarm)
            if onset.change > event.start or not self._is_recent(onset.change, event.start):
                continue
            event.onset = min(event.onset, onset.change)
            if c == event.worst_channel and event.type != INTERRUPTION:
                event.has_phase_jump = onset.has_jump
                event.phase_jump_turns = onset.jump_turns * onset.has_jump

    def fields(self) -> Iterator[Field]:
        for kind, event in enumerate(self.event):
            names = "extreme_pu phase_jump_turns has_phase_jump type channels worst_channel"
            yield from nested(f"event[{kind}]", longs(event, "start end onset alarm"))
            yield from nested(f"event[{kind}]", words(event, names))
        yield from words(self.limits, "sag_pu swell_pu interruption_pu hysteresis_pu")
        yield from words(self, "rms_pu channels open cycle_samples")
