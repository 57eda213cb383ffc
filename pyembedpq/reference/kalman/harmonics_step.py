"""The twin of ``pq_harmonics_step``: one channel's states, corrected by a sample and turned on.

A reopened channel runs two filters in series. The reopened states, which are the fundamental or
every order, take the innovation with a gain from the channel's own covariance. The steady-state
gain then takes the residual that they leave.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import (
    F32,
    ZERO,
    flush,
    flush_all,
    maximum,
    sqrt,
    squared_length,
    total,
)
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.kalman.harmonics_detector import screen_innovation
from pyembedpq.reference.kalman.harmonics_guard import Guard
from pyembedpq.reference.kalman.harmonics_internal import (
    CLOSED,
    GUARD_FLOORS,
    HELD,
    RECURRING_SEGMENTS,
    REOPENED_ALL,
    REOPENED_FUNDAMENTAL,
    variance_floor,
)
from pyembedpq.reference.kalman.harmonics_reopen import (
    Correction,
    fundamental_noise_share,
    reopened_states,
    reset_fundamental_factor,
    step_full_factor,
)
from pyembedpq.results import Flag

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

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
        # S, where the reopened fundamental's covariance is S S' in the units of `harmonics_reopen`.
        self.fundamental_factor = np.zeros((2, 2), F32)
        self.samples_since_change = self.cusum_samples = self.recent_bad_samples = 0
        self.reopened, self.needs_full_step = CLOSED, True
        self.guard = Guard(self)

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
        innovation = flush(sample - predicted)
        c = Correction(innovation, accepted=innovation)
        fundamental_sample, detection_delay = self.x[0] + c.innovation, None
        flags = Flag.SETTLING * shared.starting | Flag.BAD_SAMPLE * (not valid)
        self._count_bad_samples(valid)
        if shared.startup_samples <= shared.fit_samples:
            return HarmonicsSample(self._fit(innovation), fundamental_sample, flags, 0)

        if self.reopened == REOPENED_FUNDAMENTAL:
            c.noise_share = fundamental_noise_share(self)
        elif self.reopened == REOPENED_ALL:
            c.noise_share = step_full_factor(self, predict=True)
        if self.reopened == HELD:
            c.accepted = ZERO
        elif valid:
            self.innovation_variance = variance
            detection_delay = screen_innovation(self, c)
        flags |= Flag.SETTLING * self.is_settling | Flag.CHANGE * (detection_delay is not None)
        residual = c.accepted * c.noise_share
        self._correct_reopened(c, residual)
        fitted = self.predicted + shared.gain_sum * residual
        if c.accepted != c.innovation:
            # Such a sample is far above the noise, so it belongs in the waveform. The guard gets it
            # too, unless it may be a lone outlier.
            fitted = predicted + c.innovation
            if self.reopened != HELD and self.guard.episode_segments < RECURRING_SEGMENTS:
                sample = predicted + c.accepted
        self._count_settling()
        self._advance(residual)
        if self.guard.is_on or (variance > GUARD_FLOORS * floor and shared.settle):
            self.guard.step(sample, residual, c.square)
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

    def _fit(self, innovation: F32) -> F32:
        """A sample of the start-up's fit, which is the DFT of the first cycle. Returns it, fitted.

        Until the fit replaces the states, the fundamental is reopened and the others only turn.
        """
        shared, sample = self.shared, flush(self.predicted + innovation)
        turns = shared.turns_per_sample
        # The last sample counts for as much of it as lies within the cycle.
        weight = maths.clamp(1 - F32(shared.startup_samples - 1) * turns, 0, turns)
        if shared.startup_samples == 1:
            reset_fundamental_factor(self, sqrt(FIT_PRIOR_RATIO * shared.sample_weight))
        correction = self._step_fundamental_factor() * innovation
        self.x[:2] += correction
        fitted = self.predicted + correction[0]
        shared.turn(self.guard.sums, shared.fit_gain, weight * sample)
        if shared.startup_samples == shared.fit_samples:
            self.x[:] = self.guard.sums
        self._advance(ZERO)
        self.guard.step(sample, ZERO, ZERO)
        return fitted

    def _correct_reopened(self, c: Correction, residual: F32) -> None:
        """Correct the reopened states by their own gain, in place of the steady-state one."""
        if self.reopened == REOPENED_FUNDAMENTAL:
            gain = self._step_fundamental_factor()
        elif self.reopened == REOPENED_ALL:
            gain = self.gain[: reopened_states(self)]
        else:
            return
        extra = gain * c.accepted - self.shared.gain[: len(gain)] * residual
        self.x[: len(gain)] += extra
        for part in extra[::2]:
            self.predicted += part

    def _step_fundamental_factor(self) -> np.ndarray:
        """Potter's square-root update, and then the turn. Returns the fundamental's gain."""
        noise_share, s = fundamental_noise_share(self), self.fundamental_factor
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
