"""Converter counts that were stored with the wrong sign, and so wrap round in every cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyembedpq.io.source import Source

_WORD_BITS = range(8, 33)
_MOST_COLUMNS = 64  # a logger has few, and the first rows of all are read
_FIRST_LOOK_ROWS = 64  # as a rule, these show at once that a column holds no counts
_FEWEST_LEVELS = 5  # fewer make a logic signal or a stepped wave, whose jumps are real
_MOST_JUMPS = 0.6  # of the steps; with more there is no wave to mend
_MOST_BEND = 0.25  # that is left; a coarse wave that merely fills its range keeps far more
_LARGEST_SEAM = 2  # a step across the wrap, over the largest of the others


def rewrapped(counts: np.ndarray, low: float, period: float) -> np.ndarray:
    return (counts - low) % period + low


def true_range(counts: np.ndarray) -> tuple[float, float] | None:
    """The lowest count and the period of the other sign's range, if the wave is smooth in it."""
    if (counts[:_FIRST_LOOK_ROWS] > np.floor(counts[:_FIRST_LOOK_ROWS])).any():
        return None
    counts = counts[np.isfinite(counts)]
    if len(counts) < 2 * _FEWEST_LEVELS or (counts != np.rint(counts)).any():
        return None
    signed = counts.min() < 0
    span = 2 * max(-counts.min(), counts.max() + 1) if signed else counts.max() + 1
    period = next((2.0**bits for bits in _WORD_BITS if span <= 2**bits), np.inf)
    jumps = np.abs(np.diff(counts)) > period / 2
    if not 2 <= jumps.sum() < _MOST_JUMPS * len(jumps) or len(np.unique(counts)) < _FEWEST_LEVELS:
        return None
    low = 0.0 if signed else -period / 2
    mended = rewrapped(counts, low, period)
    steps = np.abs(np.diff(mended))
    seamless = np.median(steps[jumps]) <= _LARGEST_SEAM * steps[~jumps].max()
    smoother = np.diff(mended, 2).std() < _MOST_BEND * np.diff(counts, 2).std()
    return (low, period) if seamless and smoother else None


def with_true_counts(source: Source) -> Source:
    """The source, with any column whose first rows wrap put right, and a warning for it."""
    if len(source.columns) > _MOST_COLUMNS or not source.timeline.runs:
        return source
    head = next(source.values(range(len(source.columns))), np.empty((0, 0)))
    ranges = {place: found for place, counts in enumerate(head.T) if (found := true_range(counts))}
    if not ranges:
        return source

    def values(places: Sequence[int]) -> Iterator[np.ndarray]:
        for chunk in source.values(places):
            chunk = chunk.copy()
            for c, place in enumerate(places):
                if place in ranges:
                    chunk[:, c] = rewrapped(chunk[:, c], *ranges[place])
            yield chunk

    warnings = dict(source.column_warnings)
    for place, (low, period) in ranges.items():
        stored, true = ("unsigned", "signed") if low else ("signed", "unsigned")
        warning = (
            f"channel {source.columns[place].name} wraps round modulo {period:.0f}, as {true}"
            f" counts do when stored as {stored}, and was read as {true}; store it as {true}"
        )
        warnings[place] = [*warnings.get(place, ()), warning]
    return replace(source, values=values, column_warnings=warnings)
