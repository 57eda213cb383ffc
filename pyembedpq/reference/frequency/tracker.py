"""The twin of ``pq_tracker``: the robust EKF of Zhang et al. (2015), one for each phase.

A wavelet bank turns each "run" of ``2**levels`` samples into one decimated sample, which leaves
between 6 and 12 a cycle. A "step" is one such sample.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import FREQUENCY_SPAN
from pyembedpq.kernels.wavelet import DB4, MAX_LEVELS
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, TWO_PI, ZERO, clamp, flush, rotate
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.wavelet.wavelet import DB4_HISTORY
from pyembedpq.results import Flag

REAL, IMAG, HZ, ROCOF = range(4)
TRACKER_STATES = 4
# The group delay of db4 at low frequencies, in samples of its input.
DB4_DELAY = F32(5.9946)
# A change under 2 % of the amplitude does not restart the tracker: 0.02^2.
TRACKER_SMALL_CHANGE_SQUARED = F32(4e-4)

# A phase restarts in stages, which end at these ages in steps. First it waits for the samples from
# before the restart to leave the bank.
BANK_FLUSHED_STEPS = 7
# Then it takes four steps to find the phasor, at a fixed frequency.
PHASOR_FOUND_STEPS = 11
# Then the frequency is free. After 32 steps more, the phase has settled.
SETTLED_STEPS = 43
# The standard deviations with which the frequency and ROCOF are set free, over the nominal
# frequency and its square. At 50 Hz they are 5 Hz and 0.5 Hz/s.
INITIAL_FREQUENCY_DEVIATION = F32(0.1)
INITIAL_ROCOF_DEVIATION = F32(0.0002)

# R, relative to the squared amplitude: noise of 1 %. It is fixed, so that the bandwidth does not
# change with the noise.
NOISE_VARIANCE = F32(1e-4)
# While the frequency is still uncertain, a few distorted samples must not decide it. So n steps
# after it is set free, R is larger by this over n^3.
EARLY_NOISE_VARIANCE = F32(0.3)
# Zhang's eq. 19 multiplies R by e^|innovation|, so that outliers count for little. Here the
# innovation is relative to the amplitude and scaled by ROBUST_SLOPE, and the exponent is bounded so
# that a lasting change is still followed.
ROBUST_SLOPE = F32(5.0)
MAX_ROBUST_EXPONENT = F32(4.0)
# An innovation is clipped to this many amplitudes, which is what a reversal of phase gives.
MAX_RELATIVE_INNOVATION = F32(2.0)
# The bandwidths that set Q, as shares of the nominal frequency. Wider is quicker and noisier.
FREQUENCY_BANDWIDTH = F32(0.07)
AMPLITUDE_BANDWIDTH = F32(0.1)

# The misfit is a running mean over MISFIT_STEPS. A phase may lock under LOCKED_MISFIT, and restarts
# over LOST_MISFIT. As RMS errors, those are 22 % and 50 % of the amplitude.
MISFIT_STEPS = 16
LOCKED_MISFIT = F32(0.05)
LOST_MISFIT = F32(0.25)
# A phase may lock before it has settled if its frequency is known as well as a straight line
# through 2.5 cycles of phase would give it. Through n phases of variance 2R, the slope has a
# variance of 12 * 2R / n^3. With w radians a step, n is 2.5 * 2 pi / w, and in Hz^2 that variance
# is 24 R w nominal_hz^2 / (2.5 * 2 pi)^3.
SLOPE_VARIANCE_FACTOR = F32(24.0)
LOCK_RADIANS_CUBED = F32(3876.0)
# A frequency beyond this share of the span is held there by the clamp, and is no lock.
LOCK_SPAN_SHARE = F32(0.99)
# A phase that changes have kept out of lock for this long ignores them, until there has been none
# for as long again. It is over twice the five cycles that a lock takes.
LOCK_TIMEOUT_CYCLES = F32(12.0)

# This floor on the frequency's variance, in Hz^2, keeps a phase's weight finite.
MIN_FREQUENCY_VARIANCE = F32(1e-12)
# When good phases drop out, a poor one that is left must not take over at once. The frequency is
# held while the weights sum to less than their recent peak over MAX_WEIGHT_DROP. That peak decays
# by WEIGHT_DECAYS time constants in a lock timeout.
MAX_WEIGHT_DROP = F32(30.0)
WEIGHT_DECAYS = F32(3.0)
# After a hold, the result jumps to an estimate that differs by more than this share of the nominal
# frequency (0.1 Hz at 50 Hz). It moves smoothly to a nearer one.
JUMP_SHARE = F32(0.002)
# Smoothing with a weight w delays the result by 1 / w - 1 steps. The EKF's frequency is that over
# the coming step, which takes half a step more off the delay.
SMOOTHING_LEAD_STEPS = F32(1.5)


class TrackerPhase:
    """The EKF of one phase of the supply."""

    def __init__(self, tracker: "Tracker") -> None:
        self.tracker = tracker
        self.x = np.zeros(TRACKER_STATES, F32)  # the phasor; Hz above nominal; Hz a second
        self.p = np.zeros((TRACKER_STATES, TRACKER_STATES), F32)
        self.misfit = ZERO  # running mean of the squared innovation, relative to the amplitude
        self.age_steps = self.unlocked_steps = self.disturbance_flags = 0
        self.ignore_change_steps = 0  # while above 0, changes come too often to restart for each
        self.small_change_steps = 0  # while above 0, a recent small change may yet prove large

    def handle_disturbance(self) -> bool:
        """Restart after a disturbance, unless changes come so often that it would never lock.

        Returns whether the other phases should restart too, which is for a change on a live phase.
        """
        disturbance_flags, self.disturbance_flags = self.disturbance_flags, 0
        self.ignore_change_steps = max(self.ignore_change_steps - 1, 0)
        small = disturbance_flags & Flag.SETTLING and not self.ignore_change_steps
        self.small_change_steps = (
            PHASOR_FOUND_STEPS if small else max(self.small_change_steps - 1, 0)
        )
        if disturbance_flags & Flag.BAD_SAMPLE:
            self.age_steps = self.unlocked_steps = 0
        if not disturbance_flags & Flag.CHANGE:
            return False
        if self.ignore_change_steps or self.unlocked_steps >= self.tracker.lock_timeout_steps:
            self.ignore_change_steps = self.tracker.lock_timeout_steps
            return False
        self.age_steps = 0
        return not disturbance_flags & (Flag.DEAD | Flag.BAD_SAMPLE)

    def step_phase(self, sample: F32) -> bool:
        """Take one decimated sample. Returns whether the phase is in lock."""
        tracker, x, nominal = self.tracker, self.x, self.tracker.nominal_hz
        self.age_steps = min(self.age_steps + 1, SETTLED_STEPS)
        inverse_amplitude = ZERO
        if self.age_steps <= BANK_FLUSHED_STEPS:
            return False
        if self.age_steps == BANK_FLUSHED_STEPS + 1:  # find the phasor first, at a fixed frequency
            x[:], self.misfit = (0, 0, tracker.frequency_hz - nominal, 0), ZERO
            self._reset_covariance(ZERO, ZERO)
        if self.age_steps > PHASOR_FOUND_STEPS:
            amplitude = maths.sqrt(x[REAL] * x[REAL] + x[IMAG] * x[IMAG])
            if (
                amplitude < tracker.dead_amplitude
                or self.misfit > LOST_MISFIT
                or not self.p[HZ, HZ] > 0
            ):
                self.age_steps = self.unlocked_steps = 0
                return False
            inverse_amplitude = 1 / amplitude
        self._predict(inverse_amplitude)
        self._correct(sample, inverse_amplitude)
        if self.age_steps == PHASOR_FOUND_STEPS:
            self._reset_covariance(
                INITIAL_FREQUENCY_DEVIATION * nominal, INITIAL_ROCOF_DEVIATION * nominal * nominal
            )
        return bool(
            self.age_steps > PHASOR_FOUND_STEPS
            and not self.disturbance_flags
            and self.misfit < LOCKED_MISFIT
            and (self.age_steps == SETTLED_STEPS or self.p[HZ, HZ] < tracker.lock_variance_limit)
            and abs(x[HZ]) < LOCK_SPAN_SHARE * FREQUENCY_SPAN * nominal
        )

    def _reset_covariance(self, hz_deviation: F32, rocof_deviation: F32) -> None:
        self.p = np.diag(
            np.array([1, 1, hz_deviation * hz_deviation, rocof_deviation * rocof_deviation], F32)
        )

    def _predict(self, inverse_amplitude: F32) -> None:
        """x <- f(x) and P <- F P F' + Q: eq. 17, with the Q that the paper leaves out."""
        tracker, x = self.tracker, self.x
        step_s, span = tracker.step_s, FREQUENCY_SPAN * tracker.nominal_hz
        turn = maths.sincos((tracker.nominal_hz + x[HZ]) * step_s)
        real, imag = rotate(x[REAL], x[IMAG], turn)
        unit_real, unit_imag = real * inverse_amplitude, imag * inverse_amplitude
        x[:ROCOF] = flush(real), flush(imag), flush(clamp(x[HZ] + step_s * x[ROCOF], -span, span))
        if abs(x[HZ]) == span:
            x[ROCOF] = 0

        def jacobian_times(m: np.ndarray) -> np.ndarray:
            first, second = rotate(m[REAL], m[IMAG], turn)
            first += -TWO_PI * step_s * unit_imag * m[HZ]
            second += TWO_PI * step_s * unit_real * m[HZ]
            return np.array([first, second, m[HZ] + step_s * m[ROCOF], m[ROCOF]])

        p = self.p = jacobian_times(jacobian_times(self.p).T).T
        p[REAL, REAL] += tracker.amplitude_process_variance * unit_real * unit_real
        p[IMAG, REAL] += tracker.amplitude_process_variance * unit_real * unit_imag
        p[IMAG, IMAG] += tracker.amplitude_process_variance * unit_imag * unit_imag
        p[ROCOF, ROCOF] += tracker.rocof_process_variance

    def _correct(self, sample: F32, inverse_amplitude: F32) -> None:
        innovation = flush(sample - self.x[REAL])
        relative = clamp(
            innovation * inverse_amplitude, -MAX_RELATIVE_INNOVATION, MAX_RELATIVE_INNOVATION
        )
        free_steps = max(self.age_steps - PHASOR_FOUND_STEPS, 0)
        noise_variance, p_column = NOISE_VARIANCE, self.p[:, REAL]
        if free_steps and self.age_steps < SETTLED_STEPS:
            noise_variance += EARLY_NOISE_VARIANCE / F32(free_steps**3)
        noise_share = noise_variance / (p_column[REAL] + noise_variance)
        noise_variance *= maths.exp(
            maths.minimum(ROBUST_SLOPE * noise_share * abs(relative), MAX_ROBUST_EXPONENT)
        )
        if (
            self.small_change_steps
            and noise_share * relative * relative > TRACKER_SMALL_CHANGE_SQUARED
        ):
            self.disturbance_flags = Flag.CHANGE
        if free_steps:
            error = noise_share * relative * relative - self.misfit
            self.misfit = flush(self.misfit + error / F32(min(free_steps, MISFIT_STEPS)))
        gain = p_column * (1 / (p_column[REAL] + noise_variance))
        self.x += gain * np.array([innovation, innovation, relative, relative])
        lower = self.p - np.outer(gain, p_column)
        self.p = np.where(np.tri(TRACKER_STATES, dtype=bool), lower, lower.T)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "x p misfit")
        yield from scalars(self, np.uint32, "age_steps unlocked_steps ignore_change_steps")
        yield from scalars(self, np.uint32, "disturbance_flags small_change_steps")


