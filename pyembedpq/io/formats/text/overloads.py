"""The markers that an instrument writes where the signal left its range."""

from collections.abc import Iterable, Iterator

import numpy as np

from pyembedpq.io.recording import Block
from pyembedpq.io.timing.resampling import overlapping

LONGEST_PEAK_S = 0.015  # most of a cycle; longer markers stand for no reading at all
_SLOPE_ROWS = 8  # beside the markers, from which the wave's steepest step is taken
_NEAR_LIMIT = 0.05  # of the range: this near, and within a step, the wave was about to leave it


def _limit_reached(side: np.ndarray, low: float, high: float) -> float | None:
    """Which limit the wave is at, from the rows that lead away from the markers; NaN if none."""
    side = side[np.logical_and.accumulate(np.isfinite(side))]
    if not len(side):
        return None
    reach = np.abs(np.diff(side)).max(initial=0) + _NEAR_LIMIT * (high - low)
    limit = high if high - side[0] < side[0] - low else low
    return limit if abs(limit - side[0]) <= reach else np.nan


def _held(values: np.ndarray, low: float, high: float, longest: int) -> np.ndarray:
    marked = np.isinf(values)
    result = np.where(marked, np.nan, values)
    for start, stop in np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2):
        sides = values[:start][::-1][:_SLOPE_ROWS], values[stop:][:_SLOPE_ROWS]
        limits = [_limit_reached(side, low, high) for side in sides]
        known = [limit for limit in limits if limit is not None]
        if 1 < stop - start <= longest and known and known[0] == known[-1]:
            result[start:stop] = known[0]
    return result


def held_at_limits(
    chunks: Iterable[np.ndarray], limits: np.ndarray, longest: int
) -> Iterator[np.ndarray]:
    """Infinite markers that cut off a peak become the column's limit, and the others NaN.

    Some instruments use one marker for both signs, so the wave beside it tells which it is.
    `limits` has each column's lowest and highest number, and a peak has 2 to `longest` rows.
    """

    def numbered() -> Iterator[Block]:
        first = 0
        for chunk in chunks:
            yield Block(first, chunk)
            first += len(chunk)

    for (_, table), own in overlapping(numbered(), longest + _SLOPE_ROWS + 1):
        pairs = zip(table.T, limits.tolist(), strict=True)
        yield np.column_stack(
            [_held(values, low, high, longest)[own] for values, (low, high) in pairs]
        )
