"""A seeded search for the signal that makes a kernel's costliest call of one sample."""

from typing import NamedTuple

import numpy as np

from pyembedpq.config import Config
from pyembedpq.errors import LinkError
from pyembedpq.hil import scenarios
from pyembedpq.hil.board import Board
from pyembedpq.hil.comparison import timed_calls
from pyembedpq.hil.host import adapter_of
from pyembedpq.hil.scenarios import Scenario
from pyembedpq.hil.stimulus import scaled_for
from pyembedpq.io.recording import Block
from pyembedpq.kernels.kernel import Kernel

CYCLES = 30  # of each signal: time to lock far from nominal, meet a fault, and lock again
KEPT = 4  # the costliest signals so far, which are the ones mutated
DRAWN_SHARE = 0.4  # of the signals, at the start of a search, which are drawn afresh


class WorstCall(NamedTuple):
    """`gap_cost` is that of skipping the signal's gap with the sample after it; 0 with no gap."""

    cost: int
    sample: int
    scenario: Scenario
    gap_cost: int


def call_costs(board: Board, kernel: Kernel, blocks: list[Block]) -> np.ndarray:
    """The cost of each sample as a call of its own, from the kernel's initial state."""
    board.start(kernel)
    costs, states_agree = zip(*timed_calls(board, iter(blocks)), strict=True)
    if not all(states_agree):
        raise LinkError(
            f"{adapter_of(kernel).name} with one sample a call differs from the host; pyembedpq hil"
            " --block 1 can locate such a fault"
        )
    return np.concatenate(costs)


def find_worst_calls(
    board: Board,
    kernel: Kernel,
    config: Config,
    signals: int,
    seed: int = 0,
    cycles: float = CYCLES,
) -> list[WorstCall]:
    """The worst call of each signal tried, costliest first. A search proves no upper bound."""
    random, found = np.random.default_rng(seed), list[WorstCall]()
    for tried in range(signals):
        if tried < DRAWN_SHARE * signals:
            scenario = scenarios.draw(random, cycles)
        else:
            scenario = scenarios.mutate(found[random.integers(min(KEPT, tried))].scenario, random)
        blocks = [Block(at, scaled_for(kernel, config, run)) for at, run in scenario.blocks(config)]
        costs = call_costs(board, kernel, blocks)
        gap_cost, after_gap = 0, len(blocks[0].samples)
        if adapter_of(kernel).takes_gaps and after_gap < len(costs):
            # A skip stands for many samples, so it is no call of one.
            gap_cost, costs[after_gap] = int(costs[after_gap]), 0
        found.append(WorstCall(int(costs.max()), int(costs.argmax()), scenario, gap_cost))
        found.sort(key=lambda one: -one.cost)
    return found
