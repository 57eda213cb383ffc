"""A recording: chosen channels on one even time grid, read in blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Channel:
    """A channel's name, and its unit as stored (empty if the file gives none)."""

    name: str
    unit: str = ""


class Block(NamedTuple):
    """Consecutive rows. Row k of the grid is at k / rate seconds.

    A block whose `first` is not where the last one ended follows a gap.
    `samples` is float64 of shape (n, channels), with NaN for a missing sample.
    """

    first: int
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Recording:
    """What `read` returns. The samples stay on disk until they are asked for.

    Attributes
    ----------
    path : str or None
    rate : float
        Of the time grid, in Hz.
    length : int
        Rows that the blocks hold in all; gaps do not count.
    channels : tuple of Channel
    nominal_hz : float or None
        As the file declares it.
    start : datetime or None
        The time of the first sample, if the file gives it.
    warnings : tuple of str
    blocks : callable
        ``blocks()`` iterates over the recording, as often as it is called.
    files : tuple of str
        The absolute paths of all that it reads, such as both halves of a COMTRADE pair. No output
        made from the recording may replace one.
    """

    path: str | None
    rate: float
    length: int
    channels: tuple[Channel, ...]
    nominal_hz: float | None
    start: datetime | None
    warnings: tuple[str, ...]
    blocks: Callable[[], Iterator[Block]]
    files: tuple[str, ...] = ()


def describe(recording: Recording, nominal_hz: float) -> dict[str, object]:
    """The "source" object of a command's JSON."""
    return {
        "path": recording.path,
        "rate_hz": recording.rate,
        "samples": recording.length,
        "nominal_hz": nominal_hz,
        "start": recording.start.isoformat() if recording.start else None,
    }
