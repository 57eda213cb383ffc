"""Puts a source's rows on one even time grid, and keeps the gaps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.recording import Block
from pyembedpq.io.source import Run, Source
from pyembedpq.io.timing.interpolation import REACH, interpolate
from pyembedpq.io.timing.resampling import without_skew
from pyembedpq.io.wording import counted, listed

MAX_SPAN_S = 1e9
_MOST_UPSAMPLING = 1000
_FEW_ROWS = 0.02  # of all the rows; so short a stretch does not set the rate
_BLOCK_CELLS = 1 << 17
_INTERPOLATED_ROWS = 1 << 13
_LEAST_SKEW_S = 1e-6  # less turns the fundamental by under 0.03 degrees
_MOST_SKEW_S = 1e-3  # or a sample's time, if that is longer; more is no converter's delay


class _Stretch(NamedTuple):
    """Runs with no gap between them, which fill `length` grid rows from `first` on."""

    runs: list[Run]
    first: int
    length: int
    as_stored: bool


class _Cursor:
    """Takes rows by number, forwards only, from chunks of any length."""

    def __init__(self, chunks: Iterator[np.ndarray]) -> None:
        self._chunks, self._chunk, self._row = chunks, np.empty(0), 0

    def take(self, row: int, most: int) -> np.ndarray:
        """From one to `most` rows, starting at `row`."""
        while row >= self._row + len(self._chunk):
            self._row += len(self._chunk)
            chunk = next(self._chunks, None)
            if chunk is None:
                raise InputError("the file changed while it was read; try again")
            self._chunk = chunk
        return self._chunk[row - self._row :][:most]


def _evenly_spaced(runs: list[Run], step: float) -> bool:
    """Whether the rows are `step` apart, as far as their times can tell."""
    if any(run.stamped for run in runs):
        return False
    errors = [
        time - (row - runs[0].row) * step
        for run in runs
        for row, time in ((run.row, run.start), (run.row + run.rows - 1, run.end))
    ]
    return max(errors) - min(errors) <= 3 * max(run.slack for run in runs) + 2e-3 * step


def _roundest_rate(step: float, tolerance: float) -> float:
    """The rate with the fewest digits whose step is within `tolerance` of `step`."""
    # A fit is far better than a coarse stamp.
    tolerance = min(tolerance, max(tolerance / 4, 2e-5 * step))
    for digits in range(1, 17):
        rate = float(f"{1 / step:.{digits}g}")
        if abs(1 / rate - step) <= tolerance + 1e-11 * step:
            break
    return rate


def _mean_step(runs: list[Run]) -> float:
    """The slope of the least-squares line through all the rows."""
    counts, steps = np.array([(run.rows, run.step) for run in runs]).T
    middles = np.array([(run.row + (run.rows - 1) / 2, (run.start + run.end) / 2) for run in runs])
    rows, times = (middles - np.average(middles, axis=0, weights=counts)).T
    within = counts * (counts**2 - 1) / 12
    return float((within * steps + counts * rows * times).sum() / (within + counts * rows**2).sum())


def _grid_rate(groups: list[list[Run]]) -> float:
    """The one rate if there is one, else the highest that more than a few rows have."""
    longest = max(groups, key=lambda runs: sum(run.rows for run in runs))
    steps = sum(run.rows for run in longest) - 1
    if steps and longest[-1].end > longest[0].start:
        rate = _roundest_rate(_mean_step(longest), max(run.slack for run in longest) / steps)
        if all(_evenly_spaced(runs, 1 / rate) for runs in groups):
            return rate
    runs = sorted((run for runs in groups for run in runs), key=lambda run: run.step)
    held = np.cumsum([run.rows for run in runs])
    run = runs[int(np.searchsorted(held, _FEW_ROWS * held[-1]))]
    return _roundest_rate(run.step, run.slack / run.rows)


class Grid:
    """The grid's `rate` and `length`, what was done to reach it, and the blocks on it.

    A `rate` that is given relabels the grid, so gaps keep their length in samples.
    """

    def __init__(self, source: Source, name: str, rate: float | None = None) -> None:
        self._source = source
        groups: list[list[Run]] = []
        for run in source.timeline.runs:
            if not (run.joined and groups):
                groups.append([])
            groups[-1].append(run)
        if not groups:
            raise InputError(f"{name} holds no samples")
        self._origin = groups[0][0].start if groups[0][0].row == 0 else 0.0
        self._own_rate = _grid_rate(groups)
        self.rate = rate or self._own_rate
        span = groups[-1][-1].end - self._origin
        if not (span < MAX_SPAN_S and span * self._own_rate < 2**53):
            raise InputError(f"{name} claims to span {span:.3g} s; check its times and its rate")
        self._stretches: list[_Stretch] = []
        for runs in groups:
            self._place(runs)
        self.length = sum(stretch.length for stretch in self._stretches)
        stored = sum(run.rows for run in source.timeline.runs)
        if not 0 < self.length <= _MOST_UPSAMPLING * stored:
            raise InputError(f"{name} has rates too far apart for one time axis; check its times")

    def _place(self, runs: list[Run]) -> None:
        free = self._stretches[-1].first + self._stretches[-1].length if self._stretches else 0
        begin, end = (
            (time - self._origin) * self._own_rate for time in (runs[0].start, runs[-1].end)
        )
        as_stored = _evenly_spaced(runs, 1 / self._own_rate)
        first = max(free, round(begin) if as_stored else math.ceil(begin - 0.01))
        length = sum(run.rows for run in runs) if as_stored else math.floor(end + 0.01) + 1 - first
        if length > 0:
            self._stretches.append(_Stretch(runs, first, length, as_stored))

    def seconds(self, source_time: float) -> float:
        """A time of the source's, as seconds from the grid's first row."""
        return (source_time - self._origin) * self._own_rate / self.rate

    def _has_likely_skew(self, place: int) -> bool:
        return abs(self._source.columns[place].skew_s) <= max(_MOST_SKEW_S, 1 / self._own_rate)

    def warnings(self, columns: Sequence[int]) -> list[str]:
        found, gaps, free = [], [], 0
        for stretch in self._stretches:
            if stretch.first > free:
                gaps.append(
                    f"{(stretch.first - free) / self.rate:.6g} s at {free / self.rate:.6g} s"
                )
            free = stretch.first + stretch.length
        if gaps:
            found.append(
                f"the waveform has {counted(len(gaps), 'gap')} in time: {listed(gaps)}; nothing is"
                " known of that time, so look for another record of it"
            )
        if not all(stretch.as_stored for stretch in self._stretches):
            runs = self._source.timeline.runs
            rates = [1 / run.step for run in runs]
            cause = f"the rate varies from {min(rates):.6g} to {max(rates):.6g} Hz"
            if any(run.stamped for run in runs):
                cause = "the samples are unevenly spaced in time"
            found.append(
                f"{cause}; interpolated to {self._own_rate:.6g} Hz, so for exact harmonics record"
                " at one steady rate"
            )
        if abs(self.rate / self._own_rate - 1) > 1e-4:
            found.append(
                f"the file's own rate is {self._own_rate:.6g} Hz; used the {self.rate:.6g} Hz"
                " given, so leave --rate out if the file is right"
            )
        if odd := [self._source.columns[c].name for c in columns if not self._has_likely_skew(c)]:
            found.append(
                f"the skew of {listed(odd)} is over a sample and over {1000 * _MOST_SKEW_S:g} ms,"
                " so it was not applied; correct it in the file, where it must be in microseconds"
            )
        return found

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        skews_s = [self._source.columns[c].skew_s * self._has_likely_skew(c) for c in columns]
        skews = [skew * self._own_rate * (abs(skew) >= _LEAST_SKEW_S) for skew in skews_s]
        blocks = self._with_skew(columns)
        if any(skews):
            return without_skew(blocks, skews, self.rate, self._source.nominal_hz)
        return blocks

    def _with_skew(self, columns: Sequence[int]) -> Iterator[Block]:
        values = _Cursor(self._source.values(columns))
        stamps = _Cursor((self._source.timeline.stamps or (lambda: iter(())))())
        most = max(1, _BLOCK_CELLS // len(columns))
        for stretch in self._stretches:
            if not stretch.as_stored:
                yield from self._interpolated(stretch, values, stamps, len(columns))
                continue
            done = 0
            while done < stretch.length:
                samples = values.take(stretch.runs[0].row + done, min(most, stretch.length - done))
                yield Block(stretch.first + done, samples)
                done += len(samples)

    def _timed(
        self, runs: list[Run], values: _Cursor, stamps: _Cursor
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows with their times in grid steps. A row no later than one before it is left out."""
        latest = -math.inf
        for run in runs:
            done = 0
            while done < run.rows:
                samples = values.take(run.row + done, run.rows - done)
                if run.stamped:
                    seconds = stamps.take(run.row + done, len(samples))
                else:
                    seconds = run.start + run.step * np.arange(done, done + len(samples))
                times = (seconds - self._origin) * self._own_rate
                reached = np.maximum.accumulate(np.append(latest, times))
                later = times > reached[:-1] + 1e-6
                yield times[later], samples[: len(times)][later]
                done, latest = done + len(times), reached[-1]

    def _interpolated(
        self, stretch: _Stretch, values: _Cursor, stamps: _Cursor, width: int
    ) -> Iterator[Block]:
        timed = self._timed(stretch.runs, values, stamps)
        times, samples = np.empty(0), np.empty((0, width))
        stop = stretch.first + stretch.length
        for first in range(stretch.first, stop, _INTERPOLATED_ROWS):
            wanted = np.arange(first, min(first + _INTERPOLATED_ROWS, stop), dtype=float)
            parts = [(times, samples)]
            ahead = np.count_nonzero(times > wanted[-1])
            while ahead < REACH and (part := next(timed, None)):
                parts.append(part)
                ahead += np.count_nonzero(part[0] > wanted[-1])
            times, samples = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            reached = int(np.searchsorted(times, wanted[-1], "right"))
            with np.errstate(all="ignore"):
                found = interpolate(times[: reached + REACH], samples[: reached + REACH], wanted)
            yield Block(first, found)
            kept = max(reached - REACH, 0)
            times, samples = times[kept:], samples[kept:]
