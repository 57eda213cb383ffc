"""The state of ``pq_full_meter`` for seven channels, and its costliest calls."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

import pyembedpq as pq
from benchmarks.budgets.footprints import TARGET, board_with, cells
from benchmarks.budgets.two_hours import INTERVAL_S, TWO_HOURS_S, flickering
from benchmarks.markdown import print_table
from pyembedpq import hil
from pyembedpq.hil.conformance.points import THIRDS
from pyembedpq.hil.stimulus import DEFAULT_CONFIG, fault_for, scaled_for
from pyembedpq.hil.worst_call import call_costs
from pyembedpq.io.recording import Block

CONFIG = replace(DEFAULT_CONFIG, currents=4)
RATE = int(CONFIG.rate)
CYCLES = range(8, 513)  # the samples a cycle among which to look for the largest state
MEASURED_S = 7.3  # a Pst needs half of an interval measured
OVERLAPS_S = 0.0003, 0.002  # from the start of a window to the tick
TRIM_S = 1e-4
STEP_S = 86400


def state_bytes(rate: int, nominal_hz: int) -> int:
    config = pq.Config(rate, nominal_hz, channels=3, currents=4)
    return len(pq.Meter(config, start_time=0).snapshot())


def state_rows() -> Iterator[list[str]]:
    for rate in (6400, 7680, 12800):
        yield [f"{rate / 1000:g} kHz", *cells(state_bytes(rate, 50), state_bytes(rate, 60))]
    most = [max((state_bytes(cycle * hz, hz), cycle) for cycle in CYCLES) for hz in (50, 60)]
    name = f"The most, from {CYCLES[0]} to {CYCLES[-1]} samples a cycle"
    yield [name, *(f"{size:,}, at {cycle}" for size, cycle in most)]


def meter_at(start_time: float) -> pq.Meter:
    return pq.Meter(CONFIG, interval_s=INTERVAL_S, start_time=start_time)


def flickering_rows(seconds: float, phases_turns: np.ndarray = THIRDS) -> np.ndarray:
    return scaled_for(meter_at(0), CONFIG, flickering(seconds, phases_turns))


def tick_cost(board: hil.Board) -> int:
    """The worst row when two hours end just after a window starts, so that two end together."""
    costs = []
    for phases_turns, overlap_s in product((THIRDS, np.zeros(3)), OVERLAPS_S):
        rows = flickering_rows(MEASURED_S + 0.7, phases_turns)
        starts_s = meter_at(0).process(rows).windows.start_s
        start_time = TWO_HOURS_S - starts_s[starts_s < MEASURED_S][-1] - overlap_s
        ended = meter_at(start_time).process(rows)
        assert len(ended.two_hours.flags) == 1
        assert np.isfinite(ended.pst.values).all()
        costs.append(call_costs(board, meter_at(start_time), [Block(0, rows)]).max())
    return max(costs)


def set_time_costs(board: hil.Board) -> tuple[int, int]:
    """The worst of calls that trim the clock, and of those that end every interval.

    The first step ends a measured interval, and the others fall at many points of a window.
    """
    pieces = np.array_split(flickering_rows(MEASURED_S + 1.5), 100)
    board.start(meter_at(0), block=128)
    trims, steps, elapsed_s = [], [], 0.0
    for index, piece in enumerate(pieces):
        board.process(piece)
        elapsed_s += len(piece) / RATE
        if elapsed_s < MEASURED_S:
            trims.append(board.set_time(elapsed_s + TRIM_S * (-1) ** index).costs[0])
        elif index % 3 == 0:
            steps.append(board.set_time(index * STEP_S).costs[0])
    return max(trims), max(steps)


def call_rows(board: hil.Board) -> Iterator[list[str]]:
    meter = pq.Meter(CONFIG, start_time=0)
    fault = call_costs(board, meter, [Block(0, fault_for(meter, CONFIG))])
    yield ["One sample, through `pq.signals.fault()`", *cells(fault.max())]
    yield ["One sample, when two hours end and two windows overlap", *cells(tick_cost(board))]
    trim, step = cells(*set_time_costs(board))
    yield ["`set_time` that corrects a small drift", trim]
    yield ["`set_time` that moves the clock so far that every interval ends", step]


def main() -> None:
    print_table(
        "The full meter's state, for three voltages, four currents and all orders:",
        ("Rate", "50 Hz, bytes", "60 Hz, bytes"),
        state_rows(),
    )
    with board_with("full_meter") as board:
        caption = f"Its costliest calls, at 6.4 kHz and 50 Hz on `{TARGET}`:"
        print_table(caption, ("Call", "Instructions"), call_rows(board))
