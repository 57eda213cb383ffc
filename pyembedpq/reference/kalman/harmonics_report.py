"""The twin of ``pq_harmonics_report``: which fundamental a guarded channel reports."""

from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, flush, minimum, sqrt, squared_length
from pyembedpq.reference.kalman.harmonics_internal import (
    MEAN_KNOWN,
    REOPENED_ALL,
    REPORT_DFT,
    REPORT_MEAN,
    REPORT_STATES,
)

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics_guard import Guard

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


def choose_report(guard: "Guard") -> bool:
    """Report the mean if it agrees with the DFT, and else the DFT.

    Returns whether the states should be corrected from the DFT.
    """
    channel, amplitude_squared = guard.channel, squared_length(guard.dft)
    noise = NOISE_AGREEMENT_VARIANCES * guard.shared.turns_per_sample
    tolerance_squared = AGREEMENT_SQUARED * amplitude_squared + minimum(
        noise * channel.innovation_variance, MAX_NOISE_AGREEMENT_SQUARED * amplitude_squared
    )

    def agrees(phasor: np.ndarray) -> bool:
        error = flush(sqrt(squared_length(phasor)) - sqrt(amplitude_squared))
        return bool(error * error <= tolerance_squared)

    if guard.mean_stage == MEAN_KNOWN and agrees(guard.mean):
        guard.report, channel.amplitude_squared = REPORT_MEAN, squared_length(guard.mean)
        return False
    guard.report, channel.amplitude_squared = REPORT_DFT, amplitude_squared
    # Through bad samples the DFT sees the states' own prediction, and must not feed them.
    if channel.reopened == REOPENED_ALL or channel.recent_bad_samples:
        return False
    return guard.shared.is_current or not agrees(channel.x)


def compare_with_earlier(guard: "Guard") -> None:
    """Turn the earlier fundamental along, and report the states once they have left it."""
    channel, step = guard.channel, guard.shared.rotation
    departure = flush((step.cos * channel.x[0] + step.sin * channel.x[1]) - guard.earlier[0])
    guard.earlier = np.array(maths.rotate(guard.earlier[0], guard.earlier[1], step))
    earlier = channel.amplitude_squared
    is_clear = departure * departure > CLEAR_CHANGE_SQUARED * earlier
    is_clear |= abs(squared_length(channel.x) - earlier) > CLEAR_CHANGE_IN_SQUARE * earlier
    if is_clear and channel.reopened != REOPENED_ALL:
        guard.report = REPORT_STATES
