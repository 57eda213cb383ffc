"""The harmonic model as plain float64 matrices, from the papers and not from the kernels."""

import numpy as np
from scipy.linalg import block_diag


def matrices(rate, orders, hz=50.0, dc=False, decay_per_s=10.0):
    """The transition F and the measurement row H."""
    angles = 2 * np.pi * hz / rate * np.asarray(orders, float)
    blocks = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles]
    if dc:
        blocks.append([[1, hz / rate], [0, np.exp(-decay_per_s / rate)]])
    return block_diag(*blocks), np.tile([1.0, 0.0], len(blocks))


def default_process_variances(rate, orders, hz=50.0, noise=0.01, memory_cycles=1.5):
    """The diagonal of Q that pq_model.h describes, with the DC term."""
    root = np.sqrt(2) * noise * hz / (memory_cycles * rate)
    return np.array([*[root] * (2 * len(orders) + 1), root / memory_cycles]) ** 2
