"""The twin of ``pq_harmonics_detector``: a channel's change detector.

It learns the variance of the innovations, and tests each against it. An outlier is clipped. A
change reopens the states, or holds a current's.
"""

from typing import TYPE_CHECKING

from pyembedpq.reference.base.maths import F32, ZERO, maximum, minimum, sqrt
from pyembedpq.reference.kalman.harmonics_internal import (
    CUSUM_CLIP,
    CUSUM_DRIFT,
    CUSUM_THRESHOLD,
    GUARD_SEGMENTS,
    HELD,
    LASTING_SEGMENTS,
    LEARNING_CLIP,
    RECURRING_SEGMENTS,
    REOPENED_ALL,
    REOPENED_FUNDAMENTAL,
)
from pyembedpq.reference.kalman.harmonics_reopen import (
    MISFIT_GROWTH,
    Correction,
    reopen_all_orders,
    reopen_fundamental,
)

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel

# A misfit is judged on no fewer samples than this, however short half a cycle is.
MIN_MISFIT_SAMPLES = 8
# After a change the variance has a short memory, so that the ringing at the start of a fault is
# forgotten before the fault clears. In samples, that memory is a minimum, plus an eighth of a
# cycle, plus a third of the time since the change.
SHORT_MEMORY_SAMPLES = 8
SHORT_MEMORY_CYCLE_DIVISOR = 8
SHORT_MEMORY_AGE_DIVISOR = 3


def screen_innovation(channel: "HarmonicsChannel", c: Correction) -> int | None:
    """Update the innovation variance, look for a change or an outlier, and answer it.

    Returns how many samples ago a change began, or None.
    """
    shared, guard, detection_delay = channel.shared, channel.guard, None
    weight, square = shared.sample_weight, c.innovation * c.innovation
    if channel.reopened:
        square *= c.noise_share * weight / (1 - c.noise_share * (1 - weight))
    if shared.starting:  # the states' own uncertainty is the share H K of the variance
        square *= 1 - shared.gain_sum
    c.square = square
    if shared.is_learning_noise:
        _learn_noise(channel, square)
        return None
    drift, limit, learning_limit = _limits(channel, square)
    is_lasting = guard.is_on and guard.misfit_is_lasting
    if _update_cusum(channel, weight * (minimum(square, limit) - drift)) or (
        channel.reopened == REOPENED_FUNDAMENTAL and _misfit_persists(channel)
    ):
        if not shared.settle:
            channel.samples_since_change = 0
        if not shared.settle or _take_change(channel, c):
            detection_delay = channel.cusum_samples
        channel.reset_cusum()
        if not is_lasting:
            return detection_delay
    _update_variance(channel, square if is_lasting else minimum(square, learning_limit))
    if (
        shared.reopen_all
        and channel.reopened == REOPENED_FUNDAMENTAL
        and channel.innovation_variance > channel.misfit_limit
        and guard.episode_segments < LASTING_SEGMENTS
    ):
        guard.note_reopening()
        reopen_all_orders(channel, c)
    elif square > limit and shared.settle:
        guard.note_surprise()
        if not is_lasting:
            c.accepted = c.innovation * sqrt(limit / square)
    return detection_delay


def _limits(channel: "HarmonicsChannel", square: F32) -> tuple[F32, F32, F32]:
    """The CUSUM's drift, its clip and the variance's clip. What recurs raises all three."""
    guard, variance = channel.guard, channel.innovation_variance
    drift, limit = CUSUM_DRIFT * variance, CUSUM_CLIP * variance
    if guard.is_on and square > drift:
        guard.excess += channel.shared.sample_weight * (square - drift)
    if not (guard.is_on and guard.recurring_square > drift):
        return drift, limit, LEARNING_CLIP * variance
    rise = guard.recurring_square - drift
    return guard.recurring_square, limit + rise, LEARNING_CLIP * variance + rise


def _learn_noise(channel: "HarmonicsChannel", square: F32) -> None:
    """The start-up's plain mean of the squares. Its largest counts as recurring."""
    count = F32(channel.shared.startup_samples - channel.shared.fit_samples)
    channel.innovation_variance += (square - channel.innovation_variance) / count
    if channel.shared.settle:
        channel.guard.last_peak = maximum(channel.guard.last_peak, square)
        channel.guard.recurring_square = channel.guard.last_peak


def _update_variance(channel: "HarmonicsChannel", square: F32) -> None:
    weight = channel.shared.variance_weight
    if channel.reopened:
        memory = SHORT_MEMORY_SAMPLES + channel.shared.cycle_samples // SHORT_MEMORY_CYCLE_DIVISOR
        weight = 1 / F32(memory + channel.samples_since_change // SHORT_MEMORY_AGE_DIVISOR)
    channel.innovation_variance += weight * (square - channel.innovation_variance)


def _update_cusum(channel: "HarmonicsChannel", evidence: F32) -> bool:
    """Add an innovation's evidence to the CUSUM, and say if that shows a change."""
    channel.cusum = maximum(channel.cusum + evidence, 0)
    if channel.cusum > CUSUM_THRESHOLD * channel.innovation_variance:
        return True
    channel.cusum_samples += 1
    if channel.cusum == 0:
        channel.reset_cusum()
    return False


def _misfit_persists(channel: "HarmonicsChannel") -> bool:
    """Report a change every half cycle while the variance stays over the misfit limit.

    A first change raises the variance, and a second one can hide under it. The limit rises each
    time, so that lasting noise is accepted in the end.
    """
    is_due = (
        2 * channel.samples_since_change >= channel.shared.cycle_samples
        and channel.samples_since_change >= MIN_MISFIT_SAMPLES
    )
    if not (is_due and channel.innovation_variance > channel.misfit_limit):
        return False
    channel.misfit_limit = maximum(
        MISFIT_GROWTH * channel.misfit_limit, 0.5 * channel.innovation_variance
    )
    return True


def _take_change(channel: "HarmonicsChannel", c: Correction) -> bool:
    """Answer a change, and return whether to report it."""
    shared, guard = channel.shared, channel.guard
    holds = shared.is_current and not shared.reopen_all
    is_news = not guard.is_on or guard.calm_segments >= RECURRING_SEGMENTS
    guard.note_surprise()
    # A current is held only once an episode: its DFT needs no help with a second change.
    if guard.misfit_is_lasting or (holds and guard.episode_segments >= GUARD_SEGMENTS):
        return is_news
    guard.note_reopening()
    channel.samples_since_change = 0
    if holds:
        channel.reopened, c.accepted = HELD, ZERO
    elif shared.is_current or channel.reopened == REOPENED_ALL:
        reopen_all_orders(channel, c)
    else:
        reopen_fundamental(channel, c)
    return True
