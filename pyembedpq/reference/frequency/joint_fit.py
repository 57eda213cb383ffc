"""The twin of ``pq_joint_fit``: the joint tracker's fit after a change.

It stores the samples, and takes the filter through them in passes, each of which is one
Gauss-Newton step.
"""

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, ZERO, maximum
from pyembedpq.reference.frequency.joint_filter import (
    JOINT_CHANGE_RATIO,
    JOINT_MISSING,
    JointFilter,
)

# The stored samples that a fit goes through for each new one.
JOINT_REPLAY = 8
# Nothing is replayed during the first third of the fit.
FIRST_PASS_DIVISOR = 3
# The noise's variance before any is measured, over the square of the largest stored sample.
INITIAL_NOISE_VARIANCE = F32(0.01)
# A pass finds at least this share of the last one's variance, as a short pass fits any noise.
MIN_NOISE_RATIO = 0.01


class JointFit:
    """A fit lasts for as long as `pass_end` is not 0. Its `age_samples` go on counting after it."""

    def __init__(self, ekf: JointFilter, fit_samples: int) -> None:
        self.ekf, self.fit_samples = ekf, fit_samples
        self.held_offset = ZERO  # where a fit starts from: the last estimate that seemed sure
        self.stored = np.zeros((fit_samples, ekf.channels), F32)
        self.begin()

    def _prior_mean(self) -> np.ndarray:
        return np.array([0] * (self.ekf.states - 2) + [self.held_offset, 0], F32)

    def _next_pass_end(self, age_samples: int) -> int:
        """Each pass just catches up with the input, and the last ends with the fit."""
        end = self.fit_samples
        while (start := end - (end + JOINT_REPLAY - 1) // JOINT_REPLAY) > age_samples:
            end = start
        return end

    def begin(self) -> None:
        """The first pass replays nothing: many wrong frequencies fit less than half a cycle."""
        ekf = self.ekf
        self.age_samples, ekf.largest_pu = 0, ONE
        self.replayed = self.pass_end = self._next_pass_end(self.fit_samples // FIRST_PASS_DIVISOR)
        ekf.x = self._prior_mean()
        for channel in ekf.channel:
            channel.pass_samples = ZERO

    def _begin_pass(self) -> None:
        ekf = self.ekf
        self.pass_end, self.replayed = self._next_pass_end(self.age_samples), 0
        ekf.ud.u[:] = 0
        ekf.ud.d = ekf.prior_variances()
        ekf.correction = self._prior_mean() - ekf.x
        for channel in ekf.channel:
            channel.recent_power = channel.peak_power = channel.pass_samples = ZERO

    def _end_pass(self) -> None:
        ekf = self.ekf
        ekf.apply_correction()
        for channel in ekf.channel:
            noise_variance = INITIAL_NOISE_VARIANCE * (ekf.largest_pu * ekf.largest_pu)
            if channel.pass_samples > 0:
                noise_variance = maximum(
                    channel.recent_power / channel.pass_samples,
                    MIN_NOISE_RATIO * channel.noise_variance,
                )
            channel.noise_variance = channel.recent_power = maximum(
                noise_variance, ekf.min_noise_variance()
            )
            channel.baseline_power = maximum(
                channel.peak_power, JOINT_CHANGE_RATIO * channel.noise_variance
            )
            channel.peak_power = channel.lag = ZERO
        if self.age_samples < self.fit_samples:
            self._begin_pass()
        else:
            self.pass_end = 0
            ekf.time_update(F32(self.fit_samples - 1) * ekf.cycles_per_sample)

    def step(self, samples: np.ndarray) -> None:
        """Store the new samples, and take the pass on through up to `JOINT_REPLAY` stored ones."""
        ekf = self.ekf
        self.stored[self.age_samples] = samples
        ekf.largest_pu = np.abs(samples[samples < JOINT_MISSING]).max(initial=ekf.largest_pu)
        self.age_samples += 1
        for replayed in range(self.replayed, min(self.replayed + JOINT_REPLAY, self.age_samples)):
            for index in np.flatnonzero(self.stored[replayed] < JOINT_MISSING).tolist():
                cycles, channel = F32(replayed) * ekf.cycles_per_sample, ekf.channel[index]
                _, power = ekf.measurement_update(index, self.stored[replayed, index], cycles)
                channel.recent_power += power
                channel.peak_power = maximum(channel.peak_power, power)
                channel.pass_samples += 1
            self.replayed += 1
        if self.age_samples == self.pass_end:
            self._end_pass()
