"""The twin of ``pq_harmonics_gain``: the covariance and the gain that the channels share."""

from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, flush, total
from pyembedpq.reference.kalman import factor
from pyembedpq.reference.kalman.steady_gain import steady_gain

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# The gain has converged when a cycle changes it by under 0.1 %: 0.001^2, as squares are compared.
GAIN_TOLERANCE_SQUARED = F32(1e-6)
# Neither the search for the steady-state gain nor the start-up runs for longer than this.
MAX_CONVERGENCE_CYCLES = 100
# A channel stays reopened for a time within these bounds, whatever the steady-state gain.
MIN_SETTLING_CYCLES = F32(0.5)
MAX_SETTLING_CYCLES = F32(8.0)
# This keeps a model with no process noise from dividing by a gain of zero.
MIN_STEADY_GAIN = F32(1e-9)


def adopt_gain(shared: "Harmonics", gain: np.ndarray) -> None:
    shared.gain = gain
    shared.turned_gain = factor.transition(gain, shared.rotation_cos, shared.rotation_sin)
    shared.gain_sum = flush(total(gain[::2]))
    shared.turned_gain_sum = flush(total(shared.turned_gain[::2]))


def reset_shared_factor(shared: "Harmonics") -> None:
    shared.u = np.diag(shared.initial_deviation)[: shared.states].copy()


def step_shared_factor(shared: "Harmonics", predict: bool, process_noise: bool) -> None:
    if predict:
        factor.apply_transition(shared.u, shared.rotation_cos, shared.rotation_sin)
        if process_noise:
            factor.add_process_noise(shared.u, shared.process_deviation)
    adopt_gain(shared, factor.measurement_update(shared.u, shared.noise_pu)[0])


def _converge_gain(shared: "Harmonics") -> None:
    """Run the full recursion until the gain is steady."""
    reset_shared_factor(shared)
    for cycles in range(MAX_CONVERGENCE_CYCLES):
        for k in range(shared.cycle_samples):
            step_shared_factor(shared, predict=cycles + k > 0, process_noise=True)
        change_squared = total((shared.gain - shared.steady_gain) ** 2)
        shared.steady_gain = shared.gain
        if change_squared <= GAIN_TOLERANCE_SQUARED * total(shared.gain**2):
            break


def find_steady_gain(shared: "Harmonics") -> None:
    if (solved := steady_gain(shared)) is None:
        _converge_gain(shared)
    else:
        shared.steady_gain = solved
    # After n samples a reopened phasor's gain is about 2 / n. The channel has settled when that
    # has fallen to the steady-state gain.
    cycle = F32(shared.cycle_samples)
    samples = 2 / maths.maximum(shared.steady_gain[0], MIN_STEADY_GAIN)
    shared.settling_samples = int(
        maths.clamp(samples, MIN_SETTLING_CYCLES * cycle, MAX_SETTLING_CYCLES * cycle)
    )
