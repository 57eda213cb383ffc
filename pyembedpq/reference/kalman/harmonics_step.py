"""The twin of ``pq_harmonics_step``: one channel's phasors, change detector and reopening.

After a change a channel is reopened: the covariance of its fundamental, or of every order, is reset
to a wide prior. It then runs two filters in series. The reopened states take the innovation with a
gain from the channel's own covariance, and the steady-state gain takes the residual that they
leave. That covariance is kept in units of the noise variance over the sample weight, so R is 1 in
its updates.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import (
    F32,
    ONE,
    ZERO,
    flush,
    flush_all,
    maximum,
    minimum,
    sqrt,
    total,
)
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.kalman import factor
from pyembedpq.reference.kalman.harmonics_guard import (
    CLOSED,
    CUSUM_CLIP,
    CUSUM_DRIFT,
    CUSUM_THRESHOLD,
    GUARD_FLOORS,
    GUARD_SEGMENTS,
    HELD,
    LASTING_SEGMENTS,
    RECURRING_SEGMENTS,
    REOPENED_ALL,
    REOPENED_FUNDAMENTAL,
    Guard,
    squared_length,
    variance_floor,
)
from pyembedpq.reference.kalman.harmonics_guard import MIN_VARIANCE as MIN_VARIANCE
from pyembedpq.results import Flag

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# The variance learns from squares with this lower clip. Otherwise it would keep up with a change
# that grows slowly, and hide it.
LEARNING_CLIP = F32(9.0)

# A reopened state's prior variance is this share of the fundamental's squared amplitude, plus the
# squared innovation: a change of half the amplitude is one standard deviation.
PRIOR_VARIANCE_SHARE = F32(0.25)
# The noise variance is raised to at least this share of that prior, which bounds the ratio that the
# float32 update must resolve.
MIN_NOISE_TO_PRIOR = F32(1e-6)
# The harmonics may change with the fundamental. Until they are learnt again, a tenth of their
# amplitude counts as noise: 0.1^2.
HARMONIC_NOISE_SHARE = F32(0.01)
# The fundamental alone explains a change while the innovation variance stays under the misfit
# limit. That starts at MISFIT_GROWTH times the earlier variance, plus MISFIT_SHARE of the squared
# amplitude (about 3 %, squared). It grows by MISFIT_GROWTH each time that a misfit persists.
MISFIT_GROWTH = F32(2.0)
MISFIT_SHARE = F32(1e-3)
# A misfit is judged on no fewer samples than this, however short half a cycle is.
MIN_MISFIT_SAMPLES = 8
# After a change the variance has a short memory, so that the ringing at the start of a fault is
# forgotten before the fault clears. In samples, that memory is a minimum, plus an eighth of a
# cycle, plus a third of the time since the change.
SHORT_MEMORY_SAMPLES = 8
SHORT_MEMORY_CYCLE_DIVISOR = 8
SHORT_MEMORY_AGE_DIVISOR = 3
# During the start-up's fit, the fundamental's prior deviation is 20 times the noise, since the
# harmonics still count as noise: 20^2.
FIT_PRIOR_RATIO = F32(400.0)
# Through bad samples the phasors rotate uncorrected. After COAST_CYCLES they also shrink by
# COAST_DECAY a sample, because rounding in the rotation could otherwise grow them without limit.
COAST_CYCLES = 16
COAST_DECAY = F32(0.999999)


class HarmonicsSample(NamedTuple):
    fitted: F32
    fundamental_sample: F32  # the sample less the predicted harmonics and DC
    flags: int
    detection_delay: int  # with Flag.CHANGE, how many samples ago the change began


class HarmonicsChannel:
    def __init__(self, shared: "Harmonics", x: np.ndarray) -> None:
        self.shared = shared
        self.x = x  # as predicted for the next sample
        self.predicted = total(x[::2])
        self.amplitude_squared = squared_length(x)  # of the fundamental, as reported
        self.innovation_variance = self.cusum = ZERO
        # While the innovation variance stays under this, the fundamental alone explains the last
        # change.
        self.misfit_limit = ZERO
        # The channel's own gain and factor, for when every order is reopened.
        self.gain = np.zeros_like(x)
        self.u = np.zeros((shared.states, shared.stride), F32)
        # S, where the reopened fundamental's covariance is S S' in the units given above.
        self.fundamental_factor = np.zeros((2, 2), F32)
        self.samples_since_change = self.cusum_samples = self.recent_bad_samples = 0
        self.reopened, self.needs_full_step = CLOSED, True
        self.guard = Guard(self)
        # Of the present sample: its innovation; the same with an outlier clipped; the share of its
        # variance that is noise, which is under 1 while reopened; and that share of its square.
        self._innovation, self._accepted, self._noise_share, self._square = ZERO, ZERO, ONE, ZERO

    @property
    def is_settling(self) -> bool:
        """Whether the last change is recent enough for the channel to be reopened."""
        return self.samples_since_change < self.shared.settling_samples

    def step(self, value: F32, valid: bool) -> HarmonicsSample:
        """Take one sample, per unit. `value` is not used unless it is `valid`."""
        shared, predicted = self.shared, self.predicted
        floor = variance_floor(self.amplitude_squared)
        variance = maximum(self.innovation_variance, floor)
        sample = value if valid else predicted
        self._innovation = self._accepted = flush(sample - predicted)
        self._noise_share, self._square = ONE, ZERO
        fundamental_sample, detection_delay = self.x[0] + self._innovation, None
        flags = Flag.SETTLING * shared.starting | Flag.BAD_SAMPLE * (not valid)
        self._count_bad_samples(valid)
        if shared.startup_samples <= shared.fit_samples:
            return HarmonicsSample(self._fit(), fundamental_sample, flags, 0)

        if self.reopened == REOPENED_FUNDAMENTAL:
            self._noise_share = self._fundamental_noise_share()
        elif self.reopened == REOPENED_ALL:
            self._step_full_factor(predict=True)
        if self.reopened == HELD:
            self._accepted = ZERO
        elif valid:
            self.innovation_variance = variance
            detection_delay = self._screen_innovation()
        flags |= Flag.SETTLING * self.is_settling | Flag.CHANGE * (detection_delay is not None)
        residual = self._accepted * self._noise_share
        self._correct_reopened(residual)
        fitted = self.predicted + shared.gain_sum * residual
        if self._accepted != self._innovation:
            # Such a sample is far above the noise, so it belongs in the waveform. The guard gets it
            # too, unless it may be a lone outlier.
            fitted = predicted + self._innovation
            if self.reopened != HELD and self.guard.episode_segments < RECURRING_SEGMENTS:
                sample = predicted + self._accepted
        self._count_settling()
        self._advance(residual)
        if self.guard.is_on or (variance > GUARD_FLOORS * floor and shared.settle):
            self.guard.step(sample, residual, self._square)
        else:
            self.amplitude_squared = squared_length(self.x)
        return HarmonicsSample(fitted, fundamental_sample, flags, detection_delay or 0)

    def reset_cusum(self) -> None:
        self.cusum, self.cusum_samples = ZERO, 0

    def _count_bad_samples(self, valid: bool) -> None:
        cycle = self.shared.cycle_samples
        if valid:
            self.recent_bad_samples = max(min(self.recent_bad_samples, cycle) - 1, 0)
        elif self.recent_bad_samples < COAST_CYCLES * cycle:
            self.recent_bad_samples += 1
        else:
            self.x = flush_all(COAST_DECAY * self.x)

    def _count_settling(self) -> None:
        self.samples_since_change += self.is_settling
        if not self.is_settling:
            self.reopened = CLOSED
        self.needs_full_step = bool(
            self.shared.starting
            or self.is_settling
            or self.cusum_samples
            or self.recent_bad_samples
        )

    def _advance(self, residual: F32) -> None:
        """Take the residual with the shared gain, and turn the states to the next sample."""
        shared = self.shared
        if residual == 0:  # the DC slope then decays on its own, and would become subnormal
            self.x[shared.states - 1] = flush(self.x[shared.states - 1])
        turned_sum = shared.turn(self.x, shared.turned_gain, residual)
        self.predicted = turned_sum + shared.turned_gain_sum * residual

    def _fit(self) -> F32:
        """A sample of the start-up's fit, which is the DFT of the first cycle. Returns it, fitted.

        Until the fit replaces the states, the fundamental is reopened and the others only turn.
        """
        shared, sample = self.shared, flush(self.predicted + self._innovation)
        turns = shared.turns_per_sample
        # The last sample counts for as much of it as lies within the cycle.
        weight = maths.clamp(1 - F32(shared.startup_samples - 1) * turns, 0, turns)
        if shared.startup_samples == 1:
            self._reset_fundamental_factor(sqrt(FIT_PRIOR_RATIO * shared.sample_weight))
        correction = self._step_factor() * self._innovation
        self.x[:2] += correction
        fitted = self.predicted + correction[0]
        shared.turn(self.guard.sums, shared.fit_gain, weight * sample)
        if shared.startup_samples == shared.fit_samples:
            self.x[:] = self.guard.sums
        self._advance(ZERO)
        self.guard.step(sample, ZERO, ZERO)
        return fitted

    def _screen_innovation(self) -> int | None:
        """Update the innovation variance, look for a change or an outlier, and answer it.

        Returns how many samples ago a change began, or None.
        """
        shared, guard, detection_delay = self.shared, self.guard, None
        weight, square = shared.sample_weight, self._innovation * self._innovation
        if self.reopened:
            square *= self._noise_share * weight / (1 - self._noise_share * (1 - weight))
        if shared.starting:  # the states' own uncertainty is the share H K of the variance
            square *= 1 - shared.gain_sum
        self._square = square
        if shared.is_learning_noise:
            self._learn_noise(square)
            return None
        drift, limit, learning_limit = self._limits(square)
        is_lasting = guard.is_on and guard.misfit_is_lasting
        if self._update_cusum(weight * (minimum(square, limit) - drift)) or (
            self.reopened == REOPENED_FUNDAMENTAL and self._misfit_persists()
        ):
            if not shared.settle:
                self.samples_since_change = 0
            if not shared.settle or self._take_change():
                detection_delay = self.cusum_samples
            self.reset_cusum()
            if not is_lasting:
                return detection_delay
        self._update_variance(square if is_lasting else minimum(square, learning_limit))
        if (
            shared.reopen_all
            and self.reopened == REOPENED_FUNDAMENTAL
            and self.innovation_variance > self.misfit_limit
            and guard.episode_segments < LASTING_SEGMENTS
        ):
            guard.note_reopening()
            self._reopen_all_orders()
        elif square > limit and shared.settle:
            guard.note_surprise()
            if not is_lasting:
                self._accepted = self._innovation * sqrt(limit / square)
        return detection_delay

    def _limits(self, square: F32) -> tuple[F32, F32, F32]:
        """The CUSUM's drift, its clip and the variance's clip. What recurs raises all three."""
        guard, variance = self.guard, self.innovation_variance
        drift, limit = CUSUM_DRIFT * variance, CUSUM_CLIP * variance
        if guard.is_on and square > drift:
            guard.excess += self.shared.sample_weight * (square - drift)
        if not (guard.is_on and guard.recurring_square > drift):
            return drift, limit, LEARNING_CLIP * variance
        rise = guard.recurring_square - drift
        return guard.recurring_square, limit + rise, LEARNING_CLIP * variance + rise

    def _learn_noise(self, square: F32) -> None:
        """The start-up's plain mean of the squares. Its largest counts as recurring."""
        count = F32(self.shared.startup_samples - self.shared.fit_samples)
        self.innovation_variance += (square - self.innovation_variance) / count
        if self.shared.settle:
            self.guard.last_peak = maximum(self.guard.last_peak, square)
            self.guard.recurring_square = self.guard.last_peak

    def _update_variance(self, square: F32) -> None:
        weight = self.shared.variance_weight
        if self.reopened:
            memory = SHORT_MEMORY_SAMPLES + self.shared.cycle_samples // SHORT_MEMORY_CYCLE_DIVISOR
            weight = 1 / F32(memory + self.samples_since_change // SHORT_MEMORY_AGE_DIVISOR)
        self.innovation_variance += weight * (square - self.innovation_variance)

    def _update_cusum(self, evidence: F32) -> bool:
        """Add an innovation's evidence to the CUSUM, and say if that shows a change."""
        self.cusum = maximum(self.cusum + evidence, 0)
        if self.cusum > CUSUM_THRESHOLD * self.innovation_variance:
            return True
        self.cusum_samples += 1
        if self.cusum == 0:
            self.reset_cusum()
        return False

    def _misfit_persists(self) -> bool:
        """Report a change every half cycle while the variance stays over the misfit limit.

        A first change raises the variance, and a second one can hide under it. The limit rises each
        time, so that lasting noise is accepted in the end.
        """
        is_due = (
            2 * self.samples_since_change >= self.shared.cycle_samples
            and self.samples_since_change >= MIN_MISFIT_SAMPLES
        )
        if not (is_due and self.innovation_variance > self.misfit_limit):
            return False
        self.misfit_limit = maximum(
            MISFIT_GROWTH * self.misfit_limit, 0.5 * self.innovation_variance
        )
        return True

    def _take_change(self) -> bool:
        """Answer a change, and return whether to report it."""
        shared, guard = self.shared, self.guard
        holds = shared.is_current and not shared.reopen_all
        is_news = not guard.is_on or guard.calm_segments >= RECURRING_SEGMENTS
        guard.note_surprise()
        # A current is held only once an episode: its DFT needs no help with a second change.
        if guard.misfit_is_lasting or (holds and guard.episode_segments >= GUARD_SEGMENTS):
            return is_news
        guard.note_reopening()
        self.samples_since_change = 0
        if holds:
            self.reopened, self._accepted = HELD, ZERO
        elif shared.is_current or self.reopened == REOPENED_ALL:
            self._reopen_all_orders()
        else:
            self._reopen_fundamental()
        return True

    def _prior_deviation(self) -> F32:
        """A reopened state's prior deviation over the noise's, which this may raise."""
        prior_variance = (
            PRIOR_VARIANCE_SHARE * self.amplitude_squared + self._innovation * self._innovation
        )
        self.innovation_variance = maximum(
            self.innovation_variance, MIN_NOISE_TO_PRIOR * prior_variance
        )
        return sqrt(prior_variance / self.innovation_variance * self.shared.sample_weight)

    def _reopen_fundamental(self) -> None:
        """Reset the covariance of the fundamental alone."""
        if self.reopened == CLOSED:
            self.misfit_limit = (
                MISFIT_GROWTH * self.innovation_variance + MISFIT_SHARE * self.amplitude_squared
            )
        real, imag = self.x[2 : 2 * self.shared.order_count].reshape(-1, 2).T
        self.innovation_variance += HARMONIC_NOISE_SHARE * total(real * real + imag * imag)
        self._reset_fundamental_factor(self._prior_deviation())
        self.reopened = REOPENED_FUNDAMENTAL
        self._noise_share = self._fundamental_noise_share()

    def _reset_fundamental_factor(self, deviation: F32) -> None:
        self.fundamental_factor = np.eye(2, dtype=F32) * deviation

    @property
    def _reopened_states(self) -> int:
        """Those that `_reopen_all_orders` reopens: a current's include the DC term."""
        return self.shared.states if self.shared.is_current else 2 * self.shared.order_count

    def _reopen_all_orders(self) -> None:
        self.u[:] = 0
        np.fill_diagonal(self.u[: self._reopened_states], self._prior_deviation())
        self.reopened, self.samples_since_change = REOPENED_ALL, 0
        self._step_full_factor(predict=False)

    def _step_full_factor(self, predict: bool) -> None:
        """One step of the channel's own factor of every order."""
        if predict:
            factor.apply_transition(self.u, self.shared.rotation_cos, self.shared.rotation_sin)
        self.gain, variance = factor.measurement_update(self.u, ONE)
        self._noise_share = 1 / variance

    def _correct_reopened(self, residual: F32) -> None:
        """Correct the reopened states by their own gain, in place of the steady-state one."""
        if self.reopened == REOPENED_FUNDAMENTAL:
            gain = self._step_factor()
        elif self.reopened == REOPENED_ALL:
            gain = self.gain[: self._reopened_states]
        else:
            return
        extra = gain * self._accepted - self.shared.gain[: len(gain)] * residual
        self.x[: len(gain)] += extra
        for part in extra[::2]:
            self.predicted += part

    def _fundamental_noise_share(self) -> F32:
        """R / (H P H' + R) for the reopened fundamental."""
        return 1 / (1 + total(self.fundamental_factor[0] ** 2))

    def _step_factor(self) -> np.ndarray:
        """Potter's square-root update, and then the turn. Returns the fundamental's gain."""
        noise_share, s = self._fundamental_noise_share(), self.fundamental_factor
        gain = (s[:, 0] * s[0, 0] + s[:, 1] * s[0, 1]) * noise_share
        real, imag = s - np.outer(gain, 1 / (1 + sqrt(noise_share)) * s[0])
        self.fundamental_factor = np.array(maths.rotate(real, imag, self.shared.rotation))
        return gain

    def fields(self, guard_byte_offset: int) -> Iterator[Field]:
        yield from scalars(self, F32, "predicted amplitude_squared innovation_variance cusum")
        yield from scalars(self, F32, "fundamental_factor misfit_limit")
        yield from scalars(self, np.uint32, "samples_since_change cusum_samples recent_bad_samples")
        yield from scalars(self, np.uint32, "reopened needs_full_step")
        yield "guard_floors", np.array(0 if self.guard.is_on else GUARD_FLOORS, F32)
        yield "guard_byte_offset", np.array(guard_byte_offset, np.uint32)
        yield from scalars(self, F32, "x gain u" if self.shared.reopen_all else "x")
