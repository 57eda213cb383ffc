"""Timing on a noisy machine: contenders take turns, and each keeps its best run."""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks import peers


class Row(NamedTuple):
    """One line of the benchmark table. Times are nanoseconds for one `unit`."""

    work: str
    unit: str
    ours_ns: float
    peer: str
    peer_ns: float


class Comparison(Row):
    """A row whose peer is no other library, but real time or our own code on other work."""


class Limit(NamedTuple):
    """A kernel's time beside the additions and multiplications of its leading terms."""

    work: str
    unit: str
    ours_ns: float
    operations: float


def best_seconds(
    *contenders: Callable[[], object],
    rounds: int = 7,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    best = [float("inf")] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            began = clock()
            contender()
            best[index] = min(best[index], clock() - began)
    return best


@functools.cache
def operation_ns() -> float:
    """The time of one unfused float32 operation when all eight lanes are kept busy."""
    rounds = 2_000_000
    arguments = (rounds, np.float32(1), np.float32(0))
    return 1e9 * best_seconds(lambda: peers.call("busy_arithmetic", *arguments))[0] / rounds / 192
