"""The twin of ``pq_harmonics_startup``: how long the start-up lasts."""

from typing import TYPE_CHECKING

from pyembedpq.reference.base.maths import total
from pyembedpq.reference.kalman.harmonics_gain import MAX_CONVERGENCE_CYCLES
from pyembedpq.reference.kalman.harmonics_rotations import (
    ROTATION_SLICES,
    renew_rotations,
    rotations_in_a_slice,
)

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# After its first cycle, the start-up learns the noise for a third of a cycle, which holds one of a
# six-pulse bridge's notches. It takes at least a sample for each state, and this many more.
LEARNING_CYCLE_DIVISOR = 3
NOISE_LEARNING_SAMPLES = 16


def plan_learning(shared: "Harmonics", first_cycle_samples: int) -> None:
    shared.learning_samples = first_cycle_samples + max(
        shared.cycle_samples // LEARNING_CYCLE_DIVISOR, shared.states + NOISE_LEARNING_SAMPLES
    )


def count_fit(shared: "Harmonics") -> None:
    """A frame of the start-up that begins with a fit.

    That lasts a cycle at the present frequency, which the rotations catch up with at first.
    """
    if shared.startup_samples == 0:
        shared.fit_samples = int(1 / shared.turns_per_sample) + 1
        plan_learning(shared, shared.fit_samples)
    if shared.startup_samples < ROTATION_SLICES:
        renew_rotations(shared, rotations_in_a_slice(shared))
    shared.starting = shared.startup_samples < shared.learning_samples
    shared.startup_samples += shared.starting


def startup_is_over(shared: "Harmonics") -> bool:
    if not shared.settle:
        return shared.startup_samples >= shared.settling_samples
    return shared.startup_samples >= shared.cycle_samples and bool(
        total(shared.gain**2) <= total(shared.steady_gain**2)
        or shared.startup_samples >= MAX_CONVERGENCE_CYCLES * shared.cycle_samples
    )
