"""The twin of ``pq_harmonics_guard``: what a channel measures while the model does not fit it.

A Kalman filter is only as good as its model. So from a change or an outlier, and for as long as the
innovations stay large, a channel is "guarded". A current always is. The guard keeps

- a sliding one-cycle DFT of the fundamental, which is right for any waveform;
- the mean of the states over the last cycle, in which every whole order outside the model cancels;
- the largest innovation of each cycle, so that what recurs is neither a change nor an outlier.

It chooses which estimate is reported. Its clock counts "segments" of a sixteenth of a cycle.

A "surprise" is a change or an outlier, and an "episode" is a run of surprises with no whole cycle
between two. An episode that goes on for nearly two cycles is a lasting misfit.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.reference.base.maths import F32, ZERO, flush, maximum, minimum, squared_length
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.kalman.harmonics_dft import (
    SEGMENT_TURNS,
    correct_states,
    interharmonics,
    remove_dc,
    take_dft,
)
from pyembedpq.reference.kalman.harmonics_internal import (
    CALM_SEGMENTS,
    CLOSED,
    CUSUM_CLIP,
    CUSUM_THRESHOLD,
    GUARD_FLOORS,
    GUARD_SEGMENTS,
    HELD,
    LASTING_SEGMENTS,
    MEAN_BEGUN,
    MEAN_KNOWN,
    MEAN_OFF,
    RECURRING_SEGMENTS,
    REPORT_DFT,
    REPORT_EARLIER,
    REPORT_MEAN,
    REPORT_STATES,
    variance_floor,
)
from pyembedpq.reference.kalman.harmonics_report import (
    SMALL_CHANGE_SEGMENTS,
    choose_report,
    compare_with_earlier,
)

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel

# The misfit is over when the variance is a quarter under the level that starts the guard.
MISFIT_FLOORS = 0.75 * GUARD_FLOORS

# The DFT of a current needs the segment before its cycle too.
WINDOW_SEGMENTS = GUARD_SEGMENTS + 1
# The counts of segments stop here, beyond all that they are compared with.
MAX_COUNTED_SEGMENTS = 64
# The clock starts here. If samples and segments are alike in length, the DFT's gain depends on how
# they lie, and this gives the mean gain, where f (1 - f) is 1 / 6.
FIRST_POSITION = F32(0.21)

# A misfit with an RMS over a tenth of the fundamental is heavy: a fit to part of a cycle is then
# worthless. But one over twice the fundamental is the noise of a dead channel. As squares:
HEAVY_MISFIT = F32(0.01)
DEAD_MISFIT = F32(4.0)
# A cycle's peaks count, and keep the guard on, if its excess is over half of what the CUSUM trips
# at. Gaussian noise gives a fifth.
RECURRING_EXCESS = 0.5 * CUSUM_THRESHOLD
# A squared innovation recurs if it is within this factor of the peaks of the last two cycles.
PEAK_MARGIN = F32(1.25)

# The work that a new segment brings. Where a segment has five samples or more, they take one task
# each, so that no call costs much more than the others.
NO_TASK, END_MEAN, MEASURE, REMOVE_DC, CHOOSE, CORRECT = range(6)
MAX_SLICED_SEGMENTS_PER_SAMPLE = F32(0.2)


class Guard:
    def __init__(self, channel: "HarmonicsChannel") -> None:
        self.channel, self.shared = channel, channel.shared
        self.is_on = False
        self.segments = np.zeros(GUARD_SEGMENTS, F32)  # the mean of the samples in each
        self.segment_sum = self.position = ZERO  # of the present one, which runs from 0 to 1
        self.drop = ZERO  # the segment of a cycle ago, less the newest
        self.peak = self.last_peak = self.recurring_square = self.excess = ZERO
        self.first_variance = self.first_amplitude_squared = ZERO  # when the episode began
        self.earlier, self.dft, self.dc = np.zeros((3, 2), F32)
        self.task = self.segment = self.filled_segments = self.trusted_segments = 0
        self.episode_segments = self.calm_segments = 0
        self.report = self.mean_stage = self.mean_age_samples = 0
        # What separates the states from their mean so far, or the sums of the start-up's fit.
        self.sums = np.zeros(self.shared.stride, F32)
        self.mean = np.zeros(self.shared.stride, F32)

    @property
    def misfit_is_lasting(self) -> bool:
        return self.episode_segments >= LASTING_SEGMENTS and self.calm_segments < CALM_SEGMENTS

    def _begin(self) -> None:
        self.is_on, self.task, self.report, self.mean_stage = True, NO_TASK, REPORT_STATES, MEAN_OFF
        self.segment_sum, self.position = ZERO, FIRST_POSITION
        self.peak = self.last_peak = self.recurring_square = self.excess = ZERO
        self.segment = self.filled_segments = self.trusted_segments = 0
        self.episode_segments = self.calm_segments = MAX_COUNTED_SEGMENTS

    def restart(self, forget: bool) -> None:
        """Get ready for a start-up. A guard at work keeps its DFT, unless told to `forget`."""
        self.sums[:] = 0
        if forget or not self.is_on:
            self._begin()
            return
        self.episode_segments, self.calm_segments, self.trusted_segments = LASTING_SEGMENTS, 0, 0
        self.mean_stage, self.task = MEAN_OFF, NO_TASK
        if self.report == REPORT_MEAN:
            self.report = REPORT_DFT

    def note_surprise(self) -> None:
        if not self.is_on:
            self._begin()
        if self.calm_segments >= CALM_SEGMENTS:
            self.first_variance = self.channel.innovation_variance
            self.first_amplitude_squared = self.channel.amplitude_squared
            # Among large recurring pulses, a surprise is only a pulse that was sampled differently.
            is_peaky = self.recurring_square > CUSUM_CLIP * self.channel.innovation_variance
            is_pulse = is_peaky and not self.shared.is_current and self._misfit_is_heavy()
            self.episode_segments = LASTING_SEGMENTS if is_pulse else 0
        self.calm_segments = 0

    def note_reopening(self) -> None:
        """Note that the states are about to be reopened or held."""
        if self.shared.is_current:
            self.report = REPORT_DFT if self._is_full else REPORT_STATES
        elif not self.trusted_segments:
            self.report, self.earlier = REPORT_EARLIER, self.channel.x[:2].copy()
        self.mean_stage, self.trusted_segments, self.task = MEAN_OFF, WINDOW_SEGMENTS, NO_TASK

    def step(self, sample: F32, residual: F32, square: F32) -> None:
        """Take a sample after the states have advanced, and set the reported amplitude.

        `residual` is what the shared gain took, and `square` is the squared innovation as the
        change detector saw it.
        """
        shared = self.shared
        if not self.is_on:
            self._begin()
        if self.mean_stage != MEAN_OFF:
            # A correction made at a share of the cycle is missing from that share of the mean.
            segments = GUARD_SEGMENTS if self.task == END_MEAN else self.segment
            share = SEGMENT_TURNS * (F32(segments) + self.position)
            shared.turn(self.sums, shared.turned_gain, share * residual)
            self.mean_age_samples += 1
        if self.report == REPORT_EARLIER:
            compare_with_earlier(self)
        if not shared.whole_orders:
            sample -= interharmonics(self)
        sample = flush(sample)
        self.peak = maximum(self.peak, square)
        self.segment_sum += shared.segments_per_sample * sample
        self.position += shared.segments_per_sample
        if self.position >= 1:
            self.task = MEASURE
            while self.position >= 1:
                self._end_segment(sample)
        elif self.task:
            self.task = self._do_task()
        while self.task and shared.segments_per_sample > MAX_SLICED_SEGMENTS_PER_SAMPLE:
            self.task = self._do_task()
        if self.report == REPORT_STATES:
            self.channel.amplitude_squared = squared_length(self.channel.x)

    @property
    def _is_full(self) -> bool:
        return self.filled_segments == WINDOW_SEGMENTS

    def _misfit_is_heavy(self) -> bool:
        squared = self.channel.amplitude_squared
        return bool(
            HEAVY_MISFIT * squared < self.channel.innovation_variance < DEAD_MISFIT * squared
        )

    def _has_misfit(self) -> bool:
        recurs = self.episode_segments >= self.calm_segments + RECURRING_SEGMENTS
        if self.calm_segments < CALM_SEGMENTS and (self.shared.is_current or recurs):
            return True
        floor = variance_floor(self.channel.amplitude_squared)
        return bool(self.channel.innovation_variance > MISFIT_FLOORS * floor)

    def _end_segment(self, sample: F32) -> None:
        """The part of the sample that lies beyond this segment goes to the next."""
        self.position -= 1
        mean = flush(self.segment_sum - self.position * sample)
        self.segment_sum = self.position * sample
        self.drop = flush(self.segments[self.segment] - mean)
        self.segments[self.segment] = mean
        self.segment = (self.segment + 1) % GUARD_SEGMENTS
        self.filled_segments += not self._is_full
        self.episode_segments += self.episode_segments < MAX_COUNTED_SEGMENTS
        if not self.shared.is_learning_noise and not self._episode_must_go_on():
            self.calm_segments += self.calm_segments < MAX_COUNTED_SEGMENTS
        if self.trusted_segments:
            self._count_trust()
        if self.segment == 0:
            self._end_cycle()

    def _episode_must_go_on(self) -> bool:
        """Whether a voltage's episode has brought a heavy misfit, which must go before it ends."""
        limit = 2 * self.first_variance + HEAVY_MISFIT * self.first_amplitude_squared
        return (
            self.calm_segments == CALM_SEGMENTS - 1
            and not self.shared.is_current
            and bool(self.channel.innovation_variance > limit)
            and self._misfit_is_heavy()
        )

    def _count_trust(self) -> None:
        """The reopened states are trusted until the window has left their change behind.

        Beyond an episode's first cycle, that holds only while they fit.
        """
        self.trusted_segments -= 1
        if self.episode_segments >= LASTING_SEGMENTS or (
            self.episode_segments >= WINDOW_SEGMENTS and self._misfit_is_heavy()
        ):
            self.trusted_segments = 0
        if not self.trusted_segments and self.channel.reopened == HELD:
            self.channel.reopened = CLOSED

    @property
    def _is_steady(self) -> bool:
        return not self.channel.reopened and not self.shared.starting

    def _end_cycle(self) -> None:
        """End a cycle of the peaks, and the guard if it has nothing left to do."""
        self.task = END_MEAN
        has_peaks = self.excess > RECURRING_EXCESS * self.channel.innovation_variance
        self.recurring_square = (
            PEAK_MARGIN * minimum(self.peak, self.last_peak) if has_peaks else ZERO
        )
        self.last_peak, self.peak = self.peak, ZERO
        if (
            self._is_steady
            and not self.shared.is_current
            and self.calm_segments >= CALM_SEGMENTS
            and not self._has_misfit()
            and not has_peaks
        ):
            self.is_on, self.task, self.report = False, NO_TASK, REPORT_STATES
        self.excess = ZERO

    def _do_task(self) -> int:
        """Returns the next task."""
        if self.task == MEASURE:
            return self._measure()
        if self.task == REMOVE_DC:
            remove_dc(self)
            return CHOOSE
        if self.task == CHOOSE:
            return CORRECT if choose_report(self) else NO_TASK
        if self.task == CORRECT:
            correct_states(self)
            return NO_TASK
        return self._end_mean()

    def _end_mean(self) -> int:
        """End a cycle of the mean, and begin the next."""
        phasors = slice(2 * self.shared.order_count)
        if self.mean_stage != MEAN_OFF:
            self.mean[phasors] = self.channel.x[phasors] - self.sums[phasors]
            self.mean_stage = MEAN_KNOWN
        elif self._is_steady:
            self.mean_stage = MEAN_BEGUN
        if self.mean_stage != MEAN_OFF:
            self.sums[:] = 0
        self.mean_age_samples = 0
        return MEASURE

    def _measure(self) -> int:
        """Take the DFT, unless the states are to be reported."""
        fits = not self._has_misfit()
        if self.trusted_segments and not self.shared.is_current:
            if fits and self.trusted_segments <= WINDOW_SEGMENTS - SMALL_CHANGE_SEGMENTS:
                self.report = REPORT_STATES
            return NO_TASK
        if fits or not self._is_full:
            self.report = REPORT_STATES
            return NO_TASK
        take_dft(self)
        return REMOVE_DC if self.shared.is_current else CHOOSE

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "segments segment_sum position peak last_peak")
        yield from scalars(self, F32, "recurring_square excess earlier first_variance")
        yield from scalars(self, F32, "first_amplitude_squared drop dft dc")
        yield from scalars(self, np.uint32, "task segment filled_segments episode_segments")
        yield from scalars(self, np.uint32, "calm_segments trusted_segments report mean_stage")
        yield from scalars(self, np.uint32, "mean_age_samples")
        yield from scalars(self, F32, "sums mean")
