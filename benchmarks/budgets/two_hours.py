"""The meter's calls as two hours end. The search's signals are too short to reach that."""

from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from pyembedpq import hil
from pyembedpq.hil.conformance.points import distorted
from tests.support import state_field

RATE = 6400
# With the shortest intervals, 120 s stand for two hours. The meter is put 3 s before their end.
INTERVAL_S, START_S, SECONDS = 10, 117, 3


class Run(NamedTuple):
    costs: np.ndarray  # of each call, in instructions
    state_crc: int  # of the board's last state
    meter: pq.Meter  # the host's, which has not yet had the signal
    signal: np.ndarray


def through_the_end(board: hil.Board) -> Run:
    """It runs near its highest frequency, with flicker, and with half cycles that end together."""
    meter = pq.Meter(pq.Config(RATE, channels=3), interval_s=INTERVAL_S)
    time = np.arange(SECONDS * RATE)[:, None] / RATE
    signal = ((1 + 0.01 * np.sin(9 * time)) * distorted(59.8 * time + np.zeros(3))).astype("f4")
    signal[-2000::97] = np.nan
    board.start(meter)
    state_field(meter, "second")[0] = START_S
    differences = np.unpackbits(meter._memory ^ bytearray(board.snapshot()), bitorder="little")
    for bit in np.flatnonzero(differences):
        board.flip_bit(int(bit))
    assert board._step(signal[:0], 0, False) is None  # it notices the change, once
    size = board._timed_rows()
    replies = [board._time_calls(signal[at : at + size], 0) for at in range(0, len(time), size)]
    return Run(np.concatenate([spent for spent, _ in replies]), replies[-1][1], meter, signal)
