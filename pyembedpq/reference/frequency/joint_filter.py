"""The twin of ``pq_joint_filter``: an extended Kalman filter over harmonic phasors and frequency.

Time is in nominal cycles. The states `x` are, for each channel, two weights an order and the DC
level; then the offset from nominal frequency in radians a cycle, and its rate of change.
Measurements are linearised about `x` and move `correction`. While tracking, that is added to `x`
after each sample. In a fit it is added after each pass.
"""

from dataclasses import dataclass

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ONE, PI, TWO_PI, ZERO, flush, flush_all, total
from pyembedpq.reference.kalman.phasors import PHASORS_LARGEST_STATE_PU
from pyembedpq.reference.kalman.ud import Ud

# This stands for a bad sample. Adding a good one does not change it.
JOINT_MISSING = F32(1e30)
# A change is a recent power of the innovation over this many times the baseline.
JOINT_CHANGE_RATIO = F32(4)
# The floor of the noise's variance, over the square of the largest stored sample. That square is
# also the prior variance of a phasor.
JOINT_MIN_NOISE_VARIANCE = F32(1e-10)

OFFSET_PRIOR_VARIANCE = F32(0.15)  # a deviation of 3 Hz at 50 Hz
ROCOF_PRIOR_VARIANCE = F32(0.0025)  # a deviation of 20 Hz/s at 50 Hz
MAX_ROCOF = 1  # the state's limit: 400 Hz/s at 50 Hz


@dataclass
class JointChannel:
    """``pq_joint_channel``, where the members are explained."""

    sum: F32 = ZERO
    noise_variance: F32 = ZERO
    recent_power: F32 = ZERO
    baseline_power: F32 = ZERO
    peak_power: F32 = ZERO
    pass_samples: F32 = ZERO
    lag: F32 = ZERO


def _bounded(values: np.ndarray) -> np.ndarray:
    return np.clip(flush_all(values), -PHASORS_LARGEST_STATE_PU, PHASORS_LARGEST_STATE_PU)


class JointFilter:
    def __init__(
        self, orders: np.ndarray, channels: int, cycles_per_sample: F32, covariance_growth: F32
    ) -> None:
        self.orders, self.channels, self.order_count = orders, channels, len(orders)
        self.cycles_per_sample, self.covariance_growth = cycles_per_sample, covariance_growth
        self.channel_states = 2 * self.order_count + 1
        self.states = channels * self.channel_states + 2
        self.largest_pu = ONE  # of the stored samples, and at least 1
        self.channel = [JointChannel() for _ in range(channels)]
        self.turns = np.zeros(self.order_count, F32)
        self.x, self.correction, self.h = np.zeros((3, self.states), F32)
        self.ud = Ud(np.zeros(self.states))

    def states_of(self, vector: np.ndarray, channel: int) -> np.ndarray:
        return vector[channel * self.channel_states : (channel + 1) * self.channel_states]

    def prior_variances(self) -> np.ndarray:
        phasors = np.full(self.states - 2, self.largest_pu * self.largest_pu)
        return np.append(phasors, [OFFSET_PRIOR_VARIANCE, ROCOF_PRIOR_VARIANCE])

    def min_noise_variance(self) -> F32:
        return JOINT_MIN_NOISE_VARIANCE * (self.largest_pu * self.largest_pu)

    def _turns_after(self, cycles: F32) -> np.ndarray:
        offset, rocof = self.x[-2:]
        return self.turns + self.orders * (cycles * (1 + (offset + 0.5 * cycles * rocof) / TWO_PI))

    def measurement_update(self, channel: int, sample: F32, cycles: F32) -> tuple[F32, F32]:
        """Take a sample from `cycles` after the state's time. Returns the innovation, and power."""
        x, noise_variance = self.states_of(self.x, channel), self.channel[channel].noise_variance
        real, imag = x[0:-1:2], x[1::2]
        cos, sin = np.array([maths.sincos(turns) for turns in self._turns_after(cycles)]).T
        fitted = total(np.append(x[-1], real * cos - imag * sin))
        slope = -total(self.orders * (real * sin + imag * cos))  # by the fundamental's phase
        self.h[:] = 0
        self.states_of(self.h, channel)[:] = np.append(np.column_stack([cos, -sin]), ONE)
        self.h[-2:] = flush(slope * cycles), flush(slope * cycles * (0.5 * cycles))

        innovation = flush(sample - fitted - total(self.h * self.correction))
        variance = self.ud.update(self.h, noise_variance)
        self.correction = _bounded(self.correction + self.ud.gain * innovation)
        return innovation, flush(innovation * (innovation * (noise_variance / variance)))

    def apply_correction(self) -> None:
        self.x, self.correction = _bounded(self.x + self.correction), np.zeros_like(self.x)
        self.x[-2] = maths.clamp(self.x[-2], -PI, TWO_PI)  # half to twice the nominal frequency
        self.x[-1] = maths.clamp(self.x[-1], -MAX_ROCOF, MAX_ROCOF)

    def time_update(self, cycles: F32) -> None:
        """An error in frequency rotates every phasor, which changes the last two columns of U."""
        turns, u = self._turns_after(cycles), self.ud.u
        self.turns = np.array([each - maths.nearest(each) for each in turns])
        rocof_factor = u[-2, -1] + 0.5 * cycles
        for channel in range(self.channels):
            x = self.states_of(self.x, channel)
            angles = self.orders * cycles
            turned = np.column_stack([-(angles * x[1::2]), angles * x[0:-1:2]]).ravel()
            self.states_of(u[:, -2], channel)[:-1] += turned
            self.states_of(u[:, -1], channel)[:-1] += turned * rocof_factor
        u[-2, -1] += cycles
        self.x[-2] = flush(self.x[-2] + cycles * self.x[-1])
        self.ud.d = np.minimum(self.ud.d * self.covariance_growth, self.prior_variances())
