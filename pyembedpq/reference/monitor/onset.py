"""The twin of ``pq_onset``: what the Kalman estimate says of the start of a disturbance."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.events import NEVER
from pyembedpq.reference.base.maths import F32, ZERO, nearest, sqrt, total
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.kalman.harmonics_internal import MIN_VARIANCE
from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel
from pyembedpq.reference.monitor.events import INTERRUPTION, SWELL, Event, Events

# The fundamental shows a sag when it is 2.5 standard deviations under the threshold. Squares are
# compared.
SAG_DEVIATIONS_SQUARED = F32(6.25)
# Any two samples fit some phasor exactly, so that needs a third after a change.
MIN_SAG_SAMPLES = 3
# The variance of a settled amplitude is taken as this share of the innovations'. A reopened one has
# its own covariance on top.
SETTLED_VARIANCE_SHARE = F32(0.25)
# A change or an alarm belongs to an RMS event if it came at most this long before its start.
LOOKBACK_CYCLES = 3
# The phase jump is read in an event's first windows, before the frequency can have drifted.
JUMP_WINDOWS = 3
# It is not read until a quarter of a cycle after a change, when the phasor has been found again.
JUMP_CYCLE_DIVISOR = 4
# A smaller fundamental has no phase worth reporting.
MIN_JUMP_AMPLITUDE_PU = F32(0.05)
DEGREES_PER_TURN = F32(360.0)


class Onset:
    def __init__(self, channel: HarmonicsChannel, limits: Events) -> None:
        self.channel, self.limits = channel, limits
        self.cycle_samples = channel.shared.cycle_samples
        self.onset_sample = self.raised_sample = NEVER
        self.has_reference = self.has_jump = False
        self.disturbed_windows = self.reserved = 0
        self.reference_turns = self.jump_turns = ZERO

    def _mark_disturbance(self, time: int, sample: int) -> int:
        """`sample` if it begins a new disturbance, or else `time`, when the last one began.

        The RMS takes up to a cycle and a half to confirm a disturbance, so whatever follows sooner
        belongs to the same one.
        """
        return sample if time == NEVER or sample > time + self.cycle_samples * 3 // 2 else time

    def note_change(self, sample: int) -> None:
        self.onset_sample = self._mark_disturbance(self.onset_sample, sample)

    def note_alarm(self, sample: int) -> None:
        self.raised_sample = self._mark_disturbance(self.raised_sample, sample)

    def _amplitude_variance_ratio(self) -> F32:
        """The variance of the fundamental's amplitude, over that of the innovations."""
        channel = self.channel
        if not (channel.shared.settle and channel.is_settling):
            return SETTLED_VARIANCE_SHARE
        projection = (
            channel.fundamental_factor[0] * channel.x[0]
            + channel.fundamental_factor[1] * channel.x[1]
        )
        return SETTLED_VARIANCE_SHARE + total(projection**2) / (
            (channel.amplitude_squared + MIN_VARIANCE) * channel.shared.sample_weight
        )

    def is_sag(self) -> bool:
        """Whether the fundamental is under the threshold by more than its uncertainty."""
        channel = self.channel
        margin = self.limits.sag_pu - sqrt(channel.amplitude_squared)
        too_soon = channel.shared.starting or (
            channel.samples_since_change < MIN_SAG_SAMPLES and channel.shared.settle
        )
        if margin <= 0 or too_soon or channel.recent_bad_samples:
            return False
        ratio = self._amplitude_variance_ratio()
        return bool(margin * margin > SAG_DEVIATIONS_SQUARED * channel.innovation_variance * ratio)

    def note_rms(self, rms_pu: F32, phase_turns: F32) -> None:
        """Remember the undisturbed phase, and compare with it in an event's first windows."""
        channel, limits, amplitude = self.channel, self.limits, sqrt(self.channel.amplitude_squared)
        low, high = limits.sag_pu + limits.hysteresis_pu, limits.swell_pu - limits.hysteresis_pu
        undisturbed = (low, high) if self.disturbed_windows else (limits.sag_pu, limits.swell_pu)
        if undisturbed[0] <= rms_pu <= undisturbed[1]:
            self.disturbed_windows = 0
            if not (channel.shared.starting or channel.cusum_samples or channel.is_settling):
                self.reference_turns, self.has_reference = phase_turns, True
            return
        if self.disturbed_windows == 0:
            self.has_jump = False
        self.disturbed_windows += self.disturbed_windows <= JUMP_WINDOWS
        if self.disturbed_windows > JUMP_WINDOWS:
            return
        unsure = (
            channel.shared.starting
            or JUMP_CYCLE_DIVISOR * channel.samples_since_change < self.cycle_samples
        )
        if self.has_reference and not unsure and not low <= amplitude <= high:
            self.has_jump = bool(amplitude >= MIN_JUMP_AMPLITUDE_PU)
            jump = phase_turns - self.reference_turns
            self.jump_turns = jump - nearest(jump)

    def annotate(self, c: int, alarm_is_on: bool, event: Event) -> None:
        """Add the onset, the alarm's time and the phase jump of channel `c` to an open event."""
        if not event.channels >> c & 1:
            return
        earliest = event.start - LOOKBACK_CYCLES * self.cycle_samples
        if earliest <= self.onset_sample <= event.start:
            event.onset = min(event.onset, self.onset_sample)
        if event.type != SWELL and (alarm_is_on or self.raised_sample >= earliest):
            event.alarm = min(event.alarm, self.raised_sample)
        if (
            c == event.worst_channel
            and 0 < self.disturbed_windows <= JUMP_WINDOWS
            and event.type != INTERRUPTION
        ):
            event.has_phase_jump = self.has_jump
            event.phase_jump_deg = DEGREES_PER_TURN * self.jump_turns if self.has_jump else ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint64, "onset_sample raised_sample")
        yield from scalars(self, np.uint32, "disturbed_windows has_reference has_jump")
        yield from scalars(self, F32, "reference_turns jump_turns")
        yield from scalars(self, np.uint32, "reserved")
