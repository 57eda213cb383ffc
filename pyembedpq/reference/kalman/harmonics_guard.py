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

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ZERO, flush, maximum, minimum, sqrt, total
from pyembedpq.reference.base.state import Field, scalars

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel

# The change detector is a CUSUM of squared innovations, and its constants are in units of their
# variance. Each sample adds its square, clipped to CLIP, less DRIFT. One clipped sample cannot
# reach THRESHOLD and two can. On Gaussian noise it trips about once in 10^8 samples. At high rates
# each sample counts for its sample weight, so that a change must last as long.
CUSUM_CLIP = F32(25.0)
CUSUM_DRIFT = F32(5.0)
CUSUM_THRESHOLD = F32(30.0)
# However clean the signal, the noise is taken as at least 0.2 % of the fundamental: 0.002^2.
RELATIVE_VARIANCE_FLOOR = F32(4e-6)
# This floor keeps the variance a normal number when there is no signal at all.
MIN_VARIANCE = F32(1e-24)
# The guard starts when the innovations' variance is this many times its floor. That is an RMS of
# 1 % of the fundamental's peak, which noise at 40 dB stays under.
GUARD_FLOORS = F32(25.0)
# The misfit is over when the variance is a quarter under that.
MISFIT_FLOORS = 0.75 * GUARD_FLOORS

GUARD_SEGMENTS = 16
SEGMENT_TURNS = F32(1 / GUARD_SEGMENTS)
# The DFT of a current needs the segment before its cycle too.
WINDOW_SEGMENTS = GUARD_SEGMENTS + 1
# An episode ends after this many segments with no surprise: a cycle, and some slack.
CALM_SEGMENTS = 18
# One that has run for half a cycle is more than a lone disturbance.
RECURRING_SEGMENTS = 8
# From this age it is a lasting misfit. The DFT is then reported by two cycles after a change.
LASTING_SEGMENTS = 30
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

# An estimate agrees with the DFT within 3 %, and four deviations of the DFT's noise up to 5 %. As
# squares, where that noise has a variance of 2 / (samples a cycle) of the innovations':
AGREEMENT_SQUARED = F32(9e-4)
MAX_NOISE_AGREEMENT_SQUARED = F32(2.5e-3)
NOISE_AGREEMENT_VARIANCES = F32(32.0)
# A fit to part of a cycle takes ripple control for a change of the fundamental, and overshoots. So
# the earlier amplitude is reported until the fit has left it by more than such signals make it: 6 %
# in the wave, or 15 % in amplitude, which is 30 % in its square. A smaller change is reported once
# it has fitted well for 6 segments, or else when the DFT has it.
CLEAR_CHANGE_SQUARED = F32(3.6e-3)
CLEAR_CHANGE_IN_SQUARE = F32(0.3)
SMALL_CHANGE_SEGMENTS = 6

# From the sum over the segments to a phasor: 2 / 16, over the gain sinc(1 / 16) of a segment's
# mean. A sample stands for a whole step, which has the gain 1 - (pi turns)^2 / 6.
DFT_SCALE = F32(0.125807)
PI_SQUARED_OVER_6 = F32(1.64493)
SEGMENT_COSINES = np.cos(2 * np.pi * np.arange(16) / 16).round(8).astype(F32) + ZERO
# DC that decays by r time constants a cycle, and drops by 1 over it, adds 2 / (r + 2 pi j) to the
# DFT. With r = 0.8, taking that off leaves under 2.5 % for r from 0.1 to 1.4. The 1 / 16 in the
# real part moves the window's ends to the middle of the two segments that give the drop.
DROP_REAL = F32(0.0226)
DROP_IMAG = F32(0.3132)
# DC decays by at most this many time constants a cycle, which is X / R = 2.5.
MAX_DECAY_PER_CYCLE = F32(2.5)
# Two cycles after a change, the DC of a fault drops by under a quarter of the fundamental in a
# cycle. A larger drop is then that of pulses, and is clipped.
MAX_LATE_DROP = F32(0.25)

