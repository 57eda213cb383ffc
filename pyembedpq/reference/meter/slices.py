"""The twin of ``pq_slices``: how a long task is cut into slices, one for each sample.

A unit of work is roughly one Cortex-M4F instruction. The schedule decides in which sample a step of
a task runs, and not what that step computes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.reference.base.state import Field, scalars

UNLIMITED_WORK = 0xFFFFFFFF  # a budget that finishes any task


@dataclass
class Budget:
    """The work that a sample has left. It is false once it is spent."""

    left: int = UNLIMITED_WORK

    def __bool__(self) -> bool:
        return self.left > 0

    def spend(self, work: int) -> None:
        self.left -= work


@dataclass
class Progress:
    stage: int = 0
    done: int = 0  # of that stage's elements

    def take(self, count: int, work_each: int, budget: Budget) -> slice:
        """The next elements of a stage of `count`, until the budget is spent."""
        first = self.done
        end = min(first - (-budget.left // work_each), count)
        budget.spend((end - first) * work_each)
        self.stage, self.done = (self.stage, end) if end < count else (self.stage + 1, 0)
        return slice(first, end)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "stage done")
