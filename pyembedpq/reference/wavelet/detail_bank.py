"""The twin of ``pq_detail_bank``: db4 as a lattice of rotations (Vaidyanathan and Hoang 1988)."""

import numpy as np

from pyembedpq.reference.base.maths import F32

# The tangents of the rotations, and the product of their cosines, which is db4's first tap.
DB4_TANGENTS = np.array([-3.10293149, 0.810931344, -0.259293882, -21.7390845], F32)
DB4_SCALE = F32(-0.0105974018)
DB4_DELAYS = 3


class DetailBank:
    """A db4 bank that gives only details, for runs of ``2**levels`` samples."""

    def __init__(self, levels: int) -> None:
        # For each level, the delays between the rotations, and then an approximation that waits
        # until the next level has a pair.
        self.levels = np.zeros((levels, DB4_DELAYS + 1), F32)

    def step(self, older: F32, newer: F32, pair: int, details: np.ndarray) -> None:
        """Take pair number `pair` of a run through each level that it completes."""
        first, pairs = 0, len(details) // 2
        for level in self.levels:
            low, high = newer + DB4_TANGENTS[0] * older, older - DB4_TANGENTS[0] * newer
            for i, tangent in enumerate(DB4_TANGENTS[1:]):
                delayed, level[i] = level[i], high
                low, high = low + tangent * delayed, delayed - tangent * low
            details[first + pair], newer = DB4_SCALE * high, DB4_SCALE * low
            if pair % 2 == 0:
                level[-1] = newer
                return
            older, first, pairs, pair = level[-1], first + pairs, pairs // 2, pair // 2
