"""The twin of ``pq_harmonics_step``: one channel's phasors, change detector and reopening.

After a change a channel is reopened: the covariance of its fundamental, or of every order, is reset
to a wide prior. It then runs two filters in series. The reopened states take the innovation with a
gain from the channel's own covariance, and the steady-state gain takes the residual that they
leave. That covariance is kept in units of the noise variance, so R is 1 in its updates.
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
from pyembedpq.results import Flag

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# The change detector is a CUSUM of squared innovations, and its constants are in units of their
# variance. Each sample adds its square, clipped to CLIP, less DRIFT. One clipped sample cannot
# reach THRESHOLD and two can. On Gaussian noise it trips about once in 10^8 samples.
CUSUM_CLIP = F32(25.0)
CUSUM_DRIFT = F32(5.0)
CUSUM_THRESHOLD = F32(30.0)
# The variance learns from squares with this lower clip. Otherwise it would keep up with a change
# that grows slowly, and hide it.
LEARNING_CLIP = F32(9.0)
# However clean the signal, the noise is taken as at least 0.2 % of the fundamental: 0.002^2.
RELATIVE_VARIANCE_FLOOR = F32(4e-6)
# This floor keeps the variance a normal number when there is no signal at all.
MIN_VARIANCE = F32(1e-24)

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
# A change is gradual if the innovation that reveals it is under twice the clip level: 2^2.
GRADUAL_CHANGE_CLIPS = F32(4.0)
# After a change the variance has a short memory, so that the ringing at the start of a fault is
# forgotten before the fault clears. In samples, that memory is a minimum, plus an eighth of a
# cycle, plus a third of the time since the change.
SHORT_MEMORY_SAMPLES = 8
SHORT_MEMORY_CYCLE_DIVISOR = 8
SHORT_MEMORY_AGE_DIVISOR = 3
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
        self.innovation_variance = self.cusum = self.first_innovation = ZERO
        # While the innovation variance stays under this, the fundamental alone explains the last
        # change. It is 0 when every order has been reopened.
        self.misfit_limit = ZERO
        # The share of the innovation's variance that is noise: under 1 while reopened.
        self.noise_share = ONE
        # The channel's own gain and factor, for when every order is reopened.
        self.gain = np.zeros_like(x)
        self.u = np.zeros((shared.states, shared.stride), F32)
        # S, where the reopened fundamental's covariance is S S' innovation_variance.
        self.fundamental_factor = np.zeros((2, 2), F32)
        self.samples_since_change = self.cusum_samples = self.recent_bad_samples = 0

    @property
    def amplitude_squared(self) -> F32:
        """The fundamental's, per unit."""
        return self.x[0] * self.x[0] + self.x[1] * self.x[1]

    @property
    def is_settling(self) -> bool:
        """Whether the last change is recent enough for the channel to be reopened."""
        return self.samples_since_change < self.shared.settling_samples

    def step(self, value: F32, valid: bool) -> HarmonicsSample:
        """Take one sample, per unit. `value` is not used unless it is `valid`."""
        shared = self.shared
        innovation = accepted = flush(value - self.predicted) if valid else ZERO
        fundamental_sample, detection_delay = self.x[0] + innovation, None
        self.noise_share = ONE
        if shared.settle and self.is_settling:
            self.noise_share = (
                self._fundamental_noise_share()
                if self.misfit_limit
                else self._step_full_factor(predict=True)
            )
        if valid:
            self.recent_bad_samples = max(min(self.recent_bad_samples, shared.cycle_samples) - 1, 0)
            innovation, accepted, detection_delay = self._screen_innovation(innovation)
        elif self.recent_bad_samples < COAST_CYCLES * shared.cycle_samples:
            self.recent_bad_samples += 1
        else:
            self.x = flush_all(COAST_DECAY * self.x)
        flags = Flag.SETTLING * (shared.starting or self.is_settling)
        flags |= Flag.BAD_SAMPLE * (not valid) | Flag.CHANGE * (detection_delay is not None)

        residual = accepted * self.noise_share
        if self.is_settling:
            self.samples_since_change += 1
            if shared.settle:
                self._correct_reopened(accepted, residual)
        fitted = self.predicted + shared.gain_sum * residual
        # The clipped part of an outlier is far above the noise, so it belongs in the waveform.
        if accepted != innovation:
            fitted += innovation - accepted

        self.x = factor.transition(
            self.x + shared.gain * residual, shared.rotation_cos, shared.rotation_sin
        )
        # Four interleaved sums, in the order that a vector unit gives.
        parts = total(self.x[::2].reshape(-1, 4))
        self.predicted = (parts[0] + parts[2]) + (parts[1] + parts[3])
        self.x[shared.states - 1] = flush(self.x[shared.states - 1])
        return HarmonicsSample(fitted, fundamental_sample, flags, detection_delay or 0)

    def reset_cusum(self) -> None:
        self.cusum = self.first_innovation = ZERO
        self.cusum_samples = 0

    def _screen_innovation(self, innovation: F32) -> tuple[F32, F32, int | None]:
        """Update the innovation variance, look for a change, and reopen if there is one.

        Returns the innovation, the same with an outlier clipped, and how many samples ago a change
        began, or None.
        """
        shared = self.shared
        square, variance_weight = innovation * innovation * self.noise_share, shared.variance_weight
        self.innovation_variance = maximum(
            self.innovation_variance,
            RELATIVE_VARIANCE_FLOOR * self.amplitude_squared + MIN_VARIANCE,
        )
        if shared.starting:
            square *= 1 - shared.gain_sum
        if shared.is_learning_noise:
            count = F32(shared.startup_samples)
            self.innovation_variance += (square - self.innovation_variance) / count
            return innovation, innovation, None
        is_reopened = shared.settle and self.is_settling
        limit = CUSUM_CLIP * self.innovation_variance
        detected = self._update_cusum(innovation, minimum(square, limit))
        if detected or (is_reopened and self._misfit_persists()):
            detection_delay, self.samples_since_change = self.cusum_samples, 0
            if shared.settle:
                innovation = self._reopen(innovation, is_reopened)
            self.reset_cusum()
            return innovation, innovation, detection_delay
        if is_reopened:
            memory = SHORT_MEMORY_SAMPLES + shared.cycle_samples // SHORT_MEMORY_CYCLE_DIVISOR
            memory += self.samples_since_change // SHORT_MEMORY_AGE_DIVISOR
            variance_weight = 1 / F32(memory)
        clipped = minimum(square, LEARNING_CLIP * self.innovation_variance)
        self.innovation_variance += variance_weight * (clipped - self.innovation_variance)
        if is_reopened and shared.reopen_all and 0 < self.misfit_limit < self.innovation_variance:
            self._reopen_all_orders(innovation)
        elif square > limit and shared.settle:
            return innovation, innovation * sqrt(limit / square), None
        return innovation, innovation, None

    def _update_cusum(self, innovation: F32, square: F32) -> bool:
        """Add the clipped square of an innovation to the CUSUM, and say if that shows a change."""
        self.cusum = maximum(self.cusum + (square - CUSUM_DRIFT * self.innovation_variance), 0)
        if self.cusum > CUSUM_THRESHOLD * self.innovation_variance:
            return True
        if not self.cusum_samples:
            self.first_innovation = innovation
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
        if not (is_due and 0 < self.misfit_limit < self.innovation_variance):
            return False
        self.misfit_limit = maximum(
            MISFIT_GROWTH * self.misfit_limit, 0.5 * self.innovation_variance
        )
        return True

    def _prior_variance_ratio(self, innovation: F32) -> F32:
        """A reopened state's prior variance over the noise variance, which this may raise."""
        prior_variance = PRIOR_VARIANCE_SHARE * self.amplitude_squared + innovation * innovation
        self.innovation_variance = maximum(
            self.innovation_variance, MIN_NOISE_TO_PRIOR * prior_variance
        )
        return prior_variance / self.innovation_variance

    def _reopen(self, innovation: F32, was_reopened: bool) -> F32:
        """Reset the covariance after a change. Returns the innovation, which it may correct."""
        if was_reopened and not self.misfit_limit:
            self._reopen_all_orders(innovation)
            return innovation
        is_gradual = (
            innovation * innovation < GRADUAL_CHANGE_CLIPS * CUSUM_CLIP * self.innovation_variance
        )
        if not was_reopened:
            self.misfit_limit = (
                MISFIT_GROWTH * self.innovation_variance + MISFIT_SHARE * self.amplitude_squared
            )
        harmonics = total(self.x[2 : 2 * self.shared.order_count] ** 2)
        self.innovation_variance += HARMONIC_NOISE_SHARE * harmonics
        prior_deviation = sqrt(self._prior_variance_ratio(innovation))
        self.fundamental_factor = np.eye(2, dtype=F32) * prior_deviation
        if is_gradual and not was_reopened:
            innovation -= self._replay_first_innovation()
        self.noise_share = self._fundamental_noise_share()
        return innovation

    def _reopen_all_orders(self, innovation: F32) -> None:
        self.u[:] = 0
        np.fill_diagonal(
            self.u[: 2 * self.shared.order_count], sqrt(self._prior_variance_ratio(innovation))
        )
        self.misfit_limit, self.samples_since_change = ZERO, 0
        self.noise_share = self._step_full_factor(predict=False)

    def _step_full_factor(self, predict: bool) -> F32:
        """One step of the channel's own factor of every order. Returns the noise share."""
        if predict:
            factor.apply_transition(self.u, self.shared.rotation_cos, self.shared.rotation_sin)
        self.gain, variance = factor.measurement_update(self.u, ONE)
        return 1 / variance

    def _correct_reopened(self, accepted: F32, residual: F32) -> None:
        """Correct the reopened states by their own gain, in place of the steady-state one."""
        shared, gain = self.shared, self.gain[: 2 * self.shared.order_count]
        if self.misfit_limit:
            gain = self._potter_update()
            self._rotate_factor(maths.Rotation(shared.rotation_cos[0], shared.rotation_sin[1]))
        extra = gain * accepted - shared.gain[: len(gain)] * residual
        self.x[: len(gain)] += extra
        for part in extra[::2]:
            self.predicted += part

    def _replay_first_innovation(self) -> F32:
        """Take the innovation with which the CUSUM left zero, and rotate to the present sample.

        A change near a zero crossing grows slowly and is detected late; this wins that time back.
        Returns the change in the prediction.
        """
        elapsed = maths.sincos(F32(self.cusum_samples) * self.shared.turns_per_sample)
        step = self._potter_update()[0] * self.first_innovation
        self._rotate_factor(elapsed)
        self.x[:2] += np.array(elapsed) * step
        self.predicted += elapsed.cos * step
        self.samples_since_change = 1
        return elapsed.cos * step

    def _fundamental_noise_share(self) -> F32:
        """R / (H P H' + R) for the reopened fundamental."""
        return 1 / (1 + total(self.fundamental_factor[0] ** 2))

    def _potter_update(self) -> np.ndarray:
        """Potter's square-root update. Returns the fundamental's gain."""
        noise_share, s = self._fundamental_noise_share(), self.fundamental_factor
        gain = (s[:, 0] * s[0, 0] + s[:, 1] * s[0, 1]) * noise_share
        self.fundamental_factor = s - np.outer(gain, 1 / (1 + sqrt(noise_share)) * s[0])
        return gain

    def _rotate_factor(self, turn: maths.Rotation) -> None:
        real, imag = self.fundamental_factor
        self.fundamental_factor = flush_all(np.array(maths.rotate(real, imag, turn)))

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "predicted innovation_variance cusum first_innovation")
        yield from scalars(self, F32, "fundamental_factor")
        yield from scalars(self, np.uint32, "samples_since_change cusum_samples recent_bad_samples")
        yield from scalars(self, F32, "misfit_limit x")
        if self.shared.reopen_all:
            yield from scalars(self, F32, "gain u")
