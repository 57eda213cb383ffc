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
    peer: str = ""
    peer_ns: float | None = None
    target_ratio: float | None = None


def best_seconds(*contenders: Callable[[], object], rounds: int = 7) -> list[float]:
    best = [float("inf")] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            began = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


@functools.cache
def _operation_ns() -> float:
    rounds = 2_000_000
    arguments = (rounds, np.float32(1), np.float32(0))
    return 1e9 * best_seconds(lambda: peers.call("busy_arithmetic", *arguments))[0] / rounds / 192


def limit_row(work: str, unit: str, ours_ns: float, operations: float) -> Row:
    """Beside the time that `operations` unfused operations need with all eight lanes busy."""
    peer = f"arithmetic limit, {operations:,.0f} operations"
    return Row(work, unit, ours_ns, peer, operations * _operation_ns())
