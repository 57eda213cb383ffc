"""The meter's calls as two hours end. The search's signals are too short to reach that."""

from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from pyembedpq import hil
from pyembedpq.hil.conformance.points import distorted
from tests.support import state_field

RATE = 6400
HERTZ = 59.8  # near the highest that the meter follows, which leaves it the fewest rows a window
INTERVAL_S, TWO_HOURS_S = 10, 120  # the shortest intervals: twelve of them stand for two hours
SECONDS = 3


def flickering(seconds: float, phases_turns: np.ndarray) -> np.ndarray:
    """Three phases in per unit. With equal angles, their half cycles end together."""
    time = np.arange(round(seconds * RATE))[:, None] / RATE
    return (1 + 0.01 * np.sin(9 * time)) * distorted(HERTZ * time + phases_turns)


class Run(NamedTuple):
    costs: np.ndarray  # of each call, in instructions
    state_crc: int  # of the board's last state
    meter: pq.Meter  # the host's, which has not yet had the signal
    signal: np.ndarray


def through_the_end(board: hil.Board) -> Run:
    """The meter is put `SECONDS` before the end, and the last of its samples have gaps."""
    meter = pq.Meter(pq.Config(RATE, channels=3), interval_s=INTERVAL_S)
    signal = flickering(SECONDS, np.zeros(3)).astype(np.float32)
    signal[-2000::97] = np.nan
    board.start(meter)
    state_field(meter, "second")[0] = TWO_HOURS_S - SECONDS
    differences = np.unpackbits(meter._memory ^ bytearray(board.snapshot()), bitorder="little")
    for bit in np.flatnonzero(differences):
        board.flip_bit(int(bit))
    refused = board._step(signal[:0], 0, False) is None  # it notices the change, once
    assert refused
    size = board._timed_rows()
    replies = [board._time_calls(signal[at : at + size], 0) for at in range(0, len(signal), size)]
    return Run(np.concatenate([spent for spent, _ in replies]), replies[-1][1], meter, signal)
