"""What is kept of a record of any length: one row of extremes and phasors for each interval."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pyembedpq.io.recording import Block
from pyembedpq.results import Flag, MonitorResult

MOST_INTERVALS = 20_000
_COARSER = 10  # which still leaves two intervals for each point of a chart
_EXTRA_CYCLES = 0.38  # in an interval, so that ripple in step with the cycle averages out


def interval_samples(length: int, cycle_samples: float, intervals: int) -> int:
    """The shortest interval of whole cycles and `_EXTRA_CYCLES` that does for `length` samples."""
    cycles = math.floor(length / intervals / cycle_samples + (1 - _EXTRA_CYCLES))
    return round((cycles + _EXTRA_CYCLES) * cycle_samples)


def extremes(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The lowest and highest value of each interval, on a new last axis; NaN is passed over."""
    by_channel = np.ascontiguousarray(values.T)
    low, high = (pick.reduceat(by_channel, starts, axis=-1).T for pick in (np.fmin, np.fmax))
    return np.stack([low, high], axis=-1)


def _rms_extremes(result: MonitorResult, starts: np.ndarray) -> np.ndarray:
    """Only two rows a cycle have a new RMS, so the others are not looked at."""
    fresh = result.flags & np.uint8(Flag.NEW_RMS) != 0
    rows = np.sort(np.r_[starts, np.flatnonzero(fresh) // fresh.shape[1]])
    return extremes(np.where(fresh[rows], result.rms[rows], np.nan), np.searchsorted(rows, starts))


def _merged_extremes(pairs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    low, high = np.fmin.reduceat(pairs[..., 0], starts), np.fmax.reduceat(pairs[..., 1], starts)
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
        held = result.flags[:, 0] & np.uint8(Flag.HELD) != 0
        return cls(
            flags=flags,
            rms=_rms_extremes(result, starts),
            hz=result.frequency_hz[starts],
            hz_extremes=extremes(np.where(held, np.nan, result.frequency_hz), starts),
            phasors=phasors,
        )

    @classmethod
    def join(cls, parts: list["History"]) -> "History":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def merged(self, starts: np.ndarray) -> "History":
        """Longer intervals, which begin at these rows."""
        return History(
            flags=np.bitwise_or.reduceat(self.flags, starts),
            rms=_merged_extremes(self.rms, starts),
            hz=self.hz[starts],
            hz_extremes=_merged_extremes(self.hz_extremes, starts),
            phasors=self.phasors[starts],
        )


class HistoryLog:
    """Gathers the intervals block by block.

    Blocks are cut into intervals of `step` samples, which suits the record's length if that is
    known. If not, it is the shortest, and intervals are merged to `width` as the record grows.
    A `coarse` log has fewer intervals, so that many sets fit in memory.
    """

    def __init__(
        self, channels: int, length: int | None, cycle_samples: float, coarse: bool = False
    ) -> None:
        self._most = MOST_INTERVALS // (_COARSER if coarse else 1)
        self.step = self.width = interval_samples(length or 0, cycle_samples, self._most)
        self.gaps: list[int] = []  # where each begins
        self._grows = length is None
        # With a factor of the cycle, intervals would come into step with it.
        self._growth = next(n for n in itertools.count(2) if math.gcd(n, round(cycle_samples)) == 1)
        self._firsts = [np.empty(0, int)]
        self._waveform = [np.empty((0, channels, 2))]
        self._histories: list[History] = []
        self._samples = self._unmerged = 0

    def add(self, block: Block, result: MonitorResult | None) -> None:
        starts = interval_starts(block, self.step)
        self._firsts.append(block.first + starts)
        self._waveform.append(extremes(block.samples, starts))
        if result:
            self._histories.append(History.of_block(result, starts))
        self._samples += len(block.samples)
        self._unmerged += len(starts)
        while self._grows and self._samples >= self._most * (self.width + 1):
            self.width *= self._growth
        if self.width > self.step and self._unmerged > self._most // 4:
            self.joined()

    def joined(self) -> tuple[np.ndarray, np.ndarray, History | None]:
        """Each interval's first sample, the waveform's extremes, and the monitor's outputs."""
        firsts, waveform = np.concatenate(self._firsts), np.concatenate(self._waveform)
        history = History.join(self._histories) if self._histories else None
        if self.width > self.step:
            after_gap = np.diff(np.searchsorted(self.gaps, firsts)) != 0
            starts = np.flatnonzero(np.r_[True, after_gap | (np.diff(firsts // self.width) != 0)])
            firsts, waveform = firsts[starts], _merged_extremes(waveform, starts)
            history = history.merged(starts) if history else None
        self._firsts, self._waveform, self._unmerged = [firsts], [waveform], 0
        self._histories = [history] if history else []
        return firsts, waveform, history