class TrackerBank:
    """One phase's db4 bank, which takes ``2**levels`` samples at a time."""

    def __init__(self, levels: int) -> None:
        self.run, self.details = np.zeros((2, 2**levels), F32)  # the details finest level first
        self.history = np.zeros((levels, DB4_HISTORY), F32)

    def decimate(self) -> F32:
        """Turn the run into its details and one approximation."""
        low, size = np.array(DB4, F32), len(self.run)
        high = low[::-1] * np.resize(np.array([-1, 1], F32), len(DB4))
        for level, history in enumerate(self.history):
            count = size >> level
            samples = np.concatenate([history, self.run[:count]])
            windows = np.lib.stride_tricks.sliding_window_view(samples, len(DB4))[::2]
            approximation, details = (
                np.add.accumulate(windows * h[::-1], 1)[:, -1] for h in (low, high)
            )
            self.run[: count // 2] = approximation
            self.details[size - count : size - count // 2] = details
            history[:] = samples[-DB4_HISTORY:]
        return self.run[0]

    def fields(self) -> Iterator[Field]:
        return scalars(self, F32, "run details history")


class Tracker:
    def __init__(self, rate: F32, nominal: F32, start_hz: F32, channels: int, dead_pu: F32) -> None:
        self.channels, self.nominal_hz = channels, nominal
        # PQ_TRACKER_LEVELS: halve the rate for as long as it has 12 samples a cycle or more.
        self.levels = sum(bool(rate / nominal >= 12 << level) for level in range(MAX_LEVELS))
        decimation = F32(2**self.levels)
        self.step_s = step_s = decimation / rate
        radians_per_step = TWO_PI * nominal * step_s
        # Phase, frequency and ROCOF form a third-order loop. Its poles lie at `pole` radians a step
        # when the process noise of the ROCOF is pole^3 times the noise of the phase.
        # `rocof_per_radian` is that ratio in Hz/s.
        pole = FREQUENCY_BANDWIDTH * radians_per_step
        rocof_per_radian = pole * pole * pole / (TWO_PI * step_s * step_s)
        # A real sample measures the amplitude half of the time and the phase the other half, so
        # each is measured with a variance of 2R.
        self.rocof_process_variance = 2 * NOISE_VARIANCE * rocof_per_radian * rocof_per_radian
        amplitude_pole = AMPLITUDE_BANDWIDTH * radians_per_step
        self.amplitude_process_variance = 2 * NOISE_VARIANCE * amplitude_pole * amplitude_pole
        scale = SLOPE_VARIANCE_FACTOR * NOISE_VARIANCE * radians_per_step
        self.lock_variance_limit = scale * nominal * nominal / LOCK_RADIANS_CUBED
        self.lock_timeout_steps = int(LOCK_TIMEOUT_CYCLES / (nominal * step_s))
        self.delay_s = DB4_DELAY * (decimation - 1) / rate
        self.dead_amplitude = dead_pu * maths.sqrt(decimation)
        self.frequency_hz, self.rocof_hz_s, self.locked = start_hz, ZERO, False
        self.peak_weight, self.run_samples = ZERO, 0
        self.phases = [TrackerPhase(self) for _ in range(channels)]
        self.banks = [TrackerBank(self.levels) for _ in range(channels)]
        self.bank_floats = sum(value.size for _, value in self.banks[0].fields())

    def restart(self) -> None:
        for phase in self.phases:
            phase.age_steps = phase.unlocked_steps = 0
        self.rocof_hz_s, self.locked = ZERO, False

    def update(self) -> None:
        """Run each phase's EKF, and take the mean of those in lock, weighted by their fit."""
        weights = hz = rocof = ZERO
        relocked = False
        self.run_samples, changed = 0, [phase.handle_disturbance() for phase in self.phases]
        for phase, bank in zip(self.phases, self.banks, strict=True):
            if any(changed):  # a fault on one phase shifts the others too, if only by a little
                phase.age_steps = 0
            locked = phase.step_phase(bank.decimate())
            relocked |= locked and phase.unlocked_steps > PHASOR_FOUND_STEPS
            phase.unlocked_steps = (
                0 if locked else min(phase.unlocked_steps + 1, self.lock_timeout_steps)
            )
            if locked:
                phase.x[ROCOF] = flush(phase.x[ROCOF])
                weight = 1 / (
                    maths.maximum(phase.p[HZ, HZ], MIN_FREQUENCY_VARIANCE)
                    * (phase.misfit + NOISE_VARIANCE)
                )
                weights += weight
                hz += weight * phase.x[HZ]
                rocof += weight * phase.x[ROCOF]
        faded = self.peak_weight * (1 - WEIGHT_DECAYS / F32(self.lock_timeout_steps))
        self.peak_weight = flush(maths.maximum(weights, faded))
        if MAX_WEIGHT_DROP * weights > self.peak_weight:
            self._smooth_result(hz / weights, rocof / weights, relocked)
        else:
            self.rocof_hz_s, self.locked = ZERO, False

    def _smooth_result(self, above_nominal_hz: F32, rocof: F32, relocked: bool) -> None:
        """Smooth over a cycle, and extrapolate by the ROCOF over that delay and the bank's."""
        previous_hz = self.frequency_hz - self.nominal_hz
        jump = not self.locked and (
            relocked or abs(above_nominal_hz - previous_hz) > JUMP_SHARE * self.nominal_hz
        )
        weight = F32(1) if jump else self.step_s * self.nominal_hz
        total_delay_s = self.delay_s + self.step_s * (1 / weight - SMOOTHING_LEAD_STEPS)
        self.frequency_hz += weight * ((above_nominal_hz + rocof * total_delay_s) - previous_hz)
        self.rocof_hz_s = flush(self.rocof_hz_s + weight * (rocof - self.rocof_hz_s))
        self.locked = True

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "frequency_hz rocof_hz_s")
        yield from scalars(self, np.uint32, "locked channels levels bank_floats lock_timeout_steps")
        yield from scalars(self, F32, "nominal_hz step_s delay_s dead_amplitude")
        yield from scalars(self, F32, "amplitude_process_variance rocof_process_variance")
        yield from scalars(self, F32, "lock_variance_limit peak_weight")
        yield from scalars(self, np.uint32, "run_samples")
        for c, phase in enumerate(self.phases):
            yield from nested(f"phase[{c}]", phase.fields())
        for c, bank in enumerate(self.banks):
            yield from nested(f"bank[{c}]", bank.fields())
