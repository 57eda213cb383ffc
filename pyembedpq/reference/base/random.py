"""The twin of ``pq_random``: a Weyl sequence through MurmurHash3's finaliser."""

import numpy as np

from pyembedpq.reference.base.maths import F32

_GOLDEN_RATIO = 0x9E3779B9
_UNIT_VARIANCE = F32(2.06476546e-7)


def _mix(words: np.ndarray) -> np.ndarray:
    words = (words ^ (words >> 16)) * np.uint32(0x85EBCA6B)
    words = (words ^ (words >> 13)) * np.uint32(0xC2B2AE35)
    return words ^ (words >> 16)


class Random:
    def __init__(self, seed: int) -> None:
        self.position = int(_mix(np.array([seed], np.uint32))[0])

    def draw(self, count: int, deviation: F32) -> np.ndarray:
        """Uniform numbers of zero mean and the given standard deviation."""
        positions = (self.position + _GOLDEN_RATIO * np.arange(1, count + 1)).astype(np.uint32)
        self.position = int(positions[-1])
        centred = (_mix(positions) >> 8).astype(np.int32) - 0x800000
        return (deviation * _UNIT_VARIANCE) * (centred.astype(F32) + F32(0.5))
