"""The twin of ``pq_harmonics_reopen``: a channel's covariance, reset to a wide prior.

After a change that is done for the fundamental, or for every order, so that those states follow it
at once. The covariance is kept in units of the noise variance over the sample weight, so R is 1 in
its updates.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, ZERO, maximum, sqrt, total
from pyembedpq.reference.kalman import factor
from pyembedpq.reference.kalman.harmonics_internal import CLOSED, REOPENED_ALL, REOPENED_FUNDAMENTAL

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel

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


@dataclass
class Correction:
    """What is worked out about one sample."""

    innovation: F32
    accepted: F32  # the innovation that corrects the states: an outlier is clipped
    noise_share: F32 = ONE  # of the innovation's variance: 1 unless the channel is reopened
    square: F32 = ZERO  # of the innovation, less the share that the states' uncertainty explains


def fundamental_noise_share(channel: "HarmonicsChannel") -> F32:
    """R / (H P H' + R) for the reopened fundamental."""
    return 1 / (1 + total(channel.fundamental_factor[0] ** 2))


def _prior_deviation(channel: "HarmonicsChannel", innovation: F32) -> F32:
    """A reopened state's prior deviation over the noise's, which this may raise."""
    prior_variance = PRIOR_VARIANCE_SHARE * channel.amplitude_squared + innovation * innovation
    channel.innovation_variance = maximum(
        channel.innovation_variance, MIN_NOISE_TO_PRIOR * prior_variance
    )
    return sqrt(prior_variance / channel.innovation_variance * channel.shared.sample_weight)


def reopen_fundamental(channel: "HarmonicsChannel", c: Correction) -> None:
    """Reset the covariance of the fundamental alone."""
    if channel.reopened == CLOSED:
        channel.misfit_limit = (
            MISFIT_GROWTH * channel.innovation_variance + MISFIT_SHARE * channel.amplitude_squared
        )
    real, imag = channel.x[2 : 2 * channel.shared.order_count].reshape(-1, 2).T
    channel.innovation_variance += HARMONIC_NOISE_SHARE * total(real * real + imag * imag)
    reset_fundamental_factor(channel, _prior_deviation(channel, c.innovation))
    channel.reopened = REOPENED_FUNDAMENTAL
    c.noise_share = fundamental_noise_share(channel)


def reset_fundamental_factor(channel: "HarmonicsChannel", deviation: F32) -> None:
    channel.fundamental_factor = np.eye(2, dtype=F32) * deviation


def reopened_states(channel: "HarmonicsChannel") -> int:
    """Those that `reopen_all_orders` reopens: a current's include the DC term."""
    return channel.shared.states if channel.shared.is_current else 2 * channel.shared.order_count


def reopen_all_orders(channel: "HarmonicsChannel", c: Correction) -> None:
    channel.u[:] = 0
    np.fill_diagonal(channel.u[: reopened_states(channel)], _prior_deviation(channel, c.innovation))
    channel.reopened, channel.samples_since_change = REOPENED_ALL, 0
    c.noise_share = step_full_factor(channel, predict=False)


def step_full_factor(channel: "HarmonicsChannel", predict: bool) -> F32:
    """One step of the channel's own factor of every order. Returns the noise share."""
    if predict:
        factor.apply_transition(channel.u, channel.shared.rotation_cos, channel.shared.rotation_sin)
    channel.gain, variance = factor.measurement_update(channel.u, ONE)
    return 1 / variance
