"""The twin of ``pq_synthesis``: the inverse of Mallat's filter bank, a sample at a time."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.wavelet import MAX_LEVELS
from pyembedpq.reference.base.maths import F32, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, scalars

# A coefficient beyond this counts as zero. It is well above any that pq_wavelet gives, and keeps
# the sums from overflowing.
MAX_COEFFICIENT = F32(1e24)


class Synthesis:
    """Put a zero between coefficients, filter with the reversed filters, and add the two bands."""

    def __init__(self, levels: int, low: np.ndarray) -> None:
        self.levels, self.taps, self.phase = levels, len(low), 0
        self.low = flush_all(low)
        self.cursor = np.zeros(MAX_LEVELS, np.uint32)
        self.pairs = np.zeros((levels, self.taps // 2, 2), F32)  # approximation, detail
        # A detail waits for as long as the deeper levels delay its approximation.
        self.rings = [
            np.zeros((self.taps - 1) * (2 ** (levels - 1 - level) - 1) + 1, F32)
            for level in range(levels)
        ]

    def step(self, bands: list[Iterator[F32]]) -> F32:
        """`bands` has each level's details, and then the approximation."""
        # Each trailing 1 in the phase's bits is a level that has a new coefficient.
        new_levels = (~self.phase & (self.phase + 1)).bit_length() - 1
        value = next(bands[-1], ZERO) if new_levels == self.levels else ZERO
        for level in reversed(range(min(new_levels + 1, self.levels))):
            pairs, ring, low = self.pairs[level], self.rings[level], self.low
            if level < new_levels:
                ring[self.cursor[level]] = next(bands[level], ZERO)
                self.cursor[level] = (self.cursor[level] + 1) % len(ring)
                pairs[:] = np.vstack([[value, ring[self.cursor[level]]], pairs[:-1]])
                value = flush(total(low[::-2] * pairs[:, 0] + low[::2] * pairs[:, 1]))
            else:
                value = flush(total(low[-2::-2] * pairs[:, 0] - low[1::2] * pairs[:, 1]))
        self.phase = (self.phase + 1) % 2**self.levels
        return value

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "levels taps phase cursor")
        yield "low", self.low
        for level in reversed(range(self.levels)):
            yield f"pairs[{level}]", self.pairs[level]
            yield f"ring[{level}]", self.rings[level]
