"""Finds the time among a table's columns, and makes a timeline of it."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.channels.selection import named_columns
from pyembedpq.io.source import FEWEST_SAMPLES_A_CYCLE, Column, Options, Timeline, even_timeline
from pyembedpq.io.timing.timestamps import StampError, stamped_timeline
from pyembedpq.io.wording import listed

_USUAL_UNITS_S = (1, 1e-3, 1e-6, 1e-9)
_SERIAL_DATES = 30_000, 80_000  # a spreadsheet's days since 1900, from 1982 to 2119
_LONGEST_SHARED_STEP_S = 2.5e-3  # a wave moves farther in such a step than in a part of it
_FEWEST_TURNS = 32
_SAME_RATE = 0.02


class NoRateError(InputError):
    """A table says nothing of its rate, and none was given."""


class Axis(NamedTuple):
    """The time is column `place`, less `origin`, times `scale`; or there is none.

    `channels` are the columns that are neither a time nor a row number. The unit is `assumed` if
    nothing states it. `rate` is for a table with no usable time.
    """

    channels: list[int]
    rate: float | None
    place: int | None = None
    origin: float = 0.0
    scale: float = 1.0
    assumed: bool = False
    start: datetime | None = None
    warnings: tuple[str, ...] = ()


def _steps(values: np.ndarray) -> np.ndarray:
    return np.diff(values[np.isfinite(values)])


def _is_clock(column: Column, values: np.ndarray, alone: bool) -> bool:
    steps = _steps(values)
    if not len(steps):
        return False
    rising, falling = np.mean(steps > 0), np.mean(steps < 0)
    is_voltage = names.kind(column) == "voltage"
    surely_named = len(column.name) > 1 and not is_voltage
    if names.is_time(column) and (min(rising, falling) < 0.1 or surely_named):
        return True
    if names.is_us(column.name) and rising > 0.9:
        return True
    if alone or is_voltage or names.has_other_unit(column):
        return False
    if names.is_index(column) and rising > 0.9:
        return True
    if np.count_nonzero(steps < 0) > len(steps) // 200 or np.count_nonzero(steps) < 3:
        return False
    return bool(rising > 0.9 or np.median(steps[steps > 0]) < 0.05 * steps[steps > 0].sum())


def _counts_rows(column: Column, values: np.ndarray) -> bool:
    steps = _steps(values)
    whole = len(steps) > 0 and np.median(steps) == 1 and not (steps % 1).any()
    return bool(whole) and names.time_unit(column.unit) is None


def _epoch_scale(first: float) -> float | None:
    """Times since 1970, from 2001 to 2096, show their unit by their size."""
    return next((unit for unit in _USUAL_UNITS_S if 1e9 <= first * unit < 4e9), None)


def _clocks_and_channels(
    columns: Sequence[Column], head: np.ndarray, wanted: str | int | None, name: str
) -> tuple[list[int], list[int]]:
    """The columns that could give the time, the likeliest first, and those of samples."""

    def rank(place: int) -> tuple[bool, bool, int]:
        column, values = columns[place], head[:, place]
        ticks = int(np.count_nonzero(_steps(values)))
        return _counts_rows(column, values), not names.is_time(column), -ticks

    every = range(len(columns))
    clocks = [at for at in every if _is_clock(columns[at], head[:, at], len(columns) == 1)]
    if wanted is None:
        ranked = sorted(clocks, key=rank)
    elif str(wanted).lower() == "none":
        ranked, clocks = [], [place for place in clocks if names.is_time(columns[place])]
    else:
        ranked = named_columns(columns, [wanted], name)
    return ranked, [place for place in every if place not in clocks + ranked]


def _other_time_warnings(
    columns: Sequence[Column], head: np.ndarray, place: int, channels: list[int]
) -> tuple[str, ...]:
    """Some instruments put a column of times before each channel, and these need not agree."""
    label, steps = re.sub(r"\d", "", columns[place].name), _steps(head[:, place])
    times = [
        at
        for at, column in enumerate(columns)
        if at not in channels and at + 1 in channels and re.sub(r"\d", "", column.name) == label
    ]
    if place not in times or not len(steps):
        return ()
    is_apart = np.abs(head[:, times] - head[:, [place]]) > abs(steps.mean())
    if not (odd := [at + 1 for at, apart in zip(times, is_apart.T, strict=True) if apart.any()]):
        return ()
    return (
        f"the times in column {listed(odd)} differ from those in column {place + 1}, which were"
        " used for every channel; choose others with --time-column, and their channels with"
        " --channels",
    )


def _guess_warnings(
    column: Column, step_s: float, stated_rate: Callable[[], float | None]
) -> tuple[str, ...]:
    """A column that was taken for the time only because it rises may be a count of energy."""
    try:
        stated = stated_rate()
    except InputError:  # its statements disagree, so they settle nothing
        return ()
    if not stated or abs(step_s * stated - 1) < _SAME_RATE:
        return ()
    return (
        f"the column {column.name!r} was taken for the time, but the file states a rate of"
        f" {stated:.6g} Hz; if that column is no time, give --time-column none",
    )


def find_axis(
    columns: Sequence[Column],
    head: np.ndarray,
    options: Options,
    stated_rate: Callable[[], float | None],
    name: str,
) -> Axis:
    """`head` holds the first rows. `stated_rate` gives what the file says beside its table."""
    ranked, channels = _clocks_and_channels(columns, head, options.time_column, name)
    if not channels:
        raise InputError(f"{name} has a time column but no column of samples; export it again")
    place = ranked[0] if ranked else None
    counts = place is not None and _counts_rows(columns[place], head[:, place])
    rate = options.rate
    if place is None or (counts and not options.time_unit):
        rate = rate or stated_rate()
        if rate is None:
            hint = ", or that column's unit with --time-unit" if counts else ""
            found = "a column that counts rows but" if counts else "no time column and"
            raise NoRateError(
                f"{name} has {found} no sample interval; give the rate with --rate{hint}"
            )
        if place is None:
            return Axis(channels, rate)
    known = head[np.isfinite(head[:, place]), place]
    first = float(known[0]) if len(known) else 0.0
    unit = options.time_unit or names.time_unit(columns[place].unit)
    unit = unit or ("us" if names.is_us(columns[place].name) else None)
    if counts and rate and not unit:
        return Axis(channels, rate, place, first, 1 / rate)
    epoch = _epoch_scale(first)
    scale = names.SECONDS[unit] if unit else epoch or 1.0
    start = datetime.fromtimestamp(first * scale, UTC) if epoch == scale else None
    warnings = _other_time_warnings(columns, head, place, channels)
    is_guess = not (options.time_column or rate or unit or names.is_time(columns[place]))
    if is_guess and len(known) > 1:
        step_s = scale * (known[-1] - first) / (len(known) - 1)
        warnings += _guess_warnings(columns[place], step_s, stated_rate)
    return Axis(channels, rate, place, first, scale, unit is None, start, warnings)


def _are_in_turn(times_s: np.ndarray, samples: np.ndarray) -> bool:
    """Whether the rows of each time are different channels, and not the samples of a coarse clock.

    A sample then follows on from that of the time before, and not from the row before.
    """
    firsts = np.flatnonzero(np.diff(times_s) > 0)
    sizes = np.diff(firsts)
    if len(sizes) < _FEWEST_TURNS or not sizes.min() == sizes.max() > 1:
        return False
    if np.median(np.diff(times_s[firsts])) > _LONGEST_SHARED_STEP_S:
        return False
    by_row, by_time = (
        np.nansum(np.abs(samples[lag:] - samples[:-lag]), axis=0) for lag in (1, sizes[0])
    )
    return bool(by_row.any() and (by_time <= by_row / 2).all())


def axis_timeline(
    axis: Axis,
    times: Callable[[], Iterable[np.ndarray]],
    count_rows: Callable[[], int],
    head: np.ndarray,
    options: Options,
    name: str,
    locate: Callable[[int], str] = lambda row: f"row {row + 1}",
) -> Timeline:
    """``times()`` yields the axis's column as stored."""
    if axis.place is None:
        assert axis.rate is not None
        return even_timeline(count_rows(), axis.rate)
    scale = axis.scale
    steps = _steps(head[:, axis.place])
    if axis.assumed and options.rate and len(steps) and np.median(steps) > 0:
        seen = np.median(steps) * options.rate  # a rate settles the unit
        scale = next((unit for unit in _USUAL_UNITS_S if 0.5 < seen * unit < 2), scale)
    if _are_in_turn(head[:, axis.place] * scale, head[:, axis.channels]):
        raise InputError(
            f"{name} has its channels in turn, a row for each at every time; save one column for"
            " each channel, as pandas' pivot gives"
        )
    try:
        timeline = stamped_timeline(
            lambda: ((chunk - axis.origin) * scale for chunk in times()),
            head[:, axis.channels],
            options.nominal_hz,
        )
    except StampError as fault:
        where = "" if fault.row is None else f" at {locate(fault.row)}"
        if axis.rate is None:
            raise InputError(
                f"{name} {fault}{where}; correct the file, or give --rate to ignore its times"
            ) from None
        timeline = even_timeline(count_rows(), axis.rate)
        timeline.warnings.append(
            f"the file {fault}{where}; took the rows as evenly spaced, so check that the rate is"
            " the true one"
        )
        return timeline
    if axis.assumed and options.rate is None and timeline.runs:
        rate = 1 / max(timeline.runs, key=lambda run: run.rows).step
        in_days = rate > 1e7 and _SERIAL_DATES[0] < axis.origin < _SERIAL_DATES[1]
        if in_days or rate < FEWEST_SAMPLES_A_CYCLE * (options.nominal_hz or 50):
            raise InputError(
                f"{name} gives no unit for its time; in seconds the rate would be {rate:.6g} Hz,"
                " which is unlikely; give the unit with --time-unit, or the rate with --rate"
            )
    timeline.warnings += axis.warnings
    return timeline
