"""Timing on a noisy machine: contenders take turns, and each keeps its best run."""

import time
from collections.abc import Callable
from typing import NamedTuple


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
