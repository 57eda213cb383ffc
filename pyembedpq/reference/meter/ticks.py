"""The twin of ``pq_ticks``: 32 fractional bits, here in integers that never wrap."""

from collections.abc import Iterable, Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32
from pyembedpq.reference.base.state import Field

TICK = 1 << 32  # one sample, or one turn


def ticks_of(x: F32) -> int:
    return int(float(x) * TICK)


def value_of(ticks: int) -> F32:
    whole, part = divmod(abs(ticks), TICK)
    size = F32(whole) + F32(part) / F32(TICK)
    return -size if ticks < 0 else size


def wrapped(name: str, ticks: Iterable[int]) -> Iterator[Field]:
    yield name, np.array([value % (1 << 64) for value in ticks], np.uint64)
