"""What is kept of a record of any length: one row of extremes and phasors for each interval."""

import math
from dataclasses import dataclass

import numpy as np

from pyembedpq.io.recording import Block
from pyembedpq.results import Flag, MonitorResult

MOST_INTERVALS = 20_000


def interval_samples(length: int, cycle_samples: float) -> int:
    """Whole cycles and 0.38 more, so that ripple in step with the cycle averages out."""
    cycles = math.floor(length / MOST_INTERVALS / cycle_samples + 0.62)
    return round((cycles + 0.38) * cycle_samples)


def extremes(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The lowest and highest value of each interval, on a new last axis; NaN is passed over."""
    by_channel = np.ascontiguousarray(values.T)
    low, high = (pick.reduceat(by_channel, starts, axis=-1).T for pick in (np.fmin, np.fmax))
    return np.stack([low, high], axis=-1)


def interval_starts(block: Block, step: int) -> np.ndarray:
    """Rows whose sample number is a multiple of `step`, and the first row."""
    starts = np.arange(-block.first % step, len(block.samples), step)
    return starts if block.first % step == 0 else np.r_[0, starts]


@dataclass(frozen=True, eq=False)
class History:
    """The monitor's channels, by interval. `hz` and `phasors` are taken at its first sample."""

    flags: np.ndarray  # of any sample in the interval
    rms: np.ndarray
    hz: np.ndarray
    hz_extremes: np.ndarray
    phasors: np.ndarray

    @classmethod
    def of_block(cls, result: MonitorResult, starts: np.ndarray) -> "History":
        assert result.phasors is not None
        phasors, flags = result.phasors, np.bitwise_or.reduceat(result.flags, starts)
        if len(phasors) < len(starts):  # the part of an interval that follows a gap
            phasors = np.concatenate([np.zeros((1, *phasors.shape[1:]), phasors.dtype), phasors])
            flags[0] |= np.uint8(Flag.SETTLING)
        fresh = result.flags & np.uint8(Flag.NEW_RMS) != 0
        held = result.flags[:, 0] & np.uint8(Flag.HELD) != 0
        return cls(
            flags=flags,
            rms=extremes(np.where(fresh, result.rms, np.nan), starts),
            hz=result.frequency_hz[starts],
            hz_extremes=extremes(np.where(held, np.nan, result.frequency_hz), starts),
            phasors=phasors,
        )

    @classmethod
    def join(cls, parts: list["History"]) -> "History":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
