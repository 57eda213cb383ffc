"""The twin of ``pq_factor``: the square-root covariance recursion (Adjei-Saforo and Su, eq. 48).

The covariance is U'U with U upper triangular. Every step multiplies U from the left by an
orthogonal matrix, which changes its shape and not the covariance.
"""

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, TINY, ZERO, flush_all, sqrt, total


def transition(x: np.ndarray, rotation_cos: np.ndarray, rotation_sin: np.ndarray) -> np.ndarray:
    """F x along the last axis, where F is made of 2x2 blocks."""
    return rotation_cos * x + rotation_sin * x[..., np.arange(x.shape[-1]) ^ 1]


def apply_transition(u: np.ndarray, rotation_cos: np.ndarray, rotation_sin: np.ndarray) -> None:
    """U <- U F', made triangular again by one Givens rotation for each pair of rows."""
    u[:] = transition(u, rotation_cos, rotation_sin)
    for k in range(0, len(u), 2):
        above, below = u[k, k], u[k + 1, k]
        length = sqrt(above * above + below * below)
        c, s = (above / length, below / length) if length >= TINY else (ONE, ZERO)
        u[k], u[k + 1] = c * u[k] + s * u[k + 1], c * u[k + 1] - s * u[k]
        u[k + 1, k] = 0


def add_process_noise(u: np.ndarray, process_deviation: np.ndarray) -> None:
    """Add Q: stack its root under U, and zero that by one Householder reflection a column."""
    stacked = np.diag(process_deviation[: len(u)])
    for k in range(len(u)):
        column, rest = stacked[: k + 1, k : k + 1], stacked[: k + 1, k + 1 :]
        pivot, squares = u[k, k], total(column[:, 0] ** 2)
        if squares < TINY * TINY:
            continue
        length = sqrt(pivot * pivot + squares)
        if pivot < 0:
            length = -length
        old = u[k, k + 1 : len(u)]
        reflected = (pivot * old + total(column * rest)) * (1 / length)
        rest -= column * ((old + reflected) * (1 / (pivot + length)))
        u[k, k], u[k, k + 1 : len(u)] = length, reflected


def measurement_update(u: np.ndarray, noise_deviation: F32) -> tuple[np.ndarray, F32]:
    """The measurement update. Returns the gain K and the innovation's variance S.

    Givens rotations turn [root R, 0; U H', U] into [root S, K' root S; 0, new U].
    """
    projection = total(u[:, ::2].T)
    gain = np.zeros(u.shape[1], F32)
    deviation, variance = noise_deviation, noise_deviation * noise_deviation
    for k in reversed(range(len(u))):
        variance = variance + projection[k] * projection[k]
        previous_deviation, deviation = deviation, sqrt(variance)
        c, s = previous_deviation / deviation, projection[k] / deviation
        gain, u[k] = c * gain + s * u[k], c * u[k] - s * gain
    u[:] = flush_all(u)
    return flush_all(gain / deviation), variance