# What the last change did to the states. A current's are held: they take no innovation for a cycle.
CLOSED, REOPENED_FUNDAMENTAL, REOPENED_ALL, HELD = range(4)
# What is reported as the fundamental. EARLIER is its amplitude from before a small change.
REPORT_STATES, REPORT_MEAN, REPORT_DFT, REPORT_EARLIER = range(4)
# The mean of the states: not kept; in its first cycle; known.
MEAN_OFF, MEAN_BEGUN, MEAN_KNOWN = range(3)
# The work that a new segment brings. Where a segment has five samples or more, they take one task
# each, so that no call costs much more than the others.
NO_TASK, END_MEAN, MEASURE, REMOVE_DC, CHOOSE, CORRECT = range(6)
MAX_SLICED_SEGMENTS_PER_SAMPLE = F32(0.2)


def variance_floor(amplitude_squared: F32) -> F32:
    return RELATIVE_VARIANCE_FLOOR * amplitude_squared + MIN_VARIANCE


def squared_length(phasor: np.ndarray) -> F32:
    return phasor[0] * phasor[0] + phasor[1] * phasor[1]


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
            self._compare_with_earlier()
        if not shared.whole_orders:
            sample -= self._interharmonics()
        sample = flush(sample)
        self.peak = maximum(self.peak, square)
        self.segment_sum += shared.segments_per_sample * sample
        self.position += shared.segments_per_sample
        if self.position >= 1:
            self.task = MEASURE
            while self.position >= 1:
                self._end_segment(sample)
        elif self.task:
            self._do_task()
        while self.task and shared.segments_per_sample > MAX_SLICED_SEGMENTS_PER_SAMPLE:
            self._do_task()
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

    def _compare_with_earlier(self) -> None:
        """Turn the earlier fundamental along, and report the states once they have left it."""
        channel, step = self.channel, self.shared.rotation
        departure = flush((step.cos * channel.x[0] + step.sin * channel.x[1]) - self.earlier[0])
        self.earlier = np.array(maths.rotate(self.earlier[0], self.earlier[1], step))
        earlier = channel.amplitude_squared
        is_clear = departure * departure > CLEAR_CHANGE_SQUARED * earlier
        is_clear |= abs(squared_length(channel.x) - earlier) > CLEAR_CHANGE_IN_SQUARE * earlier
        if is_clear and channel.reopened != REOPENED_ALL:
            self.report = REPORT_STATES

    def _interharmonics(self) -> F32:
        """The part of the last sample that a cycle does not cancel."""
        orders = self.shared.orders[: self.shared.order_count]
        parts = self.shared.turned_back(self.channel.x)[::2]
        return total(parts[orders != np.round(orders)])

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

    def _do_task(self) -> None:
        """Each task returns the next."""
        self.task = {
            END_MEAN: self._end_mean,
            MEASURE: self._measure,
            REMOVE_DC: self._remove_dc,
            CHOOSE: self._choose_report,
            CORRECT: self._correct_states,
        }[self.task]()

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
        self._take_dft()
        return REMOVE_DC if self.shared.is_current else CHOOSE

    def _take_dft(self) -> None:
        """The fundamental of the last cycle, at the middle of its newest segment."""
        d, (_, c1, c2, c3) = self.segments[:8] - self.segments[8:], SEGMENT_COSINES[:4]
        in_phase = d[0] + c1 * (d[1] - d[7]) + c2 * (d[2] - d[6]) + c3 * (d[3] - d[5])
        lagging = d[4] + c3 * (d[1] + d[7]) + c2 * (d[2] + d[6]) + c1 * (d[3] + d[5])
        turns = SEGMENT_TURNS * self.shared.segments_per_sample
        scale = DFT_SCALE * (1 + PI_SQUARED_OVER_6 * turns * turns)
        # The newest segment is the one before the present. A sine lags a cosine by four.
        c, sine = scale * SEGMENT_COSINES[[self.segment - 1, self.segment - 5]]
        self.dft[:] = flush(c * in_phase + sine * lagging), flush(sine * in_phase - c * lagging)

    def _remove_dc(self) -> int:
        """Take a current's decaying DC out of the DFT.

        A drop that such DC cannot explain comes from a change within the cycle. The plain DFT then
        overshoots if the change has DC, and the corrected one if it has none, so the smaller is
        taken.
        """
        drop, decay, plain_squared = self.drop, ZERO, squared_length(self.dft)
        level = flush(SEGMENT_TURNS * total(np.append(0.5 * drop, self.segments)))
        if drop * level > 0 and abs(drop) < MAX_DECAY_PER_CYCLE * abs(level):
            # For an exponential, the drop over the mean is r, and it ends at mean r / (e^r - 1).
            decay = drop / level
            level += drop * (decay / 12 - 0.5)
        self.dc[:] = level, -decay * level
        if self.episode_segments >= LASTING_SEGMENTS:
            most = MAX_LATE_DROP * sqrt(plain_squared)
            drop = maths.clamp(drop, -most, most)
        corrected = maths.flush_all(self.dft + np.array([DROP_REAL, DROP_IMAG]) * drop)
        if decay > 0 or squared_length(corrected) < plain_squared:
            self.dft[:] = corrected
        return CHOOSE

    def _choose_report(self) -> int:
        """Report the mean if it agrees with the DFT, and else the DFT."""
        channel, amplitude_squared = self.channel, squared_length(self.dft)
        noise = NOISE_AGREEMENT_VARIANCES * self.shared.turns_per_sample
        tolerance_squared = AGREEMENT_SQUARED * amplitude_squared + minimum(
            noise * channel.innovation_variance, MAX_NOISE_AGREEMENT_SQUARED * amplitude_squared
        )

        def agrees(phasor: np.ndarray) -> bool:
            error = flush(sqrt(squared_length(phasor)) - sqrt(amplitude_squared))
            return bool(error * error <= tolerance_squared)

        if self.mean_stage == MEAN_KNOWN and agrees(self.mean):
            self.report, channel.amplitude_squared = REPORT_MEAN, squared_length(self.mean)
            return NO_TASK
        self.report, channel.amplitude_squared = REPORT_DFT, amplitude_squared
        # Through bad samples the DFT sees the states' own prediction, and must not feed them.
        if channel.reopened == REOPENED_ALL or channel.recent_bad_samples:
            return NO_TASK
        return CORRECT if self.shared.is_current or not agrees(channel.x) else NO_TASK

    def _correct_states(self) -> int:
        """Set the fundamental's states, and a current's DC term, from the DFT."""
        channel, shared = self.channel, self.shared
        # From the middle of the newest segment to the middle of the next sample.
        turns = SEGMENT_TURNS * (0.5 + self.position + 0.5 * shared.segments_per_sample)
        real, imag = maths.rotate(self.dft[0], self.dft[1], maths.sincos(turns))
        channel.predicted += real - channel.x[0]
        channel.x[:2] = real, imag
        if shared.is_current and shared.dc and channel.reopened != HELD:
            dc, level = channel.x[2 * shared.order_count :], self.dc[0] + turns * self.dc[1]
            channel.predicted += level - dc[0]
            dc[:2] = level, self.dc[1]
        return NO_TASK

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "segments segment_sum position peak last_peak")
        yield from scalars(self, F32, "recurring_square excess earlier first_variance")
        yield from scalars(self, F32, "first_amplitude_squared drop dft dc")
        yield from scalars(self, np.uint32, "task segment filled_segments episode_segments")
        yield from scalars(self, np.uint32, "calm_segments trusted_segments report mean_stage")
        yield from scalars(self, np.uint32, "mean_age_samples")
        yield from scalars(self, F32, "sums mean")
