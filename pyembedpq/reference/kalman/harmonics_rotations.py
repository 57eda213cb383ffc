"""The twin of ``pq_harmonics_rotations``: the rotation of each order's phasor in a sample."""

from typing import TYPE_CHECKING

from pyembedpq.config import FREQUENCY_SPAN
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32
from pyembedpq.reference.kalman.harmonics_gain import adopt_gain
from pyembedpq.reference.kalman.harmonics_internal import GUARD_SEGMENTS

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# `follow_frequency` renews every rotation within this many calls.
ROTATION_SLICES = 6


def _set_rotation(shared: "Harmonics", order: int) -> None:
    """Each phasor's transition is a rotation (Xi et al. 2017, eq. 4)."""
    step = maths.sincos(shared.orders[order] * shared.turns_per_sample)
    shared.rotation_cos[2 * order : 2 * order + 2] = step.cos
    shared.rotation_sin[2 * order : 2 * order + 2] = -step.sin, step.sin


def renew_rotations(shared: "Harmonics", count: int) -> None:
    """Renew the rotations of so many of the harmonics, the oldest first."""
    for _ in range(count):
        shared.renewed_order = shared.renewed_order % (shared.order_count - 1) + 1
        _set_rotation(shared, shared.renewed_order)
    adopt_gain(shared, shared.gain)


def rotations_in_a_slice(shared: "Harmonics") -> int:
    return -(-(shared.order_count - 1) // ROTATION_SLICES)


def set_fundamental_rotation(shared: "Harmonics", hz: F32) -> None:
    low, high = (1 - FREQUENCY_SPAN) * shared.nominal_hz, (1 + FREQUENCY_SPAN) * shared.nominal_hz
    shared.turns_per_sample = maths.clamp(hz, low, high) / shared.rate_hz
    shared.segments_per_sample = GUARD_SEGMENTS * shared.turns_per_sample
    _set_rotation(shared, 0)
