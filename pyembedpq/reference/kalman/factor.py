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
    """Add Q by Givens rotations without square roots (Gentleman 1973).

    Meanwhile each row is kept times its pivot. Adding a state's noise to its own pivot leaves a
    remainder, which stands for rest' rest / divisor, and which each later row takes its share of.
    In wave t, row k meets remainder k - t. Entries up to the diagonal are leftovers until the end.
    """
    states = len(u)
    pivot = np.where(np.abs(u.diagonal()) >= TINY, u.diagonal(), TINY)
    noise = process_deviation[:states]
    rows, rest = pivot[:, None] * u[:, :states], noise[:, None] * u[:, :states]
    pivot = divisor = pivot * pivot + noise * noise
    for t in range(1, states):
        rest, divisor = rest[:-1], divisor[:-1]
        lead = rest.diagonal(t)
        to_row, to_rest = lead / divisor, lead / pivot[t:]
        divisor = divisor + to_rest * lead
        pivot[t:] += to_row * lead
        rows[t:], rest = rows[t:] + to_row[:, None] * rest, rest - to_rest[:, None] * rows[t:]
    root = np.sqrt(pivot)
    u[:, :states] = np.triu(rows * (1 / root)[:, None], 1) + np.diag(root)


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
