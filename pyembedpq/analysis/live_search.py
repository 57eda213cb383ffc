"""Reads a set's channels until each has shown a wave, and takes its reference from there."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pyembedpq.analysis.cycle_fit import OUTLIER_SPREADS, without_outliers
from pyembedpq.analysis.cycle_levels import cycle_levels
from pyembedpq.analysis.fundamental import (
    CAPTURE_CYCLES,
    WINDOW_CYCLES,
    capture_hz,
    is_near,
    live_channels,
)
from pyembedpq.analysis.steady_cycles import Contest, Reference, find_reference
from pyembedpq.io.recording import Block

# Two blocks are judged together: 3 s outlast a ramp, a settling bias and nearly every sag.
_BLOCK_S, _MOST_BLOCK_ROWS = 1.5, 1 << 16
_OVERLAP_CYCLES = 3  # of a window with the next, so that one of them holds a short burst whole
_LEAST_CYCLES = 1.75  # two, less what a rough frequency takes off
_FIRST_CYCLE = 1.05  # likewise one, and what a rough frequency may add
# A dead channel is not looked at again while it stays as it was: its range and its deviation have
# been found dead so many times, to within this factor.
_DEAD_LOOKS, _SAME_SIZE = 3, 1.5


@dataclass(frozen=True, eq=False)
class Found:
    """Channels that came alive together. The rows of `result` count from `first`."""

    channels: list[int]
    first: int
    result: Reference | Contest

    @property
    def reference(self) -> Reference:
        if isinstance(self.result, Contest):
            return self.result.later if self.result.later_wins else self.result.first
        return self.result

    @property
    def start_row(self) -> int:
        return self.reference.start_row and self.first + self.reference.start_row

    def steady_cycles(self, count: int) -> tuple[Block, tuple[int, ...]]:
        """As a block of a set of `count` channels, and which of those it has."""
        reference = self.reference
        channels = tuple(self.channels[c] for c in reference.steady_channels)
        samples = np.full((len(reference.steady), count), np.nan)
        samples[:, channels] = reference.steady
        return Block(self.first + reference.steady_row, samples), channels


def _sizes(values: np.ndarray, rows: int) -> list[tuple[int, int] | None]:
    """For each window of one channel, its range and deviation in coarse steps; None if flat."""
    starts = np.arange(0, len(values), rows)
    values = np.ascontiguousarray(values)
    with np.errstate(all="ignore"):
        high = np.fmax.reduceat(values, starts)
        spans = high - np.fmin.reduceat(values, starts)
        if not (spans > 0).any():
            return [None] * len(starts)
        counts = np.diff(starts, append=len(values))
        values = np.nan_to_num(values - np.repeat(high, counts), copy=False)
        mean, square = (np.add.reduceat(power, starts) / counts for power in (values, values**2))
        steps = np.log([spans, np.sqrt(np.abs(square - mean**2))]) / math.log(_SAME_SIZE)
    pairs = np.nan_to_num(steps, posinf=0, neginf=0).round().astype(int).T.tolist()
    return [(a, b) if span > 0 else None for (a, b), span in zip(pairs, spans, strict=True)]


class LiveSearch:
    """Takes blocks of `block_rows`, or shorter ones before a gap and at the end.

    Attributes
    ----------
    found : list of Found
    origin : int or None
        The record's first row.
    start : Block or None
        The record's first rows, for as long as no channel is live.
    """

    def __init__(self, channels: int, rate: float, near_hz: float, current: bool) -> None:
        self._rate, self._near_hz, self._current = rate, near_hz, current
        self._window_rows = round(WINDOW_CYCLES * rate / near_hz)
        windows = max(int(min(_BLOCK_S * rate, _MOST_BLOCK_ROWS)) // self._window_rows, 1)
        self.block_rows = windows * self._window_rows
        self._dead_looks: dict[int, Counter[object]] = {c: Counter() for c in range(channels)}
        self._held: Block | None = None
        self.origin: int | None = None
        self.found: list[Found] = []
        self.start: Block | None = None

    def _contests(self) -> list[tuple[list[int], Contest]]:
        results = ((one.channels, one.result) for one in self.found)
        return [(cs, one) for cs, one in results if isinstance(one, Contest)]

    def is_done(self, follow_contests: bool) -> bool:
        return not self._dead_looks and not (follow_contests and self._contests())

    def take(self, block: Block) -> None:
        for channels, contest in self._contests():
            if len(block.samples) >= self._window_rows:
                samples = self._sound(block.samples[:, channels], contest.later.rms)
                contest.count(cycle_levels(samples, self._rate, contest.later.hz))
        if self._held and self._dead_looks:
            joined = np.concatenate([self._held.samples, block.samples])
            self._search(Block(self._held.first, joined), len(self._held.samples))
        self._held = block if self._dead_looks else None

    def flush(self) -> None:
        """At a gap, and at the end."""
        if self._held and self._dead_looks:
            self._search(self._held, len(self._held.samples))
        self._held = None

    def _sound(self, samples: np.ndarray, rms: np.ndarray) -> np.ndarray:
        """Without outliers, which are judged among their own few cycles."""
        by_channel = samples.T.copy()
        with np.errstate(all="ignore"):
            if (np.ptp(by_channel, axis=1) < OUTLIER_SPREADS * rms).all():
                return samples
        windows = np.array_split(samples, max(len(samples) // self._window_rows, 1))
        return np.concatenate([without_outliers(window) for window in windows])

    def _live(self, window: np.ndarray, at_start: bool) -> tuple[float, np.ndarray]:
        rate, known_hz = self._rate, self._known_hz()
        hz, live = live_channels(window, rate, known_hz or self._near_hz, at_start)
        is_capture = at_start and len(window) * hz < CAPTURE_CYCLES * rate
        live &= len(window) * hz >= _LEAST_CYCLES * rate and is_near(hz, known_hz or hz)
        if is_capture and not known_hz:
            near_hz = self._near_hz if is_near(hz, self._near_hz) else hz
            exact_hz, fitted = capture_hz(window, rate, near_hz)
            if live.any() and not fitted.any():  # an event may follow the first cycle
                exact_hz, fitted = capture_hz(window[: round(_FIRST_CYCLE * rate / hz)], rate, hz)
            if fitted.any():
                return exact_hz, fitted | live
        return hz, live

    def _known_hz(self) -> float | None:
        return self.found[0].reference.hz if self.found else None

    def _search(self, block: Block, rows: int) -> None:
        """For a wave that begins in the first `rows`."""
        if self.origin is None:
            self.origin, self.start = block.first, block
        step = self._window_rows
        length = step + step * _OVERLAP_CYCLES // WINDOW_CYCLES
        sizes = {c: _sizes(block.samples[:rows, c], step) for c in self._dead_looks}
        for k, row in enumerate(range(0, rows, step)):
            looked = [
                c
                for c, looks in self._dead_looks.items()
                if sizes[c][k] and looks[sizes[c][k]] < _DEAD_LOOKS
            ]
            if not looked:
                continue
            window = without_outliers(block.samples[row : row + length, looked])
            at_origin = block.first == self.origin
            hz, live = self._live(window, at_origin and not row)
            for c in np.array(looked)[~live].tolist():
                self._dead_looks[c][sizes[c][k]] += 1
            if channels := np.array(looked)[live].tolist():
                rms = np.nanstd(window[:, live], axis=0)
                samples = self._sound(block.samples[:, channels], rms)
                result = find_reference(samples, self._rate, hz, row, at_origin, self._current)
                self.found.append(Found(channels, block.first, result))
                self.start = None
                for c in channels:
                    del self._dead_looks[c]
