"""The twin of ``pq_harmonics_dft``: the guard's sliding one-cycle DFT of the fundamental."""

from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ZERO, flush, sqrt, squared_length, total
from pyembedpq.reference.kalman.harmonics_internal import GUARD_SEGMENTS, HELD, LASTING_SEGMENTS

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics_guard import Guard

SEGMENT_TURNS = F32(1 / GUARD_SEGMENTS)

# From the sum over the segments to a phasor: 2 / 16, over the gain sinc(1 / 16) of a segment's
# mean. A sample stands for a whole step, which has the gain 1 - (pi turns)^2 / 6.
SEGMENT_DFT_SCALE = F32(0.125807)
PI_SQUARED_OVER_6 = F32(1.64493)
SEGMENT_COSINES = np.cos(2 * np.pi * np.arange(16) / 16).round(8).astype(F32) + ZERO
# DC that decays by r time constants a cycle, and drops by 1 over it, adds 2 / (r + 2 pi j) to the
# DFT. With r = 0.8, taking that off leaves under 2.5 % for r from 0.1 to 1.4. The 1 / 16 in the
# real part moves the window's ends to the middle of the two segments that give the drop.
DROP_REAL = F32(0.0226)
DROP_IMAG = F32(0.3132)
# DC decays by at most this many time constants a cycle, which is X / R = 2.5.
MAX_DECAY_PER_CYCLE = F32(2.5)
# Two cycles after a change, the DC of a fault drops by under a quarter of the fundamental in a
# cycle. A larger drop is then that of pulses, and is clipped.
MAX_LATE_DROP = F32(0.25)


def take_dft(guard: "Guard") -> None:
    """Set `dft` to the fundamental of the last cycle, at the middle of its newest segment."""
    d, (_, c1, c2, c3) = guard.segments[:8] - guard.segments[8:], SEGMENT_COSINES[:4]
    in_phase = d[0] + c1 * (d[1] - d[7]) + c2 * (d[2] - d[6]) + c3 * (d[3] - d[5])
    lagging = d[4] + c3 * (d[1] + d[7]) + c2 * (d[2] + d[6]) + c1 * (d[3] + d[5])
    turns = SEGMENT_TURNS * guard.shared.segments_per_sample
    scale = SEGMENT_DFT_SCALE * (1 + PI_SQUARED_OVER_6 * turns * turns)
    # The newest segment is the one before the present. A sine lags a cosine by four.
    c, sine = scale * SEGMENT_COSINES[[guard.segment - 1, guard.segment - 5]]
    guard.dft[:] = flush(c * in_phase + sine * lagging), flush(sine * in_phase - c * lagging)


def remove_dc(guard: "Guard") -> None:
    """Take a current's decaying DC out of the DFT.

    A drop that such DC cannot explain comes from a change within the cycle. The plain DFT then
    overshoots if the change has DC, and the corrected one if it has none, so the smaller is
    taken.
    """
    drop, decay, plain_squared = guard.drop, ZERO, squared_length(guard.dft)
    level = flush(SEGMENT_TURNS * total(np.append(0.5 * drop, guard.segments)))
    if drop * level > 0 and abs(drop) < MAX_DECAY_PER_CYCLE * abs(level):
        # For an exponential, the drop over the mean is r, and it ends at mean r / (e^r - 1).
        decay = drop / level
        level += drop * (decay / 12 - 0.5)
    guard.dc[:] = level, -decay * level
    if guard.episode_segments >= LASTING_SEGMENTS:
        most = MAX_LATE_DROP * sqrt(plain_squared)
        drop = maths.clamp(drop, -most, most)
    corrected = maths.flush_all(guard.dft + np.array([DROP_REAL, DROP_IMAG]) * drop)
    if decay > 0 or squared_length(corrected) < plain_squared:
        guard.dft[:] = corrected


def correct_states(guard: "Guard") -> None:
    """Set the fundamental's states, and a current's DC term, from the DFT."""
    channel, shared = guard.channel, guard.shared
    # From the middle of the newest segment to the middle of the next sample.
    turns = SEGMENT_TURNS * (0.5 + guard.position + 0.5 * shared.segments_per_sample)
    real, imag = maths.rotate(guard.dft[0], guard.dft[1], maths.sincos(turns))
    channel.predicted += real - channel.x[0]
    channel.x[:2] = real, imag
    if shared.is_current and shared.dc and channel.reopened != HELD:
        dc, level = channel.x[2 * shared.order_count :], guard.dc[0] + turns * guard.dc[1]
        channel.predicted += level - dc[0]
        dc[:2] = level, guard.dc[1]


def interharmonics(guard: "Guard") -> F32:
    """The part of the last sample that a cycle does not cancel."""
    orders = guard.shared.orders[: guard.shared.order_count]
    parts = guard.shared.turned_back(guard.channel.x)[::2]
    return total(parts[orders != np.round(orders)])
