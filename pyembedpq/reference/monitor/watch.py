"""The twin of ``pq_watch``: the fast sag alarm, and an event's onset and phase jump."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.events import NEVER
from pyembedpq.reference.base.maths import F32, ZERO, maximum, nearest, sqrt, total
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.kalman.harmonic_channel import VARIANCE_LEAST, Channel
from pyembedpq.reference.monitor.events import INTERRUPTION, SWELL, Events, Record

JUMP_WINDOWS = 3


class Watch:
    def __init__(self, channel: Channel, limits: Events) -> None:
        self.channel, self.limits, self.cycle = channel, limits, channel.shared.cycle_samples
        self.change = self.raised = NEVER
        self.alarm = self.has_before = self.has_jump = False
        self.windows = 0
        self.before_turns = self.jump_turns = ZERO

    def _first_of_run(self, time: int, sample: int) -> int:
        """What follows within a cycle and a half is the same disturbance."""
        return sample if time == NEVER or sample > time + self.cycle * 3 // 2 else time

    def note_change(self, sample: int) -> None:
        self.change = self._first_of_run(self.change, sample)

    def _amplitude_share(self) -> F32:
        """The variance of the fundamental's amplitude, over that of the innovations."""
        channel = self.channel
        if not (channel.shared.settle and channel.changing):
            return F32(0.25)
        along = channel.open[0] * channel.x[0] + channel.open[1] * channel.x[1]
        correlated = maximum(F32(self.cycle) / 128, 1)
        return 0.25 + total(along**2) / (channel.power + VARIANCE_LEAST) * correlated

    def check_alarm(self, sample: int) -> None:
        """On at 2.5 deviations under the threshold, off at one past the hysteresis."""
        channel, limits, amplitude = self.channel, self.limits, sqrt(self.channel.power)
        if self.alarm:
            room = amplitude - (limits.sag_pu + limits.hysteresis_pu)
        else:
            room = limits.sag_pu - amplitude
        too_soon = channel.shared.learning or (channel.age < 3 and channel.shared.settle)
        if room <= 0 or too_soon or channel.missing:
            return
        if room * room > (1 if self.alarm else 6.25) * channel.variance * self._amplitude_share():
            self.alarm = not self.alarm
            if self.alarm:
                self.raised = self._first_of_run(self.raised, sample)

    def window(self, rms_pu: F32, phase_turns: F32) -> None:
        """Remember the undisturbed phase, and compare with it in an event's first windows."""
        channel, limits, amplitude = self.channel, self.limits, sqrt(self.channel.power)
        low, high = limits.sag_pu + limits.hysteresis_pu, limits.swell_pu - limits.hysteresis_pu
        if low <= rms_pu <= high if self.windows else limits.sag_pu <= rms_pu <= limits.swell_pu:
            self.windows = 0
            if not (channel.shared.starting or channel.suspect or channel.changing):
                self.before_turns, self.has_before = phase_turns, True
            return
        if self.windows == 0:
            self.has_jump = False
        self.windows += self.windows <= JUMP_WINDOWS
        if self.windows > JUMP_WINDOWS:
            return
        unsure = channel.shared.starting or 4 * channel.age < self.cycle
        if self.has_before and not unsure and not low <= amplitude <= high:
            self.has_jump = bool(amplitude >= 0.05)
            jump = phase_turns - self.before_turns
            self.jump_turns = jump - nearest(jump)

    def annotate(self, c: int, event: Record) -> None:
        if not event.channels >> c & 1:
            return
        earliest = event.start - 3 * self.cycle
        if earliest <= self.change <= event.start:
            event.onset = min(event.onset, self.change)
        if event.type != SWELL and (self.alarm or self.raised >= earliest):
            event.alarm = min(event.alarm, self.raised)
        if (
            c == event.worst_channel
            and 0 < self.windows <= JUMP_WINDOWS
            and event.type != INTERRUPTION
        ):
            event.has_phase_jump = self.has_jump
            event.phase_jump_deg = 360 * self.jump_turns if self.has_jump else ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "change raised")
        yield from scalars(self, np.uint32, "alarm windows has_before has_jump")
        yield from scalars(self, F32, "before_turns jump_turns")
