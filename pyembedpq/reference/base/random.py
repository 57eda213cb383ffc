"""The twin of ``pq_random``: a Weyl sequence through MurmurHash3's finaliser."""

import numpy as np

from pyembedpq.reference.base.maths import F32

# The Weyl sequence's step: 2^32 over the golden ratio. It is odd, so the period is 2^32.
GOLDEN_RATIO = 0x9E3779B9
# The multipliers of MurmurHash3's finaliser, whose shifts are 16, 13 and 16.
MURMUR_FIRST = 0x85EBCA6B
MURMUR_SECOND = 0xC2B2AE35
# A draw keeps the top 24 bits of a word, which a float32 holds exactly, less half their range.
DROPPED_BITS = 8
HALF_RANGE = 0x800000
# sqrt(3) / 2^23, which gives a uniform draw between -2^23 and 2^23 a variance of 1.
UNIT_VARIANCE = F32(2.06476546e-7)


def _mix(words: np.ndarray) -> np.ndarray:
    words = (words ^ (words >> 16)) * np.uint32(MURMUR_FIRST)
    words = (words ^ (words >> 13)) * np.uint32(MURMUR_SECOND)
    return words ^ (words >> 16)


class Random:
    def __init__(self, seed: int) -> None:
        self.position = int(_mix(np.array([seed], np.uint32))[0])

    def draw(self, count: int, deviation: F32) -> np.ndarray:
        """Uniform numbers of zero mean and the given standard deviation."""
        positions = (self.position + GOLDEN_RATIO * np.arange(1, count + 1)).astype(np.uint32)
        self.position = int(positions[-1])
        centred = (_mix(positions) >> DROPPED_BITS).astype(np.int32) - HALF_RANGE
        return (deviation * UNIT_VARIANCE) * (centred.astype(F32) + F32(0.5))
