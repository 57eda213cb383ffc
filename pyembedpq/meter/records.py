"""The records of ``pq_record.h``: their kinds and their layout."""

import enum
import functools

import numpy as np

HEADER = np.dtype(
    [("start", "<u8"), ("end", "<u8"), ("kind", "<u2"), ("flags", "<u2"), ("count", "<u4")]
)
COMMON_VALUES = 6  # of a window, before those of its channels
DEAD_PU = 0.01  # the meter gives no ratio to anything weaker


class Kind(enum.IntEnum):
    WINDOW = 0
    THREE_SECONDS = 1
    TEN_MINUTES = 2
    TWO_HOURS = 3
    FREQUENCY = 4
    PINST = 5
    PST = 6
    PLT = 7
    PHASORS = 8
    RAPID_CHANGE = 9
    VOLTAGE_EVENT = 10


@functools.cache
def layouts(channels: int, orders: int) -> tuple[np.dtype, ...]:
    """For each kind, a header followed by its values."""
    window = COMMON_VALUES + channels * (2 * orders + 3)
    counts = [*[window] * 4, 1, *[channels] * 3, 2 + 2 * channels, 2, 3]
    return tuple(np.dtype([*HEADER.descr, ("values", "<f4", (count,))]) for count in counts)


def by_kind(headers: np.ndarray, values: np.ndarray) -> list[bytes]:
    """Sort a board's records, which come as all the headers and then all the values."""
    piles = [bytearray() for _ in Kind]
    for header, end in zip(headers, np.cumsum(headers["count"], dtype=np.int64), strict=True):
        piles[header["kind"]] += header.tobytes() + values[end - header["count"] : end].tobytes()
    return [bytes(pile) for pile in piles]
