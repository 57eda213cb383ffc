"""The twin of ``pq_frequency_filter``: a Kalman filter whose bandwidth follows the evidence.

Its states are phase, frequency and ROCOF, in the units of the demodulator's readings. An "error" is
a reading less its prediction. An abrupt one holds the frequency until the change has passed through
the window. A phase error that builds up beyond the noise opens the covariance.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import FREQUENCY_SPAN
from pyembedpq.reference.base.maths import (
    F32,
    TWO_PI,
    ZERO,
    clamp,
    flush,
    maximum,
    minimum,
    squared_length,
)
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.frequency.demodulator import Reading

PHASE_PHASE, PHASE_OFFSET, PHASE_ROCOF, OFFSET_OFFSET, OFFSET_ROCOF, ROCOF_ROCOF = range(6)

# At 50 Hz, an offset of 1 radian a cycle is 8 Hz, and a ROCOF of 1 is 400 Hz/s.
MAX_OFFSET_RADIANS = TWO_PI * FREQUENCY_SPAN
MAX_ROCOF = F32(1.0)
# A frequency beyond this share of the span is at the end of the range, and is no lock.
LOCK_SPAN_SHARE = F32(0.99)

# The stages after a change, by the bins since the one that showed it. The prompt reading is clean
# once two phasors have come without that bin, and the smooth one a quarter of a cycle later.
PROMPT_CLEAN_BINS = 9
SMOOTH_CLEAN_BINS = 11
# The next is the first that the filter takes.
FIRST_TRACKED_BINS = 12
# After four such readings with no surprise, the earlier frequency counts as measured again.
CONFIRMED_BINS = 15
# After five cycles the estimate is given, however noisy.
SETTLED_BINS = 40
# After three cycles with no reading, nothing is known of the frequency.
MAX_BLIND_BINS = 24

# Deviations of 5 Hz and 0.5 Hz/s at 50 Hz.
INITIAL_OFFSET_VARIANCE = F32(0.4)
INITIAL_ROCOF_VARIANCE = F32(1.6e-6)
# Q, for one bin: on a quiet 50 Hz grid the ROCOF wanders by 0.025 Hz/s in a second. With three
# phases at 6.4 kHz that gives a bandwidth of 2 Hz at 40 dB, and 4.5 Hz at 60 dB.
ROCOF_PROCESS_VARIANCE = F32(1e-11)
# Q is at least this share of R, which keeps the bandwidth over 1.2 Hz. A narrower filter falls far
# behind a ramp, and then takes its own lag for more noise.
MIN_PROCESS_TO_NOISE = F32(3e-7)

# The noise is the variance of a smooth reading. For white noise that is also R, the variance that a
# phase would have if each bin were independent of the last. However clean the signal, a reading is
# taken to deviate by 0.8 mHz at 50 Hz. One that deviates by over 2.8 Hz is no lock.
MIN_NOISE = F32(1e-8)
MAX_NOISE = F32(0.125)
# R is at least this share of the prior, which bounds what the float32 update must resolve.
MIN_NOISE_TO_PRIOR = F32(1e-3)
# The long-run noise starts as the recent one. Its memory is then a quarter of the filter's age, up
# to NOISE_BINS, so that the errors of the start are soon forgotten.
FIRST_NOISE_BINS = 8
NOISE_AGE_DIVISOR = 4
NOISE_BINS = 64
# A mean square learns from squares clipped to this many times itself. Otherwise it would keep up
# with a real change, and hide it.
LEARNING_CLIP = F32(4.0)
# Noise, ringing and interharmonics make the readings rough and move the amplitude, which a change
# of frequency does not. The recent noise is taken from those two, over four bins. With these
# shares, white noise gives half of its long-run value.
RECENT_NOISE_GAIN = F32(0.25)
ROUGHNESS_NOISE_SHARE = F32(0.0625)
GROWTH_NOISE_SHARE = F32(0.25)

# A change is an error whose square is this many times the usual. In Gaussian noise, the chance of
# that is e^-20.
CHANGE_RATIO = F32(20.0)
# The usual square rises over two cycles and falls over half of one, so that one disturbance hides
# the next only briefly.
ERROR_POWER_RISE = F32(0.0625)
ERROR_POWER_FALL = F32(0.25)
# A short disturbance leaves the window with errors that point against their sum on entering, and
# are at least an eighth of it. A third of that allows for one phase's ripple.
ECHO_SHARE = F32(0.04)
# The first prompt readings after a change are believed if they agree with each other, and the
# amplitude is steady, to within half of their error: 0.5^2.
PROMPT_TOLERANCE_SQUARED = F32(0.25)
# An error under 0.1 Hz at 50 Hz can wait for the filter.
MIN_PROMPT_ERROR_SQUARED = F32(1.6e-4)

# A phasor's phase is a mean of eight bins, so its variance is R / 8. A new phase has twice that,
# and a surprise is a phase error of six deviations, or more while the phase is uncertain.
NEW_PHASE_NOISE_SHARE = F32(0.25)
SURPRISE_NOISE_RATIO = F32(4.5)
SURPRISE_PRIOR_RATIO = F32(2.0)
# Long after a change, recent noise is mostly harmonics that leak because the oscillator is off
# frequency. They hardly move the phase, so only this share of it counts against a surprise.
SETTLED_NOISE_SHARE = F32(0.125)
# A surprise opens the covariance to twice the phase error, 2^2, as if the frequency had moved at
# the last change, or this long ago if that is later.
OPENING_RATIO = F32(4.0)
MAX_ONSET_CYCLES = F32(1.0)

# An opened filter locks when its deviation is under 5 mHz at 50 Hz, or when it is one deviation
# from the held frequency and so the better of the two.
LOCK_VARIANCE = F32(4e-7)


def is_healthy(p: np.ndarray) -> bool:
    """Whether the whole covariance is positive definite: all three pivots are above zero."""
    if not p[PHASE_PHASE] > 0:
        return False
    inverse = 1 / p[PHASE_PHASE]
    offset_pivot = p[OFFSET_OFFSET] - p[PHASE_OFFSET] * inverse * p[PHASE_OFFSET]
    coupling = p[OFFSET_ROCOF] - p[PHASE_OFFSET] * inverse * p[PHASE_ROCOF]
    rocof_rest = p[ROCOF_ROCOF] - p[PHASE_ROCOF] * inverse * p[PHASE_ROCOF]
    return bool(offset_pivot > 0 and rocof_rest * offset_pivot > coupling * coupling)


class FrequencyFilter:
    def __init__(self, offset: F32) -> None:
        self.recent_noise = self.error_power = self.held_offset = ZERO
        # `displacement` is the sum of the errors while a change passes.
        self.last_prompt_error, self.last_smooth, self.displacement = np.zeros((3, 2), F32)
        self.age_bins = self.blind_bins = 0  # since the last change; in a row without a reading
        self.start(offset)

    def start(self, offset: F32) -> None:
        """Start afresh, knowing only that the frequency may be near `offset`."""
        self.offset = clamp(offset, -MAX_OFFSET_RADIANS, MAX_OFFSET_RADIANS)
        self.phase_error = self.rocof = ZERO
        self.noise = MIN_NOISE
        self.p = np.array(
            [MIN_NOISE, 0, 0, INITIAL_OFFSET_VARIANCE, 0, INITIAL_ROCOF_VARIANCE], F32
        )
        self.age_bins, self.learnt_bins = min(self.age_bins, SMOOTH_CLEAN_BINS - 1), 0
        self.may_echo, self.is_opened, self.is_locked = False, True, False

    def ahead(self, cycles: F32) -> F32:
        """The offset at `cycles` after the last smooth reading, within the span."""
        return clamp(self.offset + cycles * self.rocof, -MAX_OFFSET_RADIANS, MAX_OFFSET_RADIANS)

    def awaits_lock(self) -> bool:
        """Whether one of the next two readings may be the first to end a hold."""
        return not self.blind_bins and self.age_bins in (PROMPT_CLEAN_BINS - 1, PROMPT_CLEAN_BINS)

    def is_bridging(self) -> bool:
        """Whether a hold is only for a change that is passing, so the last ROCOF still stands."""
        return not self.blind_bins and self.age_bins < SETTLED_BINS <= self.learnt_bins

    def step(self, reading: Reading) -> bool:
        """Take a reading. Returns False if a change is passing through it, or there was none."""
        half_rise = 0.5 * reading.cycles * self.rocof
        if not is_healthy(self.p):
            self.start(self.offset)
        self._predict(reading.cycles)
        self.age_bins = min(self.age_bins + 1, SETTLED_BINS)
        if not reading.is_usable:
            self._pass_blind()
            return False
        self.blind_bins = 0
        error = reading.smooth - np.array([ZERO, self.offset - half_rise])
        prompt_error = reading.prompt - np.array([ZERO, self.offset + half_rise])
        error_power = MIN_NOISE + squared_length(error)

        if self.age_bins < PROMPT_CLEAN_BINS:
            self.displacement = self.displacement + prompt_error
        elif self._shows_change(prompt_error, error_power):
            # An echo has none of its own, or a ripple could hold the frequency for ever.
            self.may_echo, self.displacement = self.age_bins > FIRST_TRACKED_BINS, prompt_error
            self._hold(0)
        elif self.age_bins >= FIRST_TRACKED_BINS:
            self._track(reading, error, error_power)
        else:
            if self.age_bins > PROMPT_CLEAN_BINS and not self.is_opened:
                self._take_prompt_reading(prompt_error)
            # The phase starts again from the measured one.
            self.phase_error, self.p[:OFFSET_OFFSET] = ZERO, (MIN_NOISE, 0, 0)
            self.error_power = error_power
        self.last_prompt_error, self.last_smooth = prompt_error, reading.smooth

        if not (abs(self.rocof) < MAX_ROCOF and abs(self.offset) <= MAX_OFFSET_RADIANS):
            self.start(self.offset)
        if abs(self.offset) > LOCK_SPAN_SHARE * MAX_OFFSET_RADIANS:
            self.is_locked = False
        if self.is_locked:
            self.held_offset = self.offset
        return self.age_bins >= FIRST_TRACKED_BINS

    def _noise(self) -> F32:
        """R: the larger of the long-run noise and the recent one."""
        return maximum(self.noise, self.recent_noise)

    def _predict(self, cycles: F32) -> None:
        """x <- F x and P <- F P F' + Q."""
        p, half_square = self.p, 0.5 * cycles * cycles
        # The first row of F P, and the middle of its second.
        by_phase = p[PHASE_PHASE] + cycles * p[PHASE_OFFSET] + half_square * p[PHASE_ROCOF]
        by_offset = p[PHASE_OFFSET] + cycles * p[OFFSET_OFFSET] + half_square * p[OFFSET_ROCOF]
        by_rocof = p[PHASE_ROCOF] + cycles * p[OFFSET_ROCOF] + half_square * p[ROCOF_ROCOF]
        middle = p[OFFSET_OFFSET] + cycles * p[OFFSET_ROCOF]
        self.offset = flush(self.offset + cycles * self.rocof)
        p[PHASE_PHASE] = by_phase + cycles * by_offset + half_square * by_rocof
        p[PHASE_OFFSET] = by_offset + cycles * by_rocof
        p[PHASE_ROCOF] = by_rocof
        p[OFFSET_ROCOF] += cycles * p[ROCOF_ROCOF]
        p[OFFSET_OFFSET] = middle + cycles * p[OFFSET_ROCOF]
        p[ROCOF_ROCOF] += maximum(ROCOF_PROCESS_VARIANCE, MIN_PROCESS_TO_NOISE * self._noise())

    def _correct(self, noise: F32) -> None:
        """The measurement update, with the phase."""
        p = self.p
        variance = maximum(noise, MIN_NOISE_TO_PRIOR * p[PHASE_PHASE])
        inverse = 1 / (p[PHASE_PHASE] + variance)
        offset_gain, rocof_gain = p[PHASE_OFFSET] * inverse, p[PHASE_ROCOF] * inverse
        self.offset += offset_gain * self.phase_error
        self.rocof = flush(self.rocof + rocof_gain * self.phase_error)
        self.phase_error = flush(variance * inverse * self.phase_error)
        p[OFFSET_OFFSET] -= offset_gain * p[PHASE_OFFSET]
        p[OFFSET_ROCOF] -= offset_gain * p[PHASE_ROCOF]
        p[ROCOF_ROCOF] -= rocof_gain * p[PHASE_ROCOF]
        p[:OFFSET_OFFSET] *= variance * inverse

    def _hold(self, age_bins: int) -> None:
        self.age_bins, self.is_locked = age_bins, False
        self.is_opened = self.learnt_bins < SETTLED_BINS

    def _pass_blind(self) -> None:
        """Pass a bin that gave no reading. The next that does has a clean window."""
        self._hold(min(self.age_bins, SMOOTH_CLEAN_BINS - 1))
        self.may_echo, self.last_prompt_error = False, np.zeros(2, F32)
        self.blind_bins = min(self.blind_bins + 1, MAX_BLIND_BINS)
        if self.blind_bins == MAX_BLIND_BINS:
            self.start(ZERO)

    def _shows_change(self, prompt_error: np.ndarray, error_power: F32) -> bool:
        """The first clean readings have no usual error to go by, but can show a change undone."""
        if self.age_bins > FIRST_TRACKED_BINS:
            usual = maximum(2 * self._noise(), self.error_power)
            return bool(error_power > CHANGE_RATIO * usual)
        real, imag = prompt_error * self.displacement
        return self.may_echo and bool(real + imag < -ECHO_SHARE * squared_length(self.displacement))

    def _take_prompt_reading(self, error: np.ndarray) -> None:
        """If the phases are balanced, this shows a large error before the filter could."""
        growth_squared, square = error * error
        if square < max(MIN_PROMPT_ERROR_SQUARED, 2 * CHANGE_RATIO * self.noise):
            return
        if (
            max(growth_squared, squared_length(error - self.last_prompt_error))
            > PROMPT_TOLERANCE_SQUARED * square
        ):
            return
        self.offset += error[1]
        self.p[[OFFSET_OFFSET, ROCOF_ROCOF]] += square
        self.is_opened = self.is_locked = True

    def _track(self, reading: Reading, error: np.ndarray, error_power: F32) -> None:
        """Take a clean reading."""
        noise, usual = self._learn_noise(reading, error), self.error_power
        gain = ERROR_POWER_RISE if error_power > usual else ERROR_POWER_FALL
        self.error_power += gain * (minimum(error_power, LEARNING_CLIP * usual) - usual)
        if self.age_bins == FIRST_TRACKED_BINS:
            self.p[PHASE_PHASE] += NEW_PHASE_NOISE_SHARE * noise
        self.phase_error = flush(self.phase_error + reading.cycles * error[1])
        square = self.phase_error * self.phase_error
        is_settled = self.age_bins == SETTLED_BINS
        phase_noise = maximum(self.noise, SETTLED_NOISE_SHARE * noise) if is_settled else noise
        if square > SURPRISE_NOISE_RATIO * phase_noise + SURPRISE_PRIOR_RATIO * self.p[PHASE_PHASE]:
            self._open_covariance(square, reading.cycles)
        self._correct(noise)
        self.is_locked = bool(noise < MAX_NOISE) and (self.is_locked or self._may_lock())

    def _learn_noise(self, reading: Reading, error: np.ndarray) -> F32:
        """Returns R."""
        change = reading.smooth - self.last_smooth
        change[1] -= reading.cycles * self.rocof
        unexplained = MIN_NOISE + ROUGHNESS_NOISE_SHARE * squared_length(change)
        unexplained += GROWTH_NOISE_SHARE * error[0] * error[0]
        if self.age_bins == FIRST_TRACKED_BINS:
            self.recent_noise = unexplained
        else:
            self.recent_noise += RECENT_NOISE_GAIN * (unexplained - self.recent_noise)
        self.learnt_bins = min(self.learnt_bins + 1, NOISE_AGE_DIVISOR * NOISE_BINS)
        if self.learnt_bins < FIRST_NOISE_BINS:
            self.noise = self.recent_noise
        else:
            square = clamp(error[1] * error[1], MIN_NOISE, LEARNING_CLIP * self.noise)
            self.noise += (square - self.noise) / F32(self.learnt_bins // NOISE_AGE_DIVISOR)
        return self._noise()

    def _open_covariance(self, error_squared: F32, bin_cycles: F32) -> None:
        """Add the step of frequency that would explain a phase error.

        As much again is added of a step now, and of a ramp that gives one in a cycle.
        """
        onset_cycles = minimum(
            F32(self.age_bins - SMOOTH_CLEAN_BINS) * bin_cycles, MAX_ONSET_CYCLES
        )
        phase = OPENING_RATIO * error_squared
        cross = phase / onset_cycles
        offset = cross / onset_cycles
        self.p[[PHASE_PHASE, PHASE_OFFSET]] += np.array([phase, cross])
        self.p[[OFFSET_OFFSET, ROCOF_ROCOF]] += np.array([2 * offset, offset])
        self.is_opened = True

    def _may_lock(self) -> bool:
        variance, departure = self.p[OFFSET_OFFSET], self.offset - self.held_offset
        if self.age_bins == SETTLED_BINS:
            return True
        if not self.is_opened:
            # The recent noise can hide a surprise for a while, so it does not count here.
            fits = self.phase_error * self.phase_error < SURPRISE_NOISE_RATIO * self.noise
            return self.age_bins >= CONFIRMED_BINS and bool(fits)
        if variance < LOCK_VARIANCE:
            return self.age_bins >= CONFIRMED_BINS
        is_better = departure * departure > variance
        return self.learnt_bins >= SETTLED_BINS and bool(is_better)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "phase_error offset rocof p noise recent_noise error_power")
        yield from scalars(self, F32, "last_prompt_error last_smooth displacement held_offset")
        yield from scalars(self, np.uint32, "age_bins learnt_bins blind_bins")
        yield from scalars(self, np.uint32, "may_echo is_opened is_locked")
